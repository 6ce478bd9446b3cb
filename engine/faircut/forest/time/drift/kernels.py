"""Kernels that take a later record back to the end of training, and its fills forward again.

A record's *horizon* is how much later it is. Each column is moved back along its trend by that
much. A *timeless* pass through the forest also hides the time, for the columns that do better
without it. Most records need one pass, and one with gaps of both kinds needs a second.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.time.drift.arrays import LARGEST, Drift

# `twice` is 1 for a record whose timeless columns are filled by the second pass.
PLAN = np.dtype([("horizon", np.float64), ("twice", np.float64)])
Plans = NDArray[Any]

_MOST_GROWTH = 3.0  # of a logarithm: no growth is carried on beyond twentyfold
AT_ONCE = 0.3  # the share of a drift's variance that is there on the first day
LEAST_SIDE = 0.25  # of an interval's longer side, so that one cut off at its fill can grow


@Direct
@kernel
def move_back(drift: Drift, matrix: Matrix, first: Matrix, second: Matrix, plans: Plans) -> Any:
    """Write the rows for each pass, and return whether any needs the second.

    The other rows of `second` are left as they are, which should be without gaps.
    """
    again = False
    for index in range(len(matrix)):
        row, moved, plan = matrix[index], first[index], plans[index]
        plan.horizon, plan.twice = _horizon(drift, row), 0.0
        for at in range(len(row)):
            moved[at] = row[at]
        if not plan.horizon:
            continue
        timed = timeless = False
        for at, column in enumerate(drift.columns):
            if math.isnan(row[at]):
                timed |= column.timeless < 0
                timeless |= column.timeless > 0
            elif column.slope or column.growth:
                moved[at] = along_trend(column, row[at], -plan.horizon)
        for time in drift.times:
            moved[int(time.column)] += time.step
        if timeless:
            hidden = second[index] if timed else moved
            for at, column in enumerate(drift.columns):
                hidden[at] = math.nan if column.is_time else moved[at]
            plan.twice = timed
            again |= timed
    return again


@step
def _horizon(drift: Drift, row: Matrix) -> float:
    """How much later a record is, by the first time that it has; 0 within the period."""
    for time in drift.times:
        at = int(time.column)
        if not math.isnan(row[at]):
            return float(min(max(row[at] - time.last, 0.0) / drift.columns[at].slope, LARGEST))
    return 0.0


@step
def along_trend(column: Any, value: float, horizon: float) -> float:
    """Where a column's damped trend takes a value in this time, which may be negative."""
    horizon /= 1 + column.damping * abs(horizon)
    if column.growth:
        value *= math.exp(min(max(column.growth * horizon, -_MOST_GROWTH), _MOST_GROWTH))
    return float(min(max(value + column.slope * horizon, -LARGEST), LARGEST))


@Direct
@kernel
def move_forward(
    drift: Drift, given: Matrix, first: Matrix, second: Matrix, plans: Plans, merged: Matrix
) -> None:
    """Merge what the passes found, each at its record's own time. `merged` may be an input.

    This serves fills, interval ends and draws. There may be several runs of the rows `given`.
    """
    for index in range(len(merged)):
        row, plan = given[index % len(given)], plans[index % len(given)]
        for at, column in enumerate(drift.columns):
            value = first[index, at]
            if plan.horizon:
                moved = column.slope or column.growth
                if math.isnan(row[at]):
                    if plan.twice and column.timeless > 0:
                        value = second[index, at]
                    if moved:
                        value = within_limits(column, along_trend(column, value, plan.horizon))
                elif moved or column.is_time:
                    value = row[at]
            merged[index, at] = value


@step
def within_limits(column: Any, value: float) -> float:
    """The nearest value that a later record's column may take."""
    return float(min(max(value, column.low), column.high))


@step
def _growth_of_error(drift: Drift, horizon: float) -> float:
    """How a random walk's error grows with the horizon, as a multiple of the backtest's."""
    return math.sqrt(AT_ONCE + (1 - AT_ONCE) * min(horizon / drift.horizon[0], LARGEST))


@Direct
@kernel
def widen_intervals(
    drift: Drift, plans: Plans, filled: Matrix, lower: Matrix, upper: Matrix
) -> None:
    """Stretch the later records' intervals about their fills, in place."""
    for index, plan in enumerate(plans):
        if plan.horizon:
            growth = _growth_of_error(drift, plan.horizon)
            for at, column in enumerate(drift.columns):
                low, high = lower[index, at], upper[index, at]
                if column.widening and low < high:
                    below, above = filled[index, at] - low, high - filled[index, at]
                    gain, least = column.widening * growth, LEAST_SIDE * max(below, above)
                    lower[index, at] = min(
                        low, within_limits(column, low - gain * max(below, least))
                    )
                    upper[index, at] = max(
                        high, within_limits(column, high + gain * max(above, least))
                    )


@Direct
@kernel
def widen_draws(drift: Drift, plans: Plans, filled: Matrix, draws: Matrix) -> None:
    """Stretch several runs of the later records' draws about their fills, in place."""
    for index in range(len(draws)):
        centres, plan = filled[index % len(filled)], plans[index % len(filled)]
        if plan.horizon:
            growth = _growth_of_error(drift, plan.horizon)
            for at, column in enumerate(drift.columns):
                offset = draws[index, at] - centres[at]
                if column.widening and offset:
                    stretched = draws[index, at] + column.widening * growth * offset
                    draws[index, at] = within_limits(column, stretched)
