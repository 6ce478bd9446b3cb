"""Random numbers for repairing draws. They have no state, so a row's depend on that row alone."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.constraints.constraint import Doubles
from faircut.forest.simd.jit import step
from faircut.forest.simd.random import scramble

BY_CELLS, FILLS = -1, -2
"""In place of a first row: the answers are draws keyed by a row's cells alone, or are fills."""
FILL = np.uint64(0)
"""In place of a draw's key: the answer is a fill, and nothing about it is random."""


@step
def key_of_row(row: Doubles, seed: int, first_row: int, position: int) -> np.uint64:
    """Hash the seed with a row's number, or for balanced draws with its cells."""
    key = scramble(np.uint64(seed) + np.uint64(1))
    if first_row != BY_CELLS:
        return scramble(key + np.uint64(first_row + position))
    for value in row:
        key = scramble(key + np.float64(math.inf if math.isnan(value) else value).view(np.uint64))
    return key


@step
def uniform(key: np.uint64, purpose: int) -> float:
    """A random number from 0 up to 1, which depends on the key and the purpose alone."""
    return float(np.int64(scramble(key + np.uint64(2 * purpose)) >> np.uint64(11))) * 2.0**-53
