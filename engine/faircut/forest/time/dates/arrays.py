"""What a model file holds about the derived columns, which follow the table's own in this order."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Scale, Shape
from faircut.forest.stored import Stored, are_indices, require, unpack

PREFIX = "time.dates."

WEEKDAY, HOUR, MONTH = range(3)
CYCLE_NAMES = ("weekday", "hour", "month")
CYCLE_LEVELS = (7, 24, 12)

# distance = end - (base + ratio * start), in the encoded unit of the date `end`. `fills_start` and
# `fills_end` are 1 where that date is better told by the other one and the distance than by itself.
DISTANCE = np.dtype(
    [(name, np.float64) for name in ("start", "end", "base", "ratio", "fills_start", "fills_end")]
)
# seconds since 1970 = offset + factor * date
CYCLE = np.dtype([(name, np.float64) for name in ("date", "kind", "offset", "factor")])


class Derived(NamedTuple):
    distances: Annotated[NDArray[Any], Stored(DISTANCE, "distances", limit=1e30, default=0.0)]
    """From the one that varies least."""
    cycles: Annotated[NDArray[Any], Stored(CYCLE, "cycles", limit=1e30, default=0.0)]

    @property
    def added(self) -> int:
        return len(self.distances) + len(self.cycles)


def read(arrays: Arrays, shape: Shape) -> Derived:
    """A file's arrays, once every index that a kernel follows is checked."""
    derived = unpack(Derived, PREFIX, arrays, {})
    distances, cycles = derived
    dates = np.concatenate([distances["start"], distances["end"], cycles["date"]])
    require(are_indices(dates, len(shape.levels)), "a date's column")
    require(not shape.levels[dates.astype(int)].any() and shape.target not in dates, "a date")
    require((distances["ratio"] >= 1e-30).all(), "the unit of a distance")
    require(are_indices(cycles["kind"], len(CYCLE_LEVELS)), "a cycle")
    return derived


def extended(shape: Shape, derived: Derived) -> Shape:
    """The shape of a matrix with the derived columns."""
    levels = [0] * len(derived.distances) + [CYCLE_LEVELS[int(at)] for at in derived.cycles["kind"]]
    ends = [shape.scales[int(end)] for end in derived.distances["end"]]
    scales = [Scale("duration", factor=end.factor) for end in ends]
    scales += [Scale("category")] * len(derived.cycles)
    return replace(
        shape,
        levels=np.append(shape.levels, levels).astype(np.int32),
        scales=[*shape.scales, *scales],
    )
