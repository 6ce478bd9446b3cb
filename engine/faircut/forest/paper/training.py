"""Growing a forest: scaling the table, growing its trees on threads, and measuring it."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np

from faircut.forest.contract import (
    NO_COLUMN,
    Grown,
    HeldOut,
    Matrix,
    Shape,
    Training,
)
from faircut.forest.paper.arrays import (
    CENTRE,
    KEY_BITS,
    LIMIT,
    SCALE_FIELDS,
    UNIT,
    ScaledData,
    Words,
)
from faircut.forest.paper.forest import PaperForest
from faircut.forest.paper.presets import PaperSettings, settings_for
from faircut.forest.paper.trees import ForestBuilder, grow_tree

# The quality report comes from a second, smaller forest, so it errs on the modest side.
_VALIDATION_TREES = 12
_FOLDS = 5  # copies of each held-out row, with each of its cells hidden in one of them
_MOST_HELD_OUT_CELLS = 2_000_000

_LEAST_NORMALS = 1_024  # as many sets of coefficients as a category can have


def grow(training: Training) -> Grown:
    matrix, shape, parameters = training.matrix, training.shape, training.parameters
    seed, threads, progress = training.seed, training.threads, training.progress
    rows, columns = matrix.shape
    settings = settings_for(parameters, rows, columns)
    validation_trees = min(settings.trees, _VALIDATION_TREES) if training.held_out.any() else 0
    data = _scale(matrix, shape, seed)
    done = count(1)

    def forest(phase: str, key: int, chosen: Words, trees: int) -> PaperForest:
        builder = ForestBuilder(data, chosen, settings)
        smaller = settings._replace(
            trees=trees, rows_per_tree=min(settings.rows_per_tree, len(chosen))
        )

        def report() -> None:
            progress(phase, next(done) / (settings.trees + validation_trees))

        _grow_trees(data, chosen, smaller, (seed, key), threads, builder, report)
        return PaperForest(builder.finish(), shape)

    held_out = None
    if validation_trees:
        held_out = _validate(training, lambda kept: forest("measuring", 1, kept, validation_trees))
    grown = forest("growing trees", 0, np.arange(rows, dtype=np.int32), settings.trees)
    return Grown(grown, {**parameters, **settings._asdict()}, held_out)


def _find_scales(matrix: Matrix, levels: Words) -> Matrix:
    """Find each number's median, its typical distance from that, and its range.

    Scaled by these, numbers keep in float32 what tells rows apart.
    """
    scales = np.empty((len(levels), SCALE_FIELDS))
    for column, values in enumerate(matrix.T):
        if levels[column]:
            scales[column] = 0.0, 1.0, 0.0, levels[column] - 1
            continue
        known = values[~np.isnan(values)]
        centre = np.median(known)
        distances = np.abs(known[known != centre] - centre)
        unit = np.median(distances) if len(distances) else 1.0
        scales[column] = centre, unit, known.min(), known.max()
    return scales


def _scale(matrix: Matrix, shape: Shape, seed: int) -> ScaledData:
    scales = _find_scales(matrix, shape.levels)
    cells = np.empty(matrix.shape[::-1], np.float32)
    with np.errstate(over="ignore", under="ignore"):
        for column, values in enumerate(matrix.T):
            scaled = (values - scales[column, CENTRE]) / scales[column, UNIT]
            cells[column] = np.clip(scaled, -LIMIT, LIMIT)
    levels = np.array(shape.levels, np.int32)
    least = np.clip(levels.max(), _LEAST_NORMALS, 1 << KEY_BITS) if levels.any() else 1
    size = 1 << int(least - 1).bit_length()
    normals = np.random.default_rng([seed, 3]).standard_normal(size, np.float32)
    return ScaledData(cells, levels, scales, normals, int(shape.target))


def _grow_trees(
    data: ScaledData,
    rows: Words,
    settings: PaperSettings,
    key: tuple[int, ...],
    threads: int,
    builder: ForestBuilder,
    report: Callable[[], None],
) -> None:
    pool = ThreadPoolExecutor(threads)
    try:
        for tree in pool.map(
            lambda n: grow_tree(data, rows, settings, (*key, n)), range(settings.trees)
        ):
            builder.add(tree)
            report()
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C waits for one tree, not for all


def _validate(training: Training, grow_on: Callable[[Words], PaperForest]) -> HeldOut:
    """Hide cells of the held-out rows, and fill them from a forest grown on the other rows."""
    matrix, shape = training.matrix, training.shape
    columns = matrix.shape[1]
    random = np.random.default_rng([training.seed, 2])
    most = _MOST_HELD_OUT_CELLS // (_FOLDS * columns)
    held = random.permutation(np.flatnonzero(training.held_out))[:most]
    kept = np.flatnonzero(~training.held_out)

    folds = random.permuted(np.tile(np.arange(columns), (len(held), 1)), axis=1) % _FOLDS
    hidden = np.concatenate([folds == fold for fold in range(min(_FOLDS, columns))])
    filled = np.tile(matrix[held], (min(_FOLDS, columns), 1))
    hidden &= ~np.isnan(matrix)[kept].all(axis=0)  # the trees know nothing of such a column
    if shape.target != NO_COLUMN:
        filled[:, shape.target] = np.nan
    truth = np.where(hidden, filled, np.nan)
    filled[hidden] = np.nan
    grow_on(kept.astype(np.int32)).fill(filled)
    return HeldOut(truth, filled, None)
