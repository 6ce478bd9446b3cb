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
    point_below,
    snap,
    value_of,
)
from faircut.forest.constraints.network import Network
from faircut.forest.constraints.propagation import (
    AT_MOST_ONE,
    LOOKUP,
    PRODUCT,
    contradicts,
    is_group,
    open_terms,
    propagate,
    settle,
    solve,
)
from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import kernel, routine, step
from faircut.forest.simd.random import scramble

BY_CELLS, FILLS = -1, -2
"""In place of a first row: the answers are draws keyed by a row's cells alone, or are fills."""

_FILL = np.uint64(0)  # in place of a draw's random key
_ONE = np.uint64(1)
_NEIGHBOURS = 64  # allowed values around a proposal that are tried, if it does not fit
_PRIOR = 1e-6  # the weight of a member's training share, which breaks ties in a one-hot group
_FLOAT_ERROR = 1e-12


@kernel
def repair_rows(network: Network, answers: Matrix, seed: int, first_row: int) -> None:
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
        row_key = _FILL if first_row == FILLS else _row_key(answers[0, row], seed, first_row, row)
        for answer in range(len(answers)):
            key = _FILL if first_row == FILLS else scramble(row_key + np.uint64(answer)) | _ONE
            _repair(network, first, stop, answers[answer, row], key)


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
def _row_key(row: Doubles, seed: int, first_row: int, position: int) -> np.uint64:
    key = scramble(np.uint64(seed) + np.uint64(1))
    if first_row != BY_CELLS:
        return scramble(key + np.uint64(first_row + position))
    for value in row:
        key = scramble(key + np.float64(math.inf if math.isnan(value) else value).view(np.uint64))
    return key


@step
def _uniform(key: np.uint64, purpose: int) -> float:
    """A random number from 0 up to 1, which depends on the key and the purpose alone."""
    return float(np.int64(scramble(key + np.uint64(2 * purpose)) >> np.uint64(11))) * 2.0**-53


@step
def _repair(network: Network, first: int, stop: int, row: Doubles, key: np.uint64) -> None:
    """Settle the open cells of one answer, whose gaps are those from `first` to `stop`."""
    for index in range(first, stop):
        gap = network.gaps[index]
        cell, value = network.cells[gap.variable], row[network.variables[gap.variable].column]
        gap.guess = value if key == _FILL else gap.guess
        cell.open, cell.low, cell.high, cell.guess = gap.open, gap.low, gap.high, gap.guess
        cell.value = min(max(value, gap.low), gap.high)
    for index in range(first, stop):
        at = network.gaps[index].variable
        if network.cells[at].open:
            _choose(network, at, key)
            propagate(network, np.bool_(False))
        row[network.variables[at].column] = network.cells[at].value


@step
def _choose(network: Network, at: int, key: np.uint64) -> None:
    """Settle one cell, or all the cells of its one-hot group."""
    variable, cell = network.variables[at], network.cells[at]
    value, balanced = cell.value, variable.levels > 0
    for link in range(variable.first_link, variable.stop_link):
        rule = network.rules[network.links[link]]
        if is_group(rule):
            _choose_member(network, rule, key)
            return
        total = network.cells[network.terms[rule.first_term].variable]
        if rule.kind <= PRODUCT and not (balanced or total.open):
            value, balanced = _take_share(network, rule, at), True
    if variable.levels:
        value = np.rint(value)
    else:
        coarse = is_listed(variable) or variable.step > variable.grain
        threshold = _uniform(key, at) if key != _FILL and coarse else NEAREST
        value = snap(network.entries, variable, value, cell.low, cell.high, threshold)
    if variable.stop_link > variable.first_link and not _fits(network, at, value):
        value = _replace(network, at, value, key)
    settle(network, at, value)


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


