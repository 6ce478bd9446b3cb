"""A number's warp and its inverse, in NumPy. Both deal in (x - CENTRE) / UNIT, called *plain*."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import BEND, SHIFT, Doubles, Encoding


def warp(encoding: Encoding, plain: Doubles, number: int | None = None) -> Doubles:
    """The warped values of one number; by default, of all along the last axis."""
    warps = encoding.warps[:, slice(len(encoding.number_columns)) if number is None else number]
    warped: Doubles = (np.arcsinh(plain) - warps[SHIFT]) / warps[BEND]
    return warped


def unwarp(encoding: Encoding, warped: NDArray[np.floating], number: int | None = None) -> Doubles:
    """The plain values of one number; by default, of all along the last axis."""
    warps = encoding.warps[:, slice(len(encoding.number_columns)) if number is None else number]
    plain: Doubles = np.sinh(np.clip(warps[BEND] * warped + warps[SHIFT], -40, 40), dtype=float)
    return plain
