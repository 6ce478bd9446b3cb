"""The search for constraints: a module for each kind, and here what they have to agree on."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import permutations

import numpy as np

from faircut.forest.constraints.constraint import (
    LOGS,
    NO_FLOOR,
    VARIABLE,
    Constraint,
    Findings,
    Kind,
    Records,
    bound_columns,
)
from faircut.forest.constraints.search.domains import find_domain, frequencies
from faircut.forest.constraints.search.equations import find_equations
from faircut.forest.constraints.search.evidence import Evidence, tolerated, zero_of
from faircut.forest.constraints.search.groups import find_groups
from faircut.forest.constraints.search.items import Items
from faircut.forest.constraints.search.logarithms import find_logarithms
from faircut.forest.constraints.search.lookups import find_lookups, tabulate
from faircut.forest.constraints.search.orders import find_orders
from faircut.forest.contract import Shape, Training

Pair = tuple[int, int]

_EQUATIONS = (Kind.SUM, Kind.PRODUCT, *LOGS)
_RETABULATED_ROWS = 200_000
_TOTAL_BIAS = 4  # a total closes its equation unless another column is so many times finer


def find_constraints(training: Training) -> Findings:
    """What the rows that are not held out keep, and the held-out rows confirm."""
    evidence = Evidence(training, training.held_out)
    groups, equations = find_groups(evidence), find_equations(evidence) + find_logarithms(evidence)
    exact = [equation for equation in equations if equation.kind in _EQUATIONS]
    settled = _pairs(groups + [equation for equation in exact if len(equation.columns) == 2])
    lookups = [lookup for lookup in find_lookups(evidence) if lookup.columns not in settled]
    orders = [c for c in find_orders(evidence) if c.columns not in settled | _pairs(lookups)]
    items = Items(evidence)
    implications = items.implications(settled | {(c.columns[0], c.columns[1]) for c in lookups})
    keys = {lookup.columns[0] for lookup in lookups + implications}
    times = time_columns(evidence.shape)
    timed = times | {lookup.columns[1] for lookup in lookups if lookup.columns[0] in times}
    numbers = evidence.columns(most_levels=0)
    found = [
        *equations,
        *groups,
        *_mark_implied_orders(orders, exact),
        *_mark_implied_lookups(lookups),
        *_mark_implied_zeros(
            _without_contrapositives(implications, evidence), exact + orders, evidence
        ),
        *filter(None, (find_domain(column, evidence, column in timed) for column in numbers)),
        *(frequencies(key, evidence) for key in sorted(keys) if evidence.shape.levels[key]),
        *items.not_applicable(),
    ]
    return Findings(found, _variables(found, evidence))


def time_columns(shape: Shape) -> set[int]:
    """The dates, and the column that the user named as the time."""
    dates = {at for at, scale in enumerate(shape.scales) if scale.dimension == "moment"}
    return dates | {shape.time}


def with_all_keys(findings: Findings, training: Training) -> Findings:
    """Tabulate the lookups again from all rows, once the held-out ones have been scored."""
    rows = training.matrix[:: -(-len(training.matrix) // _RETABULATED_ROWS)]

    def completed(lookup: Constraint) -> Constraint:
        entries = tabulate(*(rows[:, column] for column in lookup.columns))
        return replace(lookup, entries=entries) if len(entries) > len(lookup.entries) else lookup

    found = [completed(c) if c.kind == Kind.LOOKUP else c for c in findings.constraints]
    return findings._replace(constraints=found)


def _pairs(constraints: list[Constraint]) -> set[Pair]:
    return {pair for constraint in constraints for pair in permutations(constraint.columns, 2)}


def _totals(constraints: list[Constraint]) -> set[Pair]:
    """Each part with its total. The higher column of an order counts as the lower's total."""
    orders = {(c.columns[0], c.columns[1]) for c in constraints if c.kind == Kind.ORDER}
    equations = (c for c in constraints if c.kind != Kind.ORDER)
    return orders | {(part, c.columns[0]) for c in equations for part in c.columns[1:]}


def _mark_implied_orders(orders: list[Constraint], exact: list[Constraint]) -> list[Constraint]:
    """Mark the orders between a part and its total, which go without saying."""
    totals = _totals(exact)
    return [replace(order, implied=order.columns in totals) for order in orders]


