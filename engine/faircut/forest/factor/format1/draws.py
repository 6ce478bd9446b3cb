"""Format 1's sampler. A seed must give the same draws for good, so each random number counts."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import BEND, CENTRE, RANK, SHIFT, UNIT, Doubles
from faircut.forest.factor.filling.draws import level_in
from faircut.forest.factor.filling.inference import infer
from faircut.forest.factor.filling.leaves import condition_full, read_full_cell
from faircut.forest.factor.filling.mixture import LEAST_VARIANCE
from faircut.forest.factor.filling.records import has_gap, number_gaps
from faircut.forest.factor.filling.workspace import MEANS, SQUARES, Workspace
from faircut.forest.factor.format1.rules import Rules, apply_rules
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.algebra import solvers_of
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.simd.lanes import WIDTH, Floats, highest, new_square, splat
from faircut.forest.simd.random import State, normal, scramble, uniform

_, _solve_upper = solvers_of(RANK)


@kernel
def _draw(
    model: FactorModel,
    work: Workspace,
    rules: Rules,
    matrix: Matrix,
    keys: NDArray[np.uint64],
    first_row: int,
    out: Matrix,
) -> None:
    """Write a completed copy of the matrix for each key: a leaf, then its factors and noise."""
    own, state = work.forests[0], work.draws.state
    for index in range(len(matrix)):
        for draw in range(len(keys)):
            for column in range(matrix.shape[1]):
                out[draw, index, column] = matrix[index, column]
        if not has_gap(matrix[index], model.target):
            continue
        infer(model, work, matrix[index], False)
        weight = _scores_to_weights(own.scores)
        for draw in range(len(keys)):
            state[0] = scramble(keys[draw] + scramble(np.uint64(first_row + index)))
            start = own.starts[_pick(own.scores, state)]
            for lane in range(WIDTH):
                work.draws.starts[lane] = start
            _draw_categories(model, work, rules, weight, out[draw, index])
            _draw_numbers(model, work, rules, weight, out[draw, index])


draw_rows = Direct(_draw)


@step
def _scores_to_weights(scores: Floats) -> float:
    """Replace scores with weights, and return their sum."""
    top, whole = scores[0], 0.0
    for score in scores:
        top = max(top, score)
    for visit in range(len(scores)):
        scores[visit] = math.exp(scores[visit] - top)
        whole += scores[visit]
    return whole


@step
def _pick(weights: Floats, state: State) -> int:
    whole = 0.0
    for weight in weights:
        whole += weight
    rest = whole * uniform(state)
    for at in range(len(weights) - 1):
        rest -= weights[at]
        if rest < 0:
            return at
    return len(weights) - 1


@step
def _draw_categories(
    model: FactorModel, work: Workspace, rules: Rules, weight: float, row: Doubles
) -> None:
    """Draw from the leaf's shares, scaled as the corrector scaled the mixture's."""
    encoding, own, state = model.encoding, work.forests[0], work.draws.state
    roots = model.members[0].trees.leaves[work.draws.starts[0] + model.members[0].leaf.shares :]
    for category, column in enumerate(encoding.category_columns):
        if math.isnan(row[column]):
            first, stop = encoding.slot_starts[category], encoding.slot_starts[category + 1]
            for slot in range(first, stop):
                corrected = own.record.posterior[model.offsets.probabilities + slot]
                ratio = corrected / (own.shares[slot] / weight + 1e-9)
                own.outputs[slot] = ratio * float(roots[slot]) ** 2
            chosen = first + _pick(own.outputs[first:stop], state)
            row[column] = level_in(encoding, category, chosen, state)
            apply_rules(rules, row)


@step
def _draw_numbers(
    model: FactorModel, work: Workspace, rules: Rules, weight: float, row: Doubles
) -> None:
    """Draw from the leaf's Gaussian, moved to the corrected mean and spread."""
    encoding, own, state = model.encoding, work.forests[0], work.draws.state
    leaves, starts, posterior = (
        model.members[0].trees.leaves,
        work.draws.starts,
        own.record.posterior,
    )
    factor, loadings = new_square(), new_square()
    condition_full(leaves, starts, own, factor)
    for a in range(RANK):
        factor[RANK, a] += normal(state)
    _solve_upper(factor, factor, RANK)
    for number in number_gaps(own.record):
        column = encoding.number_columns[number]
        if not math.isnan(row[column]):
            continue
        mean, precision = read_full_cell(leaves, starts, number, loadings)
        offset = splat(normal(state))
        for a in range(RANK):
            offset += loadings[0, a] * factor[RANK, a]
        centre = own.sums[MEANS, number] / weight
        deviation = math.sqrt(max(own.sums[SQUARES, number] / weight - centre**2, LEAST_VARIANCE))
        score = (highest(mean + offset / precision) - centre) / deviation
        moments = model.calibration.moments[number]
        error = moments.mean + moments.deviation * score
        value = posterior[number] + posterior[model.offsets.spreads + number] * error
        plain = math.sinh(encoding.warps[BEND, number] * value + encoding.warps[SHIFT, number])
        row[column] = encoding.ranges[CENTRE, number] + encoding.ranges[UNIT, number] * plain
        apply_rules(rules, row)
