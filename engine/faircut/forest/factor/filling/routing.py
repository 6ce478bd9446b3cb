"""Kernel steps that walk sixteen trees side by side, each on its own guess at the gaps."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import JITTER, LEFT, NODE, TERMS, THRESHOLD
from faircut.forest.factor.filling.records import category_gaps, normalise, number_gaps
from faircut.forest.factor.filling.workspace import ForestWork
from faircut.forest.factor.model import Member
from faircut.forest.simd.jit import step, unrolled
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    at_least,
    load,
    prefetch,
    splat,
    store,
    where_positive,
)

# Each row gives the lanes the same evenly spread quantiles in another order, so that the guesses
# cover a gap's distribution, differ between gaps, and need no random numbers.
_ORDERS = 61
_KEYS = np.arange(_ORDERS * WIDTH, dtype=np.int64).reshape(_ORDERS, WIDTH) ** 3 * 48271 % 65537
_RANKS = np.argsort(_KEYS, kind="stable")
QUANTILES = ((_RANKS + 0.5) / WIDTH).astype(np.float32)
DEVIATES = np.vectorize(NormalDist().inv_cdf)(QUANTILES.astype(float)).astype(np.float32)

_PREFETCHED_BYTES = 1024  # of a leaf; the processor follows a longer read by itself


@step
def set_known_features(member: Member, work: ForestWork) -> None:
    """Give every lane the features of the known cells."""
    encoding, record = member.encoding, work.record
    for number in range(len(record.numbers)):
        store(work.features, number, record.posterior[number])
    for slot in record.categories[: record.counts[0].known_categories]:
        category = encoding.slot_categories[slot]
        first = encoding.feature_starts[category]
        for feature in range(first, encoding.feature_starts[category + 1]):
            store(work.features, feature, encoding.coordinates[slot, np.uint64(feature - first)])


@step
def regress_gaps(member: Member, work: ForestWork) -> None:
    """Start the posterior of each gap from a linear regression on the known cells."""
    regression, offsets, record = member.trees.regression, member.offsets, work.record
    posterior, counts = record.posterior, record.counts[0]
    for at in range(0, offsets.gaps, WIDTH):
        sums = load(regression, (offsets.gaps, at))
        for number in record.numbers[: counts.known_numbers]:
            sums += posterior[number] * load(regression, (number, at))
        for slot in record.categories[: counts.known_categories]:
            sums += load(regression, (offsets.probabilities + slot, at))
        if at < offsets.probabilities:
            gaps = load(posterior, offsets.gaps + at)
            store(posterior, at, where_positive(gaps, sums, load(posterior, at)))
            store(posterior, offsets.spreads + at, gaps * load(regression, (offsets.gaps + 1, at)))
        else:
            store(work.outputs, at, at_least(sums, 0.0))
    slots = np.uint64(offsets.probabilities)
    for category in category_gaps(record):
        normalise(member.encoding, category, work.outputs[slots:], posterior[slots:])


@step
def guess_features(member: Member, work: ForestWork, round_: int) -> None:
    """Give each lane a draw of every gap from the posterior so far."""
    encoding, offsets, posterior = member.encoding, member.offsets, work.record.posterior
    for number in number_gaps(work.record):
        spread = member.trees.hyperparameters[JITTER] * posterior[offsets.spreads + number]
        deviates = load(DEVIATES, (number + 7 * round_) % _ORDERS)
        store(work.features, number, posterior[number] + spread * deviates)
    for category in category_gaps(work.record):
        first, stop = encoding.feature_starts[category], encoding.feature_starts[category + 1]
        rest = load(QUANTILES, (first + 7 * round_) % _ORDERS)
        a = b = c = d = splat(0.0)
        for slot in range(encoding.slot_starts[category], encoding.slot_starts[category + 1]):
            a = where_positive(rest, encoding.coordinates[slot, 0], a)
            b = where_positive(rest, encoding.coordinates[slot, 1], b)
            c = where_positive(rest, encoding.coordinates[slot, 2], c)
            d = where_positive(rest, encoding.coordinates[slot, 3], d)
            rest -= posterior[np.uint64(offsets.probabilities + slot)]
        # Last to first, so that a coordinate the category lacks is overwritten by one it has.
        store(work.features, min(first + 3, stop - 1), d)
        store(work.features, min(first + 2, stop - 1), c)
        store(work.features, min(first + 1, stop - 1), b)
        store(work.features, first, a)


@step
def route(member: Member, work: ForestWork, fold: int, visit: int, walks: bool) -> None:
    """Walk from WIDTH links to leaves, and start to read those. The overview's need neither."""
    trees, links, leaf_bytes = member.trees, work.links, member.leaf.size
    starts = work.starts[np.uint64(visit) :]
    for lane in range(WIDTH):
        links[lane] = trees.routes[np.uint64(fold), np.uint64(visit + lane)]
    while walks and not _descend(trees.nodes[0], member.node_halves, work.features[0], links):
        pass
    for lane in range(WIDTH):
        starts[lane] = ~links[lane] * leaf_bytes
    for offset in range(0, min(leaf_bytes, _PREFETCHED_BYTES) + 48 if walks else 0, 64):
        for lane in range(WIDTH):
            prefetch(trees.leaves, starts[lane] + min(offset, leaf_bytes - 1))


@unrolled
def _descend(
    nodes: Floats, halves: NDArray[np.uint16], features: Floats, links: NDArray[np.int32]
) -> bool:
    """Go down one level of every tree, so that their reads overlap. Says whether all have arrived.

    There is no branch: a tree that has arrived reads node 0, whose links are 0, and keeps its own.
    The nodes and features are flat, so that their strides are constants. `halves` is not made
    here, since LLVM would then read each word once and move it between registers, which is slower.
    """
    words, arrived = nodes.view(np.int32), -1
    for lane in range(WIDTH):
        link = links[lane]
        node = np.uint32(link & ~(link >> 31))
        at, projected = node * NODE, np.float32(0.0)
        for term in range(TERMS):
            projected += nodes[at + term] * features[halves[2 * (at + term)] * WIDTH + lane]
        link = words[at + LEFT + (projected > nodes[at + THRESHOLD])] | link ^ node
        links[lane], arrived = link, arrived & link
    return arrived < 0
