"""Finding pairs of columns of which the first is never above the second."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from faircut.forest.constraints.constraint import Constraint, Doubles, Kind
from faircut.forest.constraints.search.evidence import Evidence, blocks, tolerated
from faircut.forest.constraints.search.violations import zero_of

_COMPARISONS, _ROW_LIMITS = 2**28, (256, 2048)  # for the first look at all pairs
_TRIALS_PER_COLUMN, _ORDERS_PER_COLUMN = 8, 4
_LEAST_OVERLAP = 0.05  # of shuffled rows that break an order; below it, ranges just hardly meet
_EDGE = 20  # rows just inside the bound for each that is as far outside


def find_orders(evidence: Evidence) -> list[Constraint]:
    """Find the orders among columns of one dimension, except those that a chain gives."""
    orders: list[Constraint] = []
    numbers = evidence.columns(most_levels=0)
    for dimension in ("number", "moment", "duration"):
        columns = [c for c in numbers if evidence.shape.scales[c].dimension == dimension]
        for block in blocks(columns):
            orders += _orders_among(block, evidence)
    return orders


def _orders_among(columns: list[int], evidence: Evidence) -> Iterator[Constraint]:
    below = np.eye(len(columns), dtype=bool)  # the transitive closure of the orders so far
    trials, room = _TRIALS_PER_COLUMN * len(columns), _ORDERS_PER_COLUMN * len(columns)
    for low, high in _candidates(columns, evidence):
        if below[low, high] or below[high, low]:
            continue
        order = _order(columns[low], columns[high], evidence)
        if _has_edge(order, evidence) and evidence.proves(order, len(columns) ** 2, _LEAST_OVERLAP):
            below[below[:, low]] |= below[high]
            room -= 1
            yield order
        trials -= 1
        if not (trials and room):
            return


def _candidates(columns: list[int], evidence: Evidence) -> list[tuple[int, int]]:
    """The pairs that a sample keeps in order though their ranges overlap, the tightest first."""
    rows = int(np.clip(_COMPARISONS // len(columns) ** 2, *_ROW_LIMITS))
    values: Doubles = evidence.cells[columns, :rows]
    for row, column in zip(values, columns, strict=True):
        row[:] = evidence.shape.scales[column].offset + evidence.shape.scales[column].factor * row
    known = (~np.isnan(values)).astype(np.float32)
    both = known @ known.T
    shuffled = np.roll(values, 1, axis=1)
    overlaps = np.zeros(both.shape)
    for low, own in enumerate(values):
        breaks = np.count_nonzero(own > values, axis=1)
        kept = np.flatnonzero(breaks <= tolerated(both[low]))
        chance = np.count_nonzero(own > shuffled[kept], axis=1)
        overlaps[low, kept] = (chance > 4 * breaks[kept]) * chance / np.maximum(both[low, kept], 1)
    pairs = np.argwhere(overlaps >= _LEAST_OVERLAP / 4)
    return [(a, b) for a, b in pairs[np.argsort(-overlaps[tuple(pairs.T)], kind="stable")].tolist()]


def _order(low: int, high: int, evidence: Evidence) -> Constraint:
    first, second = evidence.shape.scales[low], evidence.shape.scales[high]
    constant = (second.offset - first.offset) / first.factor
    return Constraint(Kind.ORDER, (low, high), (1.0, -second.factor / first.factor), constant)


def _has_edge(order: Constraint, evidence: Evidence) -> bool:
    """Whether the rows that break an order are dirt, rather than the tail of a smooth difference.

    A bound that is real has many rows right up against it. A tail thins out gradually.
    """
    cells, scale = evidence.cells[list(order.columns)], evidence.shape.scales[order.columns[0]]
    excess = (np.array(order.weights) @ cells - order.constant)[cells[0] != zero_of(scale)]
    outside = excess[excess > 1e-6 * scale.grain]
    if not len(outside):
        return True
    reach = np.median(outside) * (1 + 1e-9)
    return bool(((excess <= 0) & (excess >= -reach)).sum() >= _EDGE * (outside <= reach).sum())
