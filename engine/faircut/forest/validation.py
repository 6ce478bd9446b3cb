"""Choosing the validation rows before anything is fitted, and finding the rows that would leak.

A row tells too much about its own copies, and about other rows of its subject. Such rows form a
*cluster*, which every split keeps on one side.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Shape

Indices = NDArray[np.intp]

LEAST_ROWS = 50  # a smaller table is not measured
_SHARE, _MOST_ROWS = 0.2, 2000  # or more rows, up to that share, to have ten clusters
_SHORT_ROWS, _SPLITS, _BALANCED_COLUMNS = 2500, 128, 32
_LARGEST_SHARE = 0.5  # of the rows, for one cluster held out alone

_COPY_SURPRISE = math.log(100)  # equal rows that chance explains less often than this are copies
_MOST_COPIES = 32  # a row that comes more often is a common state, such as all zeros
_FEW_COPIES, _COMMON_SHARE = 5, 0.01  # and so is one that passes both of these
_EVIDENCE_ROWS = 50_000  # distinct rows, beside the repeated ones, that show what chance can do

_SEARCHED_ROWS, _SEARCHED_COLUMNS, _QUERIES = 16_000, 32, 96
_NEAR_RANK, _FAR_RANK = 24, 96  # neighbours that are taken to be strangers
_OUTLIER_MARGIN = 2.0  # a stranger passes it about once in e² tries, or less often
_LEAST_NEAR_SHARE = 0.6
_SUBJECT_AGREEMENT, _SUBJECT_CHANCE = 0.9, 0.03


def find_clusters(matrix: Matrix, groups: Indices | None) -> Indices:
    """A label for each row, from 0 up, which the rows of a group share, and so do copies of a row.

    Equal rows that chance explains, as in a table of a few discrete columns, are not copies.
    """
    labels = _first_copies(matrix)
    if groups is not None:
        labels = _joined(labels, np.unique(groups, return_inverse=True)[1])
    return np.unique(labels, return_inverse=True)[1]


def hold_out(clusters: Indices, seed: int, matrix: Matrix | None = None) -> NDArray[np.bool_]:
    """Mark whole clusters at random as the validation rows. A tiny table gets none.

    So few rows of a short `matrix` may be unlike the rest by luck, and then so is all that they
    measure. It is split many times, and keeps the split whose means and variances are most like
    its own. This is rerandomisation.
    """
    _, labels, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    if len(labels) < LEAST_ROWS:
        return np.zeros(len(labels), bool)
    rng = np.random.default_rng([seed, 1])
    wanted = int(min(_SHARE * len(labels), max(_MOST_ROWS, 10 * np.median(sizes[labels]))))
    if matrix is None or len(matrix) > _SHORT_ROWS:
        return _random_clusters(sizes, wanted, rng)[labels]
    splits = np.array([_random_clusters(sizes, wanted, rng)[labels] for _ in range(_SPLITS)])
    scores = _standardised(matrix[:, :_BALANCED_COLUMNS])
    moments = np.hstack([scores, _standardised(scores**2)])
    imbalances = (np.einsum("sr,rm->sm", splits, moments) ** 2).sum(axis=1)
    return np.asarray(splits[(imbalances / np.maximum(splits.sum(axis=1), 1)).argmin()])


def _standardised(matrix: Matrix) -> Matrix:
    """Each column's standard scores, with 0 for a gap."""
    known = ~np.isnan(matrix)
    counts = np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, matrix - np.nansum(matrix, axis=0) / counts, 0.0)
    return np.asarray(centred / (np.sqrt((centred**2).sum(axis=0) / counts) + 1e-300))


