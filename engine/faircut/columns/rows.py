"""One dict's cells to a row of encoded values, by the codecs' rules at the least cost."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any

from faircut.columns.kinds.codec import Codec
from faircut.columns.schema import Schema
from faircut.columns.status import (
    EMPTY_COLUMN,
    GAP,
    KNOWN,
    NO_KNOWN_COLUMNS,
    UNREADABLE,
    Unreadable,
)
from faircut.errors import MAX_FAULTS, CellError, Fault

Record = dict[Any, Any]

# Plain tuples, which Python unpacks several times faster than named ones.
Gap = tuple[Hashable, str, int, Callable[[float], Any]]
"""The record's key, the column's name, its position in a row, and the writer of its value."""
Note = tuple[int, Hashable, str | None, str | Unreadable]
"""A record's index, its key, the column's name, and a warning's code or a fault."""
Step = tuple[Hashable, int, dict[Any, float] | None, Any, Any, Gap]
"""A key, its position, the cells that need no codec (in a dict, or else a range), and its gap."""

_OUTSIDE = -1  # the position, past a row's end, of columns that the forest does not have


class RowReader:
    def __init__(self, schema: Schema, dates_as_text: bool) -> None:
        self._schema = schema
        self._names = frozenset(schema.names)
        self._width = schema.width
        self._blank = [math.nan] * (schema.width + 1)
        self._pack = struct.Struct(f"{schema.width}d").pack_into
        codecs = [schema.codecs[name] for name in schema.feature_names]
        self._steps = [self._step(codec, dates_as_text) for codec in codecs]
        self._empty = {codec.column.name for codec in codecs if codec.column.is_empty}

    def read(
        self,
        records: Iterable[Record],
        buffer: memoryview,
        first_row: int,
        notes: list[Note],
        steps: list[Step] | None = None,
    ) -> list[list[Gap]]:
        """Write a row of floats for each record, add to the notes, and return each one's gaps."""
        blank, pack, start, index, found = self._blank, self._pack, 0, first_row, []
        for record in records:
            row, gaps, absent = blank.copy(), [], 0
            for key, at, exact, low, high, gap in steps or self._steps:
                cell = record.get(key)
                if cell is None:
                    gaps.append(gap)
                    if key not in record:
                        absent += 1
                    continue
                if exact is None:
                    if (type(cell) is float or type(cell) is int) and low <= cell <= high:
                        row[at] = cell
                        continue
                else:
                    try:
                        if (encoded := exact.get(cell)) is not None:
                            row[at] = encoded
                            continue
                    except TypeError:  # such as a list, which the codec will refuse in words
                        pass
                is_nan = type(cell) is float and cell != cell
                if is_nan or self._read_cell(cell, row, index, gap, notes):
                    gaps.append(gap)
            if absent and steps is None and self._is_respelled(record):
                own_steps = self._respell(record, index, notes)
                found += self.read([record], buffer[start:], index, notes, own_steps)
            else:
                if absent and absent == len(self._steps) and record:
                    notes.append((index, None, None, NO_KNOWN_COLUMNS))
                row.pop()
                pack(buffer, start * buffer.itemsize, *row)
                found.append(self._without_empty(gaps, index, notes) if self._empty else gaps)
            start, index = start + self._width, index + 1
        return found

    def _is_respelled(self, record: Record) -> bool:
        return not self._names.issuperset(record) and self._schema.is_respelled(record)

    def _read_cell(
        self, cell: object, row: list[float], index: int, gap: Gap, notes: list[Note]
    ) -> bool:
        """Read a cell through its codec, and return whether it is to be filled."""
        key, name, _, _ = gap
        try:
            encoded, status = self._schema.codecs[name].read(cell)
        except Unreadable as error:
            notes.append((index, key, name, error.with_traceback(None)))
            return True
        if status not in (KNOWN, GAP):
            notes.append((index, key, name, status))
        row[self._schema.positions.get(name, _OUTSIDE)] = encoded
        return status == GAP

    def _without_empty(self, gaps: list[Gap], index: int, notes: list[Note]) -> list[Gap]:
        notes += [
            (index, key, name, EMPTY_COLUMN) for key, name, _, _ in gaps if name in self._empty
        ]
        return [gap for gap in gaps if gap[1] not in self._empty]

    def _respell(self, record: Record, index: int, notes: list[Note]) -> list[Step]:
        """The steps under the record's own keys. What a first reading noted is taken back."""
        while notes and notes[-1][0] == index:
            notes.pop()
        keys, steps = self._schema.match(record), []
        for _, at, exact, low, high, (_, name, source, write) in self._steps:
            key = keys.get(name, name)
            steps.append((key, at, exact, low, high, (key, name, source, write)))
        return steps

    def _step(self, codec: Codec, dates_as_text: bool) -> Step:
        name = codec.column.name
        at = self._schema.positions.get(name, _OUTSIDE)
        gap = (name, name, max(at, 0), codec.writer(as_json=dates_as_text))
        return name, at, codec.exact or None, *codec.own_range, gap


def sort_notes(
    notes: list[Note],
    records: Sequence[Record],
    first_row: int = 0,
    lenient: bool = False,
    wanted: Collection[str] | None = None,
) -> list[dict[str, Any]]:
    """Raise the faults among the notes, or return warnings. Empty columns are set to null."""
    errors = [(index, name, code) for index, _, name, code in notes if isinstance(code, Unreadable)]
    if errors and not lenient:
        first = errors[:MAX_FAULTS]
        raise CellError(
            (Fault(i, str(n), e.code, e.cell, str(e)) for i, n, e in first), len(errors)
        )
    warnings = []
    for index, key, name, code in notes:
        if code == EMPTY_COLUMN:
            if wanted is not None and name not in wanted:
                continue
            records[index - first_row].setdefault(key, None)
        warnings.append(
            {"index": index, "column": name, "code": code if isinstance(code, str) else UNREADABLE}
        )
    return warnings
