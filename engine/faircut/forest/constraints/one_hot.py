"""Kernel steps that choose which member of a one-hot group is the 1."""

from __future__ import annotations

import numpy as np

from faircut.forest.constraints.lattice import (
    Record,
)
from faircut.forest.constraints.network import Network
from faircut.forest.constraints.propagation import (
    AT_MOST_ONE,
    list_open_members,
    settle,
)
from faircut.forest.constraints.randomness import FILL, uniform
from faircut.forest.simd.jit import step

_PRIOR = 1e-6  # the weight of a member's training share, which breaks ties


@step
def choose_member(network: Network, rule: Record, key: np.uint64) -> None:
    """Give a one-hot group its 1: for a fill, to the likeliest member.

    A draw with one 1 keeps it, and one with none takes a member by its probability. Among several,
    Feige and Vondrák's fair contention resolution keeps each member's probability as it was. Where
    a group may be empty, having no 1 competes as one more member.
    """
    total = drawn_total = best = 0.0
    drawn, winner = 0, -1
    count, taken = list_open_members(network, rule)
    for index in range(count):
        at = network.members[index]
        cell, chance = network.cells[at], _chance(network, at)
        total += chance
        if cell.value > 0.5:
            drawn, drawn_total = drawn + 1, drawn_total + chance
        if chance > best:
            best, winner = chance, at
    empty = max(1 - total, 0.0) if rule.kind == AT_MOST_ONE else 0.0
    if key != FILL:
        purpose = len(network.cells) + len(network.entries) + 2 * rule.first_term
        if uniform(key, purpose) < empty:
            drawn, drawn_total = drawn + 1, drawn_total + empty
        total += empty
        left, winner = uniform(key, purpose + 1) * total, -1 if empty else winner
        for index in range(count):
            at = network.members[index]
            cell, weight = network.cells[at], _chance(network, at)
            if drawn and not cell.value > 0.5:
                continue
            if drawn == 1:
                weight = total
            elif drawn:
                weight = (drawn_total - weight) / (drawn - 1) + (total - drawn_total) / drawn
            winner = at if 0 <= left < weight else winner
            left -= weight
    elif empty > best:
        winner = -1
    for index in range(count):
        at = network.members[index]
        settle(network, at, 1.0 if at == winner and not taken else 0.0)


@step
def _chance(network: Network, at: int) -> float:
    """The forest's probability that an open member is the 1."""
    return float(network.cells[at].guess + _PRIOR * network.variables[at].mean)
