"""What each tree may split on, and what it tries to explain.

Some trees have a *focus*: one column that they explain and never split on. They draw its borders
sharply, and a wrong first guess at it cannot lead them astray. The others split on most columns,
and care most for the rest. A column is counted here as a number, or on from there as a category.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import Encoding
from faircut.forest.factor.model import columns_of
from faircut.forest.factor.training.trees.splits import FeatureSample
from faircut.forest.simd.lanes import Floats, aligned_zeros, padded

NO_FOCUS = -1

_FOCUSED = 0.5  # the share of trees
_ON_CATEGORIES = 0.5  # of those, where categories vary; a number gains less from a focus
_USED_NUMBERS, _USED_CATEGORIES = 0.8, 0.7
_FEW_COLUMNS = 4  # with so few, a tree that leaves out a category may have nothing to go by
_WEIGHT_OF_USED, _WEIGHT_BESIDE_FOCUS = 0.2, 0.01


def choose_focuses(
    encoding: Encoding, shares: Floats, trees: int, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Each tree's focus. A category's chance grows with how often it differs between rows."""
    numbers, owners = len(encoding.number_columns), encoding.slot_categories
    impurity = 1.001 - np.bincount(owners, shares[: len(owners)] ** 2)
    wanted = _ON_CATEGORIES * impurity / max(impurity.sum(), 0.5)
    chances = np.concatenate([np.full(numbers, (1 - wanted.sum()) / max(numbers, 1)), wanted])
    count = int(_FOCUSED * trees) if len(chances) > 1 else 0
    evenly = (np.arange(count) + rng.random()) / max(count, 1) * chances.sum()
    order = rng.permutation(len(chances))
    picked = order[np.searchsorted(np.cumsum(chances[order])[:-1], evenly)]
    return rng.permutation(np.concatenate([picked, np.full(trees - count, NO_FOCUS)]))


def sample_features(
    encoding: Encoding, target: int, focus: int, rng: np.random.Generator
) -> FeatureSample:
    numbers, categories = len(encoding.number_columns), len(encoding.category_columns)
    sizes = [1] * numbers + np.diff(encoding.feature_starts).tolist()
    owners = np.repeat(np.arange(numbers + categories), sizes)
    used = np.concatenate(
        [
            rng.permutation(numbers) < (_USED_NUMBERS * numbers if focus == NO_FOCUS else numbers),
            (rng.random(categories) < _USED_CATEGORIES) | (numbers + categories <= _FEW_COLUMNS),
        ]
    )
    used &= columns_of(encoding) != target
    if focus == NO_FOCUS:
        weights = np.where(used[owners], _WEIGHT_OF_USED, 1.0)
    else:
        weights = np.where(owners == focus, 1.0, _WEIGHT_BESIDE_FOCUS)
    return _feature_sample(used[owners] & (owners != focus), owners == focus, weights)


def all_features(encoding: Encoding) -> FeatureSample:
    """Every feature alike."""
    every = np.ones(encoding.feature_starts[-1], bool)
    return _feature_sample(every, ~every, every.astype(float))


def _feature_sample(
    allowed: NDArray[np.bool_], pivots: NDArray[np.bool_], weights: NDArray[np.float64]
) -> FeatureSample:
    lanes = aligned_zeros(padded(len(weights)))
    lanes[: len(weights)] = weights
    listed = (np.flatnonzero(chosen).astype(np.uint32) for chosen in (allowed, pivots))
    return FeatureSample(next(listed), next(listed), lanes)
