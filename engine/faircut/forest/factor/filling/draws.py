"""Kernel steps that turn samples of a record's gaps into its independent or balanced draws."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import Doubles, Encoding
from faircut.forest.factor.filling.records import category_gaps, in_range, number_gaps, unwarped
from faircut.forest.factor.filling.sampling import sample
from faircut.forest.factor.filling.workspace import POOL, DrawWork, Record, Workspace
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.algebra import count_below
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    Lanes,
    at_most,
    gather,
    load,
    splat,
    store,
    where_positive,
)
from faircut.forest.simd.random import State, scramble, uniform, uniforms


@step
def hash_cells(row: Doubles) -> np.uint64:
    """A key that depends on the row's cells alone."""
    key = np.uint64(0)
    for value in row:
        bits = np.float64(value).view(np.uint64) if abs(value) > 0 else np.uint64(value == 0)
        key = (key ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return key


@routine
def write_draws(
    model: FactorModel,
    work: Workspace,
    seed: np.uint64,
    row_key: np.uint64,
    balanced: bool,
    out: Matrix,
    index: int,
) -> None:
    """Overwrite the gaps of row `index` in each matrix of `out`, WIDTH draws at a time."""
    encoding, record, draws = model.encoding, work.record, work.draws
    numbers = len(record.numbers)
    for first in range(0, len(out), WIDTH):
        count = min(len(out) - first, WIDTH)
        model_key = scramble(scramble(seed) + np.uint64(first)) | np.uint64(1)
        draws.state[0] = scramble(model_key + scramble(row_key))
        for at in range(0, POOL if balanced else WIDTH, WIDTH):
            sample(model, work, at, np.uint64(0) if balanced else model_key)
        for number in number_gaps(record):
            column, pool = encoding.number_columns[number], draws.pool[number]
            if column != model.target:
                if balanced:
                    quantiles = _balance(pool, count, draws)
                    if model.maps.ranked[number]:
                        store(pool, 0, quantiles)
                elif model.maps.ranked[number]:
                    _to_quantiles(pool, draws)
                knots = _find_map(model, record, number)
                for draw in range(count):
                    out[first + draw, index, column] = _mapped(model, number, knots, pool[draw])
        for category in category_gaps(record):
            column, pool = encoding.category_columns[category], draws.pool[numbers + category]
            if column != model.target:
                if balanced:
                    for at in range(0, POOL, WIDTH):  # so that equal slots have an order
                        store(pool, at, load(pool, at) + 0.5 * uniforms(draws.state))
                    _balance(pool, count, draws)
                for draw in range(count):
                    slot = encoding.slot_starts[category] + int(pool[draw])
                    out[first + draw, index, column] = level_in(
                        encoding, category, slot, draws.state
                    )


@step
def _ranks(values: Floats, at: int, count: int) -> Lanes:
    """For WIDTH values from `at` on, how many of the first `count` are less."""
    ranks = splat(0.0)
    for other in range(count):
        ranks += where_positive(load(values, at) - values[other], 1.0, 0.0)
    return ranks


@step
def _sort(values: Floats, count: int, draws: DrawWork) -> None:
    """Put whole lanes of values in `draws.ordered`, and their ranks in `draws.ranks`."""
    for at in range(0, count, WIDTH):
        store(draws.ranks, at, _ranks(values, at, count))
        store(draws.ordered, at, math.nan)
    for at in range(count):
        draws.ordered[np.uint64(draws.ranks[at])] = values[at]
    for at in range(1, count):  # a tie leaves a hole
        if math.isnan(draws.ordered[at]):
            draws.ordered[at] = draws.ordered[at - 1]


@step
def _to_quantiles(pool: Floats, draws: DrawWork) -> None:
    """Replace WIDTH draws with as many independent uniform numbers, in the same order of size."""
    ranks = _ranks(pool, 0, WIDTH)
    store(pool, 0, uniforms(draws.state))
    _sort(pool, WIDTH, draws)
    store(pool, 0, gather(draws.ordered, ranks))


@routine
def _balance(pool: Floats, count: int, draws: DrawWork) -> Lanes:
    """Leave `count` evenly spaced order statistics of a gap's pool at its front.

    They come in the order of `count` of the pool's own draws, the same ones for every gap, so the
    gaps still vary together. This is Latin hypercube sampling with Iman and Conover's reordering.
    Returns their quantiles.
    """
    _sort(pool, POOL, draws)
    for draw in range(count):  # the first WIDTH picked their leaves evenly, and so do these
        draws.ranks[draw] = draws.ranks[draw * WIDTH // count] + draw / WIDTH
    ranks = _ranks(draws.ranks, 0, count)
    offset = uniform(draws.state)  # mirrored in the upper half, so that the two tails balance
    quantiles = (ranks + where_positive(count - 2 * ranks, offset, 1 - offset)) / count
    store(pool, 0, gather(draws.ordered, at_most(quantiles * POOL, POOL - 1)))
    return quantiles


@step
def _find_map(model: FactorModel, record: Record, number: int) -> tuple[int, int]:
    """The first knot of the quantile map for this record, and the one past its last."""
    maps = model.maps
    stratum, stop = np.int64(maps.stratum_starts[number]), maps.stratum_starts[number + 1]
    if stratum == stop:
        return 0, 0
    mean, spread = record.posterior[number], record.posterior[model.offsets.spreads + number]
    while stratum + 1 < stop and (
        spread > maps.strata[stratum].most_spread or mean > maps.strata[stratum].most_mean
    ):
        stratum += 1
    first = np.int64(maps.knot_stops[stratum - 1]) if stratum else 0
    return int(first), int(np.int64(maps.knot_stops[stratum]))


@step
def _mapped(model: FactorModel, number: int, knots: tuple[int, int], warped: float) -> float:
    """Interpolate between knots. Two with the same output give exactly that value: a spike."""
    first, stop = knots
    if first == stop:
        return unwarped(model.encoding, number, warped)
    inputs, outputs = model.maps.inputs, model.maps.outputs
    above = np.uint64(min(first + 1 + count_below(inputs[first + 1 : stop], warped), stop - 1))
    below = above - np.uint64(1)
    share = (warped - inputs[below]) / max(inputs[above] - inputs[below], 1e-9)
    value = outputs[below] + min(max(share, 0.0), 1.0) * (outputs[above] - outputs[below])
    return in_range(model.encoding, number, value)


@step
def level_in(encoding: Encoding, category: int, slot: int, state: State) -> int:
    """The code of one of a slot's levels, drawn by their shares."""
    first, rest = np.int64(encoding.level_starts[category]), uniform(state)
    code = np.int64(encoding.slot_levels[slot])
    if encoding.level_shares[first + code] < 1:
        for level in range(first, encoding.level_starts[category + 1]):
            if encoding.level_slots[level] == slot and rest >= 0:
                code, rest = level - first, rest - encoding.level_shares[level]
    return int(code)
