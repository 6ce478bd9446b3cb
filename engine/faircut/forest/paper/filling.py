"""The kernel that fills gaps: find each row's leaves, then blend their values."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.paper.arrays import (
    CENTRE,
    FIRST_MEAN,
    FIRST_TALLY,
    GROUP,
    GROUP_WORDS,
    GROUPS,
    HELD,
    HIGH,
    HOLDER,
    LEVEL,
    LIMIT,
    LOW,
    NEAR_WEIGHT,
    PARENT,
    UNIT,
    VOTE_WEIGHT,
    PaperArrays,
    Words,
    as_float,
    as_word,
    at,
    count_bits,
)
from faircut.forest.paper.routing import GAP_CELL, INTERLEAVED, Walkers, descend, level_cell
from faircut.forest.simd.jit import kernel, routine, step
from faircut.forest.simd.lanes import prefetch

# The columns of `BlockWorkspace.gaps`. GAP_TOTALS is where a gap's totals start.
GAP_ROW, GAP_COLUMN, GAP_TOTALS, _GAP_WORDS = range(4)
# The totals of a gap that is filled with a mean.
WEIGHTED_SUM, WEIGHT = range(2)


class ColumnTypes(NamedTuple):
    """What the kernel must know of the columns, beside their scales."""

    levels: Words
    tally_masks: NDArray[np.uint32]
    target: int


class BlockWorkspace(NamedTuple):
    """The memory that the kernel needs to fill a block of rows."""

    gapped: Words
    """The rows that have a gap. Other arrays count rows by their position in this one."""
    gaps: Words
    """The gaps are listed row by row, so that each leaf is read once."""
    totals: Matrix
    """For each gap, the weighted sum of its means and their weight, or each level's votes."""
    walkers: Walkers


def totals_per_row(levels: Words) -> int:
    return int(np.maximum(levels, 2).sum())


def new_block_workspace(levels: Words, rows: int) -> BlockWorkspace:
    cells = rows * len(levels)
    return BlockWorkspace(
        gapped=np.empty(rows, np.int32),
        gaps=np.empty((cells, _GAP_WORDS), np.int32),
        totals=np.empty(rows * totals_per_row(levels)),
        walkers=Walkers(
            cells=np.empty(cells, np.int32),
            links=np.empty(max(rows, INTERLEAVED), np.int32),
            walking=np.empty(INTERLEAVED, np.uint64),
        ),
    )


@step
def _list_rows(matrix: Matrix, target: int, gapped: Words) -> int:
    """List the rows that have a gap, and return their number."""
    count = 0
    for row in range(len(matrix)):
        has_gap = False
        for column in range(matrix.shape[1]):
            has_gap |= math.isnan(matrix[row, column]) & (column != target)
        gapped[count] = row
        count += has_gap
    return count


@step
def _encode_rows(
    matrix: Matrix, rows: int, levels_of: Words, scales: Matrix, work: BlockWorkspace
) -> None:
    """Write the listed rows as the cells that splits read."""
    cells = work.walkers.cells
    for column in range(matrix.shape[1]):
        levels, scale = levels_of[column], scales[column]
        for row in range(rows):
            value = matrix[at(work.gapped[row]), column]
            missing = math.isnan(value)
            if levels:
                cell = level_cell(int(0.0 if missing else value))
            else:
                cell = as_word(min(max((value - scale[CENTRE]) / scale[UNIT], -LIMIT), LIMIT))
            cells[at(row * matrix.shape[1] + column)] = GAP_CELL if missing else cell


@step
def _list_gaps(rows: int, columns: ColumnTypes, work: BlockWorkspace) -> int:
    """List the gaps, zero their totals, and return their number.

    Those with means come before those with tallies, so that the branch between them is predicted.
    """
    count = totals = 0
    width = len(columns.levels)
    for tallies in (False, True):
        for row in range(rows):
            for column in range(width):
                levels = columns.levels[column]
                if (levels > 2) == tallies and column != columns.target:
                    gap = work.gaps[at(count)]
                    gap[GAP_ROW], gap[GAP_COLUMN], gap[GAP_TOTALS] = row, column, totals
                    wanted = work.walkers.cells[at(row * width + column)] == GAP_CELL
                    count += wanted
                    totals += wanted * max(levels, 2)
    work.totals[:totals] = 0.0
    return count


@step
def _prefetch_values(trees: PaperArrays, links: Words) -> None:
    for link in links:
        holder = trees.holders[np.uint32(trees.leaves[np.uint32(~link), HOLDER])]
        prefetch(trees.holders, holder[PARENT])
        prefetch(trees.means, holder[GROUPS + FIRST_MEAN])
        prefetch(trees.shares, holder[GROUPS + FIRST_MEAN])
        prefetch(trees.tallies, holder[GROUPS + FIRST_TALLY])


