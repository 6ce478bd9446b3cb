"""Choosing the validation rows before anything is fitted, and finding the rows that would leak.

A row tells too much about its own copies, and about other rows of its subject. Such rows form a
*cluster*, which every split keeps on one side.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix

Indices = NDArray[np.intp]

LEAST_ROWS = 50  # a smaller table is not measured
HELD_OUT_SHARE = 0.2
_MOST_ROWS = 2000  # or more, up to that share, to have ten clusters
_SHORT_ROWS = 2500  # a table of no more rows is rerandomised
_SPLITS, _BALANCED_COLUMNS = 128, 32
_LARGEST_SHARE = 0.5  # of the rows, for one cluster held out alone

_COPY_SURPRISE = math.log(100)  # equal rows that chance explains less often than this are copies
_MOST_COPIES = 32  # a row that comes more often is a common state, such as all zeros
_FEW_COPIES, _COMMON_SHARE = 5, 0.01  # and so is one that passes both of these
_EVIDENCE_ROWS = 50_000  # distinct rows, beside the repeated ones, that show what chance can do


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
    wanted = int(min(HELD_OUT_SHARE * len(labels), max(_MOST_ROWS, 10 * np.median(sizes[labels]))))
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
