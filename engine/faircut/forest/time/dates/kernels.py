"""Kernels from a matrix to a *wide* one, which has the derived columns too, and back."""

from __future__ import annotations

import math
from typing import Any

from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.time.dates.arrays import HOUR, WEEKDAY, Derived

_DAY, _HOUR = 86_400, 3600
_FURTHEST = 1e12  # seconds from 1970, well beyond the year 9999
_LARGEST = 1e100  # that a forest takes


@Direct
@kernel
def derive(derived: Derived, matrix: Matrix, wide: Matrix) -> None:
    """Copy each row, and add its derived cells. What is derived from a gap is a gap."""
    for index in range(len(matrix)):
        row, at = matrix[index], matrix.shape[1]
        for column in range(at):
            wide[index, column] = row[column]
        for link in derived.distances:
            distance = row[int(link.end)] - (link.base + link.ratio * row[int(link.start)])
            wide[index, at] = math.nan if math.isnan(distance) else _clipped(distance)
            at += 1
        for cycle in derived.cycles:
            seconds = cycle.offset + cycle.factor * row[int(cycle.date)]
            wide[index, at] = math.nan if math.isnan(seconds) else _position(seconds, cycle.kind)
            at += 1


@step
def _clipped(value: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST)


@step
def _position(seconds: float, kind: float) -> int:
    """The weekday from Monday, the hour, or the month from January, each counted from 0."""
    days, within = divmod(math.floor(min(max(seconds, -_FURTHEST), _FURTHEST) + 1e-3), _DAY)
    if kind == WEEKDAY:
        return (days + 3) % 7
    if kind == HOUR:
        return within // _HOUR
    # Counted from 1 March 2000, a leap day ends each year, each century and each 400 years.
    day = (days - 11_017) % 146_097
    day -= 36_524 * min(day // 36_524, 3)
    day %= 1461
    day -= 365 * min(day // 365, 3)
    return ((5 * day + 2) // 153 + 2) % 12


@Direct
@kernel
def place_dates(derived: Derived, given: Matrix, wide: Matrix, filled: Matrix) -> None:
    """Write the filled rows of `wide` to `filled`, with each date placed by its closest distance.

    `wide` may hold several runs of the rows `given`, and `filled` may be `given` itself.
    """
    columns = given.shape[1]
    for index in range(len(wide)):
        row, found = filled[index], wide[index]
        known = given[index % len(given)]
        for column in range(columns):
            row[column] = known[column]
        while _place_one(derived, found, row):
            pass
        for column in range(columns):
            if math.isnan(row[column]):
                row[column] = found[column]


@step
def _place_one(derived: Derived, found: Matrix, row: Matrix) -> bool:
    """Fill one date from another; or, if none can be, one as the forest found it."""
    for at, link in enumerate(derived.distances):
        start, end, distance = int(link.start), int(link.end), found[len(row) + at]
        if link.fills_end and math.isnan(row[end]) and not math.isnan(row[start] + distance):
            row[end] = _end_of(link, row[start], distance)
            return True
        if link.fills_start and math.isnan(row[start]) and not math.isnan(row[end] + distance):
            row[start] = _start_of(link, row[end], distance)
            return True
    for link in derived.distances:
        start = int(link.start)
        if link.fills_end and math.isnan(row[start]) and not math.isnan(found[start]):
            row[start] = found[start]
            return True
    return False


@step
def _end_of(link: Any, start: float, distance: float) -> float:
    return _clipped(link.base + link.ratio * start + distance)


@step
def _start_of(link: Any, end: float, distance: float) -> float:
    return _clipped((end - distance - link.base) / link.ratio)


@Direct
@kernel
def bound_dates(
    derived: Derived, given: Matrix, filled: Matrix, lower: Matrix, upper: Matrix
) -> None:
    """In wide interval ends, give each date the interval of its closest distance to a known one."""
    columns = given.shape[1]
    for index in range(len(given)):
        row, low, high = given[index], lower[index], upper[index]
        for at in range(len(derived.distances) - 1, -1, -1):  # the closest has the last word
            link = derived.distances[at]
            start, end = int(link.start), int(link.end)
            if link.fills_end and math.isnan(row[end]) and not math.isnan(row[start]):
                low[end] = _end_of(link, row[start], low[columns + at])
                high[end] = _end_of(link, row[start], high[columns + at])
            if link.fills_start and math.isnan(row[start]) and not math.isnan(row[end]):
                low[start] = _start_of(link, row[end], high[columns + at])
                high[start] = _start_of(link, row[end], low[columns + at])
        for link in derived.distances:
            for date in (int(link.start), int(link.end)):
                low[date] = min(low[date], filled[index, date])
                high[date] = max(high[date], filled[index, date])
