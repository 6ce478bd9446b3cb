"""A whole column's cells to their places, by the rules of `codec` but in bulk where it can."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from faircut.columns import dates
from faircut.columns.axis import Axis
from faircut.columns.cells import (
    EXACT_FLOATS,
    Array,
    Cells,
    Coded,
    Mask,
    Moments,
    Numbers,
    Rows,
    as_coded,
    as_plain_numbers,
)
from faircut.columns.codec import Codec
from faircut.columns.column import DATE_KINDS
from faircut.columns.markers import Markers
from faircut.columns.notation import Notation
from faircut.columns.status import GAP, KNOWN, OUT_OF_RANGE, UNREADABLE, Unreadable
from faircut.errors import MAX_FAULTS, Fault


@dataclass(frozen=True)
class EncodedColumn:
    encoded: Array
    rows: dict[str, Rows]
    """The rows of each status but `KNOWN`. All faults count as `UNREADABLE`."""
    faults: list[Fault] = field(default_factory=list)
    """The first few."""

    @property
    def places(self) -> Array:
        return self.encoded


Reading = EncodedColumn


def read_column(codec: Codec, cells: Cells, notation: Notation) -> EncodedColumn:
    column = codec.column
    if column.axis and column.kind in DATE_KINDS:
        if isinstance(cells, Moments):
            return _read_moments(cells, column.axis, column.step)
    elif column.axis:
        if isinstance(cells, Coded):
            cells = as_plain_numbers(cells, codec.markers, notation) or cells
        if isinstance(cells, Numbers) and (reading := _read_numbers(cells, column.axis, codec)):
            return reading
    return _read_distinct(as_coded(cells), codec, notation)


def find_gaps(cells: Numbers, markers: Markers) -> Mask:
    values = cells.values
    gaps: Mask = np.isnan(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)
    if cells.nulls is not None:
        gaps |= cells.nulls
    for number in markers.numbers:
        with np.errstate(over="ignore"):
            gaps |= values == number
    return gaps


def _read_numbers(cells: Numbers, axis: Axis, codec: Codec) -> EncodedColumn | None:
    """None if a cell is infinite, or NumPy could not compare the cells with the range exactly."""
    values, gaps = cells.values, find_gaps(cells, codec.markers)
    size = max(-axis.low, axis.high)
    if size >= EXACT_FLOATS and axis.whole == (values.dtype.kind == "f"):
        return None
    if values.dtype.kind == "f" and size > float(np.finfo(values.dtype).max):
        values = values.astype(np.float64)
    outside = (values < axis.low) | (values > axis.high)  # float32 at its own precision
    rows = {GAP: gaps.nonzero()[0]}
    if outside.any():
        if values.dtype.kind == "f" and (np.isinf(values) & ~gaps).any():
            return None
        rows[OUT_OF_RANGE] = (outside & ~gaps).nonzero()[0]
    places = axis.places(values)
    if cells.nulls is not None or codec.markers.numbers:
        places[rows[GAP]] = np.nan
    return EncodedColumn(places, rows)


def _read_moments(cells: Moments, axis: Axis, step: int) -> EncodedColumn:
    gaps = np.isnat(cells.values)
    ticks, tick = dates.as_ticks(cells.values)
    ticks = np.where(gaps, 0, ticks)
    if max(-axis.low, axis.high) >= 2**63 or step < tick:
        ticks = ticks.astype(object)  # 64 bits could overflow
    steps = ticks * (tick // step) if step < tick else ticks // (step // tick)
    within = steps.clip(axis.low, axis.high)
    places = axis.places(within)
    places[gaps] = np.nan
    outside = (within != steps) & ~gaps
    return EncodedColumn(places, {GAP: gaps.nonzero()[0], OUT_OF_RANGE: outside.nonzero()[0]})


def _read_distinct(cells: Coded, codec: Codec, notation: Notation) -> EncodedColumn:
    places = [np.nan] * len(cells.distinct)
    codes_of: dict[str, list[int]] = {}
    errors: dict[int, Unreadable] = {}
    for code, cell in enumerate(cells.distinct):
        try:
            places[code], status = codec.read(cell, notation)
        except Unreadable as error:
            errors[code], status = error.with_traceback(None), UNREADABLE
        if status != KNOWN:
            codes_of.setdefault(status, []).append(code)
    codes = cells.codes.astype(np.intp, copy=False)
    rows = {}
    for status, chosen in codes_of.items():
        has_status = np.zeros(len(places), bool)
        has_status[chosen] = True
        rows[status] = has_status.take(codes).nonzero()[0]
    faults = []
    for row in rows[UNREADABLE][:MAX_FAULTS].tolist() if errors else ():
        found = errors[int(codes[row]) % len(places)]
        faults.append(Fault(row, codec.column.name, found.code, found.cell, str(found)))
    return EncodedColumn(np.array(places).take(codes), rows, faults)
