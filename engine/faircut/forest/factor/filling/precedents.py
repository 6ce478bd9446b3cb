"""Kernel steps that weigh in precedents: the training rows with the very same value of a key."""

from __future__ import annotations

import math

from faircut.forest.factor.arrays import Doubles, Parts
from faircut.forest.factor.filling.mixture import normalise_category
from faircut.forest.factor.filling.records import count_below
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.simd.jit import step
from faircut.forest.simd.lanes import Floats


@step
def apply_precedents(parts: Parts, work: Workspace, row: Doubles) -> None:
    links, keys, effects = parts.precedents
    for link in range(len(links)):
        key = row[links[link, 0]]
        if math.isnan(row[links[link, 1]]) and not math.isnan(key):
            index, start, stop = links[link, 2], links[link, 3], links[link, 4]
            first = end = start + count_below(keys[start:stop], key)
            while end < stop and keys[end] == key:
                end += 1
            if index >= len(work.numbers):
                _raise_odds(parts, work, index - len(work.numbers), effects[first:end])
            elif end > first:
                _blend(parts, work.posterior, index, effects[first, 0], effects[first, 1])


@step
def _blend(parts: Parts, posterior: Floats, number: int, mean: float, variance: float) -> None:
    """The product of two bells: the posterior's, and the precedents'."""
    spread = posterior[parts.offsets.spreads + number]
    kept = variance / (variance + spread * spread)
    posterior[number] = mean + kept * (posterior[number] - mean)
    posterior[parts.offsets.spreads + number] = spread * math.sqrt(kept)


@step
def _raise_odds(parts: Parts, work: Workspace, category: int, effects: Floats) -> None:
    shares = work.posterior[parts.offsets.shares :]
    for entry in range(len(effects)):
        shares[int(effects[entry, 0])] *= effects[entry, 1]
    normalise_category(parts, work, category, shares)
