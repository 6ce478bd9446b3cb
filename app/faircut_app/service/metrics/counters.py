"""What a worker counts. Each counter is in a block of floats, whose key starts with its topic."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from faircut.internal import Fills, Flag
from faircut_app.service.metrics.shared import SharedCounters

Warnings = Iterable[Mapping[str, Any]]

BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 10.0)
RELOAD_OUTCOMES = ("loaded", "refused", "removed")

# What can befall a cell: "filled", or a warning's code. Each is counted by model and column.
CELL_METRICS = {
    "filled": ("faircut_cells_filled", "Gaps that were filled."),
    "unseen_category": ("faircut_unseen_categories", "Categories that training never saw."),
    "out_of_range": ("faircut_values_out_of_range", "Known values outside the training range."),
    "unreadable": ("faircut_cells_unreadable", "Unreadable cells that were taken as gaps."),
}


@dataclass
class Counts:
    """One batch's counts. They are gathered off the event loop, and added to the metrics on it."""

    records: int = 0
    filled: Counter[str] = field(default_factory=Counter)
    warnings: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    """The keys are a warning's code and its column."""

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
    """One model's counters in this worker. Only the event loop may add to them."""

    def __init__(self, shared: SharedCounters, name: str, columns: Sequence[str]) -> None:
        self._records = shared.block(("records", name), 1)
        self._positions = {column: position for position, column in enumerate(columns)}
        self._cells = {
            event: shared.block((event, name, *columns), len(columns)) for event in CELL_METRICS
        }
        self._filled = self._cells["filled"]

    def add_record(self, imputed: Iterable[str], warnings: Warnings) -> None:
        self._records[0] += 1
        for column in imputed:
            self._filled[self._positions[column]] += 1
        for warning in warnings:
            self._add_cells(warning["code"], warning["column"], 1)

    def add(self, counts: Counts) -> None:
        self._records[0] += counts.records
        for name, count in counts.filled.items():
            self._add_cells("filled", name, count)
        for (code, column), count in counts.warnings.items():
            self._add_cells(code, column, count)

    def _add_cells(self, event: str, column: str | None, count: int) -> None:
        if event in self._cells and column in self._positions:
            self._cells[event][self._positions[column]] += count


class Metrics:
    def __init__(self, folder: Path, slot: int) -> None:
        self.folder = folder
        self.routes: dict[str, bool] = {}
        """Each route's template, and whether it fills records."""
        self.shared = SharedCounters(folder, slot)
        self._requests: dict[tuple[str, str, int], memoryview[float]] = {}

    def declare_route(self, template: str, fills: bool) -> None:
        self.routes[template] = fills

    def count_request(self, route: str, model: str, status: int, seconds: float) -> None:
        block = self._requests.get((route, model, status))
        if block is None:  # a count for each bucket and for slower requests, then their seconds
            block = self.shared.block(("requests", route, model, str(status)), len(BUCKETS) + 2)
            self._requests[route, model, status] = block
        block[bisect_left(BUCKETS, seconds)] += 1
        block[-1] += seconds

    def count_reload(self, name: str, outcome: str) -> None:
        self.shared.block(("reloads", name), len(RELOAD_OUTCOMES))[
            RELOAD_OUTCOMES.index(outcome)
        ] += 1
        self.mark_stale(name, outcome == "refused")

    def mark_stale(self, name: str, is_stale: bool) -> None:
        self.shared.block(("stale", name), 1)[0] = float(is_stale)