@step
def _nearest_holder(holders: Words, holder: np.uint32, word: np.uint64, bit: int) -> np.uint32:
    """Go up from a holder to the first that holds a column.

    The first two steps, which nearly always suffice, take no branch.
    """
    for _ in range(2):
        parent = np.uint32(holders[holder, PARENT])
        lacks = holders[holder, word] & bit == 0
        holder = np.uint32(holder - (holder - parent) * lacks)
    while not holders[holder, word] & bit and holder:
        holder = np.uint32(holders[holder, PARENT])
    return holder


@step
def _add_votes(trees: PaperArrays, tally: int, weight: float, totals: Matrix) -> None:
    for vote in range(trees.tallies[at(tally - 1)] if tally else 0, trees.tallies[at(tally)]):
        level = min(trees.votes[at(vote), LEVEL], len(totals) - 1)
        totals[at(level)] += weight * as_float(trees.votes[at(vote), VOTE_WEIGHT])


@routine
def _add_leaves(
    trees: PaperArrays, columns: ColumnTypes, links: Words, gaps: Words, totals: Matrix
) -> None:
    """Add one tree's value for each gap, given each row's leaf."""
    for place in range(len(gaps)):
        column, total = at(gaps[place, GAP_COLUMN]), at(gaps[place, GAP_TOTALS])
        group, bit = column // at(GROUP), 1 << int(np.int64(column % at(GROUP)))
        words = at(GROUPS) + group * at(GROUP_WORDS)
        leaf = trees.leaves[np.uint32(~links[at(gaps[place, GAP_ROW])])]
        near = np.uint32(leaf[HOLDER])
        holder = _nearest_holder(trees.holders, near, words + at(HELD), bit)
        weight = float(np.float64(as_float(leaf[at(NEAR_WEIGHT + (holder != near))])))
        held = trees.holders[holder, words + at(HELD)]
        if not held & bit:  # no training row knew this column
            continue
        before = held & (bit - 1)
        tallied = columns.tally_masks[group]
        if tallied & bit:
            tally = trees.holders[holder, words + at(FIRST_TALLY)] + count_bits(before & tallied)
            _add_votes(trees, tally, weight, totals[total : total + at(columns.levels[column])])
        else:
            mean = trees.holders[holder, words + at(FIRST_MEAN)] + count_bits(before & ~tallied)
            weight *= trees.shares[at(mean)]
            totals[total + at(WEIGHTED_SUM)] += weight * trees.means[at(mean)]
            totals[total + at(WEIGHT)] += weight


@step
def _fill_value(totals: Matrix, levels: int, scale: Matrix) -> float:
    """Turn a gap's totals into a level's code, or into a number within the training range."""
    if levels > 2:
        best = 0  # the first of equals
        for level in range(levels):
            best = level if totals[level] > totals[best] else best
        return best
    mean = totals[WEIGHTED_SUM] / totals[WEIGHT] if totals[WEIGHT] > 0.0 else 0.0
    if levels:
        return 1.0 if levels == 2 and mean > 0.5 else 0.0
    return float(min(max(scale[CENTRE] + scale[UNIT] * mean, scale[LOW]), scale[HIGH]))


@kernel
def fill_block(
    matrix: Matrix, trees: PaperArrays, columns: ColumnTypes, work: BlockWorkspace
) -> int:
    """Fill as many rows as the workspace has room for, and return how many gaps it now lists.

    Many rows go down one tree together, or a few down many trees. Either way a row's leaves are
    added in the order of the trees, so that its answer is the same.
    """
    rows = _list_rows(matrix, columns.target, work.gapped)
    if not rows:
        return 0
    _encode_rows(matrix, rows, columns.levels, trees.scales, work)
    count = _list_gaps(rows, columns, work)
    gaps = work.gaps[:count]
    links = work.walkers.links
    together = len(links) // rows
    for first in range(0, len(trees.roots), together):
        roots = trees.roots[first : first + together]
        descend(trees, roots, rows, matrix.shape[1], work.walkers)
        _prefetch_values(trees, links[: len(roots) * rows])
        for tree in range(len(roots)):
            _add_leaves(trees, columns, links[tree * rows :], gaps, work.totals)
    for place in range(count):
        row, column = work.gapped[gaps[place, GAP_ROW]], gaps[place, GAP_COLUMN]
        totals = work.totals[gaps[place, GAP_TOTALS] :]
        matrix[row, column] = _fill_value(totals, columns.levels[column], trees.scales[column])
    return count
