"""A grown forest of the published method, as the rest of faircut uses it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np

from faircut.errors import OptionError
from faircut.forest.contract import Arrays, Labels, Matrix, Prediction, Shape
from faircut.forest.paper.arrays import PaperArrays, tally_masks
from faircut.forest.paper.filling import (
    GAP_COLUMN,
    GAP_ROW,
    GAP_TOTALS,
    WEIGHT,
    WEIGHTED_SUM,
    ColumnTypes,
    fill_block,
    new_block_workspace,
    totals_per_row,
)
from faircut.forest.simd.jit import Direct, frozen
from faircut.forest.stored import pack
from faircut.options import Options

# The more rows go down a tree together, the more of its nodes are found in the cache.
_BLOCK_ROWS = 16_384
_BLOCK_TOTALS = 2_000_000


class PaperForest:
    piece_rows = _BLOCK_ROWS
    not_applicable = ()

    def __init__(self, trees: PaperArrays, shape: Shape) -> None:
        levels = np.array(shape.levels, np.int32)
        self._trees = frozen(trees)
        self._columns = ColumnTypes(levels, tally_masks(levels), int(shape.target))

    @property
    def arrays(self) -> Arrays:
        return pack("", self._trees)

    def describe(self, labels: Labels) -> dict[str, Any]:
        return {}

    def fill(self, matrix: Matrix) -> None:
        self._fill(matrix, {})

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        block = np.full((1, len(self._columns.levels)), np.nan)
        arguments = block, self._trees, self._columns, new_block_workspace(self._columns.levels, 1)
        compiled = Direct(cast("Callable[..., None]", fill_block)).compiled(*arguments)
        return block[0], partial(compiled, *arguments)

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        if options.interval is not None:
            _refuse("intervals")
        if options.draws:
            _refuse("draws")
        votes = {
            column: (matrix[:, [column]] == np.arange(self._columns.levels[column])).astype(float)
            for column in categories
        }
        filled = np.array(matrix, order="C")
        self._fill(filled, votes)
        for weights in votes.values():
            weights[~weights.any(axis=1)] = 1.0  # only in a damaged forest
            weights /= weights.sum(axis=1, keepdims=True)
        return Prediction(filled, None, None, votes, None)

    def _fill(self, matrix: Matrix, votes: Mapping[int, Matrix]) -> None:
        """Fill a block of rows at a time. The gaps of each column in `votes` get theirs written."""
        levels = self._columns.levels
        rows = max(1, min(len(matrix), _BLOCK_ROWS, _BLOCK_TOTALS // totals_per_row(levels)))
        work = new_block_workspace(levels, rows)
        for start in range(0, len(matrix), rows):
            count = fill_block(matrix[start : start + rows], self._trees, self._columns, work)
            for column, weights in votes.items():
                gaps = work.gaps[:count][work.gaps[:count, GAP_COLUMN] == column]
                totals = work.totals[gaps[:, [GAP_TOTALS]] + np.arange(levels[column])]
                weights[start + work.gapped[gaps[:, GAP_ROW]]] = _level_weights(totals)


def _level_weights(totals: Matrix) -> Matrix:
    """Each level's weight, also for a category of two levels, whose totals are those of a mean."""
    if totals.shape[1] != 2:
        return totals
    ones = totals[:, WEIGHTED_SUM]
    return np.column_stack([totals[:, WEIGHT] - ones, ones]).clip(min=0)


def _refuse(what: str) -> NoReturn:
    raise OptionError(
        f"A model trained with a paper-* preset cannot give {what}, because its leaves hold no "
        "spread. Train with the default preset."
    )
