"""How later records are filled before any backtest: dates move with the clock, and nothing else."""

from __future__ import annotations

import numpy as np

from faircut.forest.contract import Matrix, Shape
from faircut.forest.time.clock import Doubles, period, sample_rows, spread
from faircut.forest.time.drift.arrays import COLUMN, LARGEST, TIME, Drift

_TESTED_SHARE = 0.125  # of the period: about a backtest's mean horizon
_TELLS_TIME = 0.97  # a number that correlates so with the clock is another clock
_FOLLOWS = 0.5  # a date that correlates so with a counter or a year moves along with it
_CLOSE_LAG = 0.5  # of the period: a date whose lag varies less stands in for the clock


def default_drift(matrix: Matrix, shape: Shape, times: list[int]) -> Drift:
    """The drift that needs no backtest. `times` has the clock, and then the other dates."""
    columns, rows, clock = np.zeros(matrix.shape[1], COLUMN), sample_rows(matrix), times[0]
    columns["low"], columns["high"] = np.nanmin(matrix, axis=0), np.nanmax(matrix, axis=0)
    columns["low"][times], columns["high"][times] = -LARGEST, LARGEST
    for at in np.flatnonzero(shape.levels == 0).tolist():
        correlation, slope = _regress(rows[:, clock], rows[:, at])
        columns[at]["is_time"] = at in times or abs(correlation) > _TELLS_TIME
        if at == clock or (at in times and shape.scales[clock].dimension == "moment"):
            columns[at]["slope"] = shape.scales[clock].factor / shape.scales[at].factor
        elif at in times and correlation > _FOLLOWS:
            columns[at]["slope"] = slope
    columns["timeless"] = -columns["is_time"]

    start, end = period(matrix[:, clock])
    entries = []
    for at in times:
        if slope := columns[at]["slope"]:
            first, last = period(matrix[:, at])
            lags = rows[:, at] / slope - rows[:, clock]
            if spread(lags) < _CLOSE_LAG * (end - start):
                # Any later, a date would tell the forest that its lag is a long one.
                last = min(last, slope * (end + np.nanquantile(lags, 0.05)))
            entries.append((at, first, last, shape.scales[at].grain / 4 or 1e-6 * (last - first)))
    return Drift(np.array(entries, TIME), columns, np.array([_TESTED_SHARE * (end - start) or 1]))


def _regress(clock: Doubles, values: Doubles) -> tuple[float, float]:
    """The correlation of values with the clock, and their least-squares slope on it."""
    known = ~np.isnan(clock + values)
    x, y = clock[known], values[known]
    if len(x) < 2 or not (np.ptp(x) and np.ptp(y)):
        return 0.0, 0.0
    correlation = np.corrcoef((x - x[0]) / np.ptp(x), (y - y[0]) / np.ptp(y))[0, 1]
    return correlation, correlation * y.std() / x.std()
