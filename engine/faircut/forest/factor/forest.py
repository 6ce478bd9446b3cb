"""A grown factor forest: its arrays, and the calls of its kernels."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from faircut.forest.chance import seeded
from faircut.forest.contract import Arrays, Labels, Matrix, Prediction
from faircut.forest.factor.filling.drawing import draw_rows
from faircut.forest.factor.filling.imputing import impute_rows
from faircut.forest.factor.filling.scratch import Scratch, new_scratch
from faircut.forest.factor.intervals import bounds_of
from faircut.forest.factor.parts import from_arrays
from faircut.forest.lanes import Floats, aligned_zeros
from faircut.options import Options

_BELIEF_FLOATS = 1 << 20  # held at once


class FactorForest:
    piece_rows = 1024  # they fit a core's cache, and more gain nothing

    def __init__(self, arrays: Arrays, target: int) -> None:
        self.arrays = arrays
        self._parts, self._calibration = from_arrays(arrays, target)
        self._no_beliefs = aligned_zeros((0, self._parts.places.end))
        self._local = threading.local()

    def _scratch(self) -> Scratch:
        if not hasattr(self._local, "scratch"):
            self._local.scratch = new_scratch(self._parts)
        scratch: Scratch = self._local.scratch
        return scratch

    def _checked(self, matrix: Matrix) -> Matrix:
        """Kernels check nothing, and are called here without numba's own look at types."""
        fits = matrix.dtype == np.float64 and matrix.shape[1:] == self._scratch().given.shape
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
        impute_rows(self._parts, self._scratch(), self._checked(matrix), self._no_beliefs)

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        scratch = new_scratch(self._parts)
        matrix = np.full((1, len(scratch.given)), np.nan)
        arguments = self._parts, scratch, matrix, self._no_beliefs
        return matrix[0], partial(impute_rows.compiled(*arguments), *arguments)

    def _believe(self, matrix: Matrix) -> Iterator[tuple[slice, Matrix, Floats]]:
        size = max(_BELIEF_FLOATS // self._parts.places.end, 1)
        for start in range(0, len(matrix), size):
            rows = slice(start, start + size)
            filled = self._checked(matrix[rows].copy())
            beliefs = np.empty((len(filled), self._parts.places.end), np.float32)
            impute_rows(self._parts, self._scratch(), filled, beliefs)
            yield rows, filled, beliefs

    def bounds(self, matrix: Matrix, level: float) -> tuple[Matrix, Matrix]:
        lower, upper = np.empty(matrix.shape), np.empty(matrix.shape)
        for rows, filled, beliefs in self._believe(matrix):
            lower[rows], upper[rows] = bounds_of(
                self._parts, self._calibration, matrix[rows], filled, beliefs, level
            )
        return lower, upper

    def probabilities(self, matrix: Matrix, column: int) -> Matrix:
        encoding, places = self._parts.encoding, self._parts.places
        category = int(np.searchsorted(encoding.category_columns, column))
        levels = slice(*encoding.level_starts[category : category + 2])
        chances = np.empty((len(matrix), levels.stop - levels.start))
        for rows, filled, beliefs in self._believe(matrix):
            found = beliefs[:, places.shares + encoding.level_slots[levels]].astype(float)
            found = found * encoding.level_shares[levels] + 1e-300
            certain = filled[:, [column]] == np.arange(chances.shape[1])
            gap = beliefs[:, [places.category_gaps + category]] > 0
            chances[rows] = np.where(gap, found / found.sum(axis=1, keepdims=True), certain)
        return chances

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        drawn, state = self._checked(matrix.copy()), seeded(seed, draw)
        scratch = self._scratch()
        draw_rows(
            self._parts,
            self._calibration,
            scratch,
            drawn,
            self._no_beliefs,
            state[0],
            int(first_row),
            state,
        )
        return drawn
