"""Measuring how far held-out numbers lie from their answers."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import NO_TARGET, REPORTED_LEVEL, HeldOut, Matrix
from faircut.forest.factor.arrays import (
    CENTRE,
    QUANTILE_SCORES,
    UNIT,
    Calibration,
    Corrector,
    Parts,
)
from faircut.forest.factor.intervals import bounds_of
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.warping import warp
from faircut.forest.simd.lanes import Floats

_CHANCES = np.array([NormalDist().cdf(score) for score in QUANTILE_SCORES])
_POOLED_PSEUDO_COUNT = (
    40  # cells of its own, at which a column counts as much as all columns together
)
_LEAST_CELLS = 5
_LARGEST_MISS = 8.0  # warped; so that one wild value cannot widen every draw
_SLOPE_SHARE = 0.7  # the curve flattens towards few gaps, which the masked has few records of
_POOLED_VARIANCE = 4.0  # of gap shares, summed over cells; likewise for a slope
_CAUTION = 1.2  # for a table too small to measure


def calibrate(data: TrainingData, validated: Parts) -> tuple[Calibration, HeldOut | None]:
    if not data.masked:
        return _cautious(validated), None
    held, hidden = data.rows[data.fitted :], np.concatenate(data.masked)
    rows = np.arange(len(hidden)) % len(held)
    truth = np.where(np.isnan(hidden), held[rows], np.nan)
    if validated.target != NO_TARGET:
        truth[:, validated.target] = np.nan
    filled, posteriors = data.validate(validated)

    # The report's intervals for each half of the rows are calibrated on the other half.
    lower, upper = np.empty_like(truth), np.empty_like(truth)
    for half in (rows % 2 == 0, rows % 2 == 1):
        other = _measure(validated, truth[~half], filled[~half], posteriors[~half], rows[~half])
        lower[half], upper[half] = bounds_of(
            validated, other, hidden[half], filled[half], posteriors[half], REPORTED_LEVEL
        )
    held_out = HeldOut(truth, filled, (lower, upper), hidden, data.order[data.fitted + rows])
    return _measure(validated, truth, filled, posteriors, rows), held_out


def fit_widening(data: TrainingData, validated: Parts) -> Corrector:
    """A record with many gaps reaches few of the leaves it could, so its mixture is too sure.

    Finds each number's slope of log(error / spread) in the share of a record that is gaps.
    """
    offsets, posteriors = validated.offsets, data.validate(validated)[1]
    flags = posteriors[:, offsets.gaps : offsets.spreads], posteriors[:, offsets.category_gaps :]
    gap_shares = sum(part.sum(axis=1) for part in flags) / data.rows.shape[1]
    covariances, variances = np.zeros((2, offsets.shares))
    for scorer in data.scorers:
        if scorer.number is not None:
            found = posteriors[scorer.examples]
            truth = data.answers[data.fitted :, scorer.number]
            misses = truth[scorer.examples % len(truth)] - found[:, scorer.number]
            errors = np.minimum(np.abs(misses) / found[:, offsets.spreads + scorer.number], 4.0)
            shares = gap_shares[scorer.examples] - gap_shares[scorer.examples].mean()
            covariances[scorer.number] = (shares * errors).sum() / (errors.mean() + 1e-6)
            variances[scorer.number] = (shares**2).sum()
    pooled = covariances.sum() / (variances.sum() + 1.0)
    gradients = (covariances + _POOLED_VARIANCE * pooled) / (variances + _POOLED_VARIANCE)
    return validated.corrector._replace(
        widening=np.clip(_SLOPE_SHARE * gradients, -2, 2).astype(np.float32)
    )


def _cautious(parts: Parts) -> Calibration:
    numbers = len(parts.encoding.number_columns)
    return Calibration(
        quantiles=np.tile(_CAUTION * QUANTILE_SCORES, (numbers, 1)),
        moments=np.tile([0.0, _CAUTION], (numbers, 1)),
        rule_errors=np.zeros(numbers),
    )


def _measure(
    parts: Parts, truth: Matrix, filled: Matrix, posteriors: Floats, rows: NDArray[np.intp]
) -> Calibration:
    """`rows` says which held-out row each example is a copy of."""
    columns, ranges = parts.encoding.number_columns, parts.encoding.ranges
    truth = truth[:, columns]
    spreads = posteriors[:, parts.offsets.spreads :][:, : len(columns)].astype(float)
    guessed, ruled = ~np.isnan(truth) & (spreads > 0), ~np.isnan(truth) & (spreads == 0)
    warped = warp(parts.encoding, (truth - ranges[CENTRE]) / ranges[UNIT])
    misses = np.clip(warped - posteriors[:, : len(columns)], -_LARGEST_MISS, _LARGEST_MISS)

    quantiles, moments, _ = _cautious(parts)
    if guessed.sum() >= _POOLED_PSEUDO_COUNT:
        quantiles[:] = np.quantile(misses[guessed] / spreads[guessed], _CHANCES)
        moments[:, 1] = np.sqrt((misses[guessed] ** 2).sum() / (spreads[guessed] ** 2).sum())
    cells = np.array([np.count_nonzero(np.bincount(rows[asked])) for asked in guessed.T])
    for number in np.flatnonzero(cells >= _LEAST_CELLS):
        miss, spread = misses[guessed[:, number], number], spreads[guessed[:, number], number]
        own = cells[number] / (cells[number] + _POOLED_PSEUDO_COUNT)
        found = np.quantile(miss / spread, _CHANCES, method="weibull")
        quantiles[number] += own * (found - quantiles[number])
        offset = miss.sum() / spread.sum()
        scale = np.sqrt(((miss - offset * spread) ** 2).sum() / (spread**2).sum())
        moments[number] += own * (np.array([offset, scale]) - moments[number])

    slips = np.where(ruled, np.minimum(np.abs(truth - filled[:, columns]) / ranges[UNIT], 1.0), 0.0)
    mean_squares = (slips**2).sum(axis=0) / np.maximum(ruled.sum(axis=0), 1)
    return Calibration(quantiles, moments, ranges[UNIT] * np.sqrt(mean_squares))
