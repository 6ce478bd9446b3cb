"""The kernel that draws a record's gaps jointly: a leaf by its weight, then z, then the noise."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import (
    BEND,
    CELL,
    CENTRE,
    RANK,
    SHIFT,
    UNIT,
    Calibration,
    Doubles,
    Parts,
)
from faircut.forest.factor.filling.mixture import condition, read_cell, solve_upper
from faircut.forest.factor.filling.predict import impute
from faircut.forest.factor.filling.records import apply_rules, has_gap, keep_in_range
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.simd.lanes import WIDTH, Floats, highest, new_square, splat
from faircut.forest.simd.random import State, normal, scramble, uniform


@kernel
def draw(
    parts: Parts,
    calibration: Calibration,
    work: Workspace,
    matrix: Matrix,
    no_posteriors: Floats,
    key: np.uint64,
    first_row: int,
    state: State,
) -> None:
    """Fill the matrix in place."""
    for index in range(len(matrix)):
        row = matrix[index]
        if not has_gap(row, parts.target):
            continue
        state[0] = scramble(key + scramble(np.uint64(first_row + index)))
        impute(parts, work, matrix[index : index + 1], no_posteriors)
        for column in range(len(row)):
            row[column] = work.given[column]
        apply_rules(parts.rules, row)
        if has_gap(row, -1):
            weight = _pick_leaf(work, state)
            _draw_categories(parts, work, weight, state, row)
            _draw_numbers(parts, calibration, work, weight, state, row)
        keep_in_range(parts.encoding, work.given, row)


draw_rows = Direct(draw)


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
def _pick_leaf(work: Workspace, state: State) -> float:
    """Put one of the leaves visited in every lane. Returns the weight of them all."""
    top, whole = work.scores[0], 0.0
    for score in work.scores:
        top = max(top, score)
    for visit in range(len(work.scores)):
        work.scores[visit] = math.exp(work.scores[visit] - top)
        whole += work.scores[visit]
    start = work.starts[_pick(work.scores, state)]
    for lane in range(WIDTH):
        work.starts[lane] = start
    return whole


@step
def _draw_categories(
    parts: Parts, work: Workspace, weight: float, state: State, row: Doubles
) -> None:
    """From the leaf's shares, scaled as the corrector scaled the mixture's."""
    encoding, chances = parts.encoding, work.outputs
    roots = parts.trees.leaves[work.starts[0] + CELL * len(work.numbers) :]
    for category, column in enumerate(encoding.category_columns):
        if not math.isnan(row[column]):
            continue
        first, stop = encoding.slot_starts[category], encoding.slot_starts[category + 1]
        for slot in range(first, stop):
            ratio = work.posterior[parts.offsets.shares + slot] / (
                work.shares[slot] / weight + 1e-9
            )
            chances[slot] = ratio * float(roots[slot]) ** 2
        chosen, rest = first + _pick(chances[first:stop], state), uniform(state)
        start = encoding.level_starts[category]
        row[column] = encoding.slot_levels[chosen]
        for level in range(start, encoding.level_starts[category + 1]):
            if encoding.level_slots[level] == chosen and rest >= 0:
                row[column], rest = level - start, rest - encoding.level_shares[level]
        apply_rules(parts.rules, row)


@step
def _draw_numbers(
    parts: Parts,
    calibration: Calibration,
    work: Workspace,
    weight: float,
    state: State,
    row: Doubles,
) -> None:
    """From the leaf's Gaussian, moved from the mixture's mean and spread to the corrected ones."""
    encoding, posterior, known = parts.encoding, work.posterior, 0
    for number in range(len(work.numbers)):
        known += posterior[parts.offsets.gaps + number] == 0
    factor, loadings = new_square(), new_square()
    condition(parts.trees.leaves, work.starts, work, known, factor)
    for a in range(RANK):
        factor[RANK, a] += normal(state)
    solve_upper(factor, factor, RANK)
    for number in work.numbers[known:]:
        column = encoding.number_columns[number]
        if not math.isnan(row[column]):
            continue
        mean, precision = read_cell(parts.trees.leaves, work.starts, number, loadings)
        offset = splat(normal(state))
        for a in range(RANK):
            offset += loadings[0, a] * factor[RANK, a]
        centre = work.sums[0, number] / weight
        deviation = math.sqrt(max(work.sums[1, number] / weight - centre**2, 1e-6))
        score = (highest(mean + offset / precision) - centre) / deviation
        error = calibration.moments[number, 0] + calibration.moments[number, 1] * score
        value = posterior[number] + posterior[parts.offsets.spreads + number] * error
        plain = math.sinh(encoding.warps[BEND, number] * value + encoding.warps[SHIFT, number])
        row[column] = encoding.ranges[CENTRE, number] + encoding.ranges[UNIT, number] * plain
        apply_rules(parts.rules, row)
