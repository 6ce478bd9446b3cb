"""Synthetic matrices, and short ways to grow and score a forest on them."""

import numpy as np

from faircut import forest
from faircut.forest.contract import NO_COLUMN, Scale, Shape
from faircut.options import Options


def grow(matrix, levels=None, *, target=NO_COLUMN, seed=0, threads=2, **overrides):
    levels = np.zeros(matrix.shape[1], np.int32) if levels is None else np.array(levels, np.int32)
    stages = {"constraints": False}  # that stage has tests of its own
    return forest.grow(
        "factor",
        np.ascontiguousarray(matrix, float),
        Shape(levels, target, [Scale("category" if n > 2 else "number") for n in levels]),
        forest.settle("default", stages | overrides),
        seed=seed,
        threads=threads,
        progress=lambda phase, done: None,
    )


def filled(grown, matrix):
    copy = np.array(matrix, float, order="C")
    grown.forest.fill(copy)
    return copy


def bounds(grown, matrix, level):
    found = grown.forest.predict(matrix, Options(interval=level))
    return found.lower, found.upper


def probabilities(grown, matrix, column):
    return grown.forest.predict(matrix, Options(), [column]).probabilities[column]


def drawn(grown, matrix, draws=1, **options):
    """[draw, row, column]"""
    return grown.forest.predict(matrix, Options(draws=draws, **options)).draws


def with_gaps(matrix, rng, share=0.2):
    return np.where(rng.random(matrix.shape) < share, np.nan, matrix)


def without(matrix, *columns):
    copy = matrix.copy()
    copy[:, columns] = np.nan
    return copy


def rmse(guess, truth):
    return float(np.sqrt(np.mean((guess - truth) ** 2)))


MIXED_LEVELS = [0, 0, 3, 0, 0, 2, 0, 7]


def mixed(rows, rng):
    """Curved, skewed and clustered, with categories that depend on the numbers."""
    a, b = rng.normal(size=(2, rows))
    noise = rng.normal(size=(8, rows))
    group = np.digitize(a + 0.3 * noise[2], [-0.5, 0.7])
    return np.column_stack(
        [
            a + 0.2 * noise[0],
            np.exp(b + 0.2 * noise[1]),
            group,
            np.sin(2 * a) + b + 0.2 * noise[3],
            1000 + 50 * (group + a * b + 0.3 * noise[4]),
            b + 0.3 * noise[5] > 0,
            a - b + 0.5 * noise[6],
            np.clip(np.rint(3 + 1.5 * b + 0.4 * noise[7]), 0, 6),
        ]
    )


VISIT_LEVELS = [0, 0, 5, 0]


def visits(rows, rng, customers=400):
    """A customer's id, and what customers mostly do. No relation is exact, and none is smooth."""
    own = np.random.default_rng(1)
    customer, season = rng.integers(customers, size=rows), rng.normal(size=rows)
    usual = own.integers(5, size=customers)[customer]
    return np.column_stack(
        [
            1000 + customer,
            own.normal(size=customers)[customer] + 0.1 * season + 0.2 * rng.normal(size=rows),
            np.where(rng.random(rows) < 0.1, rng.integers(5, size=rows), usual),
            season,
        ]
    )
