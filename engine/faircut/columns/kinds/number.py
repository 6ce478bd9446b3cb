"""The kinds `number` and `integer`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from faircut.columns.axis import is_whole, number_axis, whole_axis
from faircut.columns.cells import EXACT_FLOATS, Array, Cells, Coded, Numbers, as_plain_numbers
from faircut.columns.column import Column
from faircut.columns.kinds.codec import A_GAP, EncodedColumn
from faircut.columns.kinds.evidence import (
    SCALE_POINTS,
    ColumnEvidence,
    fits,
    has_codes,
    readable,
    total,
)
from faircut.columns.kinds.ordered import Ordered
from faircut.columns.markers import Markers
from faircut.columns.status import AMBIGUOUS, GAP, KNOWN, OUT_OF_RANGE, Unreadable
from faircut.columns.text.notation import PLAIN, Notation, read_number
from faircut.columns.text.units import with_unit, without_unit
from faircut.errors import DataError, quoted


class Number(Ordered):
    name = "number"
    cell_types = (int, float, Decimal)
    json_type: type = float

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        axis = self.axis
        if axis.two_valued:
            self.exact = {axis.low: 0.0, axis.high: 1.0}
            if max(-axis.low, axis.high) < EXACT_FLOATS:
                self.pair = float(axis.low), float(axis.high)
        low, high = axis.low, min(self.highest, EXACT_FLOATS)
        if axis.is_identity and not any(low <= marker <= high for marker in self.markers.numbers):
            self.own_range = float(low), float(high)

    @classmethod
    def infer_in_bulk(cls, evidence: ColumnEvidence) -> Column | None:
        cells, markers = evidence.cells, evidence.markers
        if isinstance(cells, Coded) and (evidence.notation or evidence.kind):
            numbers = as_plain_numbers(cells, markers, evidence.notation or PLAIN)
            if numbers and (evidence.kind or not has_codes(cells.distinct)):
                counts = cells.counts()
                for text in set(markers.texts).intersection(cells.distinct):
                    evidence.met[text] = int(counts[cells.distinct.index(text)])
                cells = numbers
        if not isinstance(cells, Numbers):
            return None
        for number, text in markers.numbers.items():
            evidence.met[text] += int((cells.values == number).sum())
        values = cells.values[~cells.gaps(markers)]
        if (infinite := np.isinf(values)).any():
            if infinite.all():
                return _column(evidence, np.zeros(1), known=0)  # reading will report them
            values = values[~infinite]
        evidence.numbers = values, None
        return _column(evidence, values, len(values))

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        """Numbers with a unit must all be readable, and too many to serve as categories."""
        read = (evidence.notation or PLAIN).number
        if evidence.fits_but_for_strays(read):
            return True
        cells = evidence.without_units
        if not evidence.units or len(cells) <= SCALE_POINTS or has_codes(x for x, _ in cells):
            return False
        return all(fits(cell, read) for cell, _ in cells)

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        cells = evidence.known
        if units := evidence.units:
            bare = [(without_unit(cell, units), count) for cell, count in cells]
            cells = evidence.drop_markers(bare, any_case=True)
        numbers = readable(cells, (evidence.notation or PLAIN).number)
        found = evidence.drop_markers(numbers, any_case=False)
        values = [value for value, _ in found]
        if not values and len(numbers) < len(cells):
            values = [0]  # any range will do, since reading the column will report its cells
        exact = any(isinstance(value, int) and abs(value) >= EXACT_FLOATS for value in values)
        array = np.array(values, object if exact else np.float64)
        if found:
            evidence.numbers = array, np.array([count for _, count in found])
        return replace(_column(evidence, array, total(found)), units=units)

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        axis = column.axis
        return not column.levels and axis is not None and axis.is_sound(cls.json_type is int)

    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        axis = self.axis
        if self.column.units:
            cell = without_unit(cell, self.column.units)
            if self.markers.find(cell, any_case=True) is not None:
                return A_GAP
        if isinstance(cell, bool) and (axis.two_valued or axis.low == axis.high):
            cell = int(cell)
        number = notation.number(cell)
        if number in self.markers.numbers:
            return A_GAP
        if not axis.whole:
            number = float(number)
        return axis.encode(number), KNOWN if axis.low <= number <= self.highest else OUT_OF_RANGE

    def read_column(self, cells: Cells, notation: Notation = PLAIN) -> EncodedColumn:
        if isinstance(cells, Coded):
            cells = as_plain_numbers(cells, self.markers, notation) or cells
        if isinstance(cells, Numbers) and (
            column := self._read_pair(cells) or self._read_numbers(cells)
        ):
            return column
        return super().read_column(cells, notation)

    def _read_pair(self, cells: Numbers) -> EncodedColumn | None:
        """Read doubles in few steps, if each is NaN or one of the column's two values."""
        values = cells.values
        if not self.pair or values.dtype != np.float64 or cells.nulls is not None:
            return None
        gaps, is_second = np.isnan(values).nonzero()[0], values == self.pair[1]
        if np.count_nonzero(is_second | (values == self.pair[0])) + len(gaps) < len(values):
            return None
        encoded = is_second.astype(np.float64)
        encoded[gaps] = np.nan
        return EncodedColumn(encoded, {GAP: gaps})

    def _read_numbers(self, cells: Numbers) -> EncodedColumn | None:
        """Read an array at once, unless a cell is infinite or NumPy cannot compare it exactly."""
        axis, values = self.axis, cells.values
        gaps = cells.gaps(self.markers)
        size = max(-axis.low, axis.high)
        if size >= EXACT_FLOATS and axis.whole == (values.dtype.kind == "f"):
            return None
        if values.dtype.kind == "f" and size > float(np.finfo(values.dtype).max):
            values = values.astype(np.float64)
        outside = (values < axis.low) | (values > self.highest)  # float32 at its own precision
        rows = {GAP: gaps.nonzero()[0]}
        any_outside = np.count_nonzero(outside)
        is_bounded = not any_outside and self.highest == axis.high
        gaps_are_nan = cells.nulls is None and not self.markers.numbers
        if is_bounded and gaps_are_nan and axis.is_identity:
            return EncodedColumn(values.astype(np.float64, copy=False), rows)
        if values.dtype.kind == "f" and not is_bounded and (np.isinf(values) & ~gaps).any():
            return None
        if any_outside:
            rows[OUT_OF_RANGE] = (outside & ~gaps).nonzero()[0]
        encoded = axis.encode_array(values)
        if not gaps_are_nan:
            encoded[rows[GAP]] = np.nan
        return EncodedColumn(encoded, rows)

    def _reason(self, error: Unreadable) -> str | None:
        if error.code == AMBIGUOUS:
            return "decimal_mark"
        for decimal in ".,":
            with suppress(Unreadable):
                read_number(error.cell, decimal)
                return "other_spelling"
        return None

    def writer(self, as_json: bool = False) -> Callable[[float], Any]:
        if self.exact:
            return {code: value for value, code in self.exact.items()}.__getitem__
        return super().writer(as_json)

    def texts(self, encoded: Array, notation: Notation) -> list[str]:
        texts, units = super().texts(encoded, notation), self.column.units
        return [with_unit(text, units) for text in texts] if units else texts

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        return notation.number(without_unit(text, self.column.units))

    def keeps_spelling(self, notation: Notation, as_json: bool) -> bool:
        return bool(self.column.units)


class Integer(Number):
    name = "integer"
    json_type = int

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        """`Number` claims integers too, and infers this kind for them."""
        return False


def _column(evidence: ColumnEvidence, values: Array, known: int) -> Column:
    name, kind = evidence.name, evidence.kind
    if not len(values):
        return evidence.empty_column()
    if kind != Number.name and is_whole(values):
        return Column(name, Integer.name, known=known, axis=whole_axis(values))
    if kind == Integer.name:
        raise DataError(f"Column {quoted(name)} has values that are no integers. Make it a number.")
    return Column(name, Number.name, known=known, axis=number_axis(values), continuous=bool(kind))
