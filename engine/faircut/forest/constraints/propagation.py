"""Constraint propagation: what the settled cells of a row say about its open ones.

A rule narrows the bounds of its open cells, or settles one that follows exactly. Each change wakes
the other rules of that cell, until nothing changes. A rule that the known cells already break is
passed over, since known cells are never changed.
"""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from faircut.forest.constraints.constraint import LARGEST, VAGUE, Kind
from faircut.forest.constraints.lattice import (
    NEAREST,
    SLACK,
    Record,
    last_not_above,
    snap,
    to_grain,
)
from faircut.forest.constraints.network import WORD_BITS, Equations, Network
from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import kernel, routine, step

SUM, PRODUCT, LOOKUP = int(Kind.SUM), int(Kind.PRODUCT), int(Kind.LOOKUP)
ONE_HOT, AT_MOST_ONE = int(Kind.ONE_HOT), int(Kind.AT_MOST_ONE)
LOG = int(Kind.LOG)
_ORDER, _APPROXIMATION = int(Kind.ORDER), int(Kind.APPROXIMATION)

# Deviations. In a product, a known 0 often stands for "not measured", so it is not passed on to a
# column that is never near 0.
_FAR_FROM_ZERO = 3.0
_TURNS = 32  # for each rule, after which bounds that creep round a cycle are left where they are

Rules = Literal[True] | None
"""Whether a network has any rule, told to kernels as `Equations` is. One that has only grids and
lists of values compiles in a third of the time."""


@kernel
def deduce_rows(network: Network, matrix: Matrix, rules: Rules, equations: Equations) -> int:
    """Fill in place the gaps that follow exactly, and return how many stay open.

    All gaps are listed in the network for the repair, if it has room for those of every row.
    """
    cells, gaps = network.cells, network.gaps
    has_room = len(gaps) >= len(matrix) * len(cells)
    left = stop = 0
    for row in range(len(matrix)):
        first = stop = stop if has_room else 0
        for at in range(len(cells)):
            cell = cells[at]
            cell.value = cell.low = cell.high = matrix[row, network.variables[at].column]
            cell.open = math.isnan(cell.value)
            gaps[np.uint64(stop)].variable = at  # kept only if it is open, which spares a branch
            stop += cell.open
        for index in range(first, stop):
            at = gaps[index].variable
            variable, cell = network.variables[at], cells[at]
            cell.low, cell.high = variable.floor, variable.ceiling
            _wake(network, at)
        if rules is not None:
            propagate(network, stop > first, equations)
        for index in range(first, stop):
            gap, cell = gaps[index], cells[gaps[index].variable]
            gap.row, gap.open, gap.low, gap.high = row, cell.open, cell.low, cell.high
            matrix[row, network.variables[gap.variable].column] = cell.value
            left += cell.open
    network.gap_count[0] = stop * has_room
    return left


@step
def _wake(network: Network, at: int) -> None:
    """Put a variable's rules on the agenda."""
    for word in range(len(network.agenda)):
        network.agenda[word] |= network.wakes[at, word]


@step
def settle(network: Network, at: int, value: float) -> None:
    """Close a cell with this value."""
    cell = network.cells[at]
    cell.value = cell.low = cell.high = value
    cell.open = False
    _wake(network, at)


@routine
def propagate(network: Network, approximate: bool | np.bool_, equations: Equations) -> None:
    """Apply the waiting rules, always the first of them, until none is left.

    Approximations are for known cells. They would only magnify the errors of a forest's fills.
    """
    turns, word = _TURNS * len(network.rules), 0
    while word < len(network.agenda):
        waiting = network.agenda[word]
        if not waiting:
            word += 1
            continue
        bit = np.uint64(1) << trailing_zeros(waiting)
        rule = network.rules[word * WORD_BITS + np.int64(trailing_zeros(waiting))]
        network.agenda[word] ^= bit
        turns -= 1
        if turns < 0 or (rule.kind == _APPROXIMATION and not approximate):
            continue
        if rule.kind == LOOKUP:
            _apply_lookup(network, rule)
        elif equations is not None and is_group(rule):
            _apply_group(network, rule)
            network.agenda[word] &= ~bit  # it has woken itself, and has no more to say
        else:
            _apply_arithmetic(network, rule, equations)
        word = 0


@step
def is_group(rule: Record) -> bool:
    """Whether a rule is about a one-hot group."""
    return bool((rule.kind == ONE_HOT) | (rule.kind == AT_MOST_ONE))


