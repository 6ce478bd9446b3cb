"""Marking the constraints that follow from others. `systems.py` does so for equations."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from faircut.forest.constraints.constraint import Constraint, Kind
from faircut.forest.constraints.search.evidence import Evidence
from faircut.forest.constraints.search.violations import zero_of

Pair = tuple[int, int]


def _totals(constraints: list[Constraint]) -> set[Pair]:
    """Each part with its total. The higher column of an order counts as the lower's total."""
    orders = {(c.columns[0], c.columns[1]) for c in constraints if c.kind == Kind.ORDER}
    equations = (c for c in constraints if c.kind != Kind.ORDER)
    return orders | {(part, c.columns[0]) for c in equations for part in c.columns[1:]}


def mark_implied_orders(orders: list[Constraint], exact: list[Constraint]) -> list[Constraint]:
    """Mark the orders between a part and its total, which go without saying."""
    totals = _totals(exact)
    return [replace(order, implied=order.columns in totals) for order in orders]


def mark_implied_zeros(
    implications: list[Constraint], others: list[Constraint], evidence: Evidence
) -> list[Constraint]:
    """Mark the obvious zeros: the parts of a total of 0, and the product of a factor of 0."""
    totals = _totals(others)
    obvious = {pair[::-1] for pair in totals} | _totals(
        [c for c in others if c.kind == Kind.PRODUCT]
    )

    def is_about_zeros(implication: Constraint) -> bool:
        key, value = (evidence.shape.scales[column] for column in implication.columns)
        zeros = (zero_of(key), zero_of(value))
        return bool(implication.entries.tolist() == [zeros])

    return [replace(c, implied=c.columns in obvious and is_about_zeros(c)) for c in implications]


def without_contrapositives(implications: list[Constraint], evidence: Evidence) -> list[Constraint]:
    """Between columns of two levels, "if a then b" is applied as "if not b then not a" too."""
    seen, dropped = set(), set()
    binary = [c for c in implications if (evidence.shape.levels[list(c.columns)] == 2).all()]
    for implication in sorted(binary, key=lambda c: -c.entries["key"][0]):
        key, value = implication.entries[0].tolist()
        if (implication.columns[::-1], 1 - value, 1 - key) in seen:
            dropped.add(implication)
        seen.add((implication.columns, key, value))
    return [implication for implication in implications if implication not in dropped]


def mark_implied_lookups(lookups: list[Constraint]) -> list[Constraint]:
    """Mark those that a chain of other listed lookups gives, trying the finest keys first."""
    gives: dict[int, set[int]] = defaultdict(set)
    for lookup in lookups:
        gives[lookup.columns[0]].add(lookup.columns[1])
    for lookup in reversed(lookups):
        key, value = lookup.columns
        if key not in gives[value] and any(value in gives[between] for between in list(gives[key])):
            gives[key].remove(value)
    return [replace(c, implied=c.columns[1] not in gives[c.columns[0]]) for c in lookups]
