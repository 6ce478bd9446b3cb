"""The kind `duration`: a length of time."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np

from faircut.columns.axis import whole_axis
from faircut.columns.cells import Array
from faircut.columns.column import Column
from faircut.columns.kinds.evidence import ColumnEvidence, readable, total
from faircut.columns.kinds.stepped import Stepped, coarsest_step
from faircut.columns.text import durations
from faircut.columns.text.dates import MICROSECOND
from faircut.columns.text.notation import Notation
from faircut.errors import DataError, quoted


class Duration(Stepped):
    name = "duration"
    cell_types = (timedelta, np.timedelta64)
    dimension = "duration"
    numpy_kind = "m"
    extent = -durations.LONGEST, durations.LONGEST

    @classmethod
    def infer_in_bulk(cls, evidence: ColumnEvidence) -> Column | None:
        found = cls._known_ticks(evidence.cells)
        return found and cls._column(evidence, *found, known=len(found[0]))

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        if all(durations.is_doubtful(cell) for cell, _ in evidence.known):
            return False
        return evidence.fits_but_for_strays(durations.read_duration)

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        found = readable(evidence.known, durations.read_duration)
        ticks = np.array([length for length, _ in found] or [0], object)
        return cls._column(evidence, ticks, 1, total(found))

    @classmethod
    def _column(cls, evidence: ColumnEvidence, ticks: Array, tick: int, known: int) -> Column:
        if not len(ticks):
            return evidence.empty_column()
        if max(-int(ticks.min()), int(ticks.max())) * tick > durations.LONGEST:
            raise DataError(
                f"Column {quoted(evidence.name)} has durations of over 292,000 years. Fix them."
            )
        step = coarsest_step(ticks, tick)
        axis = whole_axis(ticks // (step // tick))
        return Column(evidence.name, cls.name, known=known, axis=axis, step=step)

    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        return durations.read_duration(cell)

    def _presenter(self, as_json: bool) -> Callable[[Any], Any]:
        step = self.column.step
        if as_json:
            return lambda count: durations.to_iso(count * step)
        return lambda count: durations.to_object(count * step, step)

    def _spell(self, count: int, notation: Notation) -> str:
        return durations.to_layout(count * self.column.step, notation.layout)

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        length = durations.read_duration(text)
        if as_json or length % MICROSECOND or abs(length) > durations.LONGEST:
            return durations.to_iso(length)
        return durations.to_object(length, MICROSECOND)
