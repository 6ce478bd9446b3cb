"""A grown factor forest: its arrays, and the calls of its kernels."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from faircut.forest.contract import Arrays, Labels, Matrix, Prediction
from faircut.forest.factor.filling.draws import draw_rows
from faircut.forest.factor.filling.predict import impute_rows
from faircut.forest.factor.filling.workspace import Workspace, new_workspace
from faircut.forest.factor.intervals import bounds_of
from faircut.forest.factor.parts import from_arrays
from faircut.forest.simd.lanes import Floats, aligned_zeros
from faircut.forest.simd.random import seeded
from faircut.options import Options

_POSTERIOR_FLOATS = 1 << 20  # held at once


class FactorForest:
    piece_rows = 1024  # they fit a core's cache, and more gain nothing

    def __init__(self, arrays: Arrays, target: int) -> None:
        self.arrays = arrays
        self._parts, self._calibration = from_arrays(arrays, target)
        self._no_posteriors = aligned_zeros((0, self._parts.offsets.end))
        self._local = threading.local()

    def _workspace(self) -> Workspace:
        if not hasattr(self._local, "work"):
            self._local.work = new_workspace(self._parts)
        work: Workspace = self._local.work
        return work

    def _checked(self, matrix: Matrix) -> Matrix:
        """Kernels check nothing, and are called here without numba's own look at types."""
        fits = matrix.dtype == np.float64 and matrix.shape[1:] == self._workspace().given.shape
        if not (fits and matrix.flags.carray):
            raise TypeError("A forest takes a writable C-ordered float64 matrix of its own width.")
        return matrix

    not_applicable = ()

    def describe(self, labels: Labels) -> dict[str, Any]:
        return {}

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        filled = np.array(matrix, order="C")
        self.fill(filled)
        lower = upper = draws = None
        if options.interval is not None:
            lower, upper = self.bounds(matrix, options.interval)
        if options.draws:
            each = range(options.draws)
            draws = np.stack([self.draw(matrix, options.seed, draw, first_row) for draw in each])
        probabilities = {column: self.probabilities(matrix, column) for column in categories}
        return Prediction(filled, lower, upper, probabilities, draws)

    def fill(self, matrix: Matrix) -> None:
        impute_rows(self._parts, self._workspace(), self._checked(matrix), self._no_posteriors)

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        work = new_workspace(self._parts)
        matrix = np.full((1, len(work.given)), np.nan)
        arguments = self._parts, work, matrix, self._no_posteriors
        return matrix[0], partial(impute_rows.compiled(*arguments), *arguments)

    def _posteriors(self, matrix: Matrix) -> Iterator[tuple[slice, Matrix, Floats]]:
        size = max(_POSTERIOR_FLOATS // self._parts.offsets.end, 1)
        for start in range(0, len(matrix), size):
            rows = slice(start, start + size)
            filled = self._checked(matrix[rows].copy())
            posteriors = np.empty((len(filled), self._parts.offsets.end), np.float32)
            impute_rows(self._parts, self._workspace(), filled, posteriors)
            yield rows, filled, posteriors

    def bounds(self, matrix: Matrix, level: float) -> tuple[Matrix, Matrix]:
        lower, upper = np.empty(matrix.shape), np.empty(matrix.shape)
        for rows, filled, posteriors in self._posteriors(matrix):
            lower[rows], upper[rows] = bounds_of(
                self._parts, self._calibration, matrix[rows], filled, posteriors, level
            )
        return lower, upper

    def probabilities(self, matrix: Matrix, column: int) -> Matrix:
        encoding, offsets = self._parts.encoding, self._parts.offsets
        category = int(np.searchsorted(encoding.category_columns, column))
        levels = slice(*encoding.level_starts[category : category + 2])
        chances = np.empty((len(matrix), levels.stop - levels.start))
        for rows, filled, posteriors in self._posteriors(matrix):
            found = posteriors[:, offsets.shares + encoding.level_slots[levels]].astype(float)
            found = found * encoding.level_shares[levels] + 1e-300
            certain = filled[:, [column]] == np.arange(chances.shape[1])
            gap = posteriors[:, [offsets.category_gaps + category]] > 0
            chances[rows] = np.where(gap, found / found.sum(axis=1, keepdims=True), certain)
        return chances

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        drawn, state = self._checked(matrix.copy()), seeded(seed, draw)
        work = self._workspace()
        draw_rows(
            self._parts,
            self._calibration,
            work,
            drawn,
            self._no_posteriors,
            state[0],
            int(first_row),
            state,
        )
        return drawn
