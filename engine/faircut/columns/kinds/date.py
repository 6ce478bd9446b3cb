"""The kinds `date` and `datetime`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from faircut.columns import dates
from faircut.columns.axis import whole_axis
from faircut.columns.cells import Array, Times
from faircut.columns.column import Column
from faircut.columns.evidence import Evidence, readable, total
from faircut.columns.kinds.stepped import Stepped, coarsest_step
from faircut.columns.markers import Markers
from faircut.columns.notation import PLAIN, Notation
from faircut.columns.status import AMBIGUOUS, Unreadable
from faircut.errors import DataError, quoted


class Datetime(Stepped):
    name = "datetime"
    cell_types = (date, np.datetime64)
    dimension = "moment"
    numpy_kind = "M"
    extent = dates.EARLIEST, dates.LATEST

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        self.zone = "UTC" if column.zoned else None

    @classmethod
    def infer_in_bulk(cls, evidence: Evidence) -> Column | None:
        cells = evidence.cells
        if not (isinstance(cells, Times) and cells.values.dtype.kind == cls.numpy_kind):
            return None
        ticks, tick = dates.as_ticks(cells.values[~np.isnat(cells.values)])
        return _column(evidence, ticks, tick, cells.zone is not None, len(ticks))

    @classmethod
    def claims(cls, evidence: Evidence) -> bool:
        return evidence.fits_but_for_strays(_reader(evidence))

    @classmethod
    def infer(cls, evidence: Evidence) -> Column:
        found = readable(evidence.known, _reader(evidence))
        ticks = np.array([moment.nanoseconds for moment, _ in found] or [0], object)
        zoned = any(moment.zoned for moment, _ in found)
        return _column(evidence, ticks, 1, zoned, total(found))

    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        return dates.read_moment(cell, notation.day_first).nanoseconds

    def _reason(self, error: Unreadable) -> str | None:
        if error.code == AMBIGUOUS:
            return "day_order"
        for day_first in (True, False):
            with suppress(Unreadable):
                dates.read_moment(error.cell, day_first)
                return "other_spelling"
        return "serial_date" if str(error.cell).strip().replace(".", "").isdigit() else None

    def _presenter(self, as_json: bool) -> Callable[[Any], Any]:
        present = dates.to_iso if as_json else dates.to_object
        step, zoned = self.column.step, self.column.zoned
        return lambda count: present(count * step, step, zoned)

    def texts(self, encoded: Array, notation: Notation) -> list[str]:
        counts = self.axis.decode(encoded, self.limits).tolist()
        return [self._spell(count * self.column.step, notation) for count in counts]

    def _spell(self, nanoseconds: int, notation: Notation) -> str:
        text = notation.layout and dates.to_layout(nanoseconds, notation.layout, notation.day_first)
        return text or dates.to_iso(nanoseconds, self.column.step, self.column.zoned)

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        nanoseconds, zoned = dates.read_moment(text, notation.day_first)
        step = self._step_for([nanoseconds])
        if as_json or zoned or step < dates.MICROSECOND:
            return dates.to_iso(nanoseconds, step, zoned)
        return dates.to_object(nanoseconds, step, False)

    def times_of(self, texts: Iterable[str | None], notation: Notation) -> Times | None:
        texts = list(texts)
        times = super().times_of(texts, notation)
        if times is None:
            return None
        known = (text for text, gap in zip(texts, np.isnat(times.values), strict=True) if not gap)
        if self.zone or any(dates.read_moment(text, notation.day_first).zoned for text in known):
            unit = np.result_type(times.values.dtype, "M8[us]")
            return Times(times.values.astype(unit), self.zone or "UTC")
        return times

    def _numpy_unit(self, step: int) -> str:
        return "D" if step == dates.DAY else super()._numpy_unit(step)


class Date(Datetime):
    name = "date"

    @classmethod
    def claims(cls, evidence: Evidence) -> bool:
        """`Datetime` claims dates too, and infers this kind for them."""
        return False

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        return column.step == dates.DAY and super().is_sound(column)

    def array(self, encoded: Array) -> Array:
        return self.axis.decode(encoded, self.limits).view("M8[D]")

    @property
    def error_unit(self) -> tuple[float, str | None]:
        return 1.0, "days"


def _reader(evidence: Evidence) -> Callable[[object], dates.Moment]:
    day_first = (evidence.notation or PLAIN).day_first
    return lambda cell: dates.read_moment(cell, day_first)


def _column(evidence: Evidence, ticks: Array, tick: int, zoned: bool, known: int) -> Column:
    name, kind = evidence.name, evidence.kind
    if not len(ticks):
        return evidence.empty_column()
    if not dates.EARLIEST <= int(ticks.min()) * tick <= int(ticks.max()) * tick <= dates.LATEST:
        raise DataError(f"Column {quoted(name)} has dates outside the years 1 to 9999. Fix them.")
    step = dates.DAY if kind == Date.name else coarsest_step(ticks, tick)
    counts = ticks // (step // tick)
    if kind == Date.name or (kind is None and step == dates.DAY and not zoned):
        return Column(name, Date.name, known=known, axis=whole_axis(counts), step=step)
    if step == dates.DAY:
        step, counts = dates.STEPS["h"], counts * 24
    return Column(name, Datetime.name, known=known, axis=whole_axis(counts), step=step, zoned=zoned)
