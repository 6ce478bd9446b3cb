"""Fitting a number's trend: a line, in it or in its logarithm, that has held steadily of late."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.time.clock import Doubles

_RECENT = 0.6  # the share of the rows, the latest, that a trend is fitted to
_BLOCKS, _LEAST_BLOCKS = 12, 3
_LEAST_T_VALUE = 4.0  # of a slope
_WIDE_RANGE = 4.0  # a positive column whose values differ by this factor grows in proportion
_SPIKE = 0.2  # a value with this share of the rows would not survive a shift
_STRONG_TREND = 0.8  # a trend that explains this share of the variance moves even a spike


class Trend(NamedTuple):
    """For each unit of the clock, a column gains `slope`, or its logarithm gains `growth`."""

    slope: float = 0.0
    growth: float = 0.0
    damping: float = 0.0
    """After a time h, the trend has gone as far as it would undamped in h / (1 + damping * h)."""


def fit_trend(clock: Doubles, values: Doubles) -> Trend:
    """The trend of the recent rows, or none. Their older and newer halves must agree on it."""
    known = ~np.isnan(clock + values)
    if known.sum() < 2 * _BLOCKS:
        return Trend()
    recent = known & (clock >= np.quantile(clock[known], 1 - _RECENT, method="lower"))
    times, values = clock[recent], values[recent]
    if not np.ptp(times) or not np.ptp(values):
        return Trend()
    times, span = (times - times.min()) / np.ptp(times), np.ptp(times)
    explained = np.corrcoef(times, (values - values.min()) / np.ptp(values))[0, 1] ** 2
    damping = max(1 - explained, 0.0) / span
    if explained > _STRONG_TREND:
        return Trend(slope=_steady_slope(times, values) / span, damping=damping)
    if np.unique(values, return_counts=True)[1].max() > _SPIKE * len(values):
        return Trend()
    if values.min() >= 0 and values.max() > _WIDE_RANGE * values.min():
        growth = _steady_slope(times[values > 0], np.log(values[values > 0]))
        return Trend(growth=growth / span, damping=damping)
    return Trend(slope=_steady_slope(times, values) / span, damping=damping)


def _steady_slope(times: Doubles, values: Doubles) -> float:
    """The slope over all rows, or over the newer half if that is less; 0 if it may be chance.

    Rows near in time are not independent, so lines are fitted to the means of a few blocks.
    """
    edges = np.quantile(times, np.arange(1, _BLOCKS) / _BLOCKS)
    blocks = np.unique(np.searchsorted(edges, times), return_inverse=True)[1]
    counts = np.bincount(blocks)
    if len(counts) < _LEAST_BLOCKS:
        return 0.0
    x, y = (np.bincount(blocks, each - each.mean()) / counts for each in (times, values))

    def slope_of(part: slice) -> float:
        centred = x[part] - np.average(x[part], weights=counts[part])
        return float((counts[part] * centred * y[part]).sum() / (counts[part] * centred**2).sum())

    middle = len(counts) // 2
    whole, older, newer = map(slope_of, (slice(None), slice(middle + 1), slice(middle, None)))
    variance = (counts * (y - whole * x) ** 2).sum() / (len(counts) - 2) / (counts * x**2).sum()
    least = _LEAST_T_VALUE * (1 + 4 / (len(counts) - 2) ** 2)  # few blocks prove less
    if abs(whole) <= least * np.sqrt(variance) or min(older * whole, newer * whole) <= 0:
        return 0.0
    return min(whole, newer, key=abs)
