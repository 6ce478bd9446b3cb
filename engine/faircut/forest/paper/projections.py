"""A node's projection: trying random ones on a sample of its rows, and storing the best."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.cuts import SAMPLED_ROWS, best_cut, new_histogram
from faircut.forest.paper.arrays import (
    COEFFICIENT,
    COLUMN,
    COLUMN_BITS,
    KEY_BITS,
    LIMIT,
    MEDIAN,
    SEEN,
    SEEN_BITS,
    TERM_WORDS,
    TERMS,
    Floats,
    ScaledData,
    Words,
    as_float,
    as_word,
    level_coefficient,
)
from faircut.forest.paper.presets import PaperSettings
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.random import State, below, normal

Doubles = NDArray[np.float64]


class SplitWorkspace(NamedTuple):
    """The memory that one tree needs to search for its splits."""

    order: Words
    """Column numbers: those constant in the current node, then this trial's, then the rest."""
    measured: Words
    """For each column, the node that its `deviations` and `sampled` describe."""
    deviations: Doubles
    sampled: Floats
    """[column, sampled row]: a number's values, with any gaps at their median."""
    coefficients: Doubles
    """For each term of this trial, a number's coefficient or a category's key."""
    best_coefficients: Doubles
    best_columns: Words
    values: Floats
    known: Floats
    projected: Doubles
    histogram: Doubles


def new_split_workspace(settings: PaperSettings, columns: int) -> SplitWorkspace:
    return SplitWorkspace(
        order=np.arange(columns, dtype=np.int32),
        measured=np.full(columns, -1, np.int32),
        deviations=np.empty(columns),
        sampled=np.empty((columns, SAMPLED_ROWS), np.float32),
        coefficients=np.empty(settings.split_columns),
        best_coefficients=np.empty(settings.split_columns),
        best_columns=np.empty(settings.split_columns, np.int32),
        values=np.empty(settings.rows_per_tree, np.float32),
        known=np.empty(settings.rows_per_tree, np.float32),
        projected=np.empty(settings.rows_per_tree),
        histogram=new_histogram(),
    )


@routine
def _standard_deviation(values: Floats, rows: Words) -> float:
    """Return the standard deviation of the rows' known values: exactly 0 if they do not vary."""
    origin = math.nan
    count = total = squares = 0.0
    for row in rows:
        value = np.float64(values[np.uint32(row)])
        origin = value if math.isnan(origin) else origin
        known = not math.isnan(value)
        offset = value - origin if known else 0.0
        count += known
        total += offset
        squares += offset * offset
    return math.sqrt(max(count * squares - total * total, 0.0)) / max(count, 1.0)


@routine
def _median(values: Floats) -> np.float32:
    """Find the median by quickselect, which reorders the values."""
    middle = len(values) // 2
    low, high = 0, len(values) - 1
    while low < high:
        pivot = values[middle]
        left, right = low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    lower = values[middle]
    if len(values) % 2 == 0:
        lower = values[0]
        for value in values[:middle]:
            lower = max(lower, value)
    return np.float32(0.5 * (np.float64(lower) + values[middle]))


@routine
def _centre(values: Floats, known: Floats) -> np.float32:
    """Subtract the known values' median from them, set gaps to 0, and return the median."""
    count = 0
    for value in values:
        known[count] = value
        count += not math.isnan(value)
    median = _median(known[:count]) if count else np.float32(0.0)
    for place in range(len(values)):
        values[place] = np.float32(0.0) if math.isnan(values[place]) else values[place] - median
    return median


@routine
def _gather(values: Floats, rows: Words, out: Floats) -> bool:
    """Copy the rows' values to `out`, and return whether any is a gap."""
    gapped = False
    for place in range(len(rows)):
        out[place] = values[np.uint32(rows[place])]
        gapped |= math.isnan(out[place])
    return gapped


@routine
def _encode_levels(values: Floats, normals: Floats, key: float) -> int:
    """Replace levels by their coefficients, and return the mask of the levels seen."""
    seen = 0
    for place in range(len(values)):
        if not math.isnan(values[place]):
            level = int(values[place])
            seen |= 1 << (level % SEEN_BITS)
            values[place] = level_coefficient(normals, np.uint64(key), level)
    return seen


