"""What dates, times and durations have in common: they are counted in whole steps."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from faircut.columns.axis import Limits
from faircut.columns.cells import Array, Cells, Coded, Times
from faircut.columns.column import Column
from faircut.columns.kinds.codec import EncodedColumn
from faircut.columns.kinds.ordered import Ordered
from faircut.columns.markers import Markers
from faircut.columns.status import GAP, KNOWN, OUT_OF_RANGE, Unreadable
from faircut.columns.text.dates import DAY, MICROSECOND, SECOND, STEPS, as_ticks
from faircut.columns.text.notation import PLAIN, Notation, learn

_NAT = np.iinfo(np.int64).min


class Stepped(Ordered):
    """A position on the axis is a count of the column's `step`, its precision in training."""

    numpy_kind: ClassVar[str]
    """NumPy's letter for arrays of these values."""
    extent: ClassVar[tuple[int, int]]
    """The least and the greatest value that the kind can hold, in nanoseconds."""

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        self.unit = column.step / SECOND

    @abstractmethod
    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        """Return the value of a cell that is not a gap. Raises `Unreadable`."""

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        axis, step = column.axis, column.step
        if column.levels or axis is None or not axis.is_sound(whole=True):
            return False
        least, greatest = cls.extent
        return step in STEPS.values() and least <= axis.low * step <= axis.high * step <= greatest

    @classmethod
    def _known_ticks(cls, cells: Cells) -> tuple[Array, int] | None:
        """Return the known values of an array of this kind as integers, and their nanoseconds."""
        if isinstance(cells, Times) and cells.values.dtype.kind == cls.numpy_kind:
            return as_ticks(cells.values[~np.isnat(cells.values)])
        return None

    def _widest_limits(self) -> Limits:
        least, greatest = self.extent
        margin = DAY * self.column.zoned  # so that a fill can be shown in any time zone
        low, high = super()._widest_limits()
        low = max(low, -(-(least + margin) // self.column.step))
        high = min(high, (greatest - margin) // self.column.step)
        return min(low, self.axis.low), max(high, self.axis.high)

    def _count(self, cell: object, notation: Notation) -> int:
        """Return a cell's position on the axis."""
        return self._nanoseconds(cell, notation) // self.column.step

    def _counts(self, ticks: Array, tick: int, zone: str | None) -> Array:
        """Return the positions of an array's values, which count ticks of `tick` nanoseconds."""
        step = self.column.step
        if max(map(abs, self.limits)) >= 2**63 or step < tick:
            ticks = ticks.astype(object)  # 64 bits could overflow
        return ticks * (tick // step) if step < tick else ticks // (step // tick)

    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        count = self._count(cell, notation)
        status = KNOWN if self.axis.low <= count <= self.highest else OUT_OF_RANGE
        least, greatest = self.limits
        return self.axis.encode(min(max(count, least), greatest)), status

    def read_column(self, cells: Cells, notation: Notation = PLAIN) -> EncodedColumn:
        if not (isinstance(cells, Times) and cells.values.dtype.kind == self.numpy_kind):
            return super().read_column(cells, notation)
        gaps = np.isnat(cells.values)
        ticks, tick = as_ticks(cells.values)
        counts = self._counts(np.where(gaps, 0, ticks), tick, cells.zone)
        encoded = self.axis.encode_array(counts.clip(*self.limits))
        encoded[gaps] = np.nan
        outside = ((counts < self.axis.low) | (counts > self.highest)) & ~gaps
        return EncodedColumn(encoded, {GAP: gaps.nonzero()[0], OUT_OF_RANGE: outside.nonzero()[0]})

    def array(self, encoded: Array) -> Array:
        counts, step = super().array(encoded), self.column.step
        if step == 1 and counts.dtype == np.int64:
            return counts.view(f"{self.numpy_kind}8[ns]")
        micros = counts // MICROSECOND if step == 1 else counts * (step // MICROSECOND)
        return micros.astype(np.int64).view(f"{self.numpy_kind}8[us]")

    def values(self, encoded: Array) -> list[Any]:
        return list(map(self.writer(), encoded.tolist()))

    def texts(self, encoded: Array, notation: Notation) -> list[str]:
        counts = self.axis.decode(encoded, self.limits).tolist()
        return [self._spell(count, notation) for count in counts]

    @abstractmethod
    def _spell(self, count: int, notation: Notation) -> str:
        """Return the text of the value at a position, like the notation's layout if it has one."""

    def notation_of(self, cells: Cells) -> Notation:
        return Notation(layout=learn(cells.distinct).layout) if isinstance(cells, Coded) else PLAIN

    def times_of(self, texts: Iterable[str | None], notation: Notation) -> Times | None:
        try:
            values = [
                None if self.read(text, notation)[1] == GAP else self._nanoseconds(text, notation)
                for text in texts
            ]
        except Unreadable:
            return None
        unit = self._numpy_unit(self._step_for(filter(None, values)))
        ticks = [_NAT if value is None else value // STEPS[unit] for value in values]
        if any(abs(count) >= 2**63 for count in ticks if count is not _NAT):
            return None
        return Times(np.array(ticks, np.int64).view(f"{self.numpy_kind}8[{unit}]"))

    def _numpy_unit(self, step: int) -> str:
        """Return the unit of an array that holds multiples of this step."""
        return "ns" if step < MICROSECOND else "us"

    def _step_for(self, nanoseconds: Iterable[int]) -> int:
        """Return the column's step, or a finer one if these values need it."""
        return min(self.column.step, coarsest_step(np.array(list(nanoseconds), object), 1))

    def keeps_spelling(self, notation: Notation, as_json: bool) -> bool:
        return as_json

    @property
    def error_unit(self) -> tuple[float, str | None]:
        return self.unit, "seconds"


def coarsest_step(ticks: Array, tick: int) -> int:
    """Return the longest step that divides all these counts of `tick` nanoseconds."""
    steps = (step for step in STEPS.values() if step >= tick)
    return next(step for step in steps if not (ticks % (step // tick)).any())
