"""Finding numbers that take only a few values, or only those of a grid."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import Constraint, Doubles, Kind, entries_of
from faircut.forest.constraints.search.evidence import Evidence, surprise_needed, tolerated

_MOST_VALUES, _SHORT_LIST = 32, 12
_MOST_POINTS = 1e6  # of a grid between the quartiles; a finer one is only how numbers were written
_COMMON_SHARE = 0.002  # of the rows; a rarer value may be dirt
_STRAY_SHARE = 0.05  # of the rows that do not hold the commonest value
_LATER_SHARE = 0.25  # of the rows
_HOLE_ROWS = 8  # on each side of a hole, for its emptiness to be no accident
_BATCH = 8  # values whose greatest common divisor is tried as a step; few batches hold a dirty one


def find_domain(column: int, evidence: Evidence, times: set[int], timed: bool) -> Constraint | None:
    """A list of a number's values, or else its grid.

    It has no list if time brings new values: if it is `timed`, that is a time or looked up by one,
    or if it took new values late in any of the columns `times`.
    """
    if evidence.shape.scales[column].continuous:
        return None
    listed = None if timed else _few_values(column, evidence)
    if listed and evidence.is_confirmed(listed):
        cells = evidence.cells
        if not any(_has_new_values(cells[column], cells[time]) for time in times):
            return listed
    grid = _grid(column, evidence)
    return grid if grid and evidence.is_confirmed(grid) else None


def _has_new_values(values: Doubles, times: Doubles) -> bool:
    """Whether the latest rows hold values that no earlier row has, more often than dirt would."""
    known = ~np.isnan(values + times)
    values, times = values[known], times[known]
    if len(distinct := np.unique(times)) < 2:
        return False
    later = times > min(np.quantile(times, 1 - _LATER_SHARE), distinct[-2])
    return bool((~np.isin(values[later], values[~later])).sum() > tolerated(later.sum()))


def frequencies(column: int, evidence: Evidence) -> Constraint:
    """Every level of a category, with its share of the rows."""
    values, counts = evidence.distinct(column)
    entries = entries_of(values, counts / counts.sum())
    return Constraint(Kind.VALUES, (column,), entries=entries, implied=True)


def _few_values(column: int, evidence: Evidence) -> Constraint | None:
    """The common values, if there are holes between them, and the rare ones that continue them."""
    values, counts = evidence.distinct(column)
    rows, grain = counts.sum(), evidence.shape.scales[column].grain
    common = counts >= max(_COMMON_SHARE * rows, 2 + math.log10(rows) // 1.5)
    if not 2 <= common.sum() <= _MOST_VALUES:
        return None
    if evidence.clustered:  # a value that one subject repeats is that subject's, not the column's
        for at in np.flatnonzero(common):
            holders = evidence.clusters[evidence.cells[column] == values[at]]
            common[at] = holders.min() < holders.max()
    kept, step = common.copy(), 1
    if grain and common.sum() > 1:
        units = np.rint((values - values[common][0]) / grain).clip(-(2**62), 2**62).astype(np.int64)
        step = max(np.gcd.reduce(units[common]), 1)
        distances = np.abs(units[:, None] / step - units[common] / step).min(axis=1)
        kept |= (units % step == 0) & (distances <= 2)
    well_filled = np.minimum(counts[kept][1:], counts[kept][:-1]) >= _HOLE_ROWS
    # A long list without holes in its own steps is better said by a grid.
    spacing = grain * (step if kept.sum() > _SHORT_LIST else 1)
    has_hole = (well_filled & (np.diff(values[kept]) > 1.5 * spacing)).any()
    if not (has_hole and _are_few(counts, ~kept)):
        return None
    return Constraint(Kind.VALUES, (column,), entries=entries_of(values[kept], counts[kept] / rows))


def _grid(column: int, evidence: Evidence) -> Constraint | None:
    """The widest step, above the column's grain, that parts all values from the commonest."""
    values, counts = evidence.distinct(column)
    grain, origin = evidence.shape.scales[column].grain, values[counts.argmax()]
    if not grain or (values[-1] - values[0]) / grain > 2**50:
        return None
    sample = evidence.cells[column, :4096]
    sample = sample[~np.isnan(sample) & (sample != origin)][: 16 * _BATCH]
    if not len(units := _units(sample - origin, grain)):
        return None
    steps = np.unique(np.gcd.reduce(np.resize(units, (16, _BATCH)), axis=1))
    finest = max(
        np.subtract(*np.sort(units)[[len(units) * 3 // 4, len(units) // 4]]) / _MOST_POINTS, 1
    )
    for step in steps[steps > finest][::-1].tolist():
        off = _units(values - origin, grain) % step != 0
        weight = (np.count_nonzero(~off) - 1) * math.log(step)  # of so many values, by chance
        if _are_few(counts, off) and weight > surprise_needed(step) and off.mean() < 0.9:
            start = int(np.rint(origin / grain)) % step * grain
            # Whole numbers or tenths, but for a few finer values, are not worth a mention.
            digits = math.log10(step * grain * evidence.shape.scales[column].factor)
            plain = digits < 1e-9 and abs(digits - round(digits)) < 1e-9
            return Constraint(Kind.GRID, (column,), (step * grain,), start, implied=plain)
    return None


def _units(distances: Doubles, grain: float) -> NDArray[np.int64]:
    return np.rint(distances / grain).astype(np.int64)


def _are_few(counts: NDArray[np.intp], strays: NDArray[np.bool_]) -> bool:
    """Whether the rows of the stray values may be dirt, even where most rows hold one value."""
    rows, count = counts.sum(), counts[strays].sum()
    return bool(count <= min(tolerated(rows), _STRAY_SHARE * (rows - counts.max())))
