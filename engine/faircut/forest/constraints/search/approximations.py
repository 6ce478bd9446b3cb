"""Keeping regressions that are nearly exact, though their weights are not simple."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from faircut.forest.constraints.constraint import Constraint, Kind
from faircut.forest.constraints.search.evidence import Evidence, tolerated
from faircut.forest.constraints.search.regression import CLOSE, Fit

_USUAL_ERROR, _RARE_ERROR = 2.5 * CLOSE, 10 * CLOSE  # of the deviation, at most


def find_approximations(fits: list[Fit], evidence: Evidence) -> list[Constraint]:
    """The fits that are close, also solved for each of their terms that has no fit of its own."""
    close = [(fit, found) for fit in fits for found in _approximation(fit, evidence)]
    approximations = [found for _, found in close]
    given = {fit.column for fit, _ in close}
    for fit, _ in close:
        for at, term in enumerate(fit.terms):
            if term not in given and not evidence.shape.levels[term] and fit.slopes[at]:
                for found in _approximation(_solved_for(fit, at, evidence), evidence):
                    approximations.append(found)
                    given.add(term)
    return approximations


def _solved_for(fit: Fit, at: int, evidence: Evidence) -> Fit:
    """The same fit, in which the term at this position has changed places with the column."""
    column, slope = fit.terms[at], fit.slopes[at]
    terms = tuple(fit.column if term == column else term for term in fit.terms)
    slopes = np.where(np.arange(len(terms)) == at, 1.0, -fit.slopes) / slope
    values = evidence.cells[column, evidence.known[column]]
    deviation = values.clip(*np.quantile(values, [0.01, 0.99])).std()
    return Fit(column, terms, slopes, -fit.constant / slope, fit.error / abs(slope), deviation)


def _approximation(fit: Fit, evidence: Evidence) -> Iterator[Constraint]:
    """Yields the fit as a constraint, if all rows keep it closely.

    Dates are left to the forest, which knows more of a short wait than its mean.
    """
    columns = (fit.column, *fit.terms)
    dated = any(evidence.shape.scales[column].dimension == "moment" for column in columns)
    if dated or fit.error > CLOSE * fit.deviation:
        return
    weights = np.array([1.0, *-fit.slopes])
    errors = weights @ evidence.cells[list(columns)] - fit.constant
    errors = np.sort(np.abs(errors[~np.isnan(errors)]))
    usual, rare = errors[int(0.95 * len(errors))], errors[-1 - int(tolerated(len(errors)) / 2)]
    if usual <= _USUAL_ERROR * fit.deviation and rare <= _RARE_ERROR * fit.deviation:
        tolerance = float(max(usual, rare / 3))
        found = Constraint(Kind.APPROXIMATION, columns, tuple(weights), fit.constant, (), tolerance)
        if evidence.proves(found, float(len(evidence.cells)) ** 2):
            yield found
