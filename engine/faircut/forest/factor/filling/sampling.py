"""Kernel steps that draw a record's gaps jointly from the leaves that it has already reached.

Each lane is one draw. It picks a leaf by its weight, then that leaf's factors, then each gap's
noise or level. Where a model has several forests, each draws its own columns in turn, given what
earlier forests drew for the columns that it leans on.
"""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import BEND, RANK, SHIFT
from faircut.forest.factor.filling.leaves import QUAD_BYTES, read_quads, root_share
from faircut.forest.factor.filling.mixture import LEAST_LOG_WEIGHT, LEAST_VARIANCE
from faircut.forest.factor.filling.records import category_gaps, number_gaps
from faircut.forest.factor.filling.workspace import (
    MEAN,
    MEANS,
    NOISE,
    PLAIN_MEANS,
    SHRINKING,
    SQUARES,
    DrawWork,
    ForestWork,
    Record,
    Workspace,
)
from faircut.forest.factor.model import DRAWS, FOLLOWS, FactorModel, Member
from faircut.forest.simd.algebra import exp
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import (
    POSITIONS,
    WIDTH,
    Lanes,
    at_least,
    gather,
    load,
    new_square,
    splat,
    sqrt,
    store,
    where_positive,
)
from faircut.forest.simd.random import keyed_normals, normals, scramble, uniform, uniforms

_LEAST_CHANCE = 1e-20
_MOST_MODEL_SHARE = 0.3  # of a draw's variance, that may come from the model's own uncertainty


@routine
def sample(model: FactorModel, work: Workspace, at: int, model_key: np.uint64) -> None:
    """Put WIDTH draws of each gap in the pool, from position `at` on.

    `model_key` chooses each lane's variation of the model, which is the same for every record.
    With 0, the model does not vary and the lanes' leaves are picked evenly.
    """
    draws = work.draws
    for index in range(len(model.members)):
        member, own = model.members[index], work.forests[index]
        if own.record.counts[0].visits:
            _weigh_leaves(member, own, draws, at)
            evenly = (load(POSITIONS, 0) + uniform(draws.state)) * (1 / WIDTH)
            picks = _pick_leaves(own, draws, uniforms(draws.state) if model_key else evenly)
            _draw_factors(member, own, draws, at, picks)
            for number in number_gaps(own.record):
                if member.roles[number] == DRAWS:
                    drawn = _draw_number(model, work, index, number, picks, model_key)
                    store(draws.pool, (member.variables[number], at), drawn)
            for category in category_gaps(own.record):
                variable = len(own.record.numbers) + category
                if member.roles[variable] == DRAWS:
                    drawn = _draw_category(model, work, index, category, model_key)
                    store(draws.pool, (member.variables[variable], at), drawn)


@step
def _weigh_leaves(member: Member, own: ForestWork, draws: DrawWork, at: int) -> None:
    """Set each leaf's chance in each lane: its weight, times its likelihood of earlier draws."""
    visits, top = own.record.counts[0].visits, own.scores[0]
    for visit in range(visits):
        top = max(top, own.scores[visit])
    for first in range(0, visits, WIDTH):
        store(own.weights, 0, exp(at_least(load(own.scores, first) - top, LEAST_LOG_WEIGHT)))
        for lane in range(WIDTH):
            store(draws.chances, first + lane, own.weights[lane])
    for number in number_gaps(own.record):
        values, leaves = load(draws.pool, (member.variables[number], at)), own.conditionals[number]
        for visit in range(visits if member.roles[number] == FOLLOWS else 0):
            variance = np.float32(0.0)
            for a in range(NOISE + 1):
                variance += leaves[a, visit] * leaves[a, visit]
            miss = values - leaves[MEAN, visit]
            tail = 1 + miss * miss * (1 / (7 * variance))  # of a Student-t with 7 degrees
            likelihood = 1 / (tail * tail * tail * tail * math.sqrt(variance))
            _scale_chance(draws, visit, likelihood)
    numbers = len(own.record.numbers)
    for category in category_gaps(own.record):
        slots = draws.pool[member.variables[numbers + category], at:]
        first_byte = member.leaf.shares + member.encoding.slot_starts[category]
        for visit in range(visits if member.roles[numbers + category] == FOLLOWS else 0):
            roots = member.trees.leaves[own.starts[visit] + first_byte :]
            for lane in range(WIDTH):
                own.weights[lane] = roots[np.uint64(slots[lane])] * (1 / 255)
            _scale_chance(draws, visit, load(own.weights, 0) * load(own.weights, 0))


@step
def _scale_chance(draws: DrawWork, visit: int, likelihood: Lanes) -> None:
    store(draws.chances, visit, at_least(load(draws.chances, visit) * likelihood, _LEAST_CHANCE))


@step
def _pick_leaves(own: ForestWork, draws: DrawWork, quantiles: Lanes) -> Lanes:
    """The visit at this quantile of each lane's chances. Its leaf goes to `draws.starts`."""
    visits = own.record.counts[0].visits
    whole = picks = splat(0.0)
    for visit in range(visits):
        whole += load(draws.chances, visit)
    rest = whole * quantiles
    for visit in range(visits - 1):
        rest -= load(draws.chances, visit)
        picks += where_positive(rest, 1.0, 0.0)
    store(own.weights, 0, picks)
    for lane in range(WIDTH):
        draws.starts[lane] = own.starts[np.uint64(own.weights[lane])]
    return picks