@step
def _apply_group(network: Network, rule: Record) -> None:
    """A 1 makes the other members 0, and the last open member of a full group is the 1."""
    count, taken = list_open_members(network, rule)
    if taken or (count == 1 and rule.kind == ONE_HOT):
        for index in range(count):
            settle(network, network.members[index], 0.0 if taken else 1.0)


@step
def list_open_members(network: Network, rule: Record) -> tuple[int, bool]:
    """Put a group's open members first in `members`. Gives their count, and if a 1 is settled."""
    count, taken = 0, False
    for term in range(np.uint64(rule.first_term), np.uint64(rule.stop_term)):
        at = network.terms[term].variable
        cell = network.cells[np.uint64(at)]
        network.members[np.uint64(count)] = at  # kept only if it is open, which spares a branch
        count += cell.open
        taken |= (cell.value > 0.5) & (cell.open == 0)
    return count, taken


@step
def _apply_arithmetic(network: Network, rule: Record, equations: Equations) -> None:
    """An equation gives its last open cell. Until then a sum bounds them, as an order does."""
    count, last = open_terms(network, rule)
    if equations is not None and count == 1 and rule.kind != _ORDER:
        if rule.kind != _APPROXIMATION or last == rule.first_term:
            _apply_equation(network, rule, last)
    elif count:
        for side in range(2 * (rule.kind == SUM) + (rule.kind == _ORDER)):
            _apply_inequality(network, rule, 1.0 - 2 * side)


@step
def open_terms(network: Network, rule: Record) -> tuple[int, int]:
    """How many of a rule's cells are open, and the term of the last of them."""
    count, last = 0, rule.first_term
    for term in range(rule.first_term, rule.stop_term):
        is_open = network.cells[network.terms[term].variable].open
        count, last = count + is_open, term if is_open else last
    return count, last


@routine
def contradicts(network: Network, rule: Record, key: float) -> bool:
    """Whether a lookup gives this key another value than the one that is settled."""
    at = network.terms[rule.first_term + 1].variable
    cell = network.cells[at]
    distance = abs(_look_up(network, rule, key) - cell.value)
    return bool(not cell.open and distance > network.variables[at].grain / 4)


@step
def _look_up(network: Network, rule: Record, key: float) -> float:
    """NaN for a key without an entry. A rounded fill may differ from its key in the last bit."""
    near = network.variables[network.terms[rule.first_term].variable].grain / 4
    at = last_not_above(network.entries, rule.first_entry, rule.stop_entry, key + near)
    entry = network.entries[at]
    return float(entry.value) if abs(entry.key - key) <= near else math.nan


@step
def _apply_lookup(network: Network, rule: Record) -> None:
    """A settled key gives the value, and a settled value may rule out one of a key's two levels."""
    key, given = (
        network.terms[rule.first_term].variable,
        network.terms[rule.first_term + 1].variable,
    )
    if network.cells[key].open == network.cells[given].open:
        return
    if network.cells[given].open:
        value = _look_up(network, rule, network.cells[key].value)
        if not math.isnan(value):
            settle(network, given, value)
    elif network.variables[key].levels == 2:
        not_first, not_second = contradicts(network, rule, 0.0), contradicts(network, rule, 1.0)
        if not_first != not_second:
            settle(network, key, 1.0 if not_first else 0.0)


@step
def _apply_equation(network: Network, rule: Record, term: int) -> None:
    """Settle an equation's one open term, or bound it if rounding leaves it vague."""
    at = network.terms[term].variable
    variable, cell = network.variables[at], network.cells[at]
    if rule.kind >= LOG:
        value, error = solve_log(network, rule, term)
    else:
        value, error = solve(network, rule, term)
    if not abs(value) + error < LARGEST:
        return
    low, high = to_grain(variable, value - error), to_grain(variable, value + error)
    vague = high - low > max(2 * VAGUE * variable.deviation, 2 * variable.grain)
    if vague and rule.kind != _APPROXIMATION:
        _narrow(network, at, low, high)
        return
    # The equation outranks the cell's bounds, unless its own error lets both hold.
    if variable.levels or (low <= cell.high and high >= cell.low):
        low, high = min(max(low, cell.low), cell.high), max(min(high, cell.high), cell.low)
    settle(network, at, snap(network.entries, variable, value, low, high, NEAREST))
    cell.low, cell.high = min(low, cell.value), max(high, cell.value)


