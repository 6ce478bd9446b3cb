"""The rows that a model is grown from, in the order and the splits that all its forests share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix, Training
from faircut.forest.factor.training.settings import ForestSettings

Rows = NDArray[np.intp]

FOLDS = 64  # the rows of one fold are left out of the same trees
_CELLS_PER_ROW = 400  # a table of more columns gets fewer rows than `max_rows`
ALWAYS_ROWS = 2000


@dataclass(frozen=True)
class Sample:
    """Shuffled rows. The first `fitted` may be fitted to, and the rest are held out."""

    rows: Matrix
    fitted: int
    origins: Rows
    """Each row's position in the training matrix."""
    clusters: Rows
    """A label from 0 up, which a row shares with its copies and its subject's other rows."""
    is_copy: NDArray[np.bool_]
    """Whether a row only repeats an earlier one of its cluster."""

    @property
    def folds(self) -> Rows:
        return self.clusters % FOLDS

    @property
    def cluster_rows(self) -> float:
        """How many different rows a cluster has, on average."""
        return float((~self.is_copy).sum() / len(np.unique(self.clusters)))

    def part(self, columns: Rows, most_fitted: int) -> Sample:
        """Some of the columns, of the first rows and of all that are held out."""
        fitted = min(self.fitted, most_fitted)
        kept = np.r_[:fitted, self.fitted : len(self.rows)]
        labels = self.origins[kept], self.clusters[kept], self.is_copy[kept]
        return Sample(self.rows[np.ix_(kept, columns)], fitted, *labels)


def draw_sample(training: Training, settings: ForestSettings, rng: np.random.Generator) -> Sample:
    matrix = training.matrix
    most = settings.max_rows * min(_CELLS_PER_ROW / matrix.shape[1], 1)
    most = int(max(most, min(ALWAYS_ROWS, settings.max_rows)))
    order = rng.permutation(len(matrix))
    held_out = training.held_out[order]
    fitted = order[~held_out][:most]
    origins = np.concatenate([fitted, order[held_out][: 2 * ALWAYS_ROWS]])
    rows = np.ascontiguousarray(matrix[origins])
    training.prepare(rows)
    labels = np.unique(training.clusters[origins], return_inverse=True)[1]
    clusters = rng.permutation(labels.max() + 1)[labels]
    return Sample(rows, len(fitted), origins, clusters, _find_copies(rows, clusters))


def _find_copies(rows: Matrix, clusters: Rows) -> NDArray[np.bool_]:
    is_copy = np.zeros(len(rows), bool)
    seen = set()
    for row in np.flatnonzero(np.bincount(clusters)[clusters] > 1):
        key = clusters[row], rows[row].tobytes()
        is_copy[row] = key in seen
        seen.add(key)
    return is_copy