@step
def _draw_factors(member: Member, own: ForestWork, draws: DrawWork, at: int, picks: Lanes) -> None:
    """Draw standard normal factors, and move them to agree with earlier forests' draws.

    The move is Matheron's rule for one such number, applied to each in turn.
    """
    for a in range(RANK):
        store(draws.factors, a, normals(draws.state))
    loadings = new_square()
    for number in number_gaps(own.record):
        if member.roles[number] == FOLLOWS:
            leaves, variance = own.conditionals[number], splat(0.0)
            for a in range(NOISE + 1):
                loadings[0, a] = gather(leaves[a], picks)
                variance += loadings[0, a] * loadings[0, a]
            wanted = load(draws.pool, (member.variables[number], at))
            pull = (wanted - _leaf_value(own, draws, number, picks)) / variance
            for a in range(RANK):
                store(draws.factors, a, load(draws.factors, a) + pull * loadings[0, a])


@step
def _leaf_value(own: ForestWork, draws: DrawWork, number: int, picks: Lanes) -> Lanes:
    """A draw from the picked leaves' Gaussians, given the factors."""
    leaves = own.conditionals[number]
    value = gather(leaves[MEAN], picks) + gather(leaves[NOISE], picks) * normals(draws.state)
    for a in range(RANK):
        value += gather(leaves[a], picks) * load(draws.factors, a)
    return value


@step
def _draw_number(
    model: FactorModel, work: Workspace, index: int, number: int, picks: Lanes, model_key: np.uint64
) -> Lanes:
    """A draw from the mixture, moved and scaled as the corrections moved and scaled the mixture.

    Shrinkage is left out. It lowers a fill's error, but would flatten every slope fitted to draws.
    """
    member, own = model.members[index], work.forests[index]
    variable, warps, weight = member.variables[number], member.encoding.warps, own.total_weight[0]
    mean = own.sums[MEANS, number] / weight
    deviation = math.sqrt(max(own.sums[SQUARES, number] / weight - mean * mean, LEAST_VARIANCE))
    bent = math.asinh(own.sums[PLAIN_MEANS, number] / weight) - warps[SHIFT, number]
    uncorrected = bent / warps[BEND, number]

    error = (_leaf_value(own, work.draws, number, picks) - mean) / deviation
    if model_key:
        leverage = model.calibration.leverages[variable]
        shift, share = _model_error(own.record, leverage, scramble(model_key + np.uint64(variable)))
        error = math.sqrt(1 - share) * error + shift
    spread = work.record.posterior[model.offsets.spreads + variable]
    scale = spread * model.calibration.moments[variable].deviation
    centre = work.record.posterior[variable] - member.weights[number] * own.sums[SHRINKING, number]
    return centre + scale * (error + (mean - uncorrected) / deviation)


@step
def _model_error(record: Record, leverage: float, key: np.uint64) -> tuple[Lanes, float]:
    """Each lane's error in a regression on the known cells, in spreads, and its variance.

    Every coefficient has its own normal error, so records that are alike err alike.
    """
    error, squares = keyed_normals(key, 0), 1.0
    for number in record.numbers[: record.counts[0].known_numbers]:
        error += record.posterior[number] * keyed_normals(key, 1 + number)
        squares += record.posterior[number] ** 2
    for slot in record.categories[: record.counts[0].known_categories]:
        error += keyed_normals(key, 1 + len(record.numbers) + slot)
        squares += 1.0
    variance = min(leverage * squares, _MOST_MODEL_SHARE)
    return error * math.sqrt(variance / squares), variance


@step
def _draw_category(
    model: FactorModel, work: Workspace, index: int, category: int, model_key: np.uint64
) -> Lanes:
    """A slot from each picked leaf, changed just often enough to follow the posterior.

    This is the maximal coupling of the mixture m and the posterior p: a slot is kept with chance
    p / m, and otherwise replaced by one of those for which p exceeds m.
    """
    member, own, draws = model.members[index], work.forests[index], work.draws
    variable = member.variables[len(own.record.numbers) + category]
    first = int(np.int64(member.encoding.slot_starts[category]))
    count = member.encoding.slot_starts[category + 1] - first
    start = model.encoding.slot_starts[variable - len(work.record.numbers)]
    in_leaves, wanted = draws.slots[0], draws.slots[1]
    leaf_total = wanted_total = splat(1e-30)
    mixture_total, quads = 1e-30, new_square()
    for slot in range(count):
        if slot % QUAD_BYTES == 0:
            read_quads(member, draws.starts, first + slot, quads)
        root = root_share(quads, slot % QUAD_BYTES)
        chance = splat(work.record.posterior[model.offsets.probabilities + start + slot])
        if model_key:
            key = scramble(~model_key + np.uint64(start + slot))
            shift, _ = _model_error(own.record, model.calibration.leverages[variable], key)
            chance *= at_least(1 + shift / sqrt(chance + _MOST_MODEL_SHARE / 4), 1e-3)
        store(in_leaves, slot, root * root)
        store(wanted, slot, chance)
        leaf_total, wanted_total = leaf_total + root * root, wanted_total + chance
        mixture_total += own.shares[first + slot]

    picked = kept = excess_total = splat(0.0)
    rest = leaf_total * uniforms(draws.state)
    for slot in range(count):
        mixed, chance = own.shares[first + slot] / mixture_total, load(wanted, slot) / wanted_total
        picked = where_positive(rest, slot, picked)
        kept = where_positive(rest, chance / (mixed + 1e-20), kept)
        rest -= load(in_leaves, slot)
        store(wanted, slot, at_least(chance - mixed, 0.0))
        excess_total += load(wanted, slot)
    other, rest = picked, excess_total * uniforms(draws.state)
    for slot in range(count):
        other = where_positive(rest, slot, other)
        rest -= load(wanted, slot)
    return where_positive(kept - uniforms(draws.state), picked, other)
