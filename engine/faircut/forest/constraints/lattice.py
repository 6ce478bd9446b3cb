"""Kernel steps over the values that a variable may take: a list, a grid, or its column's grain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from faircut.forest.constraints.constraint import Records
from faircut.forest.simd.algebra import count_below
from faircut.forest.simd.jit import routine, step

Record = Any  # one element of an array of records

NEAREST = 0.5
SLACK = 1e-6  # of a grain: what arithmetic in floats may be off by


@step
def to_grain(variable: Record, value: float) -> float:
    """Round a value as its column will be when it is written."""
    grain: float = variable.grain
    return float(np.rint(value / grain) * grain) if grain > 0 else value


@step
def last_not_above(entries: Records, first: int, stop: int, key: float) -> int:
    """The last entry whose key is at most `key`, or else the first entry."""
    at = min(first + count_below(entries["key"][first:stop], key), stop - 1)
    return max(at - int(entries[np.uint64(at)].key > key), first)


@step
def is_listed(variable: Record) -> bool:
    """Whether a variable takes only the values of a list, rather than those of a grid."""
    return bool(variable.stop_entry > variable.first_entry)


@step
def point_below(entries: Records, variable: Record, value: float) -> float:
    """The number of the last allowed value that is at most `value`. Numbers count up in ones."""
    if is_listed(variable):
        return float(last_not_above(entries, variable.first_entry, variable.stop_entry, value))
    return float(np.floor((value - variable.origin) / variable.step + SLACK))


@step
def value_of(entries: Records, variable: Record, point: float) -> float:
    """The allowed value of this number. Past the ends of a list, the value at its end."""
    if is_listed(variable):
        within = min(point, variable.stop_entry - 1.0) if point > variable.first_entry else -1.0
        return float(entries[max(int(within), int(variable.first_entry))].key)
    return float(variable.origin + point * variable.step)


@routine
def snap(
    entries: Records, variable: Record, value: float, low: float, high: float, threshold: float
) -> float:
    """One of the two allowed values around `value`, and between the bounds if either is.

    The upper is taken if `value` is more than `threshold` of the way to it. So a uniform random
    threshold keeps the mean of draws.
    """
    value = min(max(value, low), high)
    if not (is_listed(variable) or variable.step > 0):
        return value
    point = point_below(entries, variable, value)
    below, above = value_of(entries, variable, point), value_of(entries, variable, point + 1)
    slack = SLACK * variable.grain
    rises = value - below > threshold * (above - below) or below < low - slack
    chosen = above if rises and above <= high + slack else below
    within = low - slack <= chosen <= high + slack and math.isfinite(chosen)
    return chosen if within else to_grain(variable, value)
