"""What the stage's two layers share: each is a forest around another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from faircut.forest.contract import Arrays, Forest, Matrix, NotApplicable


class Layer:
    """Holds the inner forest, and adds a layer's own arrays to that forest's."""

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
