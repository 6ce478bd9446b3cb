"""Fitting the linear first guess at a record's gaps, from which the trees are walked.

Each variable is regressed on all others, of which a share is taken to be gaps, and so at its mean.
That has a closed form, the marginalised denoising autoencoder of Chen and others (2012), and one
inverse covariance gives all the regressions.
"""

from __future__ import annotations

import numpy as np

from faircut.forest.factor.model import columns_of
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.simd.lanes import Floats, aligned_zeros

NO_REGRESSION = np.zeros((0, 0), np.float32)

_MOST_OUTPUTS = 256  # its time and size grow with their square, and an overview's only in step
_ROWS = 8000
_KNOWN = 0.75  # the share of a record's other cells
_RIDGE = 5.0  # in rows


def fit_regression(data: TrainingData, posteriors: Floats) -> Floats:
    """`Trees.regression`, from the posteriors of the training rows with their gaps filled."""
    offsets, encoding = data.offsets, data.encoding
    if offsets.gaps > _MOST_OUTPUTS:
        return NO_REGRESSION
    rows = posteriors[: min(data.sample.fitted, _ROWS), : offsets.gaps].astype(np.float64)
    numbers = len(encoding.number_columns)
    slot_starts = offsets.probabilities + encoding.slot_starts
    categories = list(map(slice, slot_starts[:-1], slot_starts[1:]))
    variables = [slice(number, number + 1) for number in range(numbers)] + categories
    if data.target >= 0:
        rows[:, variables[int(np.flatnonzero(columns_of(encoding) == data.target)[0])]] = 0.0
    means = rows.mean(axis=0)
    covariance = (rows - means).T @ (rows - means) / len(rows)
    noisy = _KNOWN * covariance
    for variable in variables:
        noisy[variable, variable] = covariance[variable, variable]
    precision = np.linalg.inv(noisy + _RIDGE / len(rows) * np.eye(len(noisy)))
    slopes = np.zeros_like(precision)
    for own in variables:
        slopes[:, own] = -precision[:, own] @ np.linalg.inv(precision[own, own]) / _KNOWN
        slopes[own, own] = 0.0
    variances = np.diag(covariance) - _KNOWN * (slopes * covariance).sum(axis=0)
    for slots in categories:  # a gap then adds what the mean would: nothing
        slopes[slots] -= means[slots] @ slopes[slots]
    regression = aligned_zeros((offsets.gaps + 2, offsets.gaps))
    regression[:-2] = slopes
    regression[-2] = means
    regression[-1] = np.sqrt(np.maximum(variances, 0.0))
    return regression
