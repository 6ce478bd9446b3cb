"""The search for constraints: a module finds each kind, and this one joins their findings."""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations

from faircut.forest.constraints.constraint import EQUATIONS, Constraint, Findings, Kind
from faircut.forest.constraints.search.domains import find_domain, frequencies
from faircut.forest.constraints.search.equations import find_equations
from faircut.forest.constraints.search.evidence import Evidence
from faircut.forest.constraints.search.groups import find_groups
from faircut.forest.constraints.search.items import Items
from faircut.forest.constraints.search.logarithms import find_logarithms
from faircut.forest.constraints.search.lookups import find_lookups, tabulate
from faircut.forest.constraints.search.orders import find_orders
from faircut.forest.constraints.search.redundancy import (
    Pair,
    mark_implied_lookups,
    mark_implied_orders,
    mark_implied_zeros,
    without_contrapositives,
)
from faircut.forest.constraints.search.variables import ordered_variables
from faircut.forest.contract import NO_COLUMN, Shape, Training

_RETABULATED_ROWS = 200_000


def find_constraints(training: Training) -> Findings:
    """What the rows that are not held out keep, and the held-out rows confirm."""
    evidence = Evidence(training, training.held_out)
    groups, equations = find_groups(evidence), find_equations(evidence) + find_logarithms(evidence)
    exact = [equation for equation in equations if equation.kind in EQUATIONS]
    settled = _pairs(groups + [equation for equation in exact if len(equation.columns) == 2])
    lookups = [lookup for lookup in find_lookups(evidence) if lookup.columns not in settled]
    orders = [c for c in find_orders(evidence) if c.columns not in settled | _pairs(lookups)]
    items = Items(evidence)
    implications = items.implications(settled | {(c.columns[0], c.columns[1]) for c in lookups})
    keys = {lookup.columns[0] for lookup in lookups + implications}
    times = time_columns(evidence.shape)
    timed = times | {lookup.columns[1] for lookup in lookups if lookup.columns[0] in times}
    numbers = evidence.columns(most_levels=0)
    domains = (find_domain(column, evidence, times, column in timed) for column in numbers)
    found = [
        *equations,
        *groups,
        *mark_implied_orders(orders, exact),
        *mark_implied_lookups(lookups),
        *mark_implied_zeros(
            without_contrapositives(implications, evidence), exact + orders, evidence
        ),
        *filter(None, domains),
        *(frequencies(key, evidence) for key in sorted(keys) if evidence.shape.levels[key]),
        *items.not_applicable(),
    ]
    return Findings(found, ordered_variables(found, evidence))


def time_columns(shape: Shape) -> set[int]:
    """The dates, and the column that the user named as the time."""
    dates = {at for at, scale in enumerate(shape.scales) if scale.dimension == "moment"}
    return (dates | {shape.time}) - {NO_COLUMN}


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
