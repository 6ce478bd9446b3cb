"""Choosing on the backtest which subjects' levels are carried forward, and with what weight."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Prediction, Shape
from faircut.forest.simd.pinned import pin
from faircut.forest.time.clock import Doubles
from faircut.forest.time.drift.arrays import Drift
from faircut.forest.time.drift.backtest import Backtest
from faircut.forest.time.drift.calibration import conformal_quantile
from faircut.forest.time.drift.history import LINK, MOST_SCALE, NO_HISTORY, History
from faircut.forest.time.drift.kernels import PLAN, move_forward
from faircut.forest.validation import Indices

_MOST_KEYS, _MOST_PAIRS = 12, 1500  # tried: keys, and keys times columns
_LEAST_SUBJECTS, _ROWS_PER_SUBJECT = 5, 2
_MEMORIES = (0.05, 0.01, 0.25)  # shares of the period; keys are compared with the first
_LEAST_CELLS, _LEAST_TO_WINSORISE = 20, 4
_LEAST_GAIN = 0.15  # of a column's squared error, where the subject is known
_LEAST_Z_SCORE = 3.0  # of the gain in absolute error
_LATEST_ROWS, _LATEST_CELLS = 500_000, 10_000_000  # that the model's levels come from
_MOST_LEVELS = 200_000
_LEAST_SCALE = 0.25  # a level that never moved in the backtest may still move later


class Choice(NamedTuple):
    """A column, the key that names its subjects, and how its fills are blended with levels."""

    gain: float
    """The share of the column's squared error that it saves."""
    column: int
    key: int
    memory: float
    """The share of the period after which a row counts 1 / e as much."""
    weight: float
    scale: float


class _Smoother:
    """Exponential smoothing by subject, of rows that are moved along their trends to one time."""

    def __init__(self, matrix: Matrix, drift: Drift) -> None:
        clock = drift.times[0]
        ages = clock["last"] - matrix[:, int(clock["column"])]
        self._rows = matrix[ages >= 0]
        self._ages = ages[ages >= 0] / (clock["last"] - clock["first"] or 1.0)
        self._moved = _moved(drift, self._rows, ages[ages >= 0])
        self._keys: dict[int, tuple[Doubles, Indices]] = {}

    def levels(
        self, column: int, key: int, memory: float, robust: bool = False
    ) -> tuple[Doubles, Doubles]:
        """The subjects that have a value of the column, in rising order, and their levels."""
        if key not in self._keys:
            self._keys[key] = np.unique(self._rows[:, key], return_inverse=True)
        subjects, codes = self._keys[key]
        known = ~np.isnan(self._rows[:, column] + self._rows[:, key])
        weights = np.exp(-np.minimum(self._ages[known], 1.0) / memory)
        totals = np.bincount(codes[known], weights, len(subjects))
        values = self._moved[known, column]
        values = _winsorised(values, codes[known]) if robust else values
        sums = np.bincount(codes[known], weights * values, len(subjects))
        return subjects[totals > 0], sums[totals > 0] / totals[totals > 0]


def _winsorised(values: Doubles, codes: Indices) -> Doubles:
    """The values, with a subject's wild extreme brought nearer to its others."""
    counts = np.bincount(codes)
    ordered, stops = values[np.lexsort((values, codes))], counts.cumsum()[codes]
    enough = counts[codes] >= _LEAST_TO_WINSORISE
    low, high = ordered[stops - counts[codes] + enough], ordered[stops - 1 - enough]
    return np.asarray(values.clip(low - (high - low), high + (high - low)))


def _moved(drift: Drift, rows: Matrix, horizons: Doubles) -> Matrix:
    """The rows moved forward along their trends. What was a gap is unspecified."""
    plans, moved = np.zeros(len(rows), PLAN), np.array(rows, order="C")
    plans["horizon"] = horizons
    move_forward(pin(drift), np.full(rows.shape, np.nan), moved, moved, plans, moved)
    return moved


