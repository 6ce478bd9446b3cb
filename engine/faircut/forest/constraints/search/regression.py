"""Finding the few columns of which another is nearly a linear function, despite gaps and dirt."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from faircut.forest.constraints.constraint import Doubles
from faircut.forest.constraints.search.violations import Flags

CLOSE = 0.01  # of a column's deviation: a fit with a smaller error is as good as exact
_ROUGH = 0.1  # the same, for a fit that coarse rounding may still explain

_FITS_PER_COLUMN = 3  # with several ways to deduce a column, some work when others have gaps
_USUAL_TERMS, _MOST_TERMS = 24, 100
_STRONG_CORRELATION = 0.3  # a partial one, which earns a place beyond the usual terms
_LEAST_EXPLAINED = 0.2  # of a column's variance, for a table without gaps
_FIT_ROWS = 2048
_SPARE_ROWS = 16  # complete rows, beyond two for each term, so that no fit is exact by luck
_MOST_TRIMMED = 0.03
_FENCE = 1.5  # times the span of the central 96%: a value further outside it is left out
_RIDGE, _NOISE = 1e-13, 1e-11  # variances, of standardised columns


class Fit(NamedTuple):
    """column ≈ constant + Σ slope · term."""

    column: int
    terms: tuple[int, ...]
    slopes: Doubles
    constant: float
    error: float
    """The root mean square of the residuals, without the dirty rows."""
    deviation: float


def find_fits(cells: Doubles, wanted: Flags) -> Iterator[tuple[Fit, Fit]]:
    """For each wanted column of [column, row], its closest fits: a full and a lean one of each.

    The full fit has every term that lessens the error. The lean one has as few as stay `CLOSE`.
    """
    scores, known, centres, units = _standardise(cells)
    count, rows = scores.shape
    # With gaps at the mean no relation is exact, but its members still stand out.
    precision = np.linalg.inv(scores @ scores.T / rows + 1e-3 * np.eye(count))
    diagonal, shares = np.sqrt(np.diag(precision)), known.mean(axis=1)
    left = rows / max(rows - count, 1) if rows > 2 * count else 1.0
    explained = 1 - left / (diagonal**2 * np.maximum(shares, 1e-9))
    promising = wanted & (shares > 0) & (explained > _LEAST_EXPLAINED * np.median(shares))
    for column in np.flatnonzero(promising).tolist():
        correlations = np.abs(precision[column]) / (diagonal * diagonal[column]) * (shares > 0)
        correlations[column] = 0.0
        most = np.clip((correlations > _STRONG_CORRELATION).sum(), _USUAL_TERMS, _MOST_TERMS)
        candidates = np.argsort(-correlations, kind="stable")[
            : min(most, (correlations > 0).sum())
        ].tolist()
        for _ in range(_FITS_PER_COLUMN):
            fits = _fit_column(scores, known, [column, *candidates])
            if fits is None:
                break
            if missed := [at for at in _missed(scores, known, fits[0]) if at not in candidates]:
                candidates = [
                    *fits[0].terms,
                    *missed,
                    *(s for s in candidates if s not in fits[0].terms),
                ]
                fits = _fit_column(scores, known, [column, *candidates]) or fits
            yield _unscaled(fits[0], centres, units), _unscaled(fits[1], centres, units)
            candidates.remove(fits[1].terms[0])


def _standardise(cells: Doubles) -> tuple[Doubles, Flags, Doubles, Doubles]:
    """Scores with 0 for a gap, which cells are known, and each column's mean and deviation."""
    scores, known = np.zeros(cells.shape), np.zeros(cells.shape, bool)
    centres, units = np.zeros(len(cells)), np.ones(len(cells))
    for column, values in enumerate(cells):
        usable = np.isfinite(values)
        ordered = np.sort(values[usable][:_FIT_ROWS])
        if len(ordered) < _SPARE_ROWS + 2:
            continue
        cut = max(len(ordered) // 50, 1)
        low, high = ordered[cut], ordered[-1 - cut]
        if low < high:
            usable &= (values >= low - _FENCE * (high - low)) & (
                values <= high + _FENCE * (high - low)
            )
        tame = values[usable]
        if (deviation := tame.std()) > 1e-100:
            centres[column], units[column], known[column] = tame.mean(), deviation, usable
            scores[column, usable] = (tame - centres[column]) / deviation
    return scores, known, centres, units


def _fit_column(scores: Doubles, known: Flags, members: list[int]) -> tuple[Fit, Fit] | None:
    """Fit the first of the members to as many of the rest, in order, as have complete rows."""
    complete, count = known[members[0]], 1
    while count < len(members):
        fewer = complete & known[members[count]]
        if np.count_nonzero(fewer) < _SPARE_ROWS + 2 * count:
            break
        complete, count = fewer, count + 1
    if count < 2:
        return None
    sample = scores[np.ix_(np.array(members[:count]), np.flatnonzero(complete)[:_FIT_ROWS])]
    moments = _trimmed_moments(sample)
    if moments is None:
        return None
    means, covariance = moments
    terms = list(range(1, count))
    best, deviation = _residual(covariance, terms)[1], float(np.sqrt(covariance[0, 0]))
    needed = best * (1 + 20 / sample.shape[1]) + _NOISE
    full = _prune(covariance, terms, needed)
    lean = _prune(covariance, full, max((CLOSE * deviation) ** 2, needed))

    def fit(kept: list[int]) -> Fit:
        slopes, variance = _residual(covariance, kept)
        constant = float(means[0] - slopes @ means[kept])
        terms = tuple(members[at] for at in kept)
        return Fit(members[0], terms, slopes, constant, float(np.sqrt(variance)), deviation)

    return fit(full), fit(lean)


def _missed(scores: Doubles, known: Flags, fit: Fit) -> list[int]:
    """The columns that follow a fit's residuals: terms too small or too rare to have stood out."""
    members = [fit.column, *fit.terms]
    rows = np.flatnonzero(known[members].all(axis=0))[:_FIT_ROWS]
    sample = scores[:, rows]
    residuals = np.array([1.0, *-fit.slopes]) @ sample[members] - fit.constant
    limit = 3 * np.sqrt(fit.error**2 + _NOISE)
    residuals = residuals.clip(-limit, limit)
    residuals -= residuals.mean()
    spreads = np.sqrt(np.einsum("ij,ij->i", sample, sample) * (residuals @ residuals)) + 1e-300
    correlations = np.abs(sample @ residuals) / spreads
    correlations[fit.column] = 0.0
    likeliest = np.argsort(-correlations, kind="stable")[:_USUAL_TERMS]
    return [
        at
        for at in likeliest.tolist()
        if correlations[at] > _STRONG_CORRELATION + 3 / np.sqrt(len(rows))
    ]


def _trimmed_moments(sample: Doubles) -> tuple[Doubles, Doubles] | None:
    """Means and covariances without the rows far off the fit, or None if that is not even rough."""
    count, rows = sample.shape
    terms, kept = list(range(1, count)), sample
    for turn in range(5):
        means = kept.mean(axis=1)
        centred = kept - means[:, None]
        covariance = centred @ centred.T / kept.shape[1]
        slopes, variance = _residual(covariance, terms)
        variance *= kept.shape[1] / (kept.shape[1] - count)
        if turn and variance > 4 * _ROUGH**2 * covariance[0, 0]:
            return None
        errors = np.abs(sample[0] - means[0] - slopes @ sample[1:] + slopes @ means[1:])
        last = rows - 1 - max(int(_MOST_TRIMMED * rows), 1)
        inside = errors <= max(3 * np.sqrt(variance + _NOISE), np.partition(errors, last)[last])
        if inside.sum() == kept.shape[1]:
            break
        kept = sample[:, inside]
    rough = covariance[0, 0] > 1e-4 and variance < _ROUGH**2 * covariance[0, 0]
    return (means, covariance) if rough else None


def _residual(covariance: Doubles, terms: list[int]) -> tuple[Doubles, float]:
    """The least-squares slopes of the first variable on these, and the variance that is left."""
    inner = covariance[terms][:, terms]
    inner.flat[:: len(terms) + 1] += _RIDGE
    slopes: Doubles = np.linalg.solve(inner, covariance[0, terms]).astype(np.float64)
    return slopes, max(float(covariance[0, 0] - covariance[0, terms] @ slopes), 0.0)


def _prune(covariance: Doubles, terms: list[int], limit: float) -> list[int]:
    """Backward elimination, from the last term, within a limit on the variance."""
    for term in reversed(terms):
        fewer = [other for other in terms if other != term]
        if fewer and _residual(covariance, fewer)[1] <= limit:
            terms = fewer
    return terms


def _unscaled(fit: Fit, centres: Doubles, units: Doubles) -> Fit:
    terms, unit = list(fit.terms), units[fit.column]
    slopes = fit.slopes * unit / units[terms]
    constant = centres[fit.column] + fit.constant * unit - slopes @ centres[terms]
    return fit._replace(
        slopes=slopes, constant=constant, error=fit.error * unit, deviation=fit.deviation * unit
    )
