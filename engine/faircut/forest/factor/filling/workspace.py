"""The working memory for imputing one record after another."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import HIDDEN, RANK, Doubles, Indices, Parts
from faircut.forest.simd.lanes import WIDTH, Floats, aligned_zeros, padded

Starts = NDArray[np.int64]


class Workspace(NamedTuple):
    given: Doubles  # the row as it came
    posterior: Floats
    numbers: Indices  # the known ones from the front, the gaps from the back
    categories: Indices  # the known ones' slots from the front, the gaps from the back
    features: Floats  # [feature, lane]
    links: NDArray[np.int32]  # [lane]: where each tree has got to
    starts: Starts  # [visit]: where each leaf's bytes start
    scores: Floats  # [visit]
    weights: Floats  # [lane]
    whitened: Floats  # [known number, RANK + 1, lane]
    sums: Floats  # [3, number]: weighted means, squares, and means before warping
    shares: Floats  # [slot], weighted
    outputs: Floats  # [output]: the corrector's, and spare for the steps after it
    active: Indices  # a layer's inputs that are not zero
    amounts: Floats  # and their values
    hidden: Floats  # [2, HIDDEN]


def new_workspace(parts: Parts) -> Workspace:
    encoding, offsets = parts.encoding, parts.offsets
    numbers, visits = len(encoding.number_columns), parts.trees.routes.shape[1]
    return Workspace(
        given=np.zeros(numbers + len(encoding.category_columns)),
        posterior=aligned_zeros(offsets.end),
        numbers=np.zeros(numbers, np.uint32),
        categories=np.zeros(len(encoding.category_columns), np.uint32),
        features=aligned_zeros((max(int(encoding.feature_starts[-1]), 1), WIDTH)),
        links=aligned_zeros(WIDTH, np.int32),
        starts=aligned_zeros(visits, np.int64),
        scores=aligned_zeros(visits),
        weights=aligned_zeros(WIDTH),
        whitened=aligned_zeros((numbers, RANK + 1, WIDTH)),
        sums=aligned_zeros((3, padded(numbers))),
        shares=aligned_zeros(offsets.gaps - offsets.shares),
        outputs=aligned_zeros(offsets.gaps),
        active=np.zeros(2 * offsets.end + HIDDEN + WIDTH, np.uint32),
        amounts=np.zeros(2 * offsets.end + HIDDEN + WIDTH, np.float32),
        hidden=aligned_zeros((2, HIDDEN)),
    )
