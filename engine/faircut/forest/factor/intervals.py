"""Intervals, from a record's posterior and the calibration."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import (
    CENTRE,
    HIGH,
    LOW,
    QUANTILE_SCORES,
    UNIT,
    Calibration,
    Doubles,
    Parts,
)
from faircut.forest.factor.warping import unwarp
from faircut.forest.simd.lanes import Floats


def bounds_of(
    parts: Parts,
    calibration: Calibration,
    given: Matrix,
    filled: Matrix,
    posteriors: Floats,
    level: float,
) -> tuple[Matrix, Matrix]:
    """Central intervals, within the training range and widened to hold the filled value."""
    encoding = parts.encoding
    columns, ranges = encoding.number_columns, encoding.ranges
    centres = posteriors[:, : len(columns)]
    spreads = posteriors[:, parts.offsets.spreads :][:, : len(columns)]
    values, gaps = filled[:, columns], np.isnan(given[:, columns])
    lower, upper = np.full(given.shape, np.nan), np.full(given.shape, np.nan)
    tail = NormalDist().inv_cdf(max((1 - level) / 2, 1e-12))
    for bounds, score, widen in ((lower, tail, np.minimum), (upper, -tail, np.maximum)):
        plain = unwarp(encoding, centres + _quantiles(calibration, score) * spreads)
        by_rule = values + score * calibration.rule_errors
        ends = np.where(spreads > 0, ranges[CENTRE] + ranges[UNIT] * plain, by_rule)
        ends = widen(ends.clip(ranges[LOW], ranges[HIGH]), values)
        bounds[:, columns] = np.where(gaps, ends, values)
    return lower, upper


def _quantiles(calibration: Calibration, score: float) -> Doubles:
    """Each number's error at a normal score. Past the table's end, it grows in proportion."""
    place = np.interp(score, QUANTILE_SCORES, np.arange(len(QUANTILE_SCORES)))
    below = min(int(place), len(QUANTILE_SCORES) - 2)
    low, high = calibration.quantiles[:, below : below + 2].T
    within: Doubles = low + (place - below) * (high - low)
    return within * max(abs(score) / float(QUANTILE_SCORES[-1]), 1.0)
