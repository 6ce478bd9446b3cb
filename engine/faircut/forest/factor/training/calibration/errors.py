"""Measuring how far held-out numbers lie from their answers, for intervals and for the report."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from faircut.forest.contract import NO_COLUMN, REPORTED_LEVEL, HeldOut, Matrix, Training
from faircut.forest.factor.arrays import CENTRE, QUANTILE_SCORES, UNIT, Calibration
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.model import FactorModel, columns_of
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.factor.warping import warp
from faircut.forest.simd.lanes import Floats
from faircut.options import Options

_CHANCES = np.array([NormalDist().cdf(score) for score in QUANTILE_SCORES])
_POOLED_CELLS = 40  # of its own, at which a column counts as much as all columns together
_LEAST_CELLS = 5
_LARGEST_MISS = 8.0  # warped; so that one wild value cannot widen every draw
_FLEXIBILITY = 5.0  # the variance of a forest's coefficient, over that of a linear regression's


def calibrate(
    data: TrainingData, validation: FactorModel, reported: Matrix, training: Training
) -> tuple[Calibration, HeldOut | None]:
    """The calibration, and the answers for `reported`: the first masked rows, before `prepare`."""
    sample, columns = data.sample, columns_of(data.encoding)
    known = (~np.isnan(training.matrix[:, column]) for column in columns)
    counts = np.array([np.count_nonzero(rows) for rows in known]) / sample.cluster_rows
    leverages = np.minimum(_FLEXIBILITY / counts, 1).astype(np.float32)
    if not data.scorers:
        return validation.calibration._replace(leverages=leverages), None

    rows = sample.fitted + np.arange(len(data.masked)) % (len(sample.rows) - sample.fitted)
    posteriors = data.validate(validation)
    truth = np.where(np.isnan(data.masked), sample.rows[rows], np.nan)

    def measure(chosen: Rows) -> Calibration:
        return _measure(validation, truth[chosen], posteriors[chosen], rows[chosen])

    # The report's intervals for each half of the clusters are calibrated on the other half.
    prepared, halves = np.array(reported, order="C"), sample.clusters[rows] % 2
    training.prepare(prepared)
    filled, lower, upper = np.empty((3, *prepared.shape))
    is_soft = np.isin(data.encoding.category_columns, training.shape.soft).astype(np.uint8)
    for half in range(2):
        model = validation._replace(
            calibration=measure(np.flatnonzero(halves != half)), soft=is_soft
        )
        own = np.flatnonzero(halves[: len(prepared)] == half)
        found = FactorForest(model).predict(prepared[own], Options(interval=REPORTED_LEVEL))
        filled[own], lower[own], upper[own] = found.filled, found.lower, found.upper
    origins = sample.origins[rows[: len(reported)]]
    hidden = np.where(np.isnan(reported) | np.isnan(prepared), training.matrix[origins], np.nan)
    if validation.target != NO_COLUMN:
        hidden[:, validation.target] = np.nan
    calibration = measure(np.arange(len(rows)))._replace(leverages=leverages)
    return calibration, HeldOut(hidden, filled, (lower, upper), reported, origins)


def _measure(model: FactorModel, truth: Matrix, posteriors: Floats, rows: Rows) -> Calibration:
    """Each number's errors, drawn towards those of all. `rows` says what each example copies."""
    columns, ranges = model.encoding.number_columns, model.encoding.ranges
    truth = truth[:, columns]
    spreads = posteriors[:, model.offsets.spreads :][:, : len(columns)].astype(float)
    hidden = ~np.isnan(truth) & (spreads > 0) & (columns != model.target)
    warped = warp(model.encoding, (truth - ranges[CENTRE]) / ranges[UNIT])
    misses = np.clip(warped - posteriors[:, : len(columns)], -_LARGEST_MISS, _LARGEST_MISS)

    quantiles, moments = model.calibration.quantiles.copy(), model.calibration.moments.copy()
    if hidden.sum() >= _POOLED_CELLS:
        quantiles[:] = np.quantile(misses[hidden] / spreads[hidden], _CHANCES)
        moments["deviation"] = np.sqrt((misses[hidden] ** 2).sum() / (spreads[hidden] ** 2).sum())
    cells = np.array([np.count_nonzero(np.bincount(rows[asked])) for asked in hidden.T])
    for number in np.flatnonzero(cells >= _LEAST_CELLS):
        miss, spread = misses[hidden[:, number], number], spreads[hidden[:, number], number]
        own = cells[number] / (cells[number] + _POOLED_CELLS)
        found = np.quantile(miss / spread, _CHANCES, method="weibull")
        quantiles[number] += own * (found - quantiles[number])
        mean = miss.sum() / spread.sum()
        deviation = np.sqrt(((miss - mean * spread) ** 2).sum() / (spread**2).sum())
        moments["mean"][number] = own * mean
        moments["deviation"][number] += own * (deviation - moments["deviation"][number])
    return model.calibration._replace(quantiles=quantiles, moments=moments)
