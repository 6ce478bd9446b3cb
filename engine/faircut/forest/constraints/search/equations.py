"""Finding sums, and products, which are sums of logarithms.

A regression names the columns and roughly their weights. It is an *equation* if it still holds, to
the columns' rounding, once those weights are made simple. If not, it may be an *approximation*.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import (
    DOUBLE,
    MAX_EXPONENT,
    SINGLE,
    VAGUE,
    Constraint,
    Doubles,
    Kind,
)
from faircut.forest.constraints.search.approximations import find_approximations
from faircut.forest.constraints.search.evidence import Evidence, blocks, tolerated
from faircut.forest.constraints.search.regression import Fit, find_fits
from faircut.forest.constraints.search.systems import (
    Members,
    eliminations,
    mark_implied_equations,
    with_total_first,
    without_fragments,
)
from faircut.forest.constraints.search.violations import violations, zero_of

_SEARCH_CELLS, _SEARCH_ROWS = 4_000_000, 8192
_TRIAL_ROWS = 1024
_FEW_DIGITS, _ANY_DIGITS = 3, 17
_FREE_TERMS = 2  # an equation of no more terms may have any weights, as an exchange rate does
_MOST_FACTORS = 5
_CHANCE_IF_ROUNDED = 0.7  # of shuffled rows must break it, or its slack is all that it says


def find_equations(evidence: Evidence) -> list[Constraint]:
    """Sums, products and approximations. A column of two levels may be a term, as 0 or 1."""
    columns = evidence.columns(most_levels=2)
    sums: dict[Members, Constraint] = {}
    products: dict[Members, Constraint] = {}
    inexact = []
    for block in blocks(columns):
        for fits in _fits(evidence, block, logarithms=False):
            if not any(_add(sums, fit, Kind.SUM, evidence) for fit in fits):
                inexact.append(fits[1])
        for fits in _fits(evidence, block, logarithms=True):
            for fit in fits:
                if _members(fit) in sums or _add(products, fit, Kind.PRODUCT, evidence):
                    break
    inexact = [
        fit for fit in inexact if _members(fit) not in sums and _members(fit) not in products
    ]
    equations = [
        equation
        for found in (sums, products)
        for equation in mark_implied_equations(without_fragments(found, evidence))
    ]
    return equations + eliminations(equations, evidence) + find_approximations(inexact, evidence)


def _fits(evidence: Evidence, block: list[int], logarithms: bool) -> Iterator[list[Fit]]:
    """The full and the lean form of each close regression, of the values or their logarithms."""
    scales = evidence.shape.scales
    if logarithms:
        block = [column for column in block if scales[column].dimension in ("number", "duration")]
    if len(block) < 2:
        return
    cells = evidence.cells[block, : min(_SEARCH_CELLS // len(block), _SEARCH_ROWS)]
    for values, column in zip(cells, block if logarithms else (), strict=False):
        with np.errstate(divide="ignore"):
            values[:] = np.log(np.abs(scales[column].offset + scales[column].factor * values))
    for fits in find_fits(cells, evidence.shape.levels[block] == 0):
        yield [
            fit._replace(column=block[fit.column], terms=tuple(block[at] for at in fit.terms))
            for fit in fits
        ]


def _members(fit: Fit) -> Members:
    return frozenset((fit.column, *fit.terms))


def _add(found: dict[Members, Constraint], fit: Fit, kind: Kind, evidence: Evidence) -> bool:
    """Add the simplest equation that a fit stands for. Returns whether it stands for one."""
    if _members(fit) in found:
        return True
    columns = [fit.column, *fit.terms]
    trial = np.flatnonzero(evidence.known[columns].all(axis=0))[:_TRIAL_ROWS]
    guesses = list((_sums if kind == Kind.SUM else _products)(fit, evidence, trial))
    if not guesses:
        return False
    if frozenset(guesses[0].columns) in found:
        return True
    # Exact weights come before simpler ones that need more columns to have been rounded.
    guesses += [variant for guess in guesses for variant in _rounded(guess, evidence, trial)]
    guesses.sort(key=lambda guess: np.count_nonzero(guess.roundings))

    def count_breaks(guess: Constraint) -> int:
        return int(violations(guess, evidence.at(guess.columns, trial), evidence.shape)[1].sum())

    scales = (evidence.shape.scales[column] for column in columns)
    fractions = any(s.dimension == "number" and s.grain * s.factor < 1 for s in scales)
    guesses = [replace(guess, precision=SINGLE if fractions else DOUBLE) for guess in guesses]
    breaks: list[int] = []
    while len(breaks) < len(guesses) and 0 not in breaks:
        breaks.append(count_breaks(guesses[len(breaks)]))
    # A guess that is slightly off fails in a few large rows, which must not pass for dirt.
    best = guesses[int(np.argmax(np.array(breaks) <= 1.1 * min(breaks)))]
    if count_breaks(doubles := replace(best, precision=DOUBLE)) <= min(breaks):
        best = doubles
    candidates = float(len(evidence.cells)) ** min(len(columns), 4)
    if min(breaks) and _is_vague(best, evidence, trial):
        return False
    proven = evidence.proves(best, candidates, _CHANCE_IF_ROUNDED * any(best.roundings))
    if proven:
        found[frozenset(best.columns)] = best
    return proven


def _is_vague(equation: Constraint, evidence: Evidence, trial: NDArray[np.intp]) -> bool:
    """Whether a sum's rounding is large beside most of its terms.

    It then says little of them, and its dirty rows would do more harm than that does good.
    """
    terms = equation.terms()
    spreads = np.abs(terms["weight"]) * evidence.at(equation.columns, trial).std(axis=1)
    slack = np.abs(terms["weight"]) @ terms["rounding"]
    return bool(equation.kind == Kind.SUM and slack > VAGUE * np.median(spreads))


def _to_digits(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _simplified(weights: Doubles, most_digits: int) -> list[tuple[float, ...]]:
    """The weights to ever more significant digits, of each weight or else of its reciprocal."""
    choices = []
    for digits in [*range(1, min(most_digits, 6) + 1), most_digits]:
        direct = np.array([_to_digits(weight, digits) for weight in weights])
        inverse = np.array([1 / _to_digits(1 / weight, digits) for weight in weights])
        nearer = np.abs(inverse - weights) * 3 < np.abs(direct - weights)
        choices += [tuple(direct), tuple(np.where(nearer | (len(weights) <= 2), inverse, direct))]
    return list(dict.fromkeys(choices))


def _sums(fit: Fit, evidence: Evidence, trial: NDArray[np.intp]) -> Iterator[Constraint]:
    """The sums that a fit may stand for, the simplest first."""
    columns = [fit.column, *fit.terms]
    cells = evidence.at(columns, trial)
    factors = np.array([evidence.shape.scales[column].factor for column in columns])
    offsets = np.array([evidence.shape.scales[column].offset for column in columns])
    fitted = np.array([1.0, *-fit.slopes]) * factors[0] / factors  # the weights of values
    if not fitted.all():
        return
    with_constants = []
    most_digits = _ANY_DIGITS if len(fit.terms) <= _FREE_TERMS else _FEW_DIGITS
    for simple in _simplified(fitted, most_digits):
        weights = simple * factors / factors[0]
        totals = np.sort(weights @ cells)
        cut = int(tolerated(len(totals)))
        low, high = totals[cut], totals[-1 - cut]
        if high - low > 6 * fit.error + 1e-5 * fit.deviation:
            continue
        # In values, the constant is likeliest 0 or a short number. Truncation moves it off those.
        shift = offsets @ simple / factors[0]
        middle = ((low + high) / 2 + shift) * factors[0]
        for constant in dict.fromkeys(
            [0.0, *(_to_digits(middle, n) for n in (2, 4, 6, _ANY_DIGITS))]
        ):
            encoded = constant / factors[0] - shift
            if abs(encoded - (low + high) / 2) <= fit.error + 1e-5 * fit.deviation:
                found = with_total_first(Kind.SUM, columns, weights, encoded, cells)
                if constant:
                    with_constants.append(found)
                else:
                    yield found
    yield from with_constants


def _products(fit: Fit, evidence: Evidence, trial: NDArray[np.intp]) -> Iterator[Constraint]:
    """The products that a fit of logarithms may stand for, the simplest first."""
    fitted = np.array([1.0, *-fit.slopes])
    exponents = np.rint(fitted)
    if np.abs(fitted - exponents).max() > 0.1 or np.abs(exponents).max() > MAX_EXPONENT:
        return
    columns = np.array([fit.column, *fit.terms])[exponents != 0].tolist()
    exponents = exponents[exponents != 0]
    if not 1 < len(columns) <= _MOST_FACTORS or exponents.tolist() == [1, -1]:
        return
    scales = [evidence.shape.scales[column] for column in columns]
    cells = evidence.at(columns, trial)
    values = np.array([s.offset + s.factor * row for s, row in zip(scales, cells, strict=True)])
    values = values[:, values.all(axis=0)]
    if not values.size or (values[np.abs(exponents) > 1] < 0).any():  # a root would lose the sign
        return
    with np.errstate(all="ignore"):
        middle = float(np.median((values ** exponents[:, None]).prod(axis=0)))
    if 1e-100 < abs(middle) < 1e100:
        logarithms = np.log(np.abs(values))
        for (constant,) in _simplified(np.array([middle]), _ANY_DIGITS):
            yield with_total_first(Kind.PRODUCT, columns, exponents, constant, logarithms)


def _rounded(
    equation: Constraint, evidence: Evidence, trial: NDArray[np.intp]
) -> Iterator[Constraint]:
    """Yield an equation with each column rounded, from the finest, and then with all."""
    scales = [evidence.shape.scales[column] for column in equation.columns]
    halves = np.array([scale.grain / 2 for scale in scales])
    halves[evidence.shape.levels[list(equation.columns)] > 0] = 0.0
    halves[[scale.dimension == "moment" for scale in scales]] = 0.0
    sizes = np.abs(equation.weights) * [scale.grain for scale in scales]
    if equation.kind == Kind.SUM and len(halves) == 2 and math.isclose(sizes[0], sizes[1]):
        return  # both are on one grid, so rounding cannot part them
    if equation.kind == Kind.PRODUCT:
        zeros = np.array([[zero_of(scale)] for scale in scales])
        sizes /= np.abs(evidence.at(equation.columns, trial) - zeros).mean(axis=1)
    for at in np.argsort(sizes, kind="stable") if len(halves) <= _MOST_FACTORS else [0]:
        if halves[at]:
            yield replace(equation, roundings=tuple(halves * (np.arange(len(halves)) == at)))
    plain = np.allclose(np.abs(equation.weights[1:]), abs(equation.weights[1]), atol=0)
    if halves.any() and (plain or equation.kind == Kind.PRODUCT):
        yield replace(equation, roundings=tuple(halves))
