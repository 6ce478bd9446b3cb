"""A grown forest of the published method, as the rest of faircut uses it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np

from faircut.errors import OptionError
from faircut.forest.contract import Arrays, Labels, Matrix, Prediction, Shape
from faircut.forest.jit import Direct, frozen
from faircut.forest.paper.filling import (
    GAP_COLUMN,
    GAP_ROW,
    GAP_TOTALS,
    Columns,
    Scratch,
    fill_block,
    new_scratch,
    totals_per_row,
)
from faircut.forest.paper.layout import Trees, Words, tally_masks
from faircut.options import Options

# The more rows go down a tree together, the more of its nodes are found in the cache.
_BLOCK_ROWS = 16_384
_BLOCK_TOTALS = 2_000_000


class PaperForest:
    piece_rows = _BLOCK_ROWS

    def __init__(self, trees: Trees, scales: Matrix, shape: Shape) -> None:
        levels = np.array(shape.levels, np.int32)
        self._trees = frozen(trees)
        self._columns = Columns(frozen(scales), levels, tally_masks(levels), int(shape.target))

    @property
    def arrays(self) -> Arrays:
        return {"scales": self._columns.scales, **self._trees._asdict()}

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
        for _ in self._fill_blocks(matrix):
            pass

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        block = np.full((1, len(self._columns.levels)), np.nan)
        arguments = block, self._trees, self._columns, new_scratch(self._columns.levels, 1)
        compiled = Direct(cast("Callable[..., None]", fill_block)).compiled(*arguments)
        return block[0], partial(compiled, *arguments)

    def probabilities(self, matrix: Matrix, column: int) -> Matrix:
        levels = np.arange(self._columns.levels[column])
        votes: Matrix = (matrix[:, [column]] == levels).astype(np.float64)
        for start, gaps, scratch in self._fill_blocks(np.array(matrix, order="C")):
            own = gaps[gaps[:, GAP_COLUMN] == column]
            rows = start + scratch.gapped[own[:, GAP_ROW]]
            totals = scratch.totals[own[:, [GAP_TOTALS]] + levels]
            if len(levels) == 2:
                ones, weight = totals.T
                totals = np.column_stack([weight - ones, ones]).clip(min=0)
            votes[rows] = totals
        votes[~votes.any(axis=1)] = 1.0  # only in a damaged forest
        votes /= votes.sum(axis=1, keepdims=True)
        return votes

    def bounds(self, matrix: Matrix, level: float) -> tuple[Matrix, Matrix]:
        _refuse("intervals")

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        _refuse("draws")

    def _fill_blocks(self, matrix: Matrix) -> Iterator[tuple[int, Words, Scratch]]:
        """Fill a block of rows at a time, and yield its first row, its gaps and their totals."""
        levels = self._columns.levels
        rows = max(1, min(len(matrix), _BLOCK_ROWS, _BLOCK_TOTALS // totals_per_row(levels)))
        scratch = new_scratch(levels, rows)
        for start in range(0, len(matrix), rows):
            count = fill_block(matrix[start : start + rows], self._trees, self._columns, scratch)
            yield start, scratch.gaps[:count], scratch


def _refuse(what: str) -> NoReturn:
    raise OptionError(
        f"A model trained with a paper-* preset cannot give {what}, because its leaves hold no "
        "spread. Train with the default preset."
    )
