"""A grown factor model as the rest of faircut uses it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from statistics import NormalDist
from typing import Any

import numpy as np

from faircut.forest.contract import Arrays, Labels, Matrix, Prediction
from faircut.forest.factor.arrays import Indices
from faircut.forest.factor.filling.predict import BALANCED, predict_rows
from faircut.forest.factor.filling.workspace import Workspace, new_workspace
from faircut.forest.factor.model import FactorModel
from faircut.forest.factor.storing import to_arrays
from faircut.forest.simd.lanes import Floats
from faircut.forest.simd.pinned import pin
from faircut.options import Options

_NO_POSTERIORS = np.zeros((0, 0), np.float32)
_NO_MATRIX, _NO_MATRICES = np.zeros((0, 0)), np.zeros((0, 0, 0))
_NO_CATEGORIES = np.zeros(0, np.uint32)
NOTHING_MORE = _NO_POSTERIORS, 0.0, _NO_MATRICES, _NO_CATEGORIES, _NO_MATRIX, 0, 0, _NO_MATRICES
"""The last arguments of the kernel, when only fills are wanted."""


@lru_cache(maxsize=64)
def normal_score(level: float) -> float:
    """The standard normal quantile of the upper end of a central interval."""
    return -NormalDist().inv_cdf(min(max((1 - level) / 2, 1e-12), 0.5 - 1e-12))


class FactorForest:
    piece_rows = 1024  # they fit a core's cache, and more gain nothing
    not_applicable = ()

    def __init__(self, model: FactorModel) -> None:
        self.model = model
        self.pinned = pin(model)
        encoding = model.encoding
        self._width = (len(encoding.number_columns) + len(encoding.category_columns),)
        counts = np.diff(encoding.level_starts).tolist()
        self._categories = {
            column: (category, counts[category])
            for category, column in enumerate(encoding.category_columns.tolist())
        }
        self._local = threading.local()

    @property
    def arrays(self) -> Arrays:
        return to_arrays(self.model)

    def describe(self, labels: Labels) -> dict[str, Any]:
        """For a model of several forests: the columns that each fills, and those it leans on."""
        groups = []
        for scope in (member.scope for member in self.model.members):
            seen = scope.columns != self.model.target
            filled = (scope.weights > 0) | (scope.drawn > 0)
            group = {
                "columns": [labels.name(int(at)) for at in scope.columns[seen & filled]],
                "evidence": [labels.name(int(at)) for at in scope.columns[seen & ~filled]],
                "whole": len(scope.columns) == self._width[0],
            }
            groups.append((scope.columns.tobytes(), group))
        distinct = list(dict(groups).values())  # a group may have several forests
        return {"groups": distinct if len(distinct) > 1 else []}

    def workspace(self) -> Workspace:
        """The calling thread's, pinned."""
        try:
            work: Workspace = self._local.work
        except AttributeError:
            work = self._local.work = pin(new_workspace(self.model))
        return work

    def fill(self, matrix: Matrix) -> None:
        predict_rows(self.pinned, self.workspace(), self._checked(matrix), *NOTHING_MORE)

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        matrix = np.full((1, *self._width), np.nan)
        arguments = self.pinned, pin(new_workspace(self.model)), matrix, *NOTHING_MORE
        return matrix[0], partial(predict_rows.compiled(*arguments), *arguments)

    def predict(
        self,
        matrix: Matrix,
        options: Options,
        categories: Sequence[int] = (),
        first_row: int = 0,
        posteriors: Floats = _NO_POSTERIORS,
    ) -> Prediction:
        """If `posteriors` has rows, each gets its record's."""
        filled = self._checked(np.array(matrix, np.float64, order="C"))
        score, bounds, draws = 0.0, _NO_MATRICES, _NO_MATRICES
        if options.interval is not None:
            score, bounds = normal_score(options.interval), np.empty((2, *filled.shape))
        if options.draws:
            draws = np.empty((options.draws, *filled.shape))
        wanted, joined, probabilities = self._probability_arrays(categories, len(filled))
        predict_rows(
            self.pinned,
            self.workspace(),
            filled,
            posteriors,
            score,
            bounds,
            wanted,
            joined,
            int(options.seed),
            BALANCED if options.balanced else int(first_row),
            draws,
        )
        lower, upper = (bounds[0], bounds[1]) if len(bounds) else (None, None)
        return Prediction(filled, lower, upper, probabilities, draws if len(draws) else None)

    def _probability_arrays(
        self, columns: Sequence[int], rows: int
    ) -> tuple[Indices, Matrix, dict[int, Matrix]]:
        """The columns' categories, one array for all their levels, and each column's part of it."""
        if not len(columns):
            return _NO_CATEGORIES, _NO_MATRIX, {}
        categories, counts = zip(*(self._categories[column] for column in columns), strict=True)
        joined, parts, start = np.empty((rows, sum(counts))), {}, 0
        for column, count in zip(columns, counts, strict=True):
            parts[column] = joined[:, start : start + count]
            start += count
        return np.array(categories, np.uint32), joined, parts

    def _checked(self, matrix: Matrix) -> Matrix:
        """Kernels check nothing, and are called here without numba's own look at types."""
        if not (matrix.dtype == np.float64 and matrix.shape[1:] == self._width):
            raise TypeError("A forest takes a float64 matrix of its own width.")
        if not matrix.flags.carray:
            raise TypeError("A forest fills a writable C-ordered matrix.")
        return matrix