def _random_clusters(sizes: Indices, wanted: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Choose clusters until they hold the wanted number of rows.

    If all are too large, the smallest is chosen, unless it is over half of the table.
    """
    order, chosen = rng.permutation(len(sizes)), np.zeros(len(sizes), bool)
    room, rows = wanted, sizes.sum()
    while len(order := order[sizes[order] <= room]):
        fitting = np.cumsum(sizes[order]) <= room
        chosen[order[fitting]] = True
        room -= sizes[order[fitting]].sum()
        order = order[~fitting]
    smallest = np.where(chosen, rows + 1, sizes).argmin()
    if room > wanted / 2 and wanted - room + sizes[smallest] <= _LARGEST_SHARE * rows:
        chosen[smallest] = True
    return chosen


def _first_copies(matrix: Matrix) -> Indices:
    """For each row, the first row that it is a copy of, or itself."""
    _, firsts, labels, counts = np.unique(
        _hashes(matrix), return_index=True, return_inverse=True, return_counts=True
    )
    most = min(max(_FEW_COPIES, _COMMON_SHARE * len(matrix)), _MOST_COPIES)
    copied = (counts > 1) & (counts <= most)
    if copied.any():
        judged = np.flatnonzero(copied | (np.arange(len(counts)) < _EVIDENCE_ROWS))
        surprising = _surprise(matrix, firsts[judged]) > _COPY_SURPRISE
        # Even a discrete table has a few surprising rows, which are no more than its rarest.
        copied[judged] &= surprising & (surprising.mean() > 0.5)
    return np.where(copied[labels], firsts[labels], np.arange(len(matrix)))


def _hashes(matrix: Matrix) -> NDArray[np.uint64]:
    """A word for each row, which equal rows share."""
    hashes = np.empty(len(matrix), np.uint64)
    weights = np.random.default_rng(0).integers(2**63, size=matrix.shape[1], dtype=np.uint64)
    step = max(2**16 // matrix.shape[1], 1)
    for start in range(0, len(matrix), step):
        block = matrix[start : start + step]
        words = np.where(np.isnan(block), np.inf, block + 0.0).view(np.uint64)  # -0.0 is 0.0
        for _ in range(2):
            words ^= words >> np.uint64(32)
            words *= weights | np.uint64(1)
        hashes[start : start + step] = words.sum(axis=1)
    return hashes


def _surprise(matrix: Matrix, rows: Indices) -> NDArray[np.float64]:
    """For each of some distinct rows, -log of the chance that its nearest stranger would equal it.

    Columns are taken from coarse to fine, and count only once no other row has matched so far. So
    columns that merely repeat each other, such as a town and its region, add nothing. A fraction
    that no other row has counts in any case, since it is a measurement and not a code.
    """
    distinct = [len(np.unique(column[rows])) for column in matrix.T]
    surprise, prefixes = np.zeros(len(rows)), np.zeros(len(rows), np.intp)
    for column in np.argsort(distinct, kind="stable"):
        values = matrix[rows, column]
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        alone = np.bincount(prefixes)[prefixes] == 1
        measured = (counts[codes] == 1) & (values % 1 > 0)
        surprise += (alone | measured) * np.log(len(rows) / counts[codes])
        if surprise.min() > _COPY_SURPRISE:
            break
        prefixes = np.unique(prefixes * len(counts) + codes, return_inverse=True)[1]
    return surprise


def _joined(copies: Indices, groups: Indices) -> Indices:
    """The connected components of rows that share a label of either kind, by union-find."""
    parents = np.arange(groups.max() + 1)

    def root(group: int) -> int:
        while parents[group] != group:
            parents[group] = parents[parents[group]]
            group = parents[group]
        return group

    for row in np.flatnonzero(groups != groups[copies]):
        parents[root(groups[row])] = root(groups[copies[row]])
    while (parents != parents[parents]).any():
        parents = parents[parents]
    return parents[groups]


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

    For a sample of rows, the likeness of the nearest neighbour is compared with an exponential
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
        likeness = -np.log(np.fmin(chances, 1.0)).sum(axis=0)
        likeness[(clusters == clusters[row]) | (cells == cells[:, [row]]).all(axis=0)] = 0.0
        far, near, nearest = np.sort(likeness)[[-_FAR_RANK, -_NEAR_RANK, -1]]
        scale = max((near - far) / math.log(_FAR_RANK / _NEAR_RANK), 1.0)
        if nearest - near > scale * (math.log(_NEAR_RANK) + _OUTLIER_MARGIN):
            pairs.append((row, likeness.argmax()))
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
