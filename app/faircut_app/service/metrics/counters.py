"""What the service counts, and its Prometheus text. No label comes from a caller."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from faircut_app.service.metrics.shared import Key, SharedCounters, totals

if TYPE_CHECKING:
    from faircut.internal import Fills, Flag

Warnings = Iterable[Mapping[str, Any]]
Blocks = list[tuple[Key, NDArray[np.float64]]]

BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 10.0)
_OUTCOMES = ("loaded", "refused", "removed")

# What can befall a cell: "filled", or a warning's code. Each is counted by model and column.
_CELL_METRICS = {
    "filled": ("faircut_cells_filled", "Gaps that were filled."),
    "unseen_category": ("faircut_unseen_categories", "Categories that training never saw."),
    "out_of_range": ("faircut_values_out_of_range", "Known values outside the training range."),
    "unreadable": ("faircut_cells_unreadable", "Unreadable cells that were taken as gaps."),
}


@dataclass
class Counts:
    """What one batch came to. It is gathered off the event loop, and added to the metrics on it."""

    records: int = 0
    filled: Counter[str] = field(default_factory=Counter)
    warnings: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    """By code and column."""

    @classmethod
    def of_table(cls, rows: int, fills: Fills, flags: Iterable[Flag]) -> Counts:
        counts = cls(rows, Counter({name: len(fill.rows) for name, fill in fills.items()}))
        for flag in flags:
            counts.warnings[flag.code, flag.column] += len(flag.rows)
        return counts

    def add(self, imputed: Sequence[Iterable[str]], warnings: Warnings) -> None:
        self.records += len(imputed)
        self.filled.update(chain.from_iterable(imputed))
        self.warnings.update((warning["code"], warning["column"]) for warning in warnings)


class ModelCounters:
    """One model's counters in this worker. For the event loop alone."""

    def __init__(self, shared: SharedCounters, name: str, columns: Sequence[str]) -> None:
        self._records = shared.block(("records", name), 1)
        self._places = {column: place for place, column in enumerate(columns)}
        self._cells = {
            event: shared.block((event, name, *columns), len(columns)) for event in _CELL_METRICS
        }
        self._filled = self._cells["filled"]

    def add_record(self, imputed: Iterable[str], warnings: Warnings) -> None:
        self._records[0] += 1
        filled, places = self._filled, self._places
        for column in imputed:
            filled[places[column]] += 1
        for warning in warnings:
            self._add_cells(warning["code"], warning["column"], 1)

    def add(self, counts: Counts) -> None:
        self._records[0] += counts.records
        for name, count in counts.filled.items():
            self._add_cells("filled", name, count)
        for (code, column), count in counts.warnings.items():
            self._add_cells(code, column, count)

    def _add_cells(self, event: str, column: str | None, count: int) -> None:
        if event in self._cells and column in self._places:
            self._cells[event][self._places[column]] += count


class Metrics:
    def __init__(self, folder: Path, slot: int) -> None:
        self._folder = folder
        self._shared = SharedCounters(folder, slot)
        self._requests: dict[tuple[str, str, int], memoryview[float]] = {}

    def of_model(self, name: str, columns: Sequence[str]) -> ModelCounters:
        return ModelCounters(self._shared, name, columns)

    def count_request(self, route: str, model: str, status: int, seconds: float) -> None:
        block = self._requests.get((route, model, status))
        if block is None:  # a count for each bucket and for slower requests, then their seconds
            block = self._shared.block(("requests", route, model, str(status)), len(BUCKETS) + 2)
            self._requests[route, model, status] = block
        block[bisect_left(BUCKETS, seconds)] += 1
        block[-1] += seconds

    def count_reload(self, name: str, outcome: str) -> None:
        self._shared.block(("reloads", name), len(_OUTCOMES))[_OUTCOMES.index(outcome)] += 1
        self.mark_stale(name, outcome == "refused")

    def mark_stale(self, name: str, is_stale: bool) -> None:
        self._shared.block(("stale", name), 1)[0] = float(is_stale)

    def text(self, versions: Mapping[str, str]) -> bytes:
        """The sums over all workers. `versions` are those that this worker serves."""
        return generate_latest(_Scrape(totals(self._folder), versions))


class _Scrape:
    def __init__(self, blocks: dict[Key, NDArray[np.float64]], versions: Mapping[str, str]) -> None:
        self._versions = versions
        self._blocks: dict[str, Blocks] = defaultdict(list)
        for key in sorted(blocks):
            self._blocks[key[0]].append((key[1:], blocks[key]))

    def collect(self) -> Iterator[Metric]:
        yield from self._requests()
        yield from self._models()
        records = CounterMetricFamily("faircut_records", "Records answered.", labels=["model"])
        for labels, block in self._blocks["records"]:
            records.add_metric(labels, block[0])
        yield records
        yield from map(self._cells, _CELL_METRICS)

    def _requests(self) -> Iterator[Metric]:
        names = ["route", "model", "status"]
        requests = CounterMetricFamily("faircut_requests", "Requests answered.", labels=names)
        durations = HistogramMetricFamily(
            "faircut_request_duration_seconds", "From a request's head to its answer.", labels=names
        )
        bounds = [*map(str, BUCKETS), "+Inf"]
        for labels, block in self._blocks["requests"]:
            counts = block[:-1].cumsum()
            requests.add_metric(labels, counts[-1])
            durations.add_metric(labels, list(zip(bounds, counts, strict=True)), block[-1])
        yield from (requests, durations)

    def _models(self) -> Iterator[Metric]:
        served = GaugeMetricFamily(
            "faircut_model_info", "The version being served.", labels=["model", "version"]
        )
        stale = GaugeMetricFamily(
            "faircut_model_stale", "1 while the model's present file is refused.", labels=["model"]
        )
        reloads = CounterMetricFamily(
            "faircut_model_reloads", "Changes of a model's file.", labels=["model", "outcome"]
        )
        for identity in self._versions.items():
            served.add_metric(identity, 1)
        for labels, block in self._blocks["stale"]:
            stale.add_metric(labels, min(block[0], 1))
        for (name,), block in self._blocks["reloads"]:
            for outcome, count in zip(_OUTCOMES, block, strict=True):
                reloads.add_metric([name, outcome], count)
        yield from (served, stale, reloads)

    def _cells(self, event: str) -> Metric:
        summed: Counter[Key] = Counter()  # versions of a model may differ in their columns
        for (name, *columns), block in self._blocks[event]:
            for column, count in zip(columns, block.tolist(), strict=True):
                summed[name, column] += count
        family = CounterMetricFamily(*_CELL_METRICS[event], labels=["model", "column"])
        for labels, count in summed.items():
            family.add_metric(labels, count)
        return family
