"""The kernel that gives a grown tree's nodes their values, and its leaves their weights."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.paper.arrays import (
    FAR_WEIGHT,
    FIRST_MEAN,
    FIRST_TALLY,
    FULL_SHARE,
    GROUP,
    GROUP_WORDS,
    GROUPS,
    HELD,
    HOLDER,
    LEVEL,
    NEAR_WEIGHT,
    PARENT,
    VOTE_WEIGHT,
    Floats,
    PaperArrays,
    ScaledData,
    Words,
    as_word,
)
from faircut.forest.paper.splitting import DEPTH, END, MIDDLE, PARENT_NODE, START
from faircut.forest.simd.jit import kernel, routine, step

WHOLE_TABLE = -1  # as a holder, until the tree is joined to the others


@routine
def _count_known(values: Floats, rows: Words, enough: int) -> int:
    """Count the rows' known values, but stop at `enough`."""
    count = 0
    for row in rows:
        count += not math.isnan(values[np.uint32(row)])
        if count == enough:
            break
    return count


@step
def _is_inherited(values: Floats, rows: Words, nodes: Words, node: int, min_known: int) -> bool:
    """Whether a child must inherit an inner node's value, and no node above holds the same."""
    start, middle, end = nodes[node, START], nodes[node, MIDDLE], nodes[node, END]
    if (
        _count_known(values, rows[start:middle], min_known) == min_known
        and _count_known(values, rows[middle:end], min_known) == min_known
    ):
        return False
    if not node:
        return True
    parent = nodes[nodes[node, PARENT_NODE]]
    sibling = rows[end : parent[END]] if start == parent[START] else rows[parent[START] : start]
    return _count_known(values, sibling, 1) > 0


@step
def _sum_known(values: Floats, rows: Words) -> tuple[int, float]:
    count, total = 0, 0.0
    for row in rows:
        value = values[np.uint32(row)]
        count += not math.isnan(value)
        total += 0.0 if math.isnan(value) else value
    return count, total


@step
def _write_votes(
    values: Floats, rows: Words, each: float, counts: Words, votes: Words, at: int
) -> int:
    """From `at`, write a vote for each level among the rows, and return where the votes end.

    A vote weighs `each` for every row that has its level.
    """
    for row in rows:
        if not math.isnan(values[row]):
            counts[int(values[row])] += 1
    for row in rows:
        if not math.isnan(values[row]) and counts[int(values[row])]:
            level = int(values[row])
            if at < len(votes):
                votes[at, LEVEL] = level
                votes[at, VOTE_WEIGHT] = as_word(each * counts[level])
            counts[level] = 0
            at += 1
    return at


@kernel
def write_node_values(
    data: ScaledData,
    rows: Words,
    nodes: Words,
    min_known: int,
    weigh_by_rows: bool,
    nearest: Words,
    counts: Words,
    tree: PaperArrays,
) -> tuple[int, int, int, int]:
    """Fill in the tree's leaves, holders and what they hold.

    At depth d, a leaf's own value from k known cells weighs d / sqrt(k), and one that a leaf of n
    rows inherits weighs d / (2 sqrt(n)).

    `nearest` is room for each node's holder, and `counts` has a zero for each level. Returns the
    number of holders, means, tallies and votes, of which the last three may not have fitted.
    """
    leaves = holders = means = tallies = votes = 0
    for node in range(len(nodes)):
        start, middle, end = nodes[node, START], nodes[node, MIDDLE], nodes[node, END]
        own = rows[start:end]
        is_leaf = middle == end
        values_before = means + tallies
        holder = tree.holders[holders]
        holder[PARENT] = nearest[node] = nearest[nodes[node, PARENT_NODE]] if node else WHOLE_TABLE
        for column in range(len(data.levels) if len(own) >= min_known else 0):
            group = holder[GROUPS + column // GROUP * GROUP_WORDS :]
            if column % GROUP == 0:
                group[HELD], group[FIRST_MEAN], group[FIRST_TALLY] = 0, means, tallies
            values = data.cells[column]
            if column == data.target or not (
                is_leaf or _is_inherited(values, rows, nodes, node, min_known)
            ):
                continue
            known, total = _sum_known(values, own)
            if known < min_known:
                continue
            group[HELD] |= 1 << (column % GROUP)
            share = 1.0 / math.sqrt(known) if is_leaf and weigh_by_rows else 1.0
            if data.levels[column] > 2:
                votes = _write_votes(values, own, share / known, counts, tree.votes, votes)
                if tallies < len(tree.tallies):
                    tree.tallies[tallies] = votes
                tallies += 1
            else:
                if means < len(tree.means):
                    tree.means[means] = total / known
                    tree.shares[means] = share * FULL_SHARE + 0.5
                means += 1

        holds = means + tallies > values_before
        if holds:
            nearest[node] = holders
            holders += 1
        if is_leaf:
            depth = max(nodes[node, DEPTH], 1)  # so that a root which is a leaf has a say
            inherited = depth / (2.0 * math.sqrt(len(own) if weigh_by_rows else 1))
            leaf = tree.leaves[leaves]
            leaf[HOLDER] = nearest[node]
            leaf[FAR_WEIGHT] = as_word(inherited)
            leaf[NEAR_WEIGHT] = as_word(depth if holds else inherited)
            leaves += 1
    return holders, means, tallies, votes
