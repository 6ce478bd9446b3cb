"""Kernel steps that read intervals and probabilities off a record's posterior."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import QUANTILE_SCORES, Doubles, Indices
from faircut.forest.factor.filling.records import number_gaps, unwarped
from faircut.forest.factor.filling.workspace import Record
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.jit import step

_LAST_SCORE, _SCORES = float(QUANTILE_SCORES[-1]), len(QUANTILE_SCORES)


@step
def write_bounds(
    model: FactorModel, record: Record, filled: Doubles, score: float, bounds: Doubles
) -> None:
    """Write one end of each number's interval: its calibrated quantile at this normal score.

    An end never passes the filled value. Past the table of quantiles, an error grows in proportion.
    """
    encoding, quantiles = model.encoding, model.calibration.quantiles
    for column in range(len(filled)):
        bounds[column] = filled[column]
    for column in encoding.category_columns:
        bounds[column] = math.nan
    stretch = max(abs(score) / _LAST_SCORE, 1.0)
    place = (score / stretch / _LAST_SCORE + 1) * 0.5 * (_SCORES - 1)
    below = max(min(int(place), _SCORES - 2), 0)
    for number in number_gaps(record):
        low, high = quantiles[number, below], quantiles[number, below + 1]
        error = stretch * (low + (place - below) * (high - low))
        spread = record.posterior[model.offsets.spreads + number]
        end = unwarped(encoding, number, record.posterior[number] + error * spread)
        column = encoding.number_columns[number]
        bounds[column] = min(end, filled[column]) if score < 0 else max(end, filled[column])


@step
def write_probabilities(
    model: FactorModel, record: Record, filled: Doubles, categories: Indices, out: Doubles
) -> None:
    """Write the probability of each level of these categories, one category after another."""
    encoding, offsets, start = model.encoding, model.offsets, 0
    for category in categories:
        first = np.int64(encoding.level_starts[category])
        levels = out[start : start + encoding.level_starts[category + 1] - first]
        is_gap = record.posterior[offsets.category_gaps + category] > 0
        code, whole = filled[encoding.category_columns[category]], 0.0
        for level in range(len(levels)):
            slot = encoding.level_slots[first + level]
            share = np.float64(encoding.level_shares[first + level])
            found = record.posterior[offsets.probabilities + slot] * share + 1e-300
            levels[level] = found if is_gap else level == code
            whole += levels[level]
        for level in range(len(levels)):
            levels[level] /= whole
        start += len(levels)
