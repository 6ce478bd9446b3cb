"""Kernel steps from a matrix row to a posterior, and back."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import (
    BEND,
    CENTRE,
    HIGH,
    LINEAR,
    LOW,
    SHIFT,
    TAME_HIGH,
    TAME_LOW,
    UNIT,
    Doubles,
    Encoding,
    Offsets,
    Rules,
)
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.simd.algebra import asinh, sinh
from faircut.forest.simd.jit import step
from faircut.forest.simd.lanes import WIDTH, load, store


@step
def has_gap(row: Doubles, target: int) -> bool:
    gaps = 0
    for column in range(len(row)):
        gaps += math.isnan(row[column])
    return gaps > (target >= 0)


@step
def apply_rules(rules: Rules, row: Doubles) -> None:
    """Fill the gaps that follow exactly from known cells, or from cells so filled."""
    changed = True
    while changed:
        changed = False
        for rule in range(len(rules.links)):
            column, source = rules.links[rule, 0], rules.links[rule, 1]
            if math.isnan(row[column]):
                terms = rules.terms[rules.links[rule, 2] : rules.links[rule, 3]]
                row[column] = _sum(terms, row) if source == LINEAR else _look_up(terms, row[source])
                changed |= not math.isnan(row[column])


@step
def _sum(terms: Doubles, row: Doubles) -> float:
    value: float = terms[0, 1]
    for term in range(1, len(terms)):
        value += terms[term, 1] * row[int(terms[term, 0])]
    return value


@step
def _look_up(terms: Doubles, key: float) -> float:
    at = min(count_below(terms[:, 0], key), len(terms) - 1)
    return terms[at, 1] if terms[at, 0] == key else math.nan


@step
def count_below(rising: Doubles, key: float) -> int:
    """A binary search whose steps do not branch on the data. There must be a value."""
    low, size = 0, len(rising)
    while size > 1:
        half = size >> 1
        low += half * (rising[np.uint64(low + half - 1)] < key)
        size -= half
    return low + int(rising[np.uint64(low)] < key)


@step
def read_numbers(encoding: Encoding, offsets: Offsets, row: Doubles, work: Workspace) -> int:
    """Start a posterior with the row's numbers, each gap a standard rough_normal. Returns the known
    count."""
    posterior, ranges, count = work.posterior, encoding.ranges, len(encoding.number_columns)
    for at in range(0, offsets.end, WIDTH):
        store(posterior, at, 0.0)
    known = 0
    for number in range(count):
        value = row[encoding.number_columns[number]]
        gap = math.isnan(value)
        tame = min(max(value, ranges[TAME_LOW, number]), ranges[TAME_HIGH, number])
        posterior[number] = 0.0 if gap else (tame - ranges[CENTRE, number]) / ranges[UNIT, number]
        posterior[np.uint64(offsets.gaps + number)] = gap
        work.numbers[np.uint64(count - 1 - number + known if gap else known)] = number
        known += not gap
    for at in range(0, count, WIDTH):
        gaps = load(posterior, offsets.gaps + at)
        bent = asinh(load(posterior, at)) - load(encoding.warps, (SHIFT, at))
        store(posterior, at, (1 - gaps) * bent / load(encoding.warps, (BEND, at)))
        store(posterior, offsets.spreads + at, gaps)
    return known


@step
def read_categories(encoding: Encoding, offsets: Offsets, row: Doubles, work: Workspace) -> int:
    """Add the row's categories to the posterior. Returns the known count."""
    count, known = len(encoding.category_columns), 0
    for category in range(count):
        code = row[encoding.category_columns[category]]
        first, stop = encoding.level_starts[category], encoding.level_starts[category + 1]
        given = (code >= 0.0) & (code < stop - first)
        slot = encoding.level_slots[first + np.uint32(code if given else 0.0)]
        work.posterior[np.uint64(offsets.shares + slot)] = given
        work.posterior[np.uint64(offsets.category_gaps + category)] = not given
        place = known if given else count - 1 - category + known
        work.categories[np.uint64(place)] = slot if given else np.uint32(category)
        known += given
    return known


@step
def write_numbers(encoding: Encoding, work: Workspace, known: int, row: Doubles) -> None:
    warps, ranges, plain = encoding.warps, encoding.ranges, work.outputs
    for at in range(0, len(work.numbers), WIDTH):
        bent = load(work.posterior, at) * load(warps, (BEND, at)) + load(warps, (SHIFT, at))
        store(plain, at, sinh(bent))
    for number in work.numbers[known:]:
        value = ranges[CENTRE, number] + ranges[UNIT, number] * plain[number]
        row[encoding.number_columns[number]] = value


@step
def keep_in_range(encoding: Encoding, given: Doubles, row: Doubles) -> None:
    """Bring each number that was a gap in `given` within its training range."""
    for number, column in enumerate(encoding.number_columns):
        low, high = encoding.ranges[LOW, number], encoding.ranges[HIGH, number]
        within = min(row[column], high) if row[column] > low else low
        row[column] = within if math.isnan(given[column]) else given[column]


@step
def write_categories(
    encoding: Encoding, offsets: Offsets, work: Workspace, known: int, row: Doubles
) -> None:
    """Each gap gets its likeliest level; of equals, the first."""
    for category in work.categories[known:]:
        best, best_share = np.uint32(0), np.float32(-1.0)
        first = encoding.level_starts[category]
        for slot in range(encoding.slot_starts[category], encoding.slot_starts[category + 1]):
            level = encoding.slot_levels[slot]
            share = work.posterior[offsets.shares + slot] * encoding.level_shares[first + level]
            if share > best_share:
                best, best_share = level, share
        row[encoding.category_columns[category]] = best
