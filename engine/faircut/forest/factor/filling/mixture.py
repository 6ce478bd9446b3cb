"""Kernel steps that validate sixteen leaves at once, and blend their answers into the posterior.

In one leaf, a number is x = mean + (u·z + noise) / precision, with z and the noise standard
normal. Over the known numbers, let U have the rows u and let e = (x - mean) * precision. Then

    A = I + Uᵀ U        z = A⁻¹ Uᵀ e        Q = e·e - (Uᵀ e)·z

and one Cholesky factor of [[A, Uᵀ e], [·, e·e]] holds them all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from faircut.forest.factor.arrays import (
    BEND,
    BOTTOM,
    CELL,
    DEGREES,
    MEAN_UNIT,
    MOST_LIFT,
    PRECISION_UNIT,
    RANK,
    SHIFT,
    SIZE_STEPS,
    STEP_UNIT,
    TOP,
    Bytes,
    Parts,
)
from faircut.forest.factor.filling.workspace import Starts, Workspace
from faircut.forest.simd.algebra import asinh, cholesky_of, clip, exp, log, sinh, solvers_of
from faircut.forest.simd.jit import step, unrolled
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    Lanes,
    Square,
    at_least,
    at_most,
    gather_quads,
    load,
    load_bytes,
    low_half,
    minifloat,
    new_square,
    signed_byte,
    splat,
    sqrt,
    store,
    total,
    unsigned_byte,
    where_positive,
)

_cholesky = cholesky_of(RANK + 1)
solve_lower, solve_upper = solvers_of(RANK)

_LEAST_DISTANCE = 1e-6
_QUAD_BYTES = 16
_FACTORS_PER_LOG = 8  # so many precisions or shares multiply within float32


@step
def read_cell(leaves: Bytes, starts: Starts, number: int, loadings: Square) -> tuple[Lanes, Lanes]:
    """A number's mean and precision in each leaf. Its u goes to row 0 of `loadings`."""
    head, first_four, last_four, _ = gather_quads(leaves, starts, CELL * number)
    loading_step = STEP_UNIT * minifloat(head, 3)
    for a in range(4):
        loadings[0, a] = loading_step * signed_byte(first_four, a)
        loadings[0, a + 4] = loading_step * signed_byte(last_four, a)
    return MEAN_UNIT * low_half(head), PRECISION_UNIT * minifloat(head, 2)


@step
def condition(leaves: Bytes, starts: Starts, work: Workspace, known: int, factor: Square) -> Lanes:
    """Fill `factor` from the known numbers. Returns -½ log det of their covariance."""
    loadings = new_square()
    log_scale, scale = splat(0.0), splat(1.0)
    for k in range(known):
        number = work.numbers[k]
        mean, precision = read_cell(leaves, starts, number, loadings)
        for a in range(RANK):
            store(work.whitened, (k, a), loadings[0, a])
        store(work.whitened, (k, RANK), (work.posterior[number] - mean) * precision)
        scale *= precision
        if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1:
            log_scale, scale = log_scale + log(scale), splat(1.0)
    _gram_top(work.whitened, known, factor)
    _gram_bottom(work.whitened, known, factor)
    for a in range(RANK):
        factor[a, a] += 1
    _cholesky(factor, _LEAST_DISTANCE)
    for a in range(RANK):
        scale *= factor[a, a]
    return log_scale + log(scale)


def _gram_rows(first: int, stop: int) -> Callable[[Floats, int, Square], None]:
    """A step that sums some rows of a lower triangle of products."""

    @unrolled
    def add(whitened: Floats, k: int, sums: Square, start: bool) -> None:
        for a in range(first, stop):
            for b in range(a + 1):
                product = load(whitened, (k, a)) * load(whitened, (k, b))
                sums[a, b] = splat(0.0) if start else sums[a, b] + product

    @step
    def gram_rows(whitened: Floats, known: int, sums: Square) -> None:
        add(whitened, 0, sums, True)
        for k in range(known):
            add(whitened, k, sums, False)

    return gram_rows


_gram_top, _gram_bottom = _gram_rows(0, 6), _gram_rows(6, RANK + 1)  # each fits the registers


@step
def distance(factor: Square) -> Lanes:
    """Q, the squared Mahalanobis distance of the known numbers."""
    return 1 / (factor[RANK, RANK] * factor[RANK, RANK])


@step
def score_numbers(parts: Parts, factor: Square, known: int) -> Lanes:
    """The kernel of a Student-t density, whose tails forgive one odd value."""
    degrees = parts.trees.hyperparameters[DEGREES]
    return -0.5 * (degrees + known) * log(1 + distance(factor) / degrees)


