"""How an ordered column's values map to the moderate floats that a forest sees, and back.

    encoded = value / scale - origin

Each rule stands twice, for one value and for an array, and the two agree bit for bit.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from faircut.columns.cells import EXACT_FLOATS, Array

LIMIT = 1e100  # the largest encoded value that a forest takes
MAX_INTEGER = 2**100  # larger whole values are treated as numbers
MAX_DECIMALS = 22  # ten to this power is the largest that a float holds exactly

_MODERATE = (1e-9, 1e12)  # sizes that need neither scale nor origin
_NARROW = 1e-4  # a range this small beside its values would drown in 32-bit leaves
_SAFE_INTEGER = 2**62  # differences of these fit in 64 bits
_ROUNDER = 1.5 * 2.0**52  # adding it drops a fraction as `round` would, in a fifth of the time
_GLANCE = 256  # values on which a number of decimals is tried before all are

Limits = tuple[int | float, int | float]
"""The least and the greatest value that a fill may have."""


@dataclass(frozen=True)
class Axis:
    low: int | float
    high: int | float
    """The training range. If these are integers, so is every fill."""
    origin: int | float = 0
    scale: float = 1.0
    """It is a power of two, so that dividing by it loses nothing."""
    decimals: int | None = None
    two_valued: bool = False
    """Whether `low` and `high` are the only values. They are encoded as 0 and 1."""

    @property
    def whole(self) -> bool:
        return isinstance(self.low, int)

    @property
    def is_identity(self) -> bool:
        """Whether each value in the training range is its own encoded value."""
        small = max(-self.low, self.high) < EXACT_FLOATS
        return small and not self.two_valued and self.origin == 0 and self.scale == 1

    @property
    def grain(self) -> float:
        """The distance between neighbouring fills once encoded, or 0 if they are not rounded."""
        if self.whole:
            return 1.0
        return 0.0 if self.decimals is None else 10.0**-self.decimals / self.scale

    def offset(self, value: int | float) -> float:
        """Scale a value, and measure it from the origin."""
        return float(value - self.origin) if self.whole else value / self.scale - self.origin

    def encode(self, value: int | float) -> float:
        offset = self.offset(value)
        if self.two_valued:
            return float(offset > self._middle)
        return min(max(offset, -LIMIT), LIMIT)

    def encode_array(self, values: Array) -> Array:
        """Encode each value, into a new array. NaN stays NaN."""
        if self.whole and values.dtype.kind != "f":
            offsets = _shift(values, -int(self.origin)).astype(np.float64)
        else:
            offsets = values.astype(np.float64, copy=False)
            if self.scale != 1 or self.origin:
                with np.errstate(over="ignore"):
                    offsets = offsets / self.scale - float(self.origin)
        if self.two_valued:
            return np.where(np.isnan(offsets), np.nan, offsets > self._middle)
        return np.asarray(offsets.clip(-LIMIT, LIMIT))

    def decoder(self, limits: Limits) -> Callable[[float], int | float]:
        """Return the function from an encoded value to a rounded value within the limits."""
        if self.two_valued or self.low == self.high:
            low, high = self.low, self.high
            return lambda at: high if at > 0.5 else low
        low, high = limits
        first, last = map(self.offset, limits)
        origin, scale = self.origin, self.scale
        power = 10.0 ** (self.decimals or 0)
        if self.whole:
            return lambda at: (
                round(at) + origin if first < at < last else high if at >= last else low
            )
        if self.decimals is None:
            return lambda at: (  # in a third of the time that min and max take
                value
                if low < (value := (at + origin) * scale) <= high
                else (high if value > high else low)
            )
        return lambda at: (
            ((at + origin) * scale * power + _ROUNDER - _ROUNDER) / power
            if first < at < last
            else (high if at >= last else low)
        )

    def decode(self, encoded: Array, limits: Limits) -> Array:
        """Decode each value, into float64, int64 or, for larger integers, Python's own."""
        low, high = limits
        is_choice = self.two_valued or self.low == self.high
        if self.whole:
            dtype = np.int64 if low >= -(2**63) and high < 2**63 else object
            if is_choice:
                return np.array([self.low, self.high], dtype).take(encoded > 0.5)
            offsets = np.rint(encoded.clip(self.offset(low), self.offset(high)))
            if dtype is object or np.abs(offsets).max(initial=0) >= EXACT_FLOATS:
                return np.array(list(map(self.decoder(limits), encoded.tolist())), dtype)
            return _shift(offsets.astype(np.int64), int(self.origin)).astype(dtype, copy=False)
        if is_choice:
            return np.where(encoded > 0.5, self.high, self.low)
        with np.errstate(over="ignore"):
            numbers: Array = ((encoded + self.origin) * self.scale).clip(low, high)
        if self.decimals is None:
            return numbers
        power = 10.0**self.decimals
        return (numbers * power + _ROUNDER - _ROUNDER) / power

    @property
    def widest_limits(self) -> Limits:
        """The limits of the type that holds the training range, or of what can be encoded."""
        size = max(-self.low, self.high)
        if self.whole:
            most = 2**63 - 1 if self.low >= -(2**63) and self.high < 2**63 else MAX_INTEGER
            return min(self.low, -most), most
        largest = min(max(size, LIMIT * self.scale), sys.float_info.max)
        return -largest, largest

    def is_sound(self, whole: bool) -> bool:
        """Tell whether training can have made this axis, which comes from a model file."""
        if {type(self.low), type(self.high), type(self.origin)} != {int if whole else float}:
            return False
        if type(self.two_valued) is not bool or type(self.scale) is not float:
            return False
        if self.low > self.high or (self.two_valued and self.low == self.high):
            return False
        size = max(-self.low, self.high)
        if whole:
            plain = self.scale == 1 and self.decimals is None
            return plain and abs(self.origin) <= 2 * size < 2 * MAX_INTEGER
        if self.decimals is not None and not (
            self.decimals in range(MAX_DECIMALS + 1) and size * 10.0**self.decimals < EXACT_FLOATS
        ):
            return False
        return math.frexp(self.scale)[0] == 0.5 and abs(self.origin) * self.scale <= size

    @property
    def _middle(self) -> float:
        return self.offset(self.low) / 2 + self.offset(self.high) / 2


