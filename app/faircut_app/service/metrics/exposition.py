"""Turns the counters of all workers into Prometheus text."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from faircut_app.service.metrics.audit import Expected, audit_metrics
from faircut_app.service.metrics.counters import BUCKETS, CELL_METRICS, RELOAD_OUTCOMES, Metrics
from faircut_app.service.metrics.shared import Key, totals

Blocks = dict[Key, NDArray[np.float64]]

# A series that first appears at 300 has no increase, so an alert would miss a first burst. The
# statuses that alerts watch therefore start at 0.
_WATCHED_ON_ANY_ROUTE = ("500",)
_WATCHED_ON_FILLING_ROUTES = ("200", "400", "413", "422", "429", "500")


def scrape(
    metrics: Metrics, versions: Mapping[str, str], expected: Mapping[str, Sequence[Expected]]
) -> bytes:
    """Sum the counters over all workers. The mappings describe this worker's models, by name."""
    return generate_latest(_Collector(metrics, versions, expected))


class _Collector:
    def __init__(
        self,
        metrics: Metrics,
        versions: Mapping[str, str],
        expected: Mapping[str, Sequence[Expected]],
    ) -> None:
        self._expected = expected
        self._routes = metrics.routes
        self._versions = versions
        self._topics: dict[str, Blocks] = defaultdict(dict)
        for (topic, *labels), block in sorted(totals(metrics.folder).items()):
            self._topics[topic][tuple(labels)] = block

    def collect(self) -> Iterator[Metric]:
        yield from self._requests()
        yield from self._models()
        records = CounterMetricFamily("faircut_records", "Records answered.", labels=["model"])
        for labels, block in self._topics["records"].items():
            records.add_metric(labels, block[0])
        yield records
        yield from map(self._cells, CELL_METRICS)
        yield from audit_metrics(self._topics["audit"], self._expected)

    def _requests(self) -> Iterator[Metric]:
        names = ["route", "model", "status"]
        requests = CounterMetricFamily("faircut_requests", "Requests answered.", labels=names)
        durations = HistogramMetricFamily(
            "faircut_request_duration_seconds", "From a request's head to its answer.", labels=names
        )
        bounds = [*map(str, BUCKETS), "+Inf"]
        blocks = dict.fromkeys(self._watched(), np.zeros(len(bounds) + 1))
        for labels, block in (blocks | self._topics["requests"]).items():
            counts, seconds = block[:-1].cumsum(), block[-1]
            requests.add_metric(labels, counts[-1])
            if counts[-1] or labels[-1] == "200":  # a histogram is 17 series, so others wait
                durations.add_metric(labels, list(zip(bounds, counts, strict=True)), seconds)
        yield from (requests, durations)

    def _watched(self) -> Iterator[Key]:
        for route, fills in self._routes.items():
            for model in self._versions if "{name}" in route else [""]:
                for status in _WATCHED_ON_FILLING_ROUTES if fills else _WATCHED_ON_ANY_ROUTE:
                    yield route, model, status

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
        for labels, block in self._topics["stale"].items():
            stale.add_metric(labels, min(block[0], 1))
        for (name,), block in self._topics["reloads"].items():
            for outcome, count in zip(RELOAD_OUTCOMES, block, strict=True):
                reloads.add_metric([name, outcome], count)
        yield from (served, stale, reloads)

    def _cells(self, event: str) -> Metric:
        summed: Counter[Key] = Counter()  # versions of a model may differ in their columns
        for (name, *columns), block in self._topics[event].items():
            for column, count in zip(columns, block.tolist(), strict=True):
                summed[name, column] += count
        family = CounterMetricFamily(*CELL_METRICS[event], labels=["model", "column"])
        for labels, count in summed.items():
            family.add_metric(labels, count)
        return family
