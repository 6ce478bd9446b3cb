"""One tree's rows, copied close together, with its own guess at each gap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import Encoding, Indices
from faircut.forest.factor.model import Offsets
from faircut.forest.simd.jit import kernel
from faircut.forest.simd.lanes import Floats, aligned_zeros, padded
from faircut.forest.simd.pinned import pin
from faircut.forest.simd.random import State, rough_normal, uniform

_JITTER = 0.5  # a guess strays from the mean by this share of the gap's spread


class Bag(NamedTuple):
    values: Floats  # [row, padded number], NaN for a gap
    slots: Indices  # [row, category], a spare slot past the last for a gap
    features: Floats  # [row, padded feature], a guess for a gap


def new_bag(
    encoding: Encoding, offsets: Offsets, posteriors: Floats, rows: Indices, state: State
) -> Bag:
    bag = Bag(
        aligned_zeros((len(rows), offsets.probabilities)),
        np.zeros((len(rows), len(encoding.category_columns)), np.uint32),
        aligned_zeros((len(rows), padded(int(encoding.feature_starts[-1])))),
    )
    _fill(pin(encoding), pin(offsets), posteriors, rows, state, bag)
    return bag


@kernel
def _fill(
    encoding: Encoding, offsets: Offsets, posteriors: Floats, rows: Indices, state: State, bag: Bag
) -> None:
    for i in range(len(rows)):
        posterior = posteriors[rows[i]]
        for number in range(len(encoding.number_columns)):
            value, spread = posterior[number], posterior[np.uint64(offsets.spreads + number)]
            bag.values[i, number] = np.nan if spread else value
            bag.features[i, number] = value + _JITTER * spread * rough_normal(state)
        for category in range(len(encoding.category_columns)):
            slot, rest = np.int64(encoding.slot_starts[category]), 1.0 - uniform(state)
            for later in range(slot + 1, encoding.slot_starts[category + 1]):
                rest -= posterior[np.uint64(offsets.probabilities + later - 1)]
                slot += rest > 0
            gap = posterior[np.uint64(offsets.category_gaps + category)]
            bag.slots[i, category] = len(encoding.slot_levels) if gap else slot
            first = encoding.feature_starts[category]
            for feature in range(first, encoding.feature_starts[category + 1]):
                bag.features[i, feature] = encoding.coordinates[slot, feature - first]
