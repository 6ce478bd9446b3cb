"""Kernel steps from a row of the matrix to a posterior, and back to fills."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import (
    BEND,
    CENTRE,
    HIGH,
    LOW,
    SHIFT,
    TAME_HIGH,
    TAME_LOW,
    UNIT,
    Doubles,
    Encoding,
    Indices,
)
from faircut.forest.factor.filling.workspace import Record, Workspace
from faircut.forest.factor.model import FactorModel, Offsets
from faircut.forest.simd.algebra import asinh, sinh
from faircut.forest.simd.jit import routine, step, view
from faircut.forest.simd.lanes import WIDTH, Floats, load, store, where_positive


@step
def has_gap(row: Doubles, target: int) -> bool:
    """The target is always NaN, and does not count."""
    gaps = 0
    for column in range(len(row)):
        gaps += math.isnan(row[column])
    return gaps > (target >= 0)


@view
def number_gaps(record: Record) -> Indices:
    return record.numbers[np.uint64(record.counts[0].known_numbers) :]


@view
def category_gaps(record: Record) -> Indices:
    return record.categories[np.uint64(record.counts[0].known_categories) :]


@routine
def read_row(encoding: Encoding, offsets: Offsets, row: Doubles, record: Record) -> None:
    """Start a posterior with the row's known cells. A gap in a number is standard normal."""
    for at in range(0, offsets.end, WIDTH):
        store(record.posterior, at, 0.0)
    record.counts[0].known_numbers = _read_numbers(encoding, offsets, row, record)
    record.counts[0].known_categories = _read_categories(encoding, offsets, row, record)


@step
def _read_numbers(encoding: Encoding, offsets: Offsets, row: Doubles, record: Record) -> int:
    posterior, ranges = record.posterior, encoding.ranges
    count, known = len(encoding.number_columns), 0
    for number in range(count):
        value = row[encoding.number_columns[number]]
        gap = math.isnan(value)
        tame = min(max(value, ranges[TAME_LOW, number]), ranges[TAME_HIGH, number])
        posterior[number] = (tame - ranges[CENTRE, number]) / ranges[UNIT, number]  # no branch
        posterior[np.uint64(offsets.gaps + number)] = gap
        record.numbers[np.uint64(count - 1 - number + known if gap else known)] = number
        known += not gap
    for at in range(0, count, WIDTH):
        gaps = load(posterior, offsets.gaps + at)
        bent = asinh(load(posterior, at)) - load(encoding.warps, (SHIFT, at))
        store(posterior, at, where_positive(gaps, 0.0, bent / load(encoding.warps, (BEND, at))))
        store(posterior, offsets.spreads + at, gaps)
    return known


@step
def _read_categories(encoding: Encoding, offsets: Offsets, row: Doubles, record: Record) -> int:
    count, known = len(encoding.category_columns), 0
    for category in range(count):
        code = row[encoding.category_columns[category]]
        first, stop = encoding.level_starts[category], encoding.level_starts[category + 1]
        given = (code >= 0.0) & (code < stop - first)
        slot = encoding.level_slots[first + np.uint32(code if given else 0.0)]
        record.posterior[np.uint64(offsets.probabilities + slot)] = given
        record.posterior[np.uint64(offsets.category_gaps + category)] = not given
        place = known if given else count - 1 - category + known
        record.categories[np.uint64(place)] = slot if given else np.uint32(category)
        known += given
    return known


@step
def normalise(encoding: Encoding, category: int, odds: Floats, probabilities: Floats) -> None:
    """Set one category's probabilities in proportion to its slots' odds."""
    first, stop = encoding.slot_starts[category], encoding.slot_starts[category + 1]
    whole = np.float32(1e-30)
    for slot in range(first, stop):
        whole += odds[slot]
    scale = np.float32(1.0) / whole
    for slot in range(first, stop):
        probabilities[slot] = odds[slot] * scale


@step
def in_range(encoding: Encoding, number: int, value: float) -> float:
    """The nearest value within the number's training range."""
    low: float = encoding.ranges[LOW, number]
    high: float = encoding.ranges[HIGH, number]
    return min(value, high) if value > low else low


@step
def unwarped(encoding: Encoding, number: int, warped: float) -> float:
    """The value of a warped number, within its training range."""
    bent = encoding.warps[BEND, number] * np.float64(warped) + encoding.warps[SHIFT, number]
    rising = math.exp(min(max(bent, -40.0), 40.0))
    plain = 0.5 * (rising - 1 / rising)
    value = encoding.ranges[CENTRE, number] + encoding.ranges[UNIT, number] * plain
    return in_range(encoding, number, value)


@step
def write_fills(model: FactorModel, work: Workspace, row: Doubles) -> None:
    """A number gets its mean, and a category its likeliest level; of equals, the first."""
    encoding, posterior = model.encoding, work.record.posterior
    warps, ranges = encoding.warps, encoding.ranges
    for at in range(0, len(encoding.number_columns), WIDTH):
        bent = load(posterior, at) * load(warps, (BEND, at)) + load(warps, (SHIFT, at))
        store(work.plain, at, sinh(bent))
    for number in number_gaps(work.record):
        value = ranges[CENTRE, number] + ranges[UNIT, number] * work.plain[number]
        row[encoding.number_columns[number]] = in_range(encoding, number, value)

    probabilities = posterior[np.uint64(model.offsets.probabilities) :]
    for category in category_gaps(work.record):
        best, highest = np.uint32(0), np.float32(-1.0)
        first = encoding.level_starts[category]
        for slot in range(encoding.slot_starts[category], encoding.slot_starts[category + 1]):
            level = encoding.slot_levels[slot]
            probability = probabilities[slot] * encoding.level_shares[first + level]
            if probability > highest:
                best, highest = level, probability
        soft = highest if best else 1 - highest
        row[encoding.category_columns[category]] = soft if model.soft[category] else best
