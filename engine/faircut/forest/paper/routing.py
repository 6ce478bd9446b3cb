"""Taking rows down trees to their leaves.

A wrongly predicted branch or a wait for memory costs more here than a split's arithmetic. So a
step has no branch that depends on the data, and many *walkers*, each a row on its way down one
tree, take their steps in turn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.paper.arrays import (
    COEFFICIENT,
    COLUMN,
    COLUMN_BITS,
    KEY_BITS,
    LEFT,
    MEDIAN,
    SEEN_BITS,
    TERM_WORDS,
    TERMS,
    THRESHOLD,
    Floats,
    PaperArrays,
    Words,
    as_float,
    as_word,
    at,
    level_coefficient,
)
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import prefetch

INTERLEAVED = 128  # enough walkers to hide each one's wait, and few enough to stay in the L1 cache
_USUAL_WIDTH = TERMS + 3 * TERM_WORDS  # the presets' splits get a loop that is unrolled

# A cell that is no number is a NaN. Its lowest bits are its level's place in a term's mask of seen
# levels, or for a gap a place past that mask. Above them is the level.
_NAN = 0x7FC0_0000
_PLACE_BITS = 6
GAP_CELL = _NAN | SEEN_BITS
_ONE = 0x3F80_0000


class Walkers(NamedTuple):
    """The state of the rows that are on their way down the trees."""

    cells: Words
    """[row * columns + column]: the bits of a scaled number, `GAP_CELL` or `level_cell`."""
    links: Words
    """[tree * rows + row]: where each walker stands."""
    walking: NDArray[np.uint64]
    """The walkers that are not yet in a leaf, each as (its row's start in `cells` << 32 | it)."""


@step
def level_cell(level: int) -> int:
    return _NAN | level % (1 << KEY_BITS) << _PLACE_BITS | level % SEEN_BITS


@step
def _select(condition: bool, then: int, otherwise: int) -> np.float32:
    """Choose between the bits of two floats without a branch."""
    return as_float(otherwise ^ (otherwise ^ then) & -np.int32(condition))


@step
def _term(
    words: Words, term: int, mixed: bool, normals: Floats, cells: Words, row: np.uint64
) -> np.float32:
    """Return one term's part of a row's projection.

    Terms are centred, so a gap or an unseen level adds nothing. Unless `mixed`, no column is a
    category.
    """
    named, coefficient = np.uint32(words[at(term + COLUMN)]), words[at(term + COEFFICIENT)]
    cell = cells[row + at(named % (1 << COLUMN_BITS))]
    median = as_float(words[at(term + MEDIAN)])
    if not mixed:
        part = as_float(coefficient) * (as_float(cell) - median)
        return np.float32(0.0) if math.isnan(as_float(cell)) else part
    level, place = divmod(np.uint32(cell), np.uint32(1 << _PLACE_BITS))
    drawn = level_coefficient(normals, at(named >> COLUMN_BITS), level)
    seen = np.int64(np.uint32(coefficient)) >> place & 1
    value = _select(cell >= _NAN, as_word(drawn), cell)
    return _select(cell >= _NAN, seen * _ONE, coefficient) * (value - median)


@step
def _step_down(trees: PaperArrays, width: int, mixed: bool, walkers: Walkers, count: int) -> None:
    """Move each of the first `count` walkers from its split to a child."""
    for place in range(count):
        walker, row = np.uint32(walkers.walking[at(place)]), walkers.walking[at(place)] >> at(32)
        split = trees.splits[np.uint32(walkers.links[walker])]
        projected = np.float64(0.0)  # so that the order of the sum cannot change the side
        for term in range(TERMS, width, TERM_WORDS):
            projected += _term(split, term, mixed, trees.normals, walkers.cells, row)
        walkers.links[walker] = link = split[at(LEFT + (projected > as_float(split[THRESHOLD])))]
        prefetch(trees.splits, max(link, 0))
        prefetch(trees.splits, (max(link, 0), width - 1))  # it may span two cache lines


@routine
def _walk(trees: PaperArrays, walkers: Walkers, count: int) -> None:
    """Take the first `count` walkers down to their leaves."""
    while True:
        # A pass of its own: within the step, these stores would hold up the next walker's loads.
        left = 0
        for place in range(count):
            walkers.walking[at(left)] = walking = walkers.walking[at(place)]
            left += walkers.links[np.uint32(walking)] >= 0
        count = left
        if not count:
            return
        if trees.splits.shape[1] != _USUAL_WIDTH:
            _step_down(trees, trees.splits.shape[1], True, walkers, count)
        elif len(trees.normals) > 1:  # some column is a category
            _step_down(trees, _USUAL_WIDTH, True, walkers, count)
        else:
            _step_down(trees, _USUAL_WIDTH, False, walkers, count)


@step
def descend(trees: PaperArrays, roots: Words, rows: int, columns: int, walkers: Walkers) -> None:
    """Leave in `walkers.links` each row's leaf in each of these trees."""
    total = len(roots) * rows
    for tree in range(len(roots)):
        for row in range(rows):
            walker = tree * rows + row
            walkers.links[at(walker)] = roots[tree]
            walkers.walking[at(walker % INTERLEAVED)] = row * columns << 32 | walker
            if (walker + 1) % INTERLEAVED == 0 or walker + 1 == total:
                _walk(trees, walkers, walker % INTERLEAVED + 1)