@routine
def _add_scaled(projected: Doubles, coefficient: float, values: Floats) -> None:
    for place in range(len(projected)):
        projected[place] += coefficient * values[place]


@step
def _pick_columns(
    data: ScaledData, rows: Words, node: int, constants: int, state: State, work: SplitWorkspace
) -> tuple[int, int]:
    """Move random columns that vary to just after the constant ones in `work.order`.

    Returns how many columns are now known to be constant, and how many were picked.
    """
    order = work.order
    sample = rows[:SAMPLED_ROWS]
    picked = 0
    while picked < len(work.coefficients) and constants + picked < len(order):
        place = constants + picked
        other = place + below(state, len(order) - place)
        column = order[other]
        order[place], order[other] = column, order[place]
        if work.measured[column] != node:
            work.measured[column] = node
            work.deviations[column] = _standard_deviation(data.cells[column], rows)
            if work.deviations[column] == 0.0:
                order[constants], order[place] = column, order[constants]
                constants += 1
                continue
            values = work.sampled[column, : len(sample)]
            if not data.levels[column] and _gather(data.cells[column], sample, values):
                _centre(values, work.known)
        picked += 1
    return constants, picked


@step
def _try_projection(
    data: ScaledData, sample: Words, columns: Words, state: State, work: SplitWorkspace
) -> float:
    """Draw coefficients for the columns, and return the best gain along their projection."""
    projected, values = work.projected[: len(sample)], work.values[: len(sample)]
    projected[:] = 0.0
    for term, column in enumerate(columns):
        if data.levels[column]:
            draw = float(below(state, 1 << KEY_BITS))
            gapped = _gather(data.cells[column], sample, values)
            _encode_levels(values, data.normals, draw)
            if gapped:
                _centre(values, work.known)
            _add_scaled(projected, 1.0, values)
        else:
            draw = min(max(normal(state) / work.deviations[column], -LIMIT), LIMIT)
            _add_scaled(projected, draw, work.sampled[column])
        work.coefficients[term] = draw
    gain, _ = best_cut(projected, 1, work.histogram)
    return gain


@routine
def choose_terms(
    data: ScaledData,
    rows: Words,
    node: int,
    constants: int,
    trials: int,
    state: State,
    work: SplitWorkspace,
) -> tuple[int, int]:
    """Try random projections on a sample of the rows, and leave the best in the workspace.

    Returns how many columns are now known to be constant, and the trial's number of terms.
    """
    if len(rows) > SAMPLED_ROWS:
        for place in range(SAMPLED_ROWS):
            other = place + below(state, len(rows) - place)
            rows[place], rows[other] = rows[other], rows[place]
    best, terms = -math.inf, 0
    for _ in range(trials):
        constants, picked = _pick_columns(data, rows, node, constants, state, work)
        columns = work.order[constants : constants + picked]
        gain = _try_projection(data, rows[:SAMPLED_ROWS], columns, state, work)
        if gain > best:
            best, terms = gain, picked
            for term in range(picked):
                work.best_columns[term] = columns[term]
                work.best_coefficients[term] = work.coefficients[term]
        if picked == 0 or best > 1.0 - 1e-9:  # no other trial can do better
            break
    return constants, terms


@routine
def write_terms(
    data: ScaledData, rows: Words, terms: int, work: SplitWorkspace, split: Words
) -> None:
    """Store the best trial, with the medians of all the node's rows, and project them on it."""
    projected, values = work.projected[: len(rows)], work.values[: len(rows)]
    projected[:] = 0.0
    split[TERMS:] = 0
    for index in range(terms):
        column, draw = work.best_columns[index], work.best_coefficients[index]
        term = split[TERMS + index * TERM_WORDS :]
        _gather(data.cells[column], rows, values)
        if data.levels[column]:
            term[COLUMN] = int(draw) << COLUMN_BITS | column
            term[SEEN] = _encode_levels(values, data.normals, draw)
            coefficient = 1.0
        else:
            term[COLUMN], term[COEFFICIENT] = column, as_word(draw)
            coefficient = float(np.float64(as_float(term[COEFFICIENT])))
        term[MEDIAN] = as_word(_centre(values, work.known))
        _add_scaled(projected, coefficient, values)
