"""The kernel step that rounds a leaf's model into its bytes."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import (
    CELL_HEAD,
    MEAN_UNIT,
    PRECISION_UNIT,
    SIZE_STEPS,
    STEP_UNIT,
    Bytes,
)
from faircut.forest.factor.training.trees.em import MEAN, NOISE
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import Floats

_ROUNDING_NOISE = 5e-5  # the variance that 8-bit loadings add, as a share of the largest squared


@routine
def pack(model: Floats, numbers: int, rank: int, shares: Floats, rows: int, leaf: Bytes) -> None:
    for number in range(numbers):
        cell, largest = leaf[(CELL_HEAD + rank) * number :], 0.0
        for a in range(rank):
            largest = max(largest, abs(model[a, number]))
        mean = _whole(model[MEAN, number] / MEAN_UNIT, 32767)
        cell[0], cell[1] = mean & 0xFF, mean >> 8 & 0xFF
        precision = 1 / math.sqrt(model[NOISE, number] + _ROUNDING_NOISE * largest**2)
        cell[2], precision = _minifloat(0.98 * precision, PRECISION_UNIT)  # nearest, not up
        cell[3], loading_step = _minifloat(largest * precision / 127, STEP_UNIT)
        scale = precision / loading_step
        for a in range(rank):
            cell[CELL_HEAD + a] = _whole(model[a, number] * scale, 127) & 0xFF
    roots = leaf[(CELL_HEAD + rank) * numbers :]
    for slot in range(len(shares)):
        roots[slot] = max(_whole(255 * math.sqrt(shares[slot]), 255), 1)
    leaf[-1] = _whole(SIZE_STEPS * math.log(rows), 255)


@step
def _whole(value: float, limit: int) -> int:
    return int(np.rint(min(max(value, -limit), limit)))


@step
def _minifloat(value: float, unit: float) -> tuple[int, float]:
    """The byte that `lanes.minifloat` reads as value / unit, rounded up; and what it stands for."""
    bits = int(np.float32(value / unit).view(np.int32))
    byte = min(max((bits + (1 << 19) - 1 >> 19) - (127 << 4), 0), 255)
    return int(byte), unit * float(np.uint32(byte + (127 << 4) << 19).view(np.float32))
