"""Kernel steps that test a proposed value against its rules, and find another if it fails."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.constraints.lattice import (
    NEAREST,
    SLACK,
    is_listed,
    point_below,
    snap,
    value_of,
)
from faircut.forest.constraints.network import Equations, Network
from faircut.forest.constraints.propagation import (
    LOOKUP,
    PRODUCT,
    contradicts,
    open_terms,
    solve,
)
from faircut.forest.constraints.randomness import FILL, uniform
from faircut.forest.simd.jit import routine, step

_NEIGHBOURS = 64  # allowed values around a proposal that are tried, if it does not fit
_FLOAT_ERROR = 1e-12


@routine
def fits(network: Network, at: int, value: float, equations: Equations) -> bool:
    """Whether a value agrees with its lookups, and leaves an equation's last gap a valid value."""
    variable, cell = network.variables[at], network.cells[at]
    cell.value = value
    for link in range(variable.first_link, variable.stop_link):
        rule = network.rules[network.links[link]]
        if rule.kind == LOOKUP:
            if network.terms[rule.first_term].variable == at and contradicts(network, rule, value):
                return False
        elif equations is not None and rule.kind <= PRODUCT:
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
def replacement(
    network: Network, at: int, proposal: float, key: np.uint64, equations: Equations
) -> float:
    """Find another value that fits, or failing that return the proposal.

    A number gets the nearest. A category gets the commonest, or for a draw one by its frequency.
    """
    variable, cell, entries = network.variables[at], network.cells[at], network.entries
    chosen, weight = proposal, 0.0
    if variable.levels:
        for index in range(variable.first_entry, variable.stop_entry):
            entry = entries[index]
            if fits(network, at, entry.key, equations):
                better = entry.value > weight
                weight = max(weight, entry.value) if key == FILL else weight + entry.value
                if key != FILL:
                    better = uniform(key, len(network.cells) + index) * weight < entry.value
                chosen = entry.key if better else chosen
    elif is_listed(variable) or variable.step > 0:
        nearest = _nearest_key(network, at, proposal, equations)
        if not math.isnan(nearest):
            return nearest
        if _needs_a_key(network, at, proposal):
            return proposal
        point = point_below(entries, variable, proposal)
        for turn in range(2, _NEIGHBOURS + 2):
            value = value_of(entries, variable, point + (turn // 2) * (1 - 2 * (turn % 2)))
            if cell.low <= value <= cell.high and fits(network, at, value, equations):
                return value
    return chosen


@step
def _needs_a_key(network: Network, at: int, proposal: float) -> bool:
    """Whether a full lookup refuses the proposal. A value that it does not list is then no way out.

    Such a value would fit only because training never saw it.
    """
    variable, refused = network.variables[at], False
    for link in range(variable.first_link, variable.stop_link):
        rule = network.rules[network.links[link]]
        is_key = network.terms[rule.first_term].variable == at
        if rule.kind == LOOKUP and is_key and not rule.is_partial:
            refused |= contradicts(network, rule, proposal)
    return refused


@step
def _nearest_key(network: Network, at: int, proposal: float, equations: Equations) -> float:
    """The nearest value that fits and is a key to some settled cell's value, or else NaN."""
    variable, cell = network.variables[at], network.cells[at]
    nearest = math.nan
    for link in range(variable.first_link, variable.stop_link):
        rule = network.rules[network.links[link]]
        if rule.kind != LOOKUP or network.terms[rule.first_term].variable != at:
            continue
        other = network.terms[rule.first_term + 1].variable
        value, near = network.cells[other].value, network.variables[other].grain / 4
        for index in range(rule.first_entry, rule.stop_entry * (1 - network.cells[other].open)):
            entry = network.entries[index]
            if abs(entry.value - value) <= near and cell.low <= entry.key <= cell.high:
                further = abs(entry.key - proposal) >= abs(nearest - proposal)
                if not further and fits(network, at, entry.key, equations):
                    nearest = entry.key
    return nearest