@step
def score_categories(parts: Parts, starts: Starts, work: Workspace, known: int) -> Lanes:
    """The log of each leaf's size, and of its shares of the known levels."""
    leaves, first = parts.trees.leaves, CELL * len(work.numbers)
    size = unsigned_byte(gather_quads(leaves, starts, parts.offsets.leaf_bytes - 1)[0], 0)
    score, roots = size * (1 / SIZE_STEPS), splat(1.0)
    words, window = new_square(), -_QUAD_BYTES
    for k in range(known):
        slot = int(np.int64(work.categories[k]))
        if slot >= window + _QUAD_BYTES:  # slots rise, so one read often serves several
            window = slot
            words[0, 0], words[0, 1], words[0, 2], words[0, 3] = gather_quads(
                leaves, starts, first + slot
            )
        roots *= unsigned_byte(words[0, (slot - window) >> 2], (slot - window) & 3) * (1 / 255)
        if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1 or k == known - 1:
            score, roots = score + 2 * log(roots), splat(1.0)
    return score


@step
def add_numbers(
    parts: Parts, starts: Starts, work: Workspace, known: int, factor: Square, kept: float
) -> None:
    """Add the leaves' weighted answers for each gap to the sums, of which a share is `kept`."""
    warps, sums, weights = parts.encoding.warps, work.sums, load(work.weights, 0)
    loadings = new_square()
    for number in work.numbers[known:]:
        mean, precision = read_cell(parts.trees.leaves, starts, number, loadings)
        solve_lower(factor, loadings, 0)
        offset, variance = splat(0.0), splat(1.0)
        for a in range(RANK):
            offset += loadings[0, a] * factor[RANK, a]
            variance += loadings[0, a] * loadings[0, a]
        noise = 1 / precision
        mean = clip(mean + offset * noise, warps[BOTTOM, number], warps[TOP, number])
        variance *= noise * noise
        # The mean of sinh of a normal variable is sinh(mean) * exp(variance / 2).
        bend = warps[BEND, number]
        plain = sinh(bend * mean + warps[SHIFT, number])
        plain *= exp(
            at_most(variance * (0.5 * bend * bend), parts.trees.hyperparameters[MOST_LIFT])
        )
        sums[0, number] = kept * sums[0, number] + total(weights * mean)
        sums[1, number] = kept * sums[1, number] + total(weights * (variance + mean * mean))
        sums[2, number] = kept * sums[2, number] + total(weights * plain)


@step
def add_shares(parts: Parts, starts: Starts, work: Workspace, kept: float) -> None:
    """Likewise for every slot. A leaf stores 255 * sqrt(share)."""
    first = CELL * len(work.numbers)
    for at in range(0, len(work.shares), WIDTH):
        shares = kept * load(work.shares, at)
        for lane in range(WIDTH):
            root = load_bytes(parts.trees.leaves, starts[lane] + first + at)
            shares += work.weights[lane] * root * root
        store(work.shares, at, shares)


@step
def update_numbers(parts: Parts, work: Workspace, weight: float) -> None:
    """Set the gaps to the mixture so far: its mean before warping, and its spread after."""
    posterior, offsets, warps = work.posterior, parts.offsets, parts.encoding.warps
    for at in range(0, len(work.numbers), WIDTH):
        gaps, mean = load(posterior, offsets.gaps + at), load(work.sums, (0, at)) / weight
        variance = at_least(load(work.sums, (1, at)) / weight - mean * mean, 1e-6)
        bent = asinh(load(work.sums, (2, at)) / weight) - load(warps, (SHIFT, at))
        store(
            posterior, at, where_positive(gaps, bent / load(warps, (BEND, at)), load(posterior, at))
        )
        store(posterior, offsets.spreads + at, gaps * sqrt(variance))


@step
def update_categories(parts: Parts, work: Workspace, known: int, shares: Floats) -> None:
    """Set each gap's probabilities in proportion to its slots' `shares`."""
    for category in work.categories[known:]:
        normalise_category(parts, work, category, shares)


@step
def normalise_category(parts: Parts, work: Workspace, category: int, shares: Floats) -> None:
    slot_starts, whole = parts.encoding.slot_starts, np.float32(1e-30)
    for slot in range(slot_starts[category], slot_starts[category + 1]):
        whole += shares[slot]
    scale = np.float32(1.0) / whole
    for slot in range(slot_starts[category], slot_starts[category + 1]):
        work.posterior[np.uint64(parts.offsets.shares + slot)] = shares[slot] * scale