@routine
def solve(network: Network, rule: Record, wanted: int) -> tuple[float, float]:
    """The value that an equation gives one term from the others' values, and its greatest error."""
    total, error = rule.constant, rule.tolerance
    # A product is numerator / denominator. Their errors are found by moving each factor both ways.
    numerator = denominator = most = least = 1.0
    own = network.terms[wanted]
    for at in range(rule.first_term, rule.stop_term):
        term = network.terms[at]
        variable, cell = network.variables[term.variable], network.cells[term.variable]
        if at == wanted:
            continue
        doubt = term.rounding + (0.0 if cell.open else (cell.high - cell.low) / 2)
        doubt += rule.precision * abs(cell.value)
        if rule.kind != PRODUCT:
            total -= term.weight * cell.value
            error += abs(term.weight) * doubt
            continue
        value = variable.offset + variable.factor * cell.value
        for _ in range(int(abs(term.weight))):
            if term.weight * own.weight < 0:
                numerator *= value
                most *= abs(value) + variable.factor * doubt
            else:
                denominator *= value
                least *= max(abs(value) - variable.factor * doubt, 0.0)
    if rule.kind != PRODUCT:
        return total / own.weight, error / abs(own.weight)
    constant = rule.constant if own.weight > 0 else 1 / rule.constant
    value, largest = constant * numerator / denominator, abs(constant) * most / least
    if abs(own.weight) > 1:
        value, largest = value ** (1 / abs(own.weight)), largest ** (1 / abs(own.weight))
    variable = network.variables[own.variable]
    usual = variable.offset / variable.factor + variable.mean
    if value == 0 and abs(usual) > _FAR_FROM_ZERO * variable.deviation:
        return math.nan, 0.0
    return (value - variable.offset) / variable.factor, abs(largest - abs(value)) / variable.factor


@step
def solve_log(network: Network, rule: Record, wanted: int) -> tuple[float, float]:
    """The value that y = constant + slope · ln(x + shift) gives one term, and its error."""
    other = network.terms[2 * rule.first_term + 1 - wanted]
    cell = network.cells[other.variable]
    slope, shift = -network.terms[rule.first_term + 1].weight, rule.kind - LOG
    doubt = other.rounding + (cell.high - cell.low) / 2 + rule.precision * (abs(cell.value) + shift)
    if wanted == rule.first_term:
        value = rule.constant + slope * math.log(cell.value + shift)
        return value, abs(slope * doubt / (cell.value + shift)) + rule.precision * abs(value)
    power = math.exp((cell.value - rule.constant) / slope)
    return power - shift, power * (math.expm1(doubt / abs(slope)) + rule.precision)


@step
def _apply_inequality(network: Network, rule: Record, sign: float) -> None:
    """Narrow the open cells by Σ w x ≤ constant, or with a sign of -1 by the reverse."""
    room, unbounded = sign * rule.constant + rule.tolerance, 0
    for at in range(rule.first_term, rule.stop_term):
        term = network.terms[at]
        least = _least(network.cells[term.variable], sign * term.weight)
        unbounded += math.isinf(least)
        room += abs(term.weight) * term.rounding - (0.0 if math.isinf(least) else least)
    for at in range(rule.first_term, rule.stop_term if unbounded < 2 else rule.first_term):
        term = network.terms[at]
        cell, weight = network.cells[term.variable], sign * term.weight
        least = _least(cell, weight)
        if cell.open and unbounded == math.isinf(least):
            bound = (room + (0.0 if unbounded else least)) / weight
            low, high = (-math.inf, bound) if weight > 0 else (bound, math.inf)
            if low > cell.low or high < cell.high:
                _narrow(network, term.variable, low, high)


@step
def _least(cell: Record, weight: float) -> float:
    """The least that a weighted cell can add to a sum."""
    return float(weight * ((cell.low if weight > 0 else cell.high) if cell.open else cell.value))


@routine
def _narrow(network: Network, at: int, low: float, high: float) -> None:
    """Bring an open cell's bounds within these, unless no value would be left."""
    variable, cell = network.variables[at], network.cells[at]
    if variable.grain > 0:
        low = np.ceil(low / variable.grain - SLACK) * variable.grain
        high = np.floor(high / variable.grain + SLACK) * variable.grain
    low, high = max(cell.low, low), min(cell.high, high)
    possible = low <= high and low < LARGEST and high > -LARGEST
    if possible and (low > cell.low or high < cell.high):
        cell.low, cell.high = low, high
        if low == high:
            cell.value, cell.open = low, False
        _wake(network, at)
