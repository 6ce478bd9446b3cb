"""The one kernel that fills rows, and gives their intervals, probabilities and draws."""

from __future__ import annotations

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import Indices
from faircut.forest.factor.filling.draws import hash_cells, write_draws
from faircut.forest.factor.filling.inference import infer
from faircut.forest.factor.filling.records import has_gap, write_fills
from faircut.forest.factor.filling.uncertainty import write_bounds, write_probabilities
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.jit import Direct, kernel
from faircut.forest.simd.lanes import WIDTH, Floats, load, prefetch, store

BALANCED = -1  # in place of a first row: draws are keyed by each row's cells


@kernel
def predict(
    model: FactorModel,
    work: Workspace,
    matrix: Matrix,
    posteriors: Floats,
    score: float,
    bounds: Matrix,
    categories: Indices,
    probabilities: Matrix,
    seed: int,
    first_row: int,
    draws: Matrix,
) -> None:
    """Fill the matrix in place, and write each other answer whose array is not empty.

    Args:
        model: Pinned, as `work` is.
        work: This thread's.
        matrix: [row, column]
        posteriors: [row, entry]
        score: The standard normal quantile of an interval's upper end.
        bounds: [lower or upper, row, column]
        categories: Those whose probabilities are wanted.
        probabilities: [row, level of each of those in turn]
        seed: Of the draws.
        first_row: The number of the matrix's first row among all that are drawn, or BALANCED.
        draws: [draw, row, column]
    """
    only_fills = not (len(posteriors) or len(bounds) or len(categories) or len(draws))
    balanced = first_row == BALANCED
    for index in range(len(matrix)):
        row = matrix[index]
        prefetch(matrix, (index + 2, 0))
        if only_fills and not has_gap(row, model.target):
            continue
        row_key = hash_cells(row) if balanced else np.uint64(first_row + index)
        infer(model, work, row, len(draws) > 0)
        write_fills(model, work, row)
        for at in range(0, model.offsets.end if len(posteriors) else 0, WIDTH):
            store(posteriors, (index, at), load(work.record.posterior, at))
        for end in range(len(bounds)):
            write_bounds(model, work.record, row, score if end else -score, bounds[end, index])
        if len(categories):
            write_probabilities(model, work.record, row, categories, probabilities[index])
        if len(draws):
            for draw in range(len(draws)):
                for column in range(len(row)):
                    draws[draw, index, column] = row[column]
            write_draws(model, work, np.uint64(seed), row_key, balanced, draws, index)


predict_rows = Direct(predict)
