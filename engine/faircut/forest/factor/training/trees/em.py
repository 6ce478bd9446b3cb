"""Kernel steps that fit a node's model to its rows, starting from its parent's.

A node's numbers follow x = mean + loadingsᵀ z + noise, with z standard normal. Only known cells
count, so a guess never becomes evidence. A model is [RANK + 2, padded number]: the loadings, then
the means and the noise variances.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import RANK, Indices
from faircut.forest.simd.algebra import cholesky_of, multiply, solvers_of
from faircut.forest.simd.jit import kernel, step, unrolled
from faircut.forest.simd.lanes import (
    POSITIONS,
    WIDTH,
    Floats,
    Square,
    aligned_zeros,
    at_least,
    load,
    new_square,
    padded,
    splat,
    store,
    total,
    where_positive,
)

MEAN, NOISE = RANK, RANK + 1
_PAIRS = RANK * (RANK + 1) // 2
_ONE = RANK + _PAIRS  # a row's moments are E[z], the lower triangle of E[z zᵀ], then 1
_MOMENTS = 48  # with room up to a whole tile
_LEAST_NOISE = 1e-3

_factor_latent, _factor_regression = cholesky_of(RANK), cholesky_of(RANK + 2)
_solve_latent, _solve_regression = solvers_of(RANK)[1], solvers_of(RANK + 1)[1]


class Prior(NamedTuple):
    """How many rows the parent's model is pseudo_count, for each part of its child's."""

    loadings: float
    noise: float
    spread: float
    mean: float
    shares: float


class Fitting(NamedTuple):
    """Working memory. Both orders of the same cells, since lanes are rows and then columns."""

    known: Floats  # [row, number]
    errors: Floats  # [row, number]
    known_t: Floats  # [number, row]
    errors_t: Floats  # [number, row]
    terms: Floats  # [moment, number]
    moments: Floats  # [moment, row]
    crossed: Floats  # [RANK, number]
    plain: Floats  # [2, number]: the sums of the errors, and of their squares


def new_fitting(rows: int, numbers: int) -> Fitting:
    rows, width = padded(rows), padded(numbers)
    shapes = [(rows, width)] * 2 + [(numbers, rows)] * 2
    shapes += [(_MOMENTS, width), (_MOMENTS, rows), (RANK, width), (2, width)]
    return Fitting(*map(aligned_zeros, shapes))


@step
def _pair(a: int, b: int) -> int:
    return RANK + a * (a + 1) // 2 + b


@kernel
def fit_numbers(
    values: Floats,
    rows: Indices,
    start: Floats,
    parent: Floats,
    prior: Prior,
    work: Fitting,
    model: Floats,
) -> None:
    """One step of parameter-expanded EM from `start`, drawn towards `parent`. NaN is a gap."""
    numbers, count = len(work.known_t), len(rows)
    _centre(values, rows, start, work)
    _expect(start, count, work)
    latent = new_square()
    _fit_latent(work.moments, count, prior, latent)
    multiply(work.terms, work.moments, work.known, _MOMENTS, count, numbers)
    multiply(work.crossed, work.moments, work.errors, RANK, count, numbers)
    for at in range(0, numbers, WIDTH):
        _regress(at, start, parent, prior, work, latent, model)


@step
def _centre(values: Floats, rows: Indices, model: Floats, work: Fitting) -> None:
    numbers = len(work.known_t)
    for at in range(0, numbers, WIDTH):
        sums = squares = splat(0.0)
        for i in range(len(rows)):
            error = load(values, (rows[i], at)) - load(model, (MEAN, at))
            known = where_positive(error * error + 1, 1.0, 0.0)
            error = where_positive(known, error, 0.0)
            store(work.known, (i, at), known)
            store(work.errors, (i, at), error)
            sums, squares = sums + error, squares + error * error
        store(work.plain, (0, at), sums)
        store(work.plain, (1, at), squares)
    for number in range(numbers):
        for i in range(len(rows)):
            work.known_t[number, i] = work.known[i, number]
            work.errors_t[number, i] = work.errors[i, number]


@step
def _expect(model: Floats, count: int, work: Fitting) -> None:
    """Each row's moments of z, given its known numbers. Lanes are rows."""
    numbers, terms, moments = len(work.known_t), work.terms, work.moments
    for at in range(0, numbers, WIDTH):
        precision = 1 / load(model, (NOISE, at))
        for a in range(RANK):
            scaled = load(model, (a, at)) * precision
            store(terms, (a, at), scaled)
            for b in range(a + 1):
                store(terms, (_pair(a, b), at), scaled * load(model, (b, at)))
    multiply(moments, terms, work.errors_t, RANK, numbers, count)
    multiply(moments[RANK:], terms[RANK:], work.known_t, _PAIRS, numbers, count)

    for at in range(0, count, WIDTH):
        _posterior(moments, at)