def _mark_implied_zeros(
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


def _without_contrapositives(
    implications: list[Constraint], evidence: Evidence
) -> list[Constraint]:
    """Between columns of two levels, "if a then b" is applied as "if not b then not a" too."""
    seen, dropped = set(), set()
    binary = [c for c in implications if (evidence.shape.levels[list(c.columns)] == 2).all()]
    for implication in sorted(binary, key=lambda c: -c.entries["key"][0]):
        key, value = implication.entries[0].tolist()
        if (implication.columns[::-1], 1 - value, 1 - key) in seen:
            dropped.add(implication)
        seen.add((implication.columns, key, value))
    return [implication for implication in implications if implication not in dropped]


def _mark_implied_lookups(lookups: list[Constraint]) -> list[Constraint]:
    """Mark those that a chain of other listed lookups gives, trying the finest keys first."""
    gives: dict[int, set[int]] = defaultdict(set)
    for lookup in lookups:
        gives[lookup.columns[0]].add(lookup.columns[1])
    for lookup in reversed(lookups):
        key, value = lookup.columns
        if key not in gives[value] and any(value in gives[between] for between in list(gives[key])):
            gives[key].remove(value)
    return [replace(c, implied=c.columns[1] not in gives[c.columns[0]]) for c in lookups]


def _closing_column(
    equation: Constraint, domains: dict[int, Constraint], evidence: Evidence
) -> int:
    """The column that can best make an equation exact, whatever the others hold.

    That is the one that was rounded, or else the finest, which is usually the total.
    """
    rounded = np.flatnonzero(equation.roundings)
    if len(rounded) == 1 or equation.kind in LOGS:
        return equation.columns[0 if equation.kind in LOGS else rounded[0]]

    def coarseness(column: int) -> float:
        values, step = evidence.distinct(column)[0], evidence.shape.scales[column].grain
        if domain := domains.get(column):
            step = domain.weights[0] if domain.kind == Kind.GRID else np.inf
        return float(step / np.ptp(values) / (_TOTAL_BIAS if column == equation.columns[0] else 1))

    return min(equation.columns, key=coarseness)


def _variables(constraints: list[Constraint], evidence: Evidence) -> Records:
    """Categories are settled first, the finest first, since they give more than they take.

    Numbers follow from coarse to fine. Factors wait for the parts of sums, whose bounds are known,
    and the columns that close equations come next. Columns that are seldom known come last of all,
    since what holds where they are known may not hold elsewhere.
    """
    equations = [c for c in constraints if c.kind in _EQUATIONS and not c.implied]
    domains = {c.columns[0]: c for c in constraints if c.kind in (Kind.GRID, Kind.VALUES)}
    closing = {_closing_column(equation, domains, evidence) for equation in equations}
    factors = {column for c in equations if c.kind == Kind.PRODUCT for column in c.columns}
    bounded = bound_columns([c for c in constraints if c.kind in (*_EQUATIONS, Kind.ORDER)])
    known = evidence.known.sum(axis=1)
    usual = np.median(known)

    def turn(column: int) -> tuple[bool, int, bool, bool, int]:
        rare, values = known[column] < usual / 2, len(evidence.distinct(column)[0])
        return rare, -evidence.shape.levels[column], column in closing, column in factors, values

    columns = sorted(bound_columns(constraints), key=turn)
    variables = np.zeros(len(columns), VARIABLE)
    for variable, column in zip(variables, columns, strict=True):
        (values, counts), scale = evidence.distinct(column), evidence.shape.scales[column]
        zero = zero_of(scale)
        negatives = counts[values < zero].sum()
        positive = scale.dimension != "moment" and negatives <= tolerated(counts.sum()) / 2
        # A wild value would otherwise decide a column's share of every sum.
        ranks = np.cumsum(counts) / counts.sum()
        tame = values.clip(*values[np.searchsorted(ranks, [0.01, 0.99])])
        tame = values if tame[0] == tame[-1] else tame
        mean = np.average(tame, weights=counts)
        deviation = np.sqrt(np.average((tame - mean) ** 2, weights=counts))
        variable["column"] = column
        variable["floor"] = zero if positive and column in bounded else NO_FLOOR
        variable["mean"], variable["deviation"] = mean, max(deviation, 1e-100)
    return variables