def choose_history(
    backtest: Backtest, drift: Drift, shape: Shape, found: Prediction
) -> list[Choice]:
    """For each number that clearly gains by it, the best key and memory. `found` has intervals."""
    timed = drift.columns["is_time"] > 0
    asked = backtest.asked
    columns = np.flatnonzero((shape.levels == 0) & ~timed & (asked.sum(axis=0) >= _LEAST_CELLS))
    keys = _keys(backtest.earlier, shape, timed)
    keys = keys[: min(_MOST_KEYS, _MOST_PAIRS // max(len(columns), 1))]
    trial = _Trial(backtest, drift, found)
    choices = []
    for column in columns.tolist():
        others = (key for key in keys if key != column)
        best = max(
            (c for key in others for c in trial.run(column, key, _MEMORIES[0])), default=None
        )
        if best:
            tuned = (c for memory in _MEMORIES[1:] for c in trial.run(column, best.key, memory))
            choices.append(max([best, *tuned]))
    return sorted(choices, reverse=True)


def _keys(rows: Matrix, shape: Shape, timed: NDArray[np.bool_]) -> list[int]:
    """Columns whose values are whole and come again: categories first, and the finest first."""
    ranked = []
    for key in np.flatnonzero(~timed & (np.arange(len(timed)) != shape.target)).tolist():
        known = rows[~np.isnan(rows[:, key]), key]
        subjects = np.unique(known)
        repeats = _LEAST_SUBJECTS <= len(subjects) <= len(known) / _ROWS_PER_SUBJECT
        if repeats and not (subjects % 1).any():
            ranked.append((not shape.levels[key], -len(subjects), key))
    return [key for *_, key in sorted(ranked)]


class _Trial:
    """Blends the backtest's fills with the levels of its earlier rows."""

    def __init__(self, backtest: Backtest, drift: Drift, found: Prediction) -> None:
        self._backtest, self._found = backtest, found
        self._asked = backtest.asked
        self._smoother = _Smoother(backtest.earlier, drift)
        horizons = backtest.horizons(drift)
        # A trend is an affine map, so two points give it for each cell.
        zeros, ones = (np.full(backtest.seen.shape, value) for value in (0.0, 1.0))
        unlimited = drift._replace(columns=drift.columns.copy())
        unlimited.columns["low"], unlimited.columns["high"] = -np.inf, np.inf
        self._shifts = _moved(unlimited, zeros, horizons)
        self._factors = _moved(unlimited, ones, horizons) - self._shifts

    def run(self, column: int, key: int, memory: float) -> Iterator[Choice]:
        """Yields the blend of least squared error, if its gain is clear."""
        backtest, found = self._backtest, self._found
        assert found.lower is not None
        assert found.upper is not None
        subjects, levels = self._smoother.levels(column, key, memory)
        asked = np.flatnonzero(self._asked[:, column])
        known = asked[np.isin(backtest.seen[asked, key], subjects)]
        if len(known) < _LEAST_CELLS:
            return
        cells = known, column
        levels = levels[np.searchsorted(subjects, backtest.seen[known, key])]
        fills, errors = found.filled[cells], backtest.truth[cells] - found.filled[cells]
        pulls = self._shifts[cells] + self._factors[cells] * levels - fills
        weight = float(np.clip(errors @ pulls / (pulls @ pulls + 1e-300), 0, 1))
        left = errors - weight * pulls
        gain = 1 - (left @ left + 1e-300) / (errors @ errors + 1e-300)

        # Errors count in interval widths, so that a few large subjects do not decide alone.
        below, above = fills - found.lower[cells], found.upper[cells] - fills
        widths = np.maximum(below + above, 0.1 * np.mean(below + above)) + 1e-100
        rows = np.unique(backtest.rows[known], return_inverse=True)[1]
        savings = np.bincount(rows, (np.abs(errors) - np.abs(left)) / widths)
        if gain > _LEAST_GAIN and savings.sum() > _LEAST_Z_SCORE * np.linalg.norm(savings):
            sides = np.maximum(np.where(left < 0, below, above), 1e-3 * widths)
            scale = conformal_quantile(np.abs(left) / sides, len(savings))
            yield Choice(gain, column, key, memory, weight, scale)


def fit_history(matrix: Matrix, drift: Drift, choices: list[Choice]) -> History:
    """The chosen levels from the latest of these rows, as many as there is room for."""
    if not choices:
        return NO_HISTORY
    most = min(_LATEST_ROWS, _LATEST_CELLS // matrix.shape[1])
    latest = np.argsort(-matrix[:, int(drift.times["column"][0])], kind="stable")[:most]
    smoother = _Smoother(matrix[latest], drift)
    links, parts, stop = [], [(np.zeros(0), np.zeros(0))], 0
    for choice in choices:
        subjects, levels = smoother.levels(choice.column, choice.key, choice.memory, robust=True)
        if 0 < len(subjects) <= _MOST_LEVELS - stop:
            first, stop = stop, stop + len(subjects)
            scale = np.clip(choice.scale, _LEAST_SCALE, MOST_SCALE)
            links.append((choice.column, choice.key, first, stop, choice.weight, scale))
            parts.append((subjects, levels))
    return History(np.array(links, LINK), *map(np.concatenate, zip(*parts, strict=True)))
