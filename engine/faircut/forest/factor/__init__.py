"""Factor leaves: the method of every preset but `paper-*`. docs/methods.md explains it."""

from __future__ import annotations

from dataclasses import replace

from faircut.forest.contract import Arrays, Forest, Grown, Shape, Training
from faircut.forest.factor.arrays import HALF_RANK, RANK
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.storing import from_arrays
from faircut.forest.settings import Setting

_DEFAULT = {
    "trees": Setting(24, 1, 2048),
    "repeats": Setting(1, 1, 64),
    "visits": Setting(None, 1, 2048),
    "tolerance": Setting(None, 0.0, 1000.0),
    "thrift": Setting(0.012, 0.0, 1.0),
    "trials": Setting(5, 1, 1000),
    "max_rows": Setting(131_072, 50, 1_000_000_000),
    "rows_per_tree": Setting(32_768, 1, 1_000_000_000),
    "rank": Setting(None, 1, RANK),
    "leaf_rows": Setting(None, 1, 1_000_000_000),
    "smoothing": Setting(None, 0.01, 1000.0),
    "steps": Setting(None, 1, 10),
    "temperature": Setting(None, 0.0, 10.0),
    "megabytes": Setting(None, 0.01, 2000.0),
    "groups": Setting(True, False, True),
    "outages": Setting(True, False, True),
    "corrector": Setting(True, False, True),
    "units": Setting(64, 1, 1024),
    "examples": Setting(100_000, 1000, 100_000_000),
    "precedents": Setting(True, False, True),
}


def _preset(**defaults: float | bool) -> dict[str, Setting]:
    return _DEFAULT | {name: replace(_DEFAULT[name], default=x) for name, x in defaults.items()}


PRESETS = {
    "default": _DEFAULT,
    "fast": _preset(trees=16, thrift=0.03, rank=HALF_RANK, megabytes=1.8, groups=False),
    "accurate": _preset(
        trees=48,
        repeats=3,
        thrift=0.004,
        trials=10,
        max_rows=2_000_000,
        rows_per_tree=131_072,
        units=128,
        examples=400_000,
    ),
}


def grow(training: Training) -> Grown:
    from faircut.forest.factor.training import pipeline  # not at the top: a service never needs it

    return pipeline.grow(training)


def restore(arrays: Arrays, shape: Shape) -> Forest:
    if "trees.nodes" in arrays:
        from faircut.forest.factor.format1 import Format1Forest

        return Format1Forest(arrays, shape)
    return FactorForest(from_arrays(arrays, shape))
