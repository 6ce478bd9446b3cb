"""Random numbers for kernels: SplitMix64, whose whole state is one word that a caller owns."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from faircut.forest.simd.jit import step

State = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def seeded(*key: int) -> State:
    """A state that depends on the key alone, such as (seed, tree)."""
    return np.random.SeedSequence(key).generate_state(1, np.uint64).astype(np.uint64)


@step
def scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@step
def uniform(state: State) -> float:
    """From 0 up to, but not including, 1."""
    state[0] += _GOLDEN
    return float(np.int64(scramble(state[0]) >> np.uint64(11))) * 2.0**-53


@step
def below(state: State, count: int) -> int:
    return int(uniform(state) * count)


@step
def rough_normal(state: State) -> float:
    """Roughly standard normal, at a fraction of the cost."""
    return 2.0 * (uniform(state) + uniform(state) + uniform(state)) - 3.0


@step
def normal(state: State) -> float:
    radius = math.sqrt(-2.0 * math.log(1.0 - uniform(state)))
    return radius * math.cos(2.0 * math.pi * uniform(state))
