"""Choosing the derived columns, and growing a forest that has them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from faircut.forest.contract import (
    MAX_COLUMNS,
    Grown,
    HeldOut,
    Matrix,
    Prediction,
    Shape,
    Training,
)
from faircut.forest.simd.pinned import pin
from faircut.forest.time.clock import in_seconds, sample_rows, spread
from faircut.forest.time.dates.arrays import CYCLE, DISTANCE, Derived, extended
from faircut.forest.time.dates.cycles import CYCLE_SECONDS, has_effect, standard_scores
from faircut.forest.time.dates.forest import DateLayer, narrowed, widened

_MOST_DATES = 64  # that get distances; their pairs are all looked at
_PARTNERS = 3  # closest dates that each is measured from, beside the clock
_CYCLE_DATES = 4
_LEAST_PAIRS = 5  # rows that know both dates


def grow(
    training: Training, times: list[int], inner: Callable[[Training, list[int]], Grown]
) -> Grown:
    """Grow a forest with derived columns. `times` has the clock, and then the other dates.

    `inner` is also told which dates are placed by their distance whenever the clock is known.
    """
    matrix, shape = np.require(training.matrix, requirements=["C", "W"]), training.shape
    dates = [at for at in times if shape.scales[at].dimension == "moment"][:_MOST_DATES]
    rows = sample_rows(matrix)
    derived = _with_cycles(_distances(rows, shape, dates), rows, shape, dates)
    columns = matrix.shape[1]
    if not 0 < derived.added <= MAX_COLUMNS - columns:
        return inner(training, [])
    pinned = pin(derived)

    def prepare(wide: Matrix) -> None:
        own = wide[:, :columns].copy()
        training.prepare(own)
        wide[:] = widened(pinned, own)

    wide = replace(
        training, matrix=widened(pinned, matrix), shape=extended(shape, derived), prepare=prepare
    )
    placed = (derived.distances["start"] == times[0]) & (derived.distances["fills_end"] > 0)
    grown = inner(wide, derived.distances["end"][placed].astype(int).tolist())
    return Grown(
        DateLayer(grown.forest, derived, columns),
        grown.parameters,
        grown.held_out and _translated(grown.held_out, pinned, training.prepare),
        grown.later and _translated(grown.later, pinned, lambda rows: None),
    )


def _distances(rows: Matrix, shape: Shape, dates: list[int]) -> Derived:
    """Each date's distance from the clock, and from the few dates that it follows most closely."""
    seconds = {at: in_seconds(rows, shape, at) for at in dates}
    spreads = {
        (start, end): spread(distance)
        for start, end in combinations(dates, 2)
        if np.isfinite(distance := seconds[end] - seconds[start]).sum() >= _LEAST_PAIRS
    }
    own = {at: spread(seconds[at]) for at in dates}
    partners = dict.fromkeys(dates, 0)
    links = []
    for (start, end), width in sorted(spreads.items(), key=lambda item: item[1]):
        fills = width < own[start], width < own[end]
        if start == dates[0] or (all(fills) and min(partners[start], partners[end]) < _PARTNERS):
            partners[start] += 1
            partners[end] += 1
            first, second = shape.scales[start], shape.scales[end]
            base = (first.offset - second.offset) / second.factor
            links.append((start, end, base, first.factor / second.factor, *fills))
    return Derived(np.array(links, DISTANCE), np.zeros(0, CYCLE))


def _with_cycles(derived: Derived, rows: Matrix, shape: Shape, dates: list[int]) -> Derived:
    """Add each weekday, hour and month that tells something about another column."""
    if not dates:
        return derived
    levels = extended(shape, derived).levels
    others = [at for at in range(len(levels)) if at not in dates]
    scores = standard_scores(widened(pin(derived), rows), levels, others)
    cycles = []
    for date in dates[:_CYCLE_DATES]:
        for kind, length in enumerate(CYCLE_SECONDS):
            cycle = date, kind, shape.scales[date].offset, shape.scales[date].factor
            alone = pin(Derived(np.zeros(0, DISTANCE), np.array([cycle], CYCLE)))
            if has_effect(
                in_seconds(rows, shape, date), widened(alone, rows)[:, -1], length, scores
            ):
                cycles.append(cycle)
    return derived._replace(cycles=np.array(cycles, CYCLE))


def _translated(wide: HeldOut, derived: Derived, prepare: Callable[[Matrix], None]) -> HeldOut:
    """The same cells without the derived columns, and with dates filled as the layer fills them."""
    assert wide.given is not None
    columns = wide.given.shape[1] - derived.added
    given = wide.given[:, :columns].copy()
    seen = given.copy()
    prepare(seen)
    lower, upper = (np.array(ends) for ends in wide.bounds) if wide.bounds else (None, None)
    found = narrowed(derived, seen, Prediction(np.array(wide.filled), lower, upper, {}, None))
    bounds = None if found.lower is None or found.upper is None else (found.lower, found.upper)
    return HeldOut(wide.truth[:, :columns].copy(), found.filled, bounds, given, wide.rows)
