"""What a model file holds about records that are later than training."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Shape
from faircut.forest.stored import Stored, are_indices, require, unpack

PREFIX = "time.drift."
LARGEST = 1e100  # the largest value that a forest takes

TIME = np.dtype(
    [
        ("column", np.float64),
        ("first", np.float64),
        ("last", np.float64),  # with `first`, its training period
        ("step", np.float64),  # how far past `last` a later record is put, so as to match no key
    ]
)
COLUMN = np.dtype(
    [
        ("slope", np.float64),  # of its trend, for each unit of the clock
        ("growth", np.float64),  # likewise of its logarithm. At most one of the two is not 0
        ("damping", np.float64),  # the trend goes on for h / (1 + damping * h) of a time h
        ("is_time", np.float64),  # 1 if it tells the time, and so is hidden from a timeless pass
        ("timeless", np.float64),  # 1 if it is filled better without the time, -1 if with it
        ("widening", np.float64),  # the share that its intervals gain at the usual horizon
        ("low", np.float64),
        ("high", np.float64),  # with `low`, how far a trend or the widening may take a value
    ]
)


class Drift(NamedTuple):
    times: Annotated[NDArray[Any], Stored(TIME, "times", limit=LARGEST)]
    """The clock, and then the dates that stand in for it, from the one that follows it best."""
    columns: Annotated[NDArray[Any], Stored(COLUMN, "columns", limit=LARGEST)]
    horizon: Annotated[NDArray[np.float64], Stored(np.float64, 1, limit=1e101)]
    """How much later than its training rows the backtest's were on average, by the clock."""


def read(arrays: Arrays, shape: Shape) -> Drift:
    """A file's arrays, once every index that a kernel follows is checked."""
    drift = unpack(Drift, PREFIX, arrays, {"columns": len(shape.levels)})
    times, columns, horizon = drift
    require(len(times) and are_indices(times["column"], len(columns)), "a time's column")
    timed = columns[times["column"].astype(int)]
    require((timed["slope"] > 0).all() and horizon[0] > 0, "the pace of time")
    require((columns["widening"] >= 0).all() and (columns["damping"] >= 0).all(), "a drift")
    require((columns["low"] <= columns["high"]).all(), "a later range")
    changed = np.any([columns[name] != 0 for name in ("slope", "growth", "is_time", "widening")], 0)
    require(not changed[shape.levels > 0].any(), "a category with a trend")
    return drift
