"""The rows that constraints are found on, and the test that every one of them must pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import Constraint, Doubles
from faircut.forest.constraints.search.violations import Flags, violations
from faircut.forest.contract import Training

_MOST_CELLS, _ROW_LIMITS = 10_000_000, (2_000, 50_000)
_BLOCK_COLUMNS = 1024
_DIRTY_SHARE = 0.012  # about 1%
_FALSE_ALARMS = 5e-4  # the chance that a table's search takes luck for one kind of constraint
_LEAST_CONTRAST = 10  # shuffled rows must break a constraint this many times as often as real ones
_SHUFFLED_ROWS = 2048


def tolerated(rows: Any) -> Any:
    """How many of so many rows may be dirty, with room for the luck of the sample."""
    return _DIRTY_SHARE * rows + 3 * np.sqrt(_DIRTY_SHARE * rows)


def blocks(columns: list[int], size: int = _BLOCK_COLUMNS) -> list[list[int]]:
    """Runs of columns, each searched by itself, since a search is quadratic or cubic in them."""
    return [columns[start : start + size] for start in range(0, len(columns), size)]


def surprise(rows: Any, breaks: Any, expected: Any) -> Any:
    """-log of Chernoff's bound on the chance of so few breaks, where more were expected."""
    seen = (breaks + 1e-9) / (rows + 1e-6)
    chance = np.clip(expected / (rows + 1e-6), seen, 1 - 1 / (rows + 2))
    return rows * (seen * np.log(seen / chance) + (1 - seen) * np.log((1 - seen) / (1 - chance)))


def exact_surprise(rows: int, breaks: int, all_rows: int, all_breaks: int) -> float:
    """-log of the hypergeometric chance of so few breaks in some of the rows: Fisher's test.

    Unlike `surprise`, it gives their due weight to a few rows that all avoid a common value.
    """

    def ways(count: int, chosen: int) -> float:
        return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)

    inside, outside = ways(rows, breaks), ways(all_rows - rows, all_breaks - breaks)
    return ways(all_rows, all_breaks) - inside - outside - math.log(breaks + 1)


def surprise_needed(candidates: float) -> float:
    """The surprise that proves one of so many candidates, by Bonferroni's correction."""
    return math.log(max(candidates, 1) / _FALSE_ALARMS)


class Evidence:
    """A bounded, shuffled sample of the training rows, and the held-out rows.

    Both are held as [column, row]. The target is all gaps in them, and so is in no constraint.
    """

    def __init__(self, training: Training, held_out: Flags) -> None:
        self.shape, self._rng = training.shape, np.random.default_rng([training.seed, 2])
        width = training.matrix.shape[1]
        most = int(np.clip(_MOST_CELLS // width, *_ROW_LIMITS))
        rows = self._rng.permutation(np.flatnonzero(~held_out))[:most]
        self.cells = self._gather(training, rows)
        self._held_out = self._gather(training, np.flatnonzero(held_out)[:most])
        self.known: Flags = ~np.isnan(self.cells)
        self.clusters = np.unique(training.clusters[rows], return_inverse=True)[1].astype(np.int32)
        self.clustered = len(rows) > self.clusters.max(initial=0) + 1
        self._distinct: dict[int, tuple[Doubles, NDArray[np.intp]]] = {}

    def _gather(self, training: Training, rows: NDArray[np.intp]) -> Doubles:
        cells = np.empty((training.matrix.shape[1], len(rows)))
        for start in range(0, len(rows), 256):
            cells[:, start : start + 256] = training.matrix[rows[start : start + 256]].T
        if self.shape.target >= 0:
            cells[self.shape.target] = np.nan
        return cells

    def distinct(self, column: int) -> tuple[Doubles, NDArray[np.intp]]:
        """A column's values in rising order, and how many rows hold each."""
        if column not in self._distinct:
            known = self.cells[column][self.known[column]]
            self._distinct[column] = np.unique(known, return_counts=True)
        return self._distinct[column]

    def columns(self, most_levels: float = math.inf) -> list[int]:
        """The columns that vary, and are numbers or have no more levels than this."""
        few = np.flatnonzero(self.shape.levels <= most_levels).tolist()
        return [column for column in few if len(self.distinct(column)[0]) > 1]

    def distinct_share(self, columns: tuple[int, ...], rows: Flags) -> float:
        """The share of some rows that do not repeat their cluster's values in these columns."""
        if not self.clustered or not rows.any():
            return 1.0
        words = self.clusters[rows].astype(np.uint64)
        for values in self.cells[list(columns)][:, rows]:
            words = (words ^ (words >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
            words += np.where(np.isnan(values), np.inf, values).view(np.uint64)
        return float(1 + np.count_nonzero(np.diff(np.sort(words)))) / len(words)

    def at(self, columns: Sequence[int], rows: NDArray[np.intp]) -> Doubles:
        """The cells of some columns in some rows."""
        return np.asarray(self.cells[np.ix_(np.array(columns), rows)])

    def is_kept(self, constraint: Constraint) -> bool:
        """Whether all but the dirty rows keep a constraint."""
        return self._is_kept_by(constraint, self.cells)

    def is_confirmed(self, constraint: Constraint) -> bool:
        """Whether the held-out rows keep a constraint too."""
        return self._is_kept_by(constraint, self._held_out)

    def _is_kept_by(self, constraint: Constraint, cells: Doubles) -> bool:
        applies, broken = violations(constraint, cells[list(constraint.columns)], self.shape)
        return bool(broken.sum() <= tolerated(applies.sum()))

    def proves(self, constraint: Constraint, candidates: float, least_chance: float = 0.0) -> bool:
        """Whether the rows keep a constraint that they would often break if columns were shuffled.

        `candidates` is how many of its kind could have been tried, and `least_chance` the share of
        shuffled rows that must break it.
        """
        cells = self.cells[list(constraint.columns)]
        applies, broken = violations(constraint, cells, self.shape)
        rows, breaks = int(applies.sum()), int(broken.sum())
        if not rows or breaks > tolerated(rows):
            return False
        picked = self._rng.integers(rows, size=(len(cells), _SHUFFLED_ROWS))
        shuffled = np.take_along_axis(cells, np.flatnonzero(applies)[picked], axis=1)
        expected = rows * violations(constraint, shuffled, self.shape)[1].mean()
        weight = surprise(rows, breaks, expected) * self.distinct_share(constraint.columns, applies)
        contrasts = max(breaks * _LEAST_CONTRAST, rows * least_chance) <= expected
        return contrasts and weight > surprise_needed(candidates) and self.is_confirmed(constraint)
