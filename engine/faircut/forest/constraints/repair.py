"""Kernels that make a forest's answers obey, in the gaps that deduction left open.

A repair takes the forest's answers as proposals. It settles the open cells one at a time, each as
near its proposal as the cells before it allow, and propagates each choice. Every value is rounded
as it is settled, so the last cell of an equation makes that exact after rounding.
"""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.constraints.constraint import LARGEST, Doubles
from faircut.forest.constraints.lattice import (
    NEAREST,
    SLACK,
    Record,
    is_listed,
    snap,
)
from faircut.forest.constraints.network import Equations, Network
from faircut.forest.constraints.one_hot import choose_member
from faircut.forest.constraints.propagation import (
    LOG,
    PRODUCT,
    Rules,
    is_group,
    propagate,
    settle,
    solve,
    solve_log,
)
from faircut.forest.constraints.randomness import FILL, FILLS, key_of_row, uniform
from faircut.forest.constraints.replacing import fits, replacement
from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import kernel, step
from faircut.forest.simd.random import scramble

_ONE = np.uint64(1)  # set in a draw's key, so that it is never a fill's


@kernel
def repair_rows(
    network: Network, answers: Matrix, seed: int, first_row: int, rules: Rules, equations: Equations
) -> None:
    """Repair in place [answer, row, column], for the rows that were last deduced.

    The fills must be repaired before any draws, which need the probabilities that they hold.
    """
    stop = 0
    while stop < network.gap_count[0]:
        first, row, left = stop, network.gaps[stop].row, 0
        while stop < network.gap_count[0] and network.gaps[stop].row == row:
            left += network.gaps[stop].open
            stop += 1
        if not left:
            continue
        for at in range(len(network.cells) if len(network.rules) else 0):
            cell = network.cells[at]
            cell.value = cell.low = cell.high = answers[0, row, network.variables[at].column]
            cell.open = False
        row_key = FILL if first_row == FILLS else key_of_row(answers[0, row], seed, first_row, row)
        for answer in range(len(answers)):
            key = FILL if first_row == FILLS else scramble(row_key + np.uint64(answer)) | _ONE
            _repair(network, first, stop, answers[answer, row], key, rules, equations)


@kernel
def bound_rows(network: Network, filled: Matrix, lower: Matrix, upper: Matrix) -> None:
    """Move interval ends to values that the known cells allow, around the repaired fills."""
    for index in range(network.gap_count[0]):
        gap = network.gaps[index]
        variable, low, high = network.variables[gap.variable], gap.low, gap.high
        place = gap.row, variable.column
        if variable.levels:
            continue
        if gap.open:
            low = snap(network.entries, variable, lower[place], gap.low, gap.high, NEAREST)
            high = snap(network.entries, variable, upper[place], gap.low, gap.high, NEAREST)
        lower[place], upper[place] = min(low, filled[place]), max(high, filled[place])


@step
def _repair(
    network: Network,
    first: int,
    stop: int,
    row: Doubles,
    key: np.uint64,
    rules: Rules,
    equations: Equations,
) -> None:
    """Settle the open cells of one answer, whose gaps are those from `first` to `stop`."""
    for index in range(first, stop):
        gap = network.gaps[index]
        cell, value = network.cells[gap.variable], row[network.variables[gap.variable].column]
        gap.guess = value if key == FILL else gap.guess
        cell.open, cell.low, cell.high, cell.guess = gap.open, gap.low, gap.high, gap.guess
        cell.value = min(max(value, gap.low), gap.high)
    for index in range(first, stop):
        at = network.gaps[index].variable
        if network.cells[at].open:
            _choose(network, at, key, rules, equations)
            if rules is not None:
                propagate(network, np.bool_(False), equations)
        row[network.variables[at].column] = network.cells[at].value


@step
def _choose(network: Network, at: int, key: np.uint64, rules: Rules, equations: Equations) -> None:
    """Settle one cell, or all the cells of its one-hot group."""
    variable, cell = network.variables[at], network.cells[at]
    value, balanced = cell.value, variable.levels > 0
    for link in range(variable.first_link, variable.stop_link):
        if equations is None:
            break
        rule = network.rules[network.links[link]]
        if is_group(rule):
            choose_member(network, rule, key)
            return
        total = network.cells[network.terms[rule.first_term].variable]
        if rule.kind <= PRODUCT and not (balanced or total.open):
            value, balanced = _take_share(network, rule, at), True
        elif rule.kind >= LOG and total.open and not balanced:
            value = _from_logarithm(network, rule, at, value)
    if variable.levels:
        value = np.rint(value)
    else:
        coarse = is_listed(variable) or variable.step > variable.grain
        threshold = uniform(key, at) if key != FILL and coarse else NEAREST
        value = snap(network.entries, variable, value, cell.low, cell.high, threshold)
    is_linked = variable.stop_link > variable.first_link
    if rules is not None and is_linked and not fits(network, at, value, equations):
        value = replacement(network, at, value, key, equations)
    settle(network, at, value)


@step
def _from_logarithm(network: Network, rule: Record, at: int, proposal: float) -> float:
    """A number takes the proposal for its logarithm, whose tamer tails a forest fits better."""
    term = rule.first_term + 1
    value = solve_log(network, rule, term)[0]
    return value if network.terms[term].variable == at and abs(value) < LARGEST else proposal


@step
def _take_share(network: Network, rule: Record, at: int) -> float:
    """A proposal moved by its share of what an equation is off by, in proportion to variance.

    A part that is never negative varies in proportion to its size, so a part at 0 stays there.
    """
    own_term, own, total = rule.first_term, 0.0, 0.0
    for index in range(rule.first_term, rule.stop_term):
        term = network.terms[index]
        variable, cell = network.variables[term.variable], network.cells[term.variable]
        variance = (term.weight * variable.deviation) ** 2 * cell.open
        if rule.kind == PRODUCT:
            variance /= (variable.mean + variable.offset / variable.factor) ** 2
        elif variable.floor > -math.inf:
            variance *= (cell.value - variable.floor) / (variable.mean - variable.floor) + SLACK
        total += variance
        if term.variable == at:
            own_term, own = index, variance
    variable, value = network.variables[at], network.cells[at].value
    solution, error = solve(network, rule, own_term)
    solution = min(max(value, solution - error), solution + error)
    moved = value + own / total * (solution - value)
    if rule.kind == PRODUCT:
        zero = -variable.offset / variable.factor
        moved = zero + (value - zero) * ((solution - zero) / (value - zero)) ** (own / total)
    return float(moved if abs(moved) < LARGEST else value)
