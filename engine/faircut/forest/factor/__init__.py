"""Factor leaves, the method of the `default` preset. docs/methods.md explains it."""

from __future__ import annotations

from faircut.forest.contract import Arrays, Forest, Grown, Shape, Training
from faircut.forest.factor.arrays import RANK, USUAL_TREES
from faircut.forest.factor.checks import check
from faircut.forest.factor.forest import FactorForest
from faircut.forest.settings import Setting

PRESETS = {
    "default": {
        "trees": Setting(USUAL_TREES, 1, 2048),
        "visits": Setting(None, 1, 2048),
        "trials": Setting(5, 1, 1000),
        "rows_per_tree": Setting(32_768, 1, 1_000_000_000),
        "rank": Setting(None, 1, RANK),
        "leaf_rows": Setting(None, 1, 1_000_000_000),
        "smoothing": Setting(None, 0.01, 1000.0),
        "temperature": Setting(None, 0.0, 10.0),
        "megabytes": Setting(None, 0.01, 2000.0),
        "corrector": Setting(True, False, True),
        "precedents": Setting(True, False, True),
    }
}


def grow(training: Training) -> Grown:
    from faircut.forest.factor.training import pipeline  # not at the top: a service never needs it

    return pipeline.grow(training)


def restore(arrays: Arrays, shape: Shape) -> Forest:
    check(arrays, shape)
    return FactorForest(arrays, shape.target)
