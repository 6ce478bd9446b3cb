"""Choosing the *clock*: the column that says when a record is."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Shape

Doubles = NDArray[np.float64]

_SAMPLE = 20_000  # rows
_LEAST_VALUES = 8  # a date with fewer is more likely that of an export than of an event
_ALIKE_SPREAD = 1.25
_STRAY_SHARE, _STRAY_DISTANCE = 0.01, 0.25  # of the rows, and of the period


def find_time_columns(matrix: Matrix, shape: Shape) -> list[int]:
    """The clock, and then the other date columns, from the one that tells most about it.

    Unless the user named it, the clock is the date of an event rather than of a birth or a signup.
    So it is one of the well-known dates that spread least: the best known, and then the earliest.
    """
    usable = (shape.levels == 0) & (np.arange(len(shape.levels)) != shape.target)
    dates = [
        at for at, scale in enumerate(shape.scales) if scale.dimension == "moment" and usable[at]
    ]
    rows = sample_rows(matrix)
    seconds = {at: in_seconds(rows, shape, at) for at in dates}
    if shape.time >= 0 and usable[shape.time]:
        clock = shape.time
    elif dates:
        clock = _leading_date({at: in_seconds(matrix, shape, at) for at in dates})
    else:
        return []
    others = [at for at in dates if at != clock]
    if clock in dates:
        others.sort(key=lambda at: spread(seconds[at] - seconds[clock]))
    return [clock, *others]


def _leading_date(seconds: dict[int, Doubles]) -> int:
    known = {at: values[~np.isnan(values)] for at, values in seconds.items()}
    most = max(map(len, known.values()))
    dates = [at for at in known if len(known[at]) >= most / 2]
    dates = [at for at in dates if len(np.unique(known[at])) >= _LEAST_VALUES] or dates
    spreads = {at: spread(known[at]) for at in dates}
    dates = [at for at in dates if spreads[at] <= _ALIKE_SPREAD * min(spreads.values())]
    return min(dates, key=lambda at: (-round(10 * len(known[at]) / most), np.median(known[at])))


def sample_rows(matrix: Matrix) -> Matrix:
    """All rows of a short table, and the same random ones on every call for a long table."""
    if len(matrix) <= _SAMPLE:
        return matrix
    return matrix[np.random.default_rng(0).choice(len(matrix), _SAMPLE, replace=False)]


def in_seconds(matrix: Matrix, shape: Shape, column: int) -> Doubles:
    """A date column as seconds since 1970."""
    return shape.scales[column].offset + shape.scales[column].factor * matrix[:, column]


def spread(values: Doubles) -> float:
    """The range of the middle 90% of the known values; infinite if there are none."""
    known = values[~np.isnan(values)]
    return float(np.ptp(np.quantile(known, [0.05, 0.95]))) if len(known) else np.inf


def period(values: Doubles) -> tuple[float, float]:
    """The first and last known value, leaving out a few strays such as the year 9999."""
    known = values[~np.isnan(values)]
    low, high = np.quantile(known, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    margin = _STRAY_DISTANCE * (high - low) or np.inf
    usual = known[(known >= low - margin) & (known <= high + margin)]
    return float(usual.min()), float(usual.max())
