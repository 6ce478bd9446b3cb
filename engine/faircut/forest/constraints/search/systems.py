"""Working on equations as a system: which follow from others, and what two of them say together."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from faircut.forest.constraints.constraint import Constraint, Doubles, Kind
from faircut.forest.constraints.search.evidence import Evidence
from faircut.forest.constraints.search.violations import violations

Members = frozenset[int]  # the columns of an equation


def with_total_first(
    kind: Kind, columns: list[int], weights: Doubles, constant: float, cells: Doubles
) -> Constraint:
    """Solve an equation for its total: the term alone on its side, or else the most spread."""
    alone = [(np.sign(weights) == np.sign(weight)).sum() == 1 for weight in weights]
    plain = np.abs(weights) == 1 if kind == Kind.PRODUCT else np.ones(len(weights))
    spreads = np.round(np.abs(weights) * cells.std(axis=1) / (cells[0].std() + 1e-300), 1)
    preferences = np.array([columns, np.abs(cells).mean(axis=1), spreads, alone, plain])
    total = int(np.lexsort(preferences)[-1])  # the last preference counts most
    order = [total, *(at for at in np.argsort(columns) if at != total)]
    constant = constant ** weights[total] if kind == Kind.PRODUCT else constant / weights[total]
    scaled = (weights[order] / weights[total]).tolist()
    return Constraint(kind, tuple(columns[at] for at in order), tuple(scaled), float(constant))


def without_fragments(found: dict[Members, Constraint], evidence: Evidence) -> list[Constraint]:
    """Drop each equation that is a longer one less its rare terms, which it took for dirt."""

    def breaks(equation: Constraint) -> int:
        cells = evidence.cells[list(equation.columns)]
        return int(violations(equation, cells, evidence.shape)[1].sum())

    def is_part(equation: Constraint, longer: Constraint) -> bool:
        weights = dict(zip(longer.columns, longer.weights, strict=True))
        ratios = np.array([weights[column] for column in equation.columns]) / equation.weights
        return np.allclose(ratios, ratios[0], rtol=0.01) and breaks(longer) <= breaks(equation)

    return [
        equation
        for members, equation in found.items()
        if not any(members < more and is_part(equation, longer) for more, longer in found.items())
    ]


def mark_implied_equations(equations: list[Constraint]) -> list[Constraint]:
    """Keep listed the shortest and most exact equations, from which the others follow."""
    columns = sorted({column for equation in equations for column in equation.columns})
    basis, marked = np.empty((0, len(columns))), []
    for equation in sorted(
        equations, key=lambda c: (np.count_nonzero(c.roundings), len(c.columns))
    ):
        vector = np.zeros(len(columns))
        vector[np.searchsorted(columns, equation.columns)] = equation.weights
        vector -= basis.T @ (basis @ vector)
        length = np.linalg.norm(vector)
        implied = bool(length < 1e-3 * np.abs(equation.weights).min())
        basis = basis if implied else np.vstack([basis, vector / length])
        marked.append(replace(equation, implied=implied))
    return marked


def eliminations(equations: list[Constraint], evidence: Evidence) -> list[Constraint]:
    """What two sums say once a column that they share is eliminated.

    If they share two columns and both are gaps, neither sum alone can give either.
    """
    sums = [equation for equation in equations if equation.kind == Kind.SUM]
    seen = {frozenset(equation.columns) for equation in sums}
    found: list[Constraint] = []
    for pair in combinations([equation for equation in sums if not equation.implied], 2):
        shared = set(pair[0].columns) & set(pair[1].columns)
        for column in sorted(shared) if len(shared) > 1 and len(found) < 2 * len(sums) else ():
            derived = _eliminate(pair, column, evidence)
            if derived and frozenset(derived.columns) not in seen and evidence.is_kept(derived):
                seen.add(frozenset(derived.columns))
                found.append(derived)
    return found


def _eliminate(pair: tuple[Constraint, ...], column: int, evidence: Evidence) -> Constraint | None:
    columns = np.union1d(pair[0].columns, pair[1].columns)
    weights, sizes = np.zeros(len(columns)), np.zeros(len(columns))
    constant = error = 0.0
    for equation, sign in zip(pair, (1, -1), strict=True):
        terms = equation.terms()
        multiple = sign / equation.weights[equation.columns.index(column)]
        weights[np.searchsorted(columns, equation.columns)] += multiple * terms["weight"]
        sizes[np.searchsorted(columns, equation.columns)] += np.abs(multiple * terms["weight"])
        constant += multiple * equation.constant
        error += np.abs(multiple * terms["weight"]) @ terms["rounding"]
    kept = np.abs(weights) > 1e-9 * sizes
    cells = evidence.cells[columns[kept]]
    cells = cells[:, ~np.isnan(cells).any(axis=0)]
    if kept.sum() < 2 or not cells.size:
        return None
    derived = with_total_first(Kind.SUM, columns[kept].tolist(), weights[kept], constant, cells)
    precision = max(equation.precision for equation in pair)
    total = abs(weights[np.searchsorted(columns, derived.columns[0])])
    return replace(derived, tolerance=float(error / total), precision=precision, implied=True)