def is_whole(values: Array) -> bool:
    """Tell whether these finite values are all integers, and exactly so."""
    if values.dtype.kind == "f":
        parts = (values[:_GLANCE], values)
        whole = all((np.rint(part) == part).all() for part in parts)
        return whole and float(np.abs(values).max()) <= EXACT_FLOATS
    if values.dtype.kind == "O":
        return all(value == int(value) and abs(value) < MAX_INTEGER for value in values)
    return True


def whole_axis(values: Array) -> Axis:
    low, high = int(values.min()), int(values.max())
    origin = 0
    if _is_narrow(low, high) or max(-low, high) > _MODERATE[1]:
        origin = int(float(_median(values)))  # a float too, so 5 and 5.0 get the same encoding
    return Axis(low, high, origin, two_valued=_has_two(values))


def number_axis(values: Array) -> Axis:
    decimals = _decimals(values if values.dtype.kind == "f" else values.astype(np.float64))
    values = values.astype(np.float64, copy=False)
    ends = np.array([values.min(), values.max()])
    low, high = (ends if decimals is None else _round(ends, decimals)).tolist()
    scale, origin, size = 1.0, 0.0, max(-low, high)
    if size and not _MODERATE[0] <= size <= _MODERATE[1]:
        # By the typical size, so that one wild value does not flatten all the others.
        scale = math.ldexp(0.5, math.frexp(_median(np.abs(values[values != 0])))[1])
    if _is_narrow(low, high):
        origin = low / scale
    return Axis(low + 0.0, high + 0.0, origin, scale, decimals or None, _has_two(values))


def _is_narrow(low: float, high: float) -> bool:
    return 0 < high - low < _NARROW * max(-low, high)


def _has_two(values: Array) -> bool:
    if len(set(values[:_GLANCE].tolist())) > 2:
        return False
    low, high = values.min(), values.max()
    return bool(low != high and ((values == low) | (values == high)).all())


def _median(values: Array) -> float:
    """Return the median of the distinct values, which are all that a column of text has."""
    distinct = np.unique(values)
    return float(distinct[len(distinct) // 2])


def _decimals(values: Array) -> int | None:
    """Return the fewest decimals that spell every value, at the precision of its type."""
    size = float(np.abs(values).max())
    for decimals in range(MAX_DECIMALS + 1):
        if size * 10.0**decimals >= EXACT_FLOATS / 4:
            break
        parts = (values[:_GLANCE], values)
        if all((_round(part, decimals).astype(part.dtype) == part).all() for part in parts):
            return decimals
    return None


def _round(values: Array, decimals: int) -> Array:
    power = 10.0**decimals
    rounded: Array = np.rint(values.astype(np.float64, copy=False) * power) / power
    return rounded


def _shift(integers: Array, by: int) -> Array:
    """Add exactly, in Python's integers where 64 bits could overflow."""
    if not by or not len(integers):
        return integers
    size = max(abs(by), -int(integers.min()), int(integers.max()))
    return np.asarray(integers.astype(np.int64 if size < _SAFE_INTEGER else object) + by)
