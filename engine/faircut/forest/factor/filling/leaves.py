"""Kernel steps that condition sixteen leaves at once on a record's known cells, and score them.

In one leaf, a number is x = mean + (u·z + noise) / precision, with z and the noise standard
normal. Over the known numbers, let U have the rows u and let e = (x - mean) * precision. Then

    A = I + Uᵀ U        z = A⁻¹ Uᵀ e        Q = e·e - (Uᵀ e)·z

and one Cholesky factor of [[A, Uᵀ e], [·, e·e]] holds them all.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import (
    CELL_HEAD,
    DEGREES,
    HALF_RANK,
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
    ROOMY,
    WIDTH,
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

QUAD_BYTES = 16
_LEAST_DISTANCE = 1e-6
_FACTORS_PER_LOG = 8  # so many precisions or shares multiply within float32


class LeafAlgebra(NamedTuple):
    """The steps whose code depends on the number of factors. `leaf_algebra` describes each."""

    read_cell: Callable[[Bytes, Starts, int, Square], tuple[Lanes, Lanes]]
    condition: Callable[[Bytes, Starts, ForestWork, Square], tuple[Lanes, Lanes]]
    answer: Callable[[Bytes, Starts, int, Square, Square], tuple[Lanes, Lanes, Lanes]]


def leaf_algebra(rank: int) -> LeafAlgebra:
    cholesky, (solve_lower, _) = cholesky_of(rank + 1), solvers_of(rank)
    gram = _gram_of(rank + 1)

    @step
    def read_cell(
        leaves: Bytes, starts: Starts, number: int, loadings: Square
    ) -> tuple[Lanes, Lanes]:
        """A number's mean and precision in each leaf. Its u goes to row 0 of `loadings`."""
        head, first_four, last_four, _ = gather_quads(leaves, starts, (CELL_HEAD + rank) * number)
        loading_step = STEP_UNIT * minifloat(head, 3)
        for a in range(4):
            loadings[0, a] = loading_step * signed_byte(first_four, a)
            if rank == RANK:
                loadings[0, a + 4] = loading_step * signed_byte(last_four, a)
        return MEAN_UNIT * low_half(head), PRECISION_UNIT * minifloat(head, 2)

    @step
    def condition(
        leaves: Bytes, starts: Starts, work: ForestWork, factor: Square
    ) -> tuple[Lanes, Lanes]:
        """Fill `factor` from the known numbers. Returns -½ log det of their covariance, and Q."""
        record, loadings = work.record, new_square()
        known = record.counts[0].known_numbers
        log_scale, scale = splat(0.0), splat(1.0)
        for k in range(known):
            number = record.numbers[k]
            mean, precision = read_cell(leaves, starts, number, loadings)
            loadings[0, rank] = (record.posterior[number] - mean) * precision
            for a in range(rank + 1):
                store(work.whitened, (k * (rank + 1) + a) * WIDTH, loadings[0, a])
            scale *= precision
            if k % _FACTORS_PER_LOG == _FACTORS_PER_LOG - 1:
                log_scale, scale = log_scale + log(scale), splat(1.0)
        gram(work.whitened, known, factor)
        for a in range(rank):
            factor[a, a] += 1
        cholesky(factor, _LEAST_DISTANCE)
        for a in range(rank):
            scale *= factor[a, a]
        return log_scale + log(scale), 1 / (factor[rank, rank] * factor[rank, rank])

    @step
    def answer(
        leaves: Bytes, starts: Starts, number: int, factor: Square, loadings: Square
    ) -> tuple[Lanes, Lanes, Lanes]:
        """A gap's mean, variance and noise in each leaf, given the known numbers in `factor`.

        Row 0 of `loadings` gets its loadings on what is left of the factors, over the noise.
        """
        mean, precision = read_cell(leaves, starts, number, loadings)
        solve_lower(factor, loadings, 0)
        offset, variance = splat(0.0), splat(1.0)
        for a in range(rank):
            offset += loadings[0, a] * factor[rank, a]
            variance += loadings[0, a] * loadings[0, a]
        for a in range(rank, RANK):
            loadings[0, a] = splat(0.0)
        noise = 1 / precision
        return mean + offset * noise, variance * noise * noise, noise

    return LeafAlgebra(read_cell, condition, answer)


@step
def read_quads(member: Member, starts: Starts, slot: int, quads: Square) -> None:
    """Put each leaf's bytes for QUAD_BYTES slots in row 0 of `quads`, for `root_share`."""
    at = member.leaf.shares + slot
    quads[0, 0], quads[0, 1], quads[0, 2], quads[0, 3] = gather_quads(
        member.trees.leaves, starts, at
    )


@step
def root_share(quads: Square, position: int) -> Lanes:
    """The square root of the share of one of the slots that `read_quads` read."""
    return unsigned_byte(quads[0, position >> 2], position & 3) * (1 / 255)


def _gram_of(size: int) -> Callable[[Floats, int, Square], None]:
    """A step that sums the lower triangle of [U, e]ᵀ [U, e], in tiles that fit the registers."""
    height, width = (3, size) if ROOMY else (2, 3)

    @unrolled
    def add(whitened: Floats, k: int, sums: Square, top: int, left: int) -> None:
        for row in range(height):
            for column in range(width):
                a, b = top + row, left + column
                if b <= a < size:
                    at = k * size * WIDTH
                    sums[a, b] += load(whitened, at + a * WIDTH) * load(whitened, at + b * WIDTH)

    @step
    def tile(whitened: Floats, known: int, sums: Square, top: int, left: int) -> None:
        for k in range(known):
            add(whitened, k, sums, top, left)

    @unrolled
    def gram(whitened: Floats, known: int, sums: Square) -> None:
        for a in range(size):
            for b in range(a + 1):
                sums[a, b] = splat(0.0)
        for top in range(0, size, height):
            for left in range(0, size, width):
                if left < top + height:
                    tile(whitened, known, sums, top, left)

    return gram


read_full_cell, condition_full, answer_full = leaf_algebra(RANK)
_, condition_half, answer_half = leaf_algebra(HALF_RANK)


@step
def score_numbers(member: Member, starts: Starts, work: ForestWork, factor: Square) -> Lanes:
    """Condition the leaves on the known numbers, and return the log of their density.

    It is a Student-t density, up to a constant, whose tails forgive one odd value.
    """
    if member.leaf.rank == RANK:
        log_scale, distance = condition_full(member.trees.leaves, starts, work, factor)
    else:
        log_scale, distance = condition_half(member.trees.leaves, starts, work, factor)
    degrees, known = member.trees.hyperparameters[DEGREES], work.record.counts[0].known_numbers
    return log_scale - 0.5 * (degrees + known) * log(1 + distance / degrees)


@step
def score_categories(member: Member, starts: Starts, work: ForestWork) -> Lanes:
    """The log of each leaf's size, and of its shares of the known levels."""
    known = work.record.counts[0].known_categories
    last_bytes = gather_quads(member.trees.leaves, starts, member.leaf.size - 1)[0]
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
