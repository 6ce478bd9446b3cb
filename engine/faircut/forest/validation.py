"""Choosing the validation rows, before anything is fitted."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix

LEAST_ROWS = 50  # a smaller table is not measured
_SHARE, _MOST_ROWS = 0.2, 2000


def find_clusters(matrix: Matrix, groups: NDArray[np.intp] | None) -> NDArray[np.intp]:
    """A label for each row, which the rows of a group share."""
    return np.arange(len(matrix)) if groups is None else groups


def hold_out(clusters: NDArray[np.intp], seed: int) -> NDArray[np.bool_]:
    """Mark whole clusters at random, until they hold a fifth of the rows or `_MOST_ROWS`."""
    _, labels, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    order = np.random.default_rng([seed, 1]).permutation(len(sizes))
    wanted = min(_SHARE * len(clusters), _MOST_ROWS) if len(clusters) >= LEAST_ROWS else 0
    return np.isin(labels, order[np.cumsum(sizes[order]) <= wanted])
