"""Telling whether a table has several rows about each subject, though no group was named."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Shape
from faircut.forest.validation import Indices, find_clusters

_SEARCHED_ROWS, _SEARCHED_COLUMNS, _QUERIES = 16_000, 32, 96
_NEAR_RANK, _FAR_RANK = 24, 96  # neighbours that are taken to be strangers
_OUTLIER_MARGIN = 2.0  # a stranger passes it about once in e² tries, or less often
_LEAST_NEAR_SHARE = 0.6  # of the sampled rows must have a near copy
# A column names the subject if near copies agree in it so often, and strangers so rarely.
_SUBJECT_AGREEMENT, _SUBJECT_CHANCE = 0.9, 0.03


class NearCopies(NamedTuple):
    """Rows that are far more like a few others than the rest of the table would suggest."""

    rows: int
    """About how many there are."""
    columns: tuple[int, ...]
    """Columns that such rows share and strangers rarely do, the most telling first. May be none."""


def find_near_copies(
    matrix: Matrix, shape: Shape, groups: Indices | None = None
) -> NearCopies | None:
    """Whether most rows have a near copy outside their cluster, as several visits of a person do.

    For a sample of rows, the similarity of the nearest neighbour is compared with an exponential
    tail fitted to that of further ones. Time is left out, since rows of one day are no subject.
    """
    rng = np.random.default_rng(0)
    timed = {at for at, scale in enumerate(shape.scales) if scale.dimension == "moment"}
    columns = np.setdiff1d(np.arange(matrix.shape[1]), [*timed, shape.time])
    if len(matrix) < 2 * _FAR_RANK or len(columns) < 2:
        return None
    rows, columns = _searched(matrix, columns, rng)
    clusters = find_clusters(matrix[rows], None if groups is None else groups[rows])
    cells = matrix[np.ix_(rows, columns)].T
    ranks, ties = np.stack([_ranks(values) for values in cells], axis=1)
    pairs = []
    queries = rng.permutation(len(rows))[:_QUERIES]
    for row in queries:
        # The share of rows that lie between two values is the chance of so close a match.
        chances = np.abs(ranks - ranks[:, [row]]) + np.maximum(ties, ties[:, [row]])
        chances[(shape.levels[columns, None] > 0) & (cells != cells[:, [row]])] = 1.0
        similarity = -np.log(np.fmin(chances, 1.0)).sum(axis=0)
        similarity[(clusters == clusters[row]) | (cells == cells[:, [row]]).all(axis=0)] = 0.0
        far, near, nearest = np.sort(similarity)[[-_FAR_RANK, -_NEAR_RANK, -1]]
        scale = max((near - far) / math.log(_FAR_RANK / _NEAR_RANK), 1.0)
        if nearest - near > scale * (math.log(_NEAR_RANK) + _OUTLIER_MARGIN):
            pairs.append((row, similarity.argmax()))
    if len(pairs) < _LEAST_NEAR_SHARE * len(queries):
        return None
    left, right = (cells[:, side] for side in np.transpose(pairs))
    both_known = (~np.isnan(left + right)).sum(axis=1)
    shared = (left == right).sum(axis=1) > _SUBJECT_AGREEMENT * np.maximum(both_known, 10)
    chance = np.nansum(ties, axis=1) / np.maximum((~np.isnan(ties)).sum(axis=1), 1)
    telling = [at for at in np.argsort(chance, kind="stable") if chance[at] < _SUBJECT_CHANCE]
    subject = tuple(int(columns[at]) for at in telling if shared[at])
    return NearCopies(round(len(matrix) * len(pairs) / len(queries)), subject)


def _searched(
    matrix: Matrix, columns: Indices, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """The rows and columns that the search for near copies is limited to.

    The columns are those with the most values. A random sample of a long table would part the rows
    of a subject, so it gives a run of rows in the order of its finest column with repeated values.
    """
    sample = rng.permutation(len(matrix))[:_SEARCHED_ROWS]
    distinct = np.array([len(np.unique(matrix[sample, column])) for column in columns])
    finest = np.argsort(-distinct, kind="stable")[:_SEARCHED_COLUMNS]
    if len(sample) < len(matrix):
        key = columns[finest[np.argmax(distinct[finest] < 0.995 * len(sample))]]
        start = (len(matrix) - len(sample)) // 2
        sample = np.argsort(matrix[:, key], kind="stable")[start : start + len(sample)]
    return sample, columns[finest]


def _ranks(values: NDArray[np.float64]) -> NDArray[np.float32]:
    """Each value's middle rank, and how many values equal it, as shares of the known. NaN stays."""
    known = np.sort(values[~np.isnan(values)])
    below, up_to = np.searchsorted(known, values), np.searchsorted(known, values, "right")
    shares = np.array([(below + up_to) / 2, up_to - below]) / max(len(known), 1)
    return np.where(np.isnan(values), np.nan, shares).astype(np.float32)
