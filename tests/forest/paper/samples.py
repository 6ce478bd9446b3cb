"""Seeded matrices, and forests grown on them."""

import numpy as np

from faircut import forest
from faircut.forest.contract import NO_COLUMN, Shape
from faircut.options import Options

MIXED = (0, 0, 3, 0, 7, 2)
NUMBERS = (0, 0, 0, 0)


def related(rows, levels, seed=0):
    """Complete columns that all follow two hidden factors."""
    loadings = np.random.default_rng(len(levels)).normal(size=(2, len(levels)))
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(rows, 2)) @ loadings + random.normal(0, 0.2, (rows, len(levels)))
    for column, count in enumerate(levels):
        if count:
            matrix[:, column] = np.floor(count * (1 + np.tanh(matrix[:, column])) / 2.001)
    return matrix


def with_gaps(matrix, share=0.25, seed=0):
    return np.where(np.random.default_rng([seed, 1]).random(matrix.shape) < share, np.nan, matrix)


def shape_of(levels, target=NO_COLUMN):
    return Shape(np.array(levels, np.int32), target)


def grow(matrix, levels, *, target=NO_COLUMN, seed=0, threads=1, progress=None, **overrides):
    return forest.grow(
        "paper",
        matrix,
        shape_of(levels, target),
        forest.settle(overrides.pop("preset", "paper-mid"), {"trees": 4} | overrides),
        seed=seed,
        threads=threads,
        progress=progress or (lambda phase, share: None),
    )


def probabilities(grown_forest, matrix, column):
    return grown_forest.predict(matrix, Options(), [column]).probabilities[column]


def filled(grown_forest, matrix):
    result = np.array(matrix, np.float64)
    grown_forest.fill(result)
    return result
