"""Finding numbers that were written in place of a gap, such as -999."""

from __future__ import annotations

import re

import numpy as np

from faircut.columns.cells import Array

_MOST_CODES = 3  # surveys use a few side by side, such as 97, 98 and 99
_FEWEST_CELLS = 3
_LEAST_SHARE = 0.002  # of the cells. A rarer extreme is an outlier
_LEAST_DISTANCE = 3  # so that the years 95, 96 and 97 hold no code
_MOST_ZEROS = 0.4  # of the cells. More frequent zeros are meant
_ZERO_LEVELS = 15  # distinct other values, without which a zero cannot be called far off
_ZERO_DISTANCE = 1.0  # interquartile ranges from zero to the least other value
_NINES = re.compile(r"9(9+(\.9+)?|9*[6-8])?|(7{3,}|8{3,})")
_ROUND = re.compile(r"[1-9]0*")


def find_sentinels(values: Array, weights: Array | None) -> list[tuple[float, int]]:
    """Return the frequent, far-off extremes among numbers, each with its count.

    A top-coded or zero-inflated column has a frequent extreme too, but its other values come close.

    Args:
        values: The known numbers of a column.
        weights: How many cells each stands for, or None if it is one.
    """
    if not len(values) or not (_is_code(values.min()) or _is_code(values.max())):
        return []
    if weights is None:
        distinct, counts = np.unique(values, return_counts=True)
    else:
        distinct, positions = np.unique(values, return_inverse=True)
        counts = np.bincount(positions, weights)
    found: list[int] = []
    rest = np.arange(len(distinct))
    for from_top in (True, False, True):  # a sentinel at one end can hide one at the other
        order = rest[::-1] if from_top else rest
        for size in range(min(_MOST_CODES, len(order) - 2), 0, -1):
            codes, others = order[:size], np.sort(order[size:])
            frequent = counts[codes].sum() >= max(_FEWEST_CELLS, _LEAST_SHARE * counts.sum())
            if frequent and _are_far_off(distinct, counts, codes, others):
                found += codes.tolist()
                rest = others
                break
    return [(_as_written(distinct[at]), int(counts[at])) for at in sorted(found)]


def _as_written(value: object) -> float:
    """Going through text keeps a 32-bit 999.9 from becoming 999.900024."""
    return float(str(value))


def _is_code(number: object) -> bool:
    """Tell whether people use a number for a gap: nines, zero, or a round negative one."""
    value = _as_written(number)
    digits = f"{abs(value):.12g}"
    return bool(value == 0 or _NINES.fullmatch(digits) or (value < 0 and _ROUND.fullmatch(digits)))


def _are_far_off(distinct: Array, counts: Array, codes: Array, others: Array) -> bool:
    least, greatest = float(distinct[others[0]]), float(distinct[others[-1]])
    values = [_as_written(value) for value in distinct[codes]]
    nearest = values[-1]
    distance = max(least - nearest, nearest - greatest)
    if values == [0]:
        return least > 0 and _is_stray_zero(least, distinct[others], counts[others], counts.sum())
    if not all(map(_is_code, values)):
        return False
    if nearest > greatest:
        far = distance >= max((greatest - least) * (0.5 if nearest > 900 else 1), _LEAST_DISTANCE)
        return nearest > 0 and far
    if nearest >= 0:
        return False
    alone_below_zero = least >= 0 and nearest <= -9
    return alone_below_zero or (distance > greatest - least and len(others) > _MOST_CODES)


def _is_stray_zero(least: float, others: Array, counts: Array, cells: int) -> bool:
    if len(others) < _ZERO_LEVELS or counts.sum() < (1 - _MOST_ZEROS) * cells:
        return False
    lower, upper = others[np.searchsorted(counts.cumsum(), counts.sum() * np.array([0.25, 0.75]))]
    return bool(least > _ZERO_DISTANCE * (float(upper) - float(lower)) > 0)
