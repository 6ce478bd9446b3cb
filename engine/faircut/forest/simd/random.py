"""Random numbers for kernels: SplitMix64, whose whole state is one word that a caller owns."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from faircut.forest.simd.jit import step
from faircut.forest.simd.lanes import WIDTH, Lanes, load, where_positive

State = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# Sixteen random numbers at once are a window into a shuffled table of evenly spaced quantiles.
_TABLE = 4096
_KEYS = np.arange(1, _TABLE + 1, dtype=np.uint64) * _GOLDEN
_KEYS = (_KEYS ^ (_KEYS >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
_RANKS = np.resize(np.argsort((_KEYS ^ (_KEYS >> np.uint64(29))) * _GOLDEN), _TABLE + WIDTH)
_UNIFORMS = ((_RANKS + 0.5) / _TABLE).astype(np.float32)
_NORMALS = np.array(list(map(NormalDist().inv_cdf, _UNIFORMS.tolist())), np.float32)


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


@step
def uniforms(state: State) -> Lanes:
    """Above 0, and at most 1. A common shift makes them finer than the table."""
    shifted = load(_UNIFORMS, below(state, _TABLE)) + uniform(state)
    return where_positive(shifted - 1, shifted - 1, shifted)


@step
def normals(state: State) -> Lanes:
    """Standard normal, up to 3.7 in size."""
    return load(_NORMALS, below(state, _TABLE))


@step
def keyed_normals(key: np.uint64, index: int) -> Lanes:
    """As `normals`, but the same whenever the key and the index are."""
    return load(_NORMALS, scramble(key + np.uint64(index) * _GOLDEN) % np.uint64(_TABLE))