@routine
def _fits(network: Network, at: int, value: float) -> bool:
    """Whether a value agrees with its lookups, and leaves an equation's last gap a valid value."""
    variable, cell = network.variables[at], network.cells[at]
    cell.value = value
    for link in range(variable.first_link, variable.stop_link):
        rule = network.rules[network.links[link]]
        if rule.kind == LOOKUP:
            if network.terms[rule.first_term].variable == at and contradicts(network, rule, value):
                return False
        elif rule.kind <= PRODUCT:
            cell.open = False
            count, last = open_terms(network, rule)
            cell.open = True
            if count == 1:
                solution, error = solve(network, rule, last)
                other = network.terms[last].variable
                bounds, other_variable = network.cells[other], network.variables[other]
                nearest = snap(
                    network.entries, other_variable, solution, bounds.low, bounds.high, NEAREST
                )
                error += network.terms[last].rounding + SLACK * other_variable.grain
                if math.isinf(solution) or (
                    abs(nearest - solution) > error + _FLOAT_ERROR * abs(solution)
                ):
                    return False
    return True


@step
def _replace(network: Network, at: int, proposal: float, key: np.uint64) -> float:
    """Another value that fits, or failing that the proposal.

    A number gets the nearest. A category gets the commonest, or for a draw one by its frequency.
    """
    variable, cell, entries = network.variables[at], network.cells[at], network.entries
    chosen, weight = proposal, 0.0
    if variable.levels:
        for index in range(variable.first_entry, variable.stop_entry):
            entry = entries[index]
            if _fits(network, at, entry.key):
                better = entry.value > weight
                weight = max(weight, entry.value) if key == _FILL else weight + entry.value
                if key != _FILL:
                    better = _uniform(key, len(network.cells) + index) * weight < entry.value
                chosen = entry.key if better else chosen
    elif is_listed(variable) or variable.step > 0:
        point = point_below(entries, variable, proposal)
        for turn in range(2, _NEIGHBOURS + 2):
            value = value_of(entries, variable, point + (turn // 2) * (1 - 2 * (turn % 2)))
            if cell.low <= value <= cell.high and _fits(network, at, value):
                return value
    return chosen


@step
def _choose_member(network: Network, rule: Record, key: np.uint64) -> None:
    """Give a one-hot group its 1: for a fill, to the likeliest member.

    A draw with one 1 keeps it, and one with none takes a member by its probability. Among several,
    Feige and Vondrák's fair contention resolution keeps each member's probability as it was. Where
    a group may be empty, having no 1 competes as one more member.
    """
    total = drawn_total = best = 0.0
    drawn, winner, taken = 0, -1, False
    for index in range(rule.first_term, rule.stop_term):
        at = network.terms[index].variable
        cell, chance = network.cells[at], _chance(network, at)
        taken |= not cell.open and cell.value > 0.5
        total += chance
        if cell.open and cell.value > 0.5:
            drawn, drawn_total = drawn + 1, drawn_total + chance
        if chance > best:
            best, winner = chance, at
    empty = max(1 - total, 0.0) if rule.kind == AT_MOST_ONE else 0.0
    if key != _FILL:
        purpose = len(network.cells) + len(network.entries) + 2 * rule.first_term
        if _uniform(key, purpose) < empty:
            drawn, drawn_total = drawn + 1, drawn_total + empty
        total += empty
        left, winner = _uniform(key, purpose + 1) * total, -1 if empty else winner
        for index in range(rule.first_term, rule.stop_term):
            at = network.terms[index].variable
            cell, weight = network.cells[at], _chance(network, at)
            if drawn and not (cell.open and cell.value > 0.5):
                continue
            if drawn == 1:
                weight = total
            elif drawn:
                weight = (drawn_total - weight) / (drawn - 1) + (total - drawn_total) / drawn
            winner = at if 0 <= left < weight else winner
            left -= weight
    elif empty > best:
        winner = -1
    for index in range(rule.first_term, rule.stop_term):
        at = network.terms[index].variable
        if network.cells[at].open:
            settle(network, at, 1.0 if at == winner and not taken else 0.0)


@step
def _chance(network: Network, at: int) -> float:
    """The forest's probability that an open member is the 1."""
    cell = network.cells[at]
    return float(cell.guess + _PRIOR * network.variables[at].mean) if cell.open else 0.0
