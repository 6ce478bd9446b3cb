"""The kind `datetime`: a moment, at the precision that training saw."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from faircut.columns.axis import whole_axis
from faircut.columns.cells import Array, Times
from faircut.columns.column import Column
from faircut.columns.kinds.evidence import ColumnEvidence, readable, total
from faircut.columns.kinds.stepped import Stepped, coarsest_step
from faircut.columns.markers import Markers
from faircut.columns.status import AMBIGUOUS, Unreadable
from faircut.columns.text import dates
from faircut.columns.text.notation import PLAIN, Notation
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
    def infer_in_bulk(cls, evidence: ColumnEvidence) -> Column | None:
        found = cls._known_ticks(evidence.cells)
        zoned = isinstance(evidence.cells, Times) and evidence.cells.zone is not None
        return found and cls._column(evidence, *found, zoned, known=len(found[0]))

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        found = readable(evidence.known, (evidence.notation or PLAIN).moment)
        ticks = np.array([moment.nanoseconds for moment, _ in found] or [0], object)
        zoned = any(moment.zoned for moment, _ in found)
        return cls._column(evidence, ticks, 1, zoned, total(found))

    @classmethod
    def _column(
        cls, evidence: ColumnEvidence, ticks: Array, tick: int, zoned: bool, known: int
    ) -> Column:
        """Return the column of these moments, each of which is so many ticks of nanoseconds."""
        name = evidence.name
        if not len(ticks):
            return evidence.empty_column()
        if not dates.EARLIEST <= int(ticks.min()) * tick <= int(ticks.max()) * tick <= dates.LATEST:
            raise DataError(
                f"Column {quoted(name)} has dates outside the years 1 to 9999. Fix them, or "
                "ignore the column."
            )
        step = coarsest_step(ticks, tick)
        counts = ticks // (step // tick)
        if step == dates.DAY:
            step, counts = dates.STEPS["h"], counts * 24
        return Column(name, cls.name, known=known, axis=whole_axis(counts), step=step, zoned=zoned)

    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        return notation.moment(cell).nanoseconds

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

    def _spell(self, count: int, notation: Notation) -> str:
        nanoseconds = count * self.column.step
        text = notation.layout and dates.to_layout(nanoseconds, notation.layout, notation.day_first)
        return text or dates.to_iso(nanoseconds, self.column.step, self.column.zoned)

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        nanoseconds, zoned = notation.moment(text)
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
        if self.zone or any(notation.moment(text).zoned for text in known):
            unit = np.result_type(times.values.dtype, "M8[us]")
            return Times(times.values.astype(unit), self.zone or "UTC")
        return times

    def _numpy_unit(self, step: int) -> str:
        return "D" if step == dates.DAY else super()._numpy_unit(step)
