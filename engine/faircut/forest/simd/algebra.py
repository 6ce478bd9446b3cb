"""Elementary functions and small-matrix algebra on lanes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from faircut.forest.simd.jit import routine, step, unrolled
from faircut.forest.simd.lanes import (
    ROOMY,
    WIDTH,
    Floats,
    Lanes,
    Square,
    at_least,
    at_most,
    exponent,
    load,
    new_square,
    power_of_two,
    rint,
    splat,
    sqrt,
    store,
    where_positive,
)

Solver = Callable[[Square, Square, int], None]

TILE = 8 if ROOMY else 4  # rows of a product that are summed at once, in registers

_LN2, _SQRT2 = math.log(2.0), math.sqrt(2.0)


@step
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return at_most(at_least(x, low), high)


@step
def exp(x: Lanes) -> Lanes:
    """Always finite and positive: x counts as -80 at least, and 80 at most."""
    x = clip(x, -80.0, 80.0)
    whole = rint(x * (1 / _LN2))
    r = x - whole * _LN2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * power_of_two(whole)


@step
def log(x: Lanes) -> Lanes:
    """Always finite: x counts as 1e-36 at least, and 1e36 at most."""
    x = clip(x, 1e-36, 1e36)
    whole = exponent(x * _SQRT2)
    mantissa = x * power_of_two(0 - whole)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    return whole * _LN2 + s * (2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7))))


@step
def sinh(x: Lanes) -> Lanes:
    rising = exp(x)
    return 0.5 * (rising - 1 / rising)


@step
def asinh(x: Lanes) -> Lanes:
    size = log(at_least(x, 0 - x) + sqrt(x * x + 1))
    return where_positive(x, size, 0 - size)


@step
def count_below(rising: NDArray[np.floating], key: float) -> int:
    """How many values are less than the key, by a binary search that does not branch on them.

    There must be at least one value.
    """
    low, size = 0, len(rising)
    while size > 1:
        half = size >> 1
        low += half * (rising[np.uint64(low + half - 1)] < key)
        size -= half
    return low + int(rising[np.uint64(low)] < key)


def cholesky_of(size: int) -> Callable[[Square, float], None]:
    @unrolled
    def cholesky(matrix: Square, least: float) -> None:
        """Overwrite a lower triangle with L, where L Lᵀ is the matrix, and its diagonal with 1 / L.

        Rounding cannot break it, since a pivot counts as `least` at least.
        """
        ratios, scales = new_square(), new_square()
        for c in range(size):  # a column at a time, so that each entry is written once
            for b in range(c, size):
                for a in range(c):
                    matrix[b, c] -= ratios[b, a] * matrix[c, a]
            pivot = at_least(matrix[c, c], least)
            inverse = 1 / pivot  # the next pivot waits for this alone, not for a square root
            scales[0, c] = sqrt(pivot) * inverse
            for b in range(c + 1, size):
                ratios[b, c] = matrix[b, c] * inverse
        for a in range(size):
            matrix[a, a] = scales[0, a]
            for b in range(a + 1, size):
                matrix[b, a] *= scales[0, a]

    return cholesky


def solvers_of(size: int) -> tuple[Solver, Solver]:
    """Given a factor L and a row v of a square, they replace v with L⁻¹ v and with L⁻ᵀ v."""

    @unrolled
    def solve_lower(factor: Square, vectors: Square, row: int) -> None:
        for a in range(size):
            rest = vectors[row, a]
            for b in range(a):
                rest -= factor[a, b] * vectors[row, b]
            vectors[row, a] = rest * factor[a, a]

    @unrolled
    def solve_upper(factor: Square, vectors: Square, row: int) -> None:
        for a in range(size - 1, -1, -1):
            rest = vectors[row, a]
            for b in range(size - 1, a, -1):
                rest -= factor[b, a] * vectors[row, b]
            vectors[row, a] = rest * factor[a, a]

    return solve_lower, solve_upper


@routine
def multiply(out: Floats, left: Floats, right: Floats, rows: int, inner: int, columns: int) -> None:
    """out[:rows, :columns] = left[:rows, :inner] @ right[:inner, :columns]

    All three arrays have room for rows up to a multiple of 8, and columns of WIDTH.
    """
    sums = new_square()
    for j in range(0, columns, WIDTH):
        for i in range(0, rows, TILE):
            tile = left[np.uint64(i) :]
            for row in range(TILE):
                sums[0, row] = splat(0.0)
            for k in range(inner):
                lanes = load(right, (k, j))
                for row in range(TILE):
                    sums[0, row] += tile[row, np.uint64(k)] * lanes
            for row in range(TILE):
                store(out, (i + row, j), sums[0, row])
