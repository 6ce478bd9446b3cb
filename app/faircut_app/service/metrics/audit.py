"""The audit's metrics: sums by column, beside the figures that training measured."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from faircut.internal import Audit
from faircut_app.service.metrics.shared import Key, SharedCounters

_LABELS = ["model", "column", "measure"]
_SUMS = {  # by the fields of an Audit
    "cells": ("faircut_audit_cells", "Known cells that were hidden and filled."),
    "error": ("faircut_audit_error", "Their squared errors, or their wrong categories."),
    "baseline": ("faircut_audit_baseline_error", "The same for the training median or mode."),
    "intervals": ("faircut_audit_intervals", "Audited cells that had a 90% interval."),
    "covered": ("faircut_audit_covered", "Those whose interval held the true value."),
}
_FOR_NUMBERS_ONLY = ("intervals", "covered")

# A step by one cell's squared distance from the median would tell a scraper that cell's value.
_LEAST_CELLS_A_STEP = 5


class Expected(NamedTuple):
    """What training measured for one column."""

    column: str
    measure: str
    error: float
    coverage: float | None


class AuditCounters:
    """One model's sums in this worker. Only the audit's thread may add to them."""

    def __init__(self, shared: SharedCounters, name: str, measures: Mapping[str, str]) -> None:
        self._sums: dict[str, NDArray[np.float64]] = {}
        for measure in set(measures.values()):
            columns = [column for column in measures if measures[column] == measure]
            block = shared.block(("audit", name, measure, *columns), len(columns) * len(_SUMS))
            self._sums.update(
                zip(columns, np.asarray(block).reshape(len(columns), -1), strict=True)
            )
        self._held_back = {column: np.zeros(len(_SUMS)) for column in measures}

    def add(self, audits: Iterable[Audit]) -> None:
        for audit in audits:
            held = self._held_back[audit.column]
            held += [getattr(audit, field) for field in _SUMS]
            if dict(zip(_SUMS, held, strict=True))["cells"] >= _LEAST_CELLS_A_STEP:
                self._sums[audit.column] += held
                held[:] = 0


def audit_metrics(
    blocks: Mapping[Key, NDArray[np.float64]], expected: Mapping[str, Sequence[Expected]]
) -> Iterator[Metric]:
    summed: dict[Key, NDArray[np.float64]] = defaultdict(lambda: np.zeros(len(_SUMS)))
    for (name, measure, *columns), block in blocks.items():  # versions may differ in their columns
        for column, sums in zip(columns, block.reshape(len(columns), -1), strict=True):
            summed[name, column, measure] += sums
    for position, (field, (metric, meaning)) in enumerate(_SUMS.items()):
        family = CounterMetricFamily(metric, meaning, labels=_LABELS)
        for (name, column, measure), sums in summed.items():
            if measure == "rmse" or field not in _FOR_NUMBERS_ONLY:
                family.add_metric([name, column, measure], sums[position])
        yield family

    errors = GaugeMetricFamily(
        "faircut_audit_expected_error",
        "The RMSE or error rate that training measured.",
        labels=_LABELS,
    )
    coverages = GaugeMetricFamily(
        "faircut_audit_expected_coverage", "The coverage that training measured.", labels=_LABELS
    )
    for name, figures in expected.items():
        for column, measure, error, coverage in figures:
            errors.add_metric([name, column, measure], error)
            if coverage is not None:
                coverages.add_metric([name, column, measure], coverage)
    yield from (errors, coverages)
