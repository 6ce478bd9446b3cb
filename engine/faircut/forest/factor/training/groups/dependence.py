"""Measuring how strongly each pair of columns is related, whatever their kinds and gaps.

Each column is expanded into a few uncorrelated scores: polynomials of a number's ranks, or
indicators of a category's levels. Two columns depend on each other as far as their scores
correlate, which finds curves and differences in spread as well as straight lines.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import Doubles

_MOST_ROWS = 8000
_BLOCK_COLUMNS = 1000  # the cost is cubic, so a wider table is measured in runs of this many
_DEGREE, _MOST_LEVELS, _SCORES_PER_BLOCK = 3, 24, 4000
_RIDGE = 0.1  # shares a partial correlation among columns that repeat each other
_CHANCE_DEVIATIONS = 5.0


class Dependence(NamedTuple):
    """For a run of columns: sums of squared correlations of scores, less what chance would give."""

    first: int
    marginal: Doubles
    partial: Doubles
    """Given all other columns."""


def measure_dependence(rows: Matrix, levels: NDArray[np.int32]) -> list[Dependence]:
    runs = np.array_split(np.arange(len(levels)), -(-len(levels) // _BLOCK_COLUMNS))
    return [_measure(rows[:_MOST_ROWS, run], levels[run], int(run[0])) for run in runs]


def _measure(rows: Matrix, levels: NDArray[np.int32], first: int) -> Dependence:
    most = min(max(_SCORES_PER_BLOCK // len(levels), _DEGREE), _MOST_LEVELS)
    each = [_scores(values, count, most) for values, count in zip(rows.T, levels, strict=True)]
    sizes = np.array([len(scores) for scores in each])
    scores = np.concatenate(each)
    correlations = (scores @ scores.T).astype(float)
    precision = np.linalg.inv(correlations + _RIDGE * np.eye(len(scores)))
    scales = np.sqrt(np.diag(precision))
    freedom = np.outer(sizes, sizes)
    chance = (freedom + _CHANCE_DEVIATIONS * (np.sqrt(2 * freedom) + 1)) / len(rows)

    def strengths(matrix: Doubles) -> Doubles:
        starts = np.cumsum(sizes) - sizes
        sums = np.add.reduceat(np.add.reduceat(matrix**2, starts, axis=0), starts, axis=1)
        np.fill_diagonal(sums, 0.0)
        # Rounded, so that the order in which a library sums cannot change a choice.
        return np.asarray(np.maximum(sums - chance, 0.0).round(4))

    return Dependence(
        first, strengths(correlations), strengths(precision / np.outer(scales, scales))
    )


def _scores(values: Doubles, levels: int, most: int) -> NDArray[np.float32]:
    """[score, row]: orthonormal, with mean 0, and 0 for a gap. A constant has one, of zeros."""
    known = ~np.isnan(values)
    _, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    if levels:
        commonest = np.argsort(-counts, kind="stable")[: min(most, len(counts) - 1)]
        basis = np.arange(len(counts))[:, None] == commonest
    else:
        ranks = 2 * (np.cumsum(counts) - counts / 2) / max(known.sum(), 1) - 1
        basis = ranks[:, None] ** np.arange(1, min(_DEGREE + 1, len(counts)))
    scores = np.zeros((max(basis.shape[1], 1), len(values)), np.float32)
    if basis.size:
        roots = np.sqrt(counts)[:, None]
        orthonormal = np.linalg.qr(np.hstack([roots, roots * basis]))[0][:, 1:] / roots
        scores[:, known] = orthonormal[codes].T
    return scores
