"""Growing one tree from the top down, and fitting the root model that every tree starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import LEFT, NODE, RANK, Bytes, Encoding, Indices, Records, record
from faircut.forest.factor.model import leaf_layout
from faircut.forest.factor.training.trees.bags import Bag
from faircut.forest.factor.training.trees.em import (
    NOISE,
    Fitting,
    Prior,
    fit_numbers,
    fit_shares,
    new_fitting,
)
from faircut.forest.factor.training.trees.packing import pack
from faircut.forest.factor.training.trees.splits import (
    BEST,
    FeatureSample,
    Splitting,
    new_splitting,
    split,
)
from faircut.forest.simd.jit import kernel, step
from faircut.forest.simd.lanes import Floats, aligned_zeros, padded
from faircut.forest.simd.pinned import pin
from faircut.forest.simd.random import State

_ROOT_STEPS = 40
_PENDING = record(np.int64, "first_row", "stop_row", "depth", "parent_link")


class TreeSettings(NamedTuple):
    rank: int  # that a leaf has room for
    leaf_rows: int  # at least
    trials: int
    prior: Prior
    steps: int  # of EM in each node; the steps add up on the way down
    max_depth: int = 40
    fitted_rows: int = 256  # in each node, at most


class Root(NamedTuple):
    model: Floats
    shares: Floats


class Tree(NamedTuple):
    """A tree in its own numbering. Node 0 is the root, unless there is one leaf and no node."""

    nodes: Floats
    leaves: Bytes  # [leaf, leaf_bytes]


class _Path(NamedTuple):
    """The models of the nodes from the root to the one in hand."""

    models: Floats  # [depth, RANK + 2, padded number]
    shares: Floats  # [depth, padded slot]
    pending: Records  # the nodes that wait to be grown


def fit_root(
    encoding: Encoding, bag: Bag, rank: int, pseudo_count: float, rng: np.random.Generator
) -> Root:
    """A model of the whole table, drawn towards independent columns as if by `pseudo_count`
    rows."""
    numbers, slots = len(encoding.number_columns), len(encoding.slot_levels)
    independent = aligned_zeros((RANK + 2, bag.values.shape[1]))
    independent[NOISE] = 1.0
    model = independent.copy()
    model[:rank, :numbers] = rng.normal(0.0, 0.3, (rank, numbers))  # loadings of 0 stay 0
    rows = np.arange(len(bag.values), dtype=np.uint32)
    prior = Prior(pseudo_count, pseudo_count, pseudo_count, 1.0, 1.0)
    work = pin(new_fitting(len(rows), numbers))
    for _ in range(_ROOT_STEPS):
        fit_numbers(bag.values, rows, model, independent, prior, work, model)

    owners = encoding.slot_categories
    counts = np.bincount(bag.slots.ravel(), minlength=slots + 1)[:slots] + 0.5
    shares = aligned_zeros(padded(slots + 1))
    shares[:slots] = counts / np.bincount(owners, counts)[owners]
    return Root(model, shares)


def grow_tree(
    encoding: Encoding,
    root: Root,
    bag: Bag,
    features: FeatureSample,
    settings: TreeSettings,
    state: State,
) -> Tree:
    rows, depths = np.arange(len(bag.values), dtype=np.uint32), settings.max_depth + 2
    most = max(len(rows) // settings.leaf_rows, 1)
    leaf_bytes = leaf_layout(encoding, settings.rank).size
    tree = Tree(np.zeros((most, NODE), np.float32), np.zeros((most, leaf_bytes), np.uint8))
    path = _Path(
        aligned_zeros((depths, *root.model.shape)),
        aligned_zeros((depths, len(root.shares))),
        np.zeros(depths, _PENDING),
    )
    path.models[0], path.shares[0] = root
    fitting = new_fitting(min(len(rows), settings.fitted_rows), len(encoding.number_columns))
    splitting = new_splitting(len(rows), int(encoding.feature_starts[-1]))
    work = pin(path), pin(fitting), pin(splitting)
    starts = encoding.slot_starts
    leaves = _grow(pin(bag), rows, starts, pin(features), settings, state, *work, pin(tree))
    return Tree(tree.nodes[: leaves - 1].copy(), tree.leaves[:leaves].copy())


@kernel
def _grow(
    bag: Bag,
    all_rows: Indices,
    slot_starts: Indices,
    features: FeatureSample,
    settings: TreeSettings,
    state: State,
    path: _Path,
    fitting: Fitting,
    splitting: Splitting,
    tree: Tree,
) -> int:
    """Grow depth first, so that a node's parent is one step up the path. Counts the leaves."""
    links, pending, least = tree.nodes.view(np.int32), path.pending, settings.leaf_rows
    nodes = leaves = 0
    pending[0].stop_row, waiting = len(all_rows), 1
    while waiting:
        waiting -= 1
        node = pending[waiting]
        first, stop, depth, link = node.first_row, node.stop_row, node.depth, node.parent_link
        rows, left = all_rows[first:stop], 0
        _fit_node(bag, rows[: settings.fitted_rows], slot_starts, settings, path, depth, fitting)
        if depth < settings.max_depth and len(rows) >= 2 * least:
            left = split(bag.features, rows, features, least, settings.trials, state, splitting)
        if least <= left <= len(rows) - least:
            for word in range(LEFT):
                tree.nodes[nodes, word] = splitting.planes[BEST, word]
            for side, low, high in ((1, first + left, stop), (0, first, first + left)):
                child = pending[waiting]
                child.first_row, child.stop_row = low, high
                child.depth, child.parent_link = depth + 1, 2 * nodes + side
                waiting += 1
            made, nodes = nodes, nodes + 1
        else:
            model, shares = path.models[depth + 1], path.shares[depth + 1, : slot_starts[-1]]
            pack(model, len(fitting.known_t), settings.rank, shares, len(rows), tree.leaves[leaves])
            made, leaves = ~leaves, leaves + 1
        if depth:
            links[link // 2, LEFT + link % 2] = made
    return leaves


@step
def _fit_node(
    bag: Bag,
    rows: Indices,
    slot_starts: Indices,
    settings: TreeSettings,
    path: _Path,
    depth: int,
    fitting: Fitting,
) -> None:
    start, model = path.models[depth], path.models[depth + 1]
    for _ in range(settings.steps if len(fitting.known_t) else 0):
        fit_numbers(bag.values, rows, start, start, settings.prior, fitting, model)
        start = model
    parent, shares = path.shares[depth], path.shares[depth + 1]
    fit_shares(bag.slots, rows, slot_starts, parent, settings.prior.shares, shares)