@unrolled
def _posterior(moments: Floats, at: int) -> None:
    """From b = Uᵀ e and A - I (see mixture.py) to E[z] = A⁻¹ b and E[z zᵀ] = A⁻¹ + E[z] E[z]ᵀ."""
    factor, inverse = new_square(), new_square()
    for a in range(RANK):
        for b in range(a + 1):
            factor[a, b] = load(moments, (_pair(a, b), at)) + (1.0 if a == b else 0.0)
    _factor_latent(factor, 1.0)
    for a in range(RANK):  # inverse = L⁻¹, and its row RANK = L⁻¹ b
        inverse[a, a] = factor[a, a]
        inverse[RANK, a] = inverse[a, a] * load(moments, (a, at))
        for b in range(a):
            rest = splat(0.0)
            for c in range(b, a):
                rest -= factor[a, c] * inverse[c, b]
            inverse[a, b] = rest * factor[a, a]
            inverse[RANK, a] += inverse[a, b] * load(moments, (b, at))
    _solve_latent(factor, inverse, RANK)
    for a in range(RANK):
        store(moments, (a, at), inverse[RANK, a])
        for b in range(a + 1):
            product = inverse[RANK, a] * inverse[RANK, b]
            for c in range(a, RANK):
                product += inverse[c, a] * inverse[c, b]
            store(moments, (_pair(a, b), at), product)
    store(moments, (_ONE, at), 1.0)


@step
def _sum(moments: Floats, moment: int, count: int) -> float:
    sums = splat(0.0)
    for at in range(0, count, WIDTH):
        sums += where_positive(count - at - load(POSITIONS, 0), load(moments, (moment, at)), 0.0)
    value: float = total(sums)
    return value


@step
def _fit_latent(moments: Floats, count: int, prior: Prior, latent: Square) -> None:
    """The Cholesky factor of the covariance of z among these rows, and its mean in row RANK."""
    for a in range(RANK):
        latent[RANK, a] = splat(_sum(moments, a, count) / count)
        for b in range(a + 1):
            scatter = _sum(moments, _pair(a, b), count) - count * latent[RANK, a] * latent[RANK, b]
            assumed = prior.spread if a == b else 0.0
            latent[a, b] = (scatter + assumed) * (1 / (count + prior.spread))
    _factor_latent(latent, 1e-4)


@unrolled
def _regress(
    at: int,
    start: Floats,
    parent: Floats,
    prior: Prior,
    work: Fitting,
    latent: Square,
    model: Floats,
) -> None:
    """Ridge regression of WIDTH numbers on (z, 1), then back to a standard z. Lanes are columns."""
    gram, one, error = new_square(), RANK, RANK + 1
    known = load(work.terms, (_ONE, at))
    # The prior for the mean is one more row: the parent's answer at the mean of z.
    assumed = load(parent, (MEAN, at)) - load(start, (MEAN, at))
    length = splat(0.0)
    for a in range(RANK):
        assumed += load(parent, (a, at)) * latent[RANK, a]
        length += load(parent, (a, at)) * load(parent, (a, at))
    for a in range(RANK):
        weighted = prior.mean * latent[RANK, a]
        for b in range(a + 1):
            gram[a, b] = load(work.terms, (_pair(a, b), at)) + weighted * latent[RANK, b]
        gram[a, a] += prior.loadings
        gram[one, a] = load(work.terms, (a, at)) + weighted
        pull = prior.loadings * load(parent, (a, at))
        gram[error, a] = load(work.crossed, (a, at)) + weighted * assumed + pull
    gram[one, one] = known + prior.mean
    gram[error, one] = load(work.plain, (0, at)) + prior.mean * assumed
    squares = load(work.plain, (1, at)) + prior.mean * assumed * assumed
    gram[error, error] = squares + prior.loadings * length
    _factor_regression(gram, 1e-9)
    _solve_regression(gram, gram, error)

    residual = 1 / (gram[error, error] * gram[error, error])
    freedom = known - known / (known + prior.mean) + prior.noise
    noise = (residual + prior.noise * load(parent, (NOISE, at))) / freedom
    store(model, (NOISE, at), at_least(noise, _LEAST_NOISE))
    mean = load(start, (MEAN, at)) + gram[error, one]
    for a in range(RANK):
        mean += gram[error, a] * latent[RANK, a]
        loading = gram[error, a] / latent[a, a]
        for b in range(a + 1, RANK):
            loading += gram[error, b] * latent[b, a]
        store(model, (a, at), loading)
    store(model, (MEAN, at), mean)


@step
def fit_shares(
    slots: Indices,
    rows: Indices,
    slot_starts: Indices,
    parent: Floats,
    pseudo_count: float,
    shares: Floats,
) -> None:
    """Each slot's share of its category. In `slots`, a gap is the spare slot past the last."""
    for at in range(0, len(shares), WIDTH):
        store(shares, at, pseudo_count * load(parent, at))
    for row in rows:
        for category in range(slots.shape[1]):
            shares[slots[row, category]] += 1
    for category in range(slots.shape[1]):
        whole = np.float32(0.0)
        for slot in range(slot_starts[category], slot_starts[category + 1]):
            whole += shares[slot]
        for slot in range(slot_starts[category], slot_starts[category + 1]):
            shares[slot] = max(shares[slot] / whole, np.float32(1e-12))
