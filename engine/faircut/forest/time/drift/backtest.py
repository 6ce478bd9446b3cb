"""The backtest: a small forest of the earlier training rows, and the latest ones to try it on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import REPORTED_LEVEL, Grower, Grown, Matrix, Prediction, Training
from faircut.forest.time.clock import Doubles, period
from faircut.forest.time.drift.arrays import Drift
from faircut.forest.time.drift.forest import DriftLayer
from faircut.forest.validation import LEAST_ROWS, Indices, hold_out
from faircut.options import Options

_LATER_SHARE, _LEAST_LATER = 0.25, 20
_MOST_EARLIER = 16_000
_EXAMPLES, _MOST_COPIES, _MOST_CELLS = 6000, 12, 400_000  # an example is a masked copy of a row
_FEWEST_GAPS, _MOST_GAPS = 0.05, 0.4  # shares of a row's cells
_CHEAPER = {"trees": 8, "corrector": False, "groups": False}


@dataclass(frozen=True)
class Backtest:
    grown: Grown
    """From the earlier rows."""
    earlier: Matrix
    target: int
    rows: Indices
    """Which training row each example is, in the order of time."""
    given: Matrix
    """The examples: later rows with cells hidden."""
    seen: Matrix
    """The same after `Training.prepare`."""
    truth: Matrix
    """NaN except in the hidden cells."""

    @property
    def asked(self) -> NDArray[np.bool_]:
        """The hidden cells that are left to the forest."""
        return np.isnan(self.seen) & ~np.isnan(self.truth)

    def horizons(self, drift: Drift) -> Doubles:
        """How much later than the drift's period each example is, by the clock."""
        clock = drift.times[0]
        return np.asarray(self.seen[:, int(clock["column"])] - clock["last"])

    def predict(self, drift: Drift, categories: list[int]) -> Prediction:
        """Fill the examples as later records, with intervals."""
        layer = DriftLayer(self.grown.forest, drift, self.target)
        return layer.predict(self.seen, Options(interval=REPORTED_LEVEL), categories)


def run_backtest(training: Training, times: list[int], inner: Grower) -> Backtest | None:
    """Grow the earlier rows' forest and mask the later rows. None if either are too few."""
    rng = np.random.default_rng([training.seed, 2])
    earlier, later = _split(training, training.matrix[:, times[0]], rng)
    if len(earlier) < LEAST_ROWS or len(later) < _LEAST_LATER:
        return None
    matrix, clusters = training.matrix[earlier], training.clusters[earlier]
    unknown = np.asarray(np.isnan(matrix).all(axis=0))
    for column in np.flatnonzero(unknown):  # a forest needs a value of every column
        values = training.matrix[:, column]
        matrix[:, column] = values[~np.isnan(values)][0]
    parameters = dict(training.parameters)
    for name in _CHEAPER.keys() & parameters.keys():
        parameters[name] = min(_CHEAPER[name], parameters[name] or False)
    smaller = replace(
        training,
        matrix=matrix,
        parameters=parameters,
        clusters=np.unique(clusters, return_inverse=True)[1],
        held_out=hold_out(clusters, training.seed, matrix),
    )

    count = min(_EXAMPLES, _MOST_COPIES * len(later), _MOST_CELLS // matrix.shape[1] + 200)
    rows = np.resize(rng.permutation(later), count)
    rows = rows[np.argsort(training.matrix[rows, times[0]], kind="stable")]
    whole = training.matrix[rows]
    hidden = rng.random(whole.shape) < rng.uniform(_FEWEST_GAPS, _MOST_GAPS, (count, 1))
    hidden[:, times[0]] = False
    if training.shape.target >= 0:
        unknown[training.shape.target] = True
    given = np.where(hidden | unknown, np.nan, whole)
    seen = _prepared(training, given, matrix, times)
    truth = np.where(np.isnan(seen) | hidden, whole, np.nan)
    truth[:, unknown] = np.nan
    return Backtest(inner(smaller), matrix, training.shape.target, rows, given, seen, truth)


def _split(training: Training, clock: Doubles, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """The earlier rows and the later ones, with no cluster on both sides.

    Of the clusters that span the cut, those that are held out count as new subjects.
    """
    last = period(clock)[1]
    values, counts = np.unique(clock[clock <= last], return_counts=True)
    misses = np.abs(counts.cumsum() / counts.sum() - (1 - _LATER_SHARE))
    misses[-1] = np.inf  # the last time is a later one, however many rows it has
    cut = values[misses.argmin()]
    clusters, earlier = training.clusters, clock <= cut
    later = (clock > cut) & (clock <= last)
    later &= training.held_out | ~np.isin(clusters, clusters[earlier])
    earlier &= ~np.isin(clusters, clusters[later])
    return np.sort(rng.permutation(np.flatnonzero(earlier))[:_MOST_EARLIER]), np.flatnonzero(later)


def _prepared(training: Training, given: Matrix, earlier: Matrix, times: list[int]) -> Matrix:
    """The rows as the forest would see them, had the outer stages met only the earlier rows.

    Those stages learned from the later rows too. So that they cannot look up a time, or a value
    that is new in the later rows, such a number is nudged off its key, and such a level is hidden.
    """
    is_new = np.transpose(
        [~np.isin(now, past) for now, past in zip(given.T, earlier.T, strict=True)]
    )
    is_new[:, times] = True
    grains = np.array([scale.grain for scale in training.shape.scales])
    nudged = np.where(training.shape.levels, np.nan, np.nextafter(given + grains / 3, np.inf))
    seen = np.ascontiguousarray(np.where(is_new, nudged, given))
    training.prepare(seen)
    return np.where(np.isnan(given), seen, given)
