"""What the kinds whose values lie on an axis have in common."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from faircut.columns.axis import Limits
from faircut.columns.cells import Array
from faircut.columns.column import Column, Level
from faircut.columns.kinds.codec import Codec, ScaleFields
from faircut.columns.markers import Markers


class Ordered(Codec):
    """A value has a position on the column's `Axis`: the number itself, or a count of steps."""

    is_ordered = True
    unit = 1.0
    """How much of the kind's dimension one unit of the axis is."""

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        assert column.axis is not None
        self.axis = column.axis
        self.limits = (self.axis.low, self.axis.high) if column.clamped else self._widest_limits()
        """No fill lies outside these positions."""
        grows = not column.clamped and (column.is_time or self.dimension == "moment")
        self.highest = math.inf if grows else self.axis.high
        """Past this position a value is out of range. Later times than training's are normal."""

    def _widest_limits(self) -> Limits:
        return self.axis.widest_limits

    def _presenter(self, as_json: bool) -> Callable[[Any], Any] | None:
        """Return the function from a position to a value, or None if they are the same."""
        return None

    def writer(self, as_json: bool = False) -> Callable[[float], Any]:
        decode, present = self.axis.decoder(self.limits), self._presenter(as_json)
        return decode if present is None else lambda encoded: present(decode(encoded))

    def array(self, encoded: Array) -> Array:
        return self.axis.decode(encoded, self.limits)

    def ends(self, as_json: bool = False) -> tuple[Any, Any]:
        """Return the least and the greatest training value."""
        present = self._presenter(as_json) or (lambda position: position)
        return present(self.axis.low), present(self.axis.high)

    @cached_property
    def outcomes(self) -> tuple[Level, ...]:
        return self.ends(as_json=True) if self.axis.two_valued else ()

    @property
    def scale(self) -> ScaleFields:
        axis = self.axis
        offset, factor = axis.origin * axis.scale, axis.scale
        if axis.two_valued:
            offset, factor = axis.low, axis.high - axis.low
        return ScaleFields(
            dimension=self.dimension,
            offset=offset * self.unit,
            factor=factor * self.unit,
            grain=1.0 if axis.two_valued else axis.grain,
            continuous=self.column.continuous,
        )

    @property
    def error_unit(self) -> tuple[float, str | None]:
        return self.axis.scale, None

    def rounded(self, encoded: Array) -> Array:
        return self.axis.encode_array(self.axis.decode(encoded, self.limits))

    def _describe_values(self) -> dict[str, Any]:
        low, high = self.ends(as_json=True)
        return {"min": low, "max": high}
