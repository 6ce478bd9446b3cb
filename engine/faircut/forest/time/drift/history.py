"""Carrying forward what a subject held of late, such as a country's population.

A *subject* is one value of a key column. Its *level* in another column is the exponentially
smoothed value of its training rows. A later record's answers are drawn towards that level.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Matrix, Shape
from faircut.forest.simd.algebra import count_below
from faircut.forest.simd.jit import Direct, kernel
from faircut.forest.stored import Stored, are_indices, require, unpack
from faircut.forest.time.drift.arrays import LARGEST, Drift
from faircut.forest.time.drift.kernels import Plans, along_trend, within_limits

PREFIX = "time.history."
MOST_SCALE = 4.0

LINK = np.dtype(
    [
        ("column", np.float64),
        ("key", np.float64),
        ("first", np.float64),
        ("stop", np.float64),  # with `first`, where its subjects are
        ("weight", np.float64),  # the share of the way to the level that a fill goes
        ("scale", np.float64),  # multiplies the distances of interval ends and draws from the fill
    ]
)


class History(NamedTuple):
    links: Annotated[NDArray[Any], Stored(LINK, "links", limit=1e15, default=0.0)]
    """At most one for each column."""
    subjects: Annotated[
        NDArray[np.float64], Stored(np.float64, "subjects", limit=LARGEST, default=0.0)
    ]
    """Rising within each link."""
    levels: Annotated[
        NDArray[np.float64], Stored(np.float64, "subjects", limit=LARGEST, default=0.0)
    ]
    """As of the end of the training period."""


NO_HISTORY = History(np.zeros(0, LINK), np.zeros(0), np.zeros(0))


def read_history(arrays: Arrays, shape: Shape) -> History:
    """A file's arrays, once every index that the kernel follows is checked."""
    history = unpack(History, PREFIX, arrays, {})
    links = history.links
    columns, ends = np.r_[links["column"], links["key"]], np.r_[links["first"], links["stop"]]
    require(are_indices(columns, len(shape.levels)), "a subject's column")
    require(not shape.levels[links["column"].astype(int)].any(), "a category with a level")
    require(are_indices(ends, len(history.subjects) + 1), "the place of subjects")
    counts = links["stop"] - links["first"]
    require((counts > 0).all() and counts.sum() == len(history.subjects), "the number of subjects")
    for name, most in (("weight", 1.0), ("scale", MOST_SCALE)):
        require(((links[name] >= 0) & (links[name] <= most)).all(), f"a level's {name}")
    return history


@Direct
@kernel
def carry_forward(
    drift: Drift, history: History, given: Matrix, plans: Plans, filled: Matrix, answers: Matrix
) -> None:
    """Move later records' answers towards their subjects' levels, in place.

    `answers` may hold several runs of the rows `given`. It is `filled` itself in the last call.
    """
    for index in range(len(answers)):
        row = index % len(given)
        for link in history.links[: len(history.links) * (plans[row].horizon > 0)]:
            at, subject = int(link.column), given[row, int(link.key)]
            if not math.isnan(given[row, at]) or math.isnan(subject):
                continue
            first, stop = int(link.first), int(link.stop)
            entry = first + count_below(history.subjects[first:stop], subject)
            if entry < stop and history.subjects[entry] == subject:
                column, fill = drift.columns[at], filled[row, at]
                level = along_trend(column, history.levels[entry], plans[row].horizon)
                moved = fill + link.weight * (level - fill)
                answers[index, at] = within_limits(
                    column, moved + link.scale * (answers[index, at] - fill)
                )
