"""Describing the constrained columns, and choosing the order in which their gaps are settled."""

from __future__ import annotations

import numpy as np

from faircut.forest.constraints.constraint import (
    EQUATIONS,
    LOGS,
    NO_FLOOR,
    VARIABLE,
    Constraint,
    Kind,
    Records,
    bound_columns,
)
from faircut.forest.constraints.search.evidence import Evidence, tolerated
from faircut.forest.constraints.search.violations import zero_of

_TOTAL_BIAS = 4  # a total closes its equation unless another column is so many times finer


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


def ordered_variables(constraints: list[Constraint], evidence: Evidence) -> Records:
    """The constrained columns, each with its floor, mean and deviation, in the order of repair.

    Categories come first, the finest first, since a fine one determines coarser ones.
    Numbers follow from coarse to fine. Factors wait for the parts of sums, whose bounds are known,
    and the columns that close equations come next. Columns that are seldom known come last of all,
    since what holds where they are known may not hold elsewhere.
    """
    equations = [c for c in constraints if c.kind in EQUATIONS and not c.implied]
    domains = {c.columns[0]: c for c in constraints if c.kind in (Kind.GRID, Kind.VALUES)}
    closing = {_closing_column(equation, domains, evidence) for equation in equations}
    factors = {column for c in equations if c.kind == Kind.PRODUCT for column in c.columns}
    bounded = bound_columns([c for c in constraints if c.kind in (*EQUATIONS, Kind.ORDER)])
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
