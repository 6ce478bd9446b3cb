"""Kernel steps that condition sixteen leaves at once on a record's known cells, and score them.

In one leaf, a number is x = mean + (u·z + noise) / precision, with z and the noise standard
normal. Over the known numbers, let U have the rows u and let e = (x - mean) * precision. Then

    A = I + Uᵀ U        z = A⁻¹ Uᵀ e        Q = e·e - (Uᵀ e)·z

and one Cholesky factor of [[A, Uᵀ e], [·, e·e]] holds them all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from faircut.forest.factor.arrays import (
    CELL,
    DEGREES,
    MEAN_UNIT,
    PRECISION_UNIT,
    RANK,
    SIZE_STEPS,
    STEP_UNIT,
    Bytes,
)
from faircut.forest.factor.filling.workspace import ForestWork, Starts
from faircut.forest.factor.model import Member
from faircut.forest.simd.algebra import cholesky_of, log, solvers_of
from faircut.forest.simd.jit import step, unrolled
from faircut.forest.simd.lanes import (
    Floats,
    Lanes,
    Square,
    gather_quads,
    load,
    low_half,
    minifloat,
    new_square,
    signed_byte,
    splat,
    store,
    unsigned_byte,
)

_cholesky = cholesky_of(RANK + 1)
solve_lower, solve_upper = solvers_of(RANK)

QUAD_BYTES = 16
_LEAST_DISTANCE = 1e-6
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
def read_quads(member: Member, starts: Starts, slot: int, quads: Square) -> None:
    """Put each leaf's bytes for QUAD_BYTES slots in row 0 of `quads`, for `root_share`."""
    at = CELL * len(member.encoding.number_columns) + slot
    quads[0, 0], quads[0, 1], quads[0, 2], quads[0, 3] = gather_quads(
        member.trees.leaves, starts, at
    )


@step
def root_share(quads: Square, position: int) -> Lanes:
    """The square root of the share of one of the slots that `read_quads` read."""
    return unsigned_byte(quads[0, position >> 2], position & 3) * (1 / 255)


@step
def condition(leaves: Bytes, starts: Starts, work: ForestWork, factor: Square) -> Lanes:
    """Fill `factor` from the known numbers. Returns -½ log det of their covariance."""
    record, loadings = work.record, new_square()
    known = record.counts[0].known_numbers
    log_scale, scale = splat(0.0), splat(1.0)
    for k in range(known):
        number = record.numbers[k]
        mean, precision = read_cell(leaves, starts, number, loadings)
        for a in range(RANK):
            store(work.whitened, (k, a), loadings[0, a])
        store(work.whitened, (k, RANK), (record.posterior[number] - mean) * precision)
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
    """A step that sums some rows of the lower triangle of [U, e]ᵀ [U, e]."""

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
def score_numbers(member: Member, factor: Square, known: int) -> Lanes:
    """The log of a Student-t density's kernel, whose tails forgive one odd value."""
    degrees = member.trees.hyperparameters[DEGREES]
    squared_distance = 1 / (factor[RANK, RANK] * factor[RANK, RANK])
    return -0.5 * (degrees + known) * log(1 + squared_distance / degrees)


@step
def score_categories(member: Member, starts: Starts, work: ForestWork) -> Lanes:
    """The log of each leaf's size, and of its shares of the known levels."""
    known = work.record.counts[0].known_categories
    last_bytes = gather_quads(member.trees.leaves, starts, member.offsets.leaf_bytes - 1)[0]
    score, roots = unsigned_byte(last_bytes, 0) * (1 / SIZE_STEPS), splat(1.0)
    quads, window = new_square(), -QUAD_BYTES
    for k in range(known):
        slot = int(np.int64(work.record.categories[k]))
        if slot >= window + QUAD_BYTES:  # slots rise, so one read often serves several
            window = slot
            read_quads(member, starts, slot, quads)
        roots *= root_share(quads, slot - window)
        if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1 or k == known - 1:
            score, roots = score + 2 * log(roots), splat(1.0)
    return score
