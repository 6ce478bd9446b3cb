"""Growing a set of trees, each on its own rows and features, and joining them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import LEFT, NODE, Bytes, Indices, Trees
from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.bags import new_bag
from faircut.forest.factor.training.trees.features import (
    all_features,
    choose_focuses,
    sample_features,
)
from faircut.forest.factor.training.trees.regression import NO_REGRESSION
from faircut.forest.factor.training.trees.splits import FeatureSample
from faircut.forest.factor.training.trees.tree import Root, Tree, TreeSettings, grow_tree
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.sample import FOLDS
from faircut.forest.simd.lanes import WIDTH, Floats
from faircut.forest.simd.random import seeded

SEEN = 0.7  # the share of the trees that see a row

_OVERVIEW_ROWS = 8000
_DEGREES = 8.0
_JITTER = 1.0  # guesses for routing keep a gap's whole spread; less would shrink it in each round
_OVERVIEW_SCORE = -2.0  # its leaves are there to start the routing more than to answer
_MOST_LIFT = 0.3  # a wide leaf's tail would otherwise carry a skewed column's mean away


@dataclass(frozen=True)
class TreeInputs:
    """What trees grow from."""

    data: TrainingData
    root: Root
    posteriors: Floats  # of every training row, with the best guesses so far
    rows_per_tree: int


@dataclass(frozen=True)
class Ensemble:
    nodes: Floats
    leaves: Bytes
    rank: int
    overview: NDArray[np.int32]  # WIDTH links to leaves
    stops: NDArray[np.intp]  # [n, 2]: the nodes and the leaf bytes that the first n trees need
    roots: NDArray[np.int32]
    left_out: NDArray[np.intp]  # [fold, tree]: the trees that never saw those rows
    regression: Floats  # if not empty, it gives the first guess in place of the overview

    def trees(self, settings: ForestSettings) -> Trees:
        """With the one route that goes round the trees, and without any that it does not reach."""
        trees = self._routed(self.roots[None], settings)
        nodes, leaf_bytes = self.stops[min(settings.visits or 0, len(self.roots))]
        return trees._replace(nodes=self.nodes[:nodes], leaves=self.leaves[:leaf_bytes])

    def out_of_bag(self, settings: ForestSettings) -> Trees:
        """With a route for each fold, through only the trees that never saw it."""
        if not self.left_out.size:
            return self._routed(np.tile(self.roots, (FOLDS, 1)), settings)
        return self._routed(self.roots[self.left_out], settings)

    def _routed(self, roots: NDArray[np.int32], settings: ForestSettings) -> Trees:
        assert settings.visits is not None
        walked = roots[:, np.arange(settings.visits) % max(roots.shape[1], 1)]
        asked = self.overview[: 0 if len(self.regression) else WIDTH]
        routes = np.hstack([np.tile(asked, (len(roots), 1)), walked])
        values = [settings.temperature, _DEGREES, _JITTER, _OVERVIEW_SCORE, _MOST_LIFT]
        return Trees(
            nodes=self.nodes,
            leaves=self.leaves,
            routes=np.ascontiguousarray(routes),
            rank=np.array([self.rank], np.uint8),
            regression=self.regression,
            hyperparameters=np.array(values, np.float32),
            tolerance=np.array([settings.tolerance or 0], np.float32),
        )


def grow_ensemble(
    inputs: TreeInputs, settings: TreeSettings, trees: int, row_count: int, rng: np.random.Generator
) -> Ensemble:
    """Grow on the first `row_count` rows, taking one of each set of copies.

    Each tree has its own seed, so the threads change nothing.
    """
    data = inputs.data
    left_out = _left_out(trees, rng)
    focuses = choose_focuses(data.encoding, inputs.root.shares, trees, rng)
    rows = np.flatnonzero(~data.sample.is_copy[:row_count]).astype(np.uint32)
    folds = data.sample.folds[rows]

    def grow(tree: int, own: np.random.Generator) -> Tree:
        if tree < 0:
            return _overview(inputs, rows[rows < data.sample.fitted], settings, own)
        seen = rows[~(left_out == tree).any(axis=1)[folds]]
        chosen = own.permutation(seen if len(seen) else rows)[: inputs.rows_per_tree]
        features = sample_features(data.encoding, data.target, focuses[tree], own)
        return _grow(inputs, chosen, features, settings, own)

    grown = list(data.pool.map(grow, range(-1, trees), rng.spawn(trees + 1)))
    nodes, leaves, roots = _join(grown)
    sizes = [(1, WIDTH), *((len(tree.nodes), tree.leaves.size) for tree in grown)]
    return Ensemble(
        nodes=nodes,
        leaves=leaves,
        rank=settings.rank,
        overview=~np.resize(np.arange(len(grown[0].leaves), dtype=np.int32), WIDTH),
        stops=np.cumsum(sizes, axis=0)[1:],
        roots=roots[1:],
        left_out=left_out,
        regression=NO_REGRESSION,
    )


def _left_out(trees: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """[fold, tree], with each tree in about as many folds as any other."""
    count = min(trees - int(trees * SEEN), max(trees - 1, 0))
    uses, chosen = np.zeros(trees), []
    for _ in range(FOLDS):
        chosen.append(rng.permutation(np.argsort(uses + 2 * rng.random(trees))[:count]))
        uses[chosen[-1]] += 1
    return np.array(chosen)


def _grow(
    inputs: TreeInputs,
    rows: Indices,
    features: FeatureSample,
    settings: TreeSettings,
    rng: np.random.Generator,
) -> Tree:
    encoding, offsets = inputs.data.encoding, inputs.data.offsets
    state = seeded(int(rng.integers(2**63)))
    bag = new_bag(encoding, offsets, inputs.posteriors, rows, state)
    return grow_tree(encoding, inputs.root, bag, features, settings, state)


def _overview(
    inputs: TreeInputs, rows: Indices, settings: TreeSettings, rng: np.random.Generator
) -> Tree:
    """At most WIDTH large leaves. A record visits them all, for a first guess at its gaps."""
    rows = rows[:_OVERVIEW_ROWS]
    least = max(len(rows) // 50, 40, 4 * settings.leaf_rows)
    depth = min(settings.max_depth, WIDTH.bit_length() - 1)
    careful = TreeSettings(settings.rank, least, 20, settings.prior, 3, depth, fitted_rows=1024)
    return _grow(inputs, rows, all_features(inputs.data.encoding), careful, rng)


def _join(trees: list[Tree]) -> tuple[Floats, Bytes, NDArray[np.int32]]:
    """One numbering for all the trees' nodes and leaves, and each tree's root in it.

    Node 0 is a spare, for idling on. Spare bytes follow the last leaf, as loads overshoot.
    """
    roots, nodes, leaves = [], 1, 0
    for tree in trees:
        children = tree.nodes.view(np.int32)[:, LEFT:]
        children += np.where(children < 0, -leaves, nodes).astype(np.int32)
        roots.append(nodes if len(tree.nodes) else ~leaves)
        nodes, leaves = nodes + len(tree.nodes), leaves + len(tree.leaves)
    return (
        np.concatenate([np.zeros((1, NODE), np.float32), *(tree.nodes for tree in trees)]),
        np.concatenate([*(tree.leaves.ravel() for tree in trees), np.zeros(WIDTH, np.uint8)]),
        np.array(roots, np.int32),
    )
