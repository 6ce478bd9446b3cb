"""Models whose later parts are not fitted yet, and their posteriors for many rows."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import (
    MOMENTS,
    QUANTILE_SCORES,
    Calibration,
    Corrector,
    Encoding,
    Precedents,
    QuantileMaps,
    Scope,
    Trees,
)
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.model import FactorModel, assemble
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.simd.lanes import WIDTH, Floats, aligned_zeros
from faircut.forest.stored import zeros
from faircut.options import Options

_PIECE = 2048  # rows for one thread at a time
_CAUTION = 1.2  # how much wider than the mixture an unmeasured error is taken to be
_FILLS = Options()


def lone_model(
    encoding: Encoding, target: int, trees: Trees | None, corrector: Corrector | None
) -> FactorModel:
    """A model of one forest. Without trees, its kernel only reads rows into posteriors."""
    width = len(encoding.number_columns) + len(encoding.category_columns)
    ones = np.ones(width, np.float32), np.ones(width, np.uint8)
    scope = Scope(np.arange(width, dtype=np.uint32), *ones, encoding.coordinates)
    forest = scope, trees or zeros(Trees, {"visits": WIDTH}), corrector or zeros(Corrector, {})
    return uncalibrated(encoding, [forest], target)


def uncalibrated(encoding: Encoding, forests: list[Any], target: int) -> FactorModel:
    """With no precedents or quantile maps, and with cautious intervals."""
    numbers = len(encoding.number_columns)
    calibration = Calibration(
        quantiles=np.tile(_CAUTION * QUANTILE_SCORES, (numbers, 1)),
        moments=np.array([(0.0, _CAUTION)] * numbers, MOMENTS),
        leverages=np.zeros(numbers + len(encoding.category_columns), np.float32),
    )
    maps = zeros(QuantileMaps, {"numbers": numbers, "numbers + 1": numbers + 1})
    return assemble(encoding, forests, zeros(Precedents, {}), calibration, maps, target)


def pieces(count: int, folds: Rows | None, size: int = _PIECE) -> Iterator[tuple[int, Rows]]:
    """Row numbers a few at a time, with the fold that they share."""
    folds = np.zeros(count, np.intp) if folds is None else folds
    for fold in np.unique(folds).tolist():
        rows = np.flatnonzero(folds == fold)
        yield from ((fold, rows[at : at + size]) for at in range(0, len(rows), size))


def posteriors_of(
    model: FactorModel, matrix: Matrix, pool: Executor, folds: Rows | None = None
) -> Floats:
    """Each row's posterior. With folds, a row takes the routes of its own."""
    forest, posteriors = FactorForest(model), aligned_zeros((len(matrix), model.offsets.end))

    def run(piece: tuple[int, Rows]) -> None:
        forest.workspace().fold[0], rows = piece
        found = np.empty((len(rows), model.offsets.end), np.float32)
        forest.predict(matrix[rows], _FILLS, posteriors=found)
        posteriors[rows] = found

    list(pool.map(run, pieces(len(matrix), folds)))
    return posteriors
