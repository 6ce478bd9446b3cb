"""What the stage's two layers share: each is a forest around another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from faircut.forest.contract import Arrays, Forest, Matrix, NotApplicable, Prediction
from faircut.options import Options


class Layer:
    def __init__(self, inner: Forest, own: Arrays, columns: int) -> None:
        self.inner, self.columns = inner, columns
        self.arrays: Arrays = {**inner.arrays, **own}
        self.piece_rows = inner.piece_rows

    @property
    def not_applicable(self) -> Sequence[NotApplicable]:
        return self.inner.not_applicable

    def checked(self, matrix: Matrix) -> Matrix:
        """Kernels check nothing, and are called without numba's own look at types."""
        fits = matrix.dtype == np.float64 and matrix.shape[1:] == (self.columns,)
        if not (fits and matrix.flags.carray):
            raise TypeError("A forest takes a writable C-ordered float64 matrix of its own width.")
        return matrix

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        raise NotImplementedError

    def bounds(self, matrix: Matrix, level: float) -> tuple[Matrix, Matrix]:
        found = self.predict(matrix, Options(interval=level))
        assert found.lower is not None
        assert found.upper is not None
        return found.lower, found.upper

    def probabilities(self, matrix: Matrix, column: int) -> Matrix:
        return self.predict(matrix, Options(), [column]).probabilities[column]

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        draws = self.predict(matrix, Options(draws=draw + 1, seed=seed), (), first_row).draws
        assert draws is not None
        return np.asarray(draws[draw])
