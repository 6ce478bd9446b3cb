"""One dict's cells to a row of encoded values, by the codecs' rules at the least cost.

Most cells need no codec: they are numbers within the training range, or levels spelled as in
training. The code that passes those is generated for each model, a few lines a column, since a loop
over the columns takes twice as long. Its text holds only positions and numbers. Names and levels
are the user's text, so they reach it as objects, through its globals.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Collection, Hashable, Sequence
from itertools import filterfalse
from operator import itemgetter
from typing import Any

from faircut.columns import (
    EMPTY_COLUMN,
    GAP,
    KNOWN,
    NO_KNOWN_COLUMNS,
    UNREADABLE,
    Codec,
    Schema,
    Unreadable,
)
from faircut.errors import MAX_FAULTS, CellError, Fault
from faircut.forest.contract import Matrix

Record = dict[Any, Any]

# Plain tuples, which Python unpacks several times faster than named ones.
Gap = tuple[Hashable, str, int, Callable[[float], Any]]
"""The record's key, the column's name, its position in a row, and the writer of its value."""
Note = tuple[int, Hashable, str | None, str | Unreadable]
"""A record's index, its key, the column's name, and a warning's code or a fault."""
Read = Callable[[Record, memoryview, int, int, list[Note]], list[Gap]]
"""Takes a record, a buffer of floats, the byte at which the record's row starts, its index, and
notes to add to. Writes the row, and returns the gaps."""

# An itemgetter gives a tuple only for two keys or more, so the keys end with a spare one.
_FUNCTION = """
def read(record, buffer, start, index, notes, as_spelled=False, float=float, int=int):
    try:
        {variables}, _ = fetch(record)
        has_all = True
    except KeyError:
        {variables}, _ = map(record.get, keys)
        has_all = False
    gaps = []
{cells}
    pack(buffer, start, {row})
    absent = 0
    if not has_all:
        for gap in gaps:
            if gap[0] not in record:
                absent += 1
    if ({has_empty} or absent and len(record) + absent > {features}) and not as_spelled:
        return revise(record, buffer, start, index, notes, gaps, absent)
    return gaps
"""
_GAP = """
    if cell{n} is None:
        cell{n} = nan
        gaps.append(gap{n})"""
# Python compares numbers fastest if they are of one type, and if comparisons are not chained.
_OTHER = """
    elif not (
        cell{n}.__class__ is float and {low!r} <= cell{n} and cell{n} <= {high!r}
        or cell{n}.__class__ is int and {least_int} <= cell{n} and cell{n} <= {greatest_int}
    ):
        cell{n} = by_codec(cell{n}, gap{n}, gaps, index, notes)"""
# Two comparisons cost less than the hash of a float.
_PAIR = """
    elif cell{n}.__class__ is float and cell{n} == {0!r}:
        cell{n} = 0.0
    elif cell{n}.__class__ is float and cell{n} == {1!r}:
        cell{n} = 1.0"""
_LEVEL = """
    else:
        try:
            cell{n} = exact{n}[cell{n}]
        except (KeyError, TypeError):
            cell{n} = by_codec(cell{n}, gap{n}, gaps, index, notes)"""


class RowReader:
    """Reads the records of one model. With `as_json`, the gaps' writers give what JSON can hold."""

    def __init__(self, schema: Schema, as_json: bool) -> None:
        self._schema = schema
        self._is_name = frozenset(schema.names).__contains__
        self._empty = {column.name for column in schema.features if column.is_empty}
        keys = (*schema.feature_names, schema.features[0].name)
        names: dict[str, Any] = {
            "keys": keys,
            "fetch": itemgetter(*keys),
            "nan": math.nan,
            "pack": struct.Struct(f"{schema.width}d").pack_into,
            "by_codec": self._by_codec,
            "revise": self._revise,
        }
        row = ["nan"] * schema.width
        cells: list[str] = []
        for n, name in enumerate(schema.feature_names):
            codec = schema.codecs[name]
            gap = name, name, schema.positions.get(name, 0), codec.writer(as_json=as_json)
            names |= {f"gap{n}": gap, f"exact{n}": codec.exact}
            cells += _GAP.format(n=n), _code_for(n, codec)
            if name in schema.positions:
                row[schema.positions[name]] = f"cell{n}"
        text = _FUNCTION.format(
            variables=", ".join(f"cell{n}" for n in range(len(schema.features))),
            cells="".join(cells),
            row=", ".join(row),
            has_empty=bool(self._empty),
            features=len(schema.features),
        )
        exec(compile(text, "<faircut record reader>", "exec"), names)
        self._read = names["read"]
        self.read: Read = self._read

    def read_all(
        self, records: Sequence[Record], matrix: Matrix, first_row: int, notes: list[Note]
    ) -> list[list[Gap]]:
        """Write each record into its row of the matrix, and return each one's gaps."""
        read, buffer, size = self.read, matrix.reshape(-1).data, matrix.shape[1] * matrix.itemsize
        return [
            read(record, buffer, at * size, first_row + at, notes)
            for at, record in enumerate(records)
        ]

    def _by_codec(
        self, cell: object, gap: Gap, gaps: list[Gap], index: int, notes: list[Note]
    ) -> float:
        """Encode any cell. One that is a gap, or cannot be read, is added to the gaps."""
        if type(cell) is float and cell != cell:
            gaps.append(gap)
            return cell
        key, name, _, _ = gap
        try:
            encoded, status = self._schema.codecs[name].read(cell)
        except Unreadable as error:
            notes.append((index, key, name, error.with_traceback(None)))
            encoded, status = math.nan, GAP
        if status == GAP:
            gaps.append(gap)
        elif status != KNOWN:
            notes.append((index, key, name, status))
        return encoded

    def _revise(
        self,
        record: Record,
        buffer: memoryview,
        start: int,
        index: int,
        notes: list[Note],
        gaps: list[Gap],
        absent: int,
    ) -> list[Gap]:
        """Finish a record that lacks some columns and has other keys, or has empty columns."""
        if absent and self._schema.is_respelled(filterfalse(self._is_name, record)):
            while notes and notes[-1][0] == index:  # of the first reading
                notes.pop()
            keys, own_notes = self._schema.match(record), list[Note]()
            renamed = {name: record[key] for name, key in keys.items()}
            gaps = self._read(renamed, buffer, start, index, own_notes, as_spelled=True)
            gaps = [(keys.get(name, name), name, at, write) for _, name, at, write in gaps]
            notes += [(index, keys[str(name)], name, code) for _, _, name, code in own_notes]
            absent = len(self._schema.features) - len(keys)
        if record and absent == len(self._schema.features):
            notes.append((index, None, None, NO_KNOWN_COLUMNS))
        if self._empty:
            empty = self._empty
            notes += [(index, key, name, EMPTY_COLUMN) for key, name, _, _ in gaps if name in empty]
            gaps = [gap for gap in gaps if gap[1] not in empty]
        return gaps


def _code_for(n: int, codec: Codec) -> str:
    """The code that replaces the cell of feature number `n`, if not None, by its encoded value."""
    if codec.exact:
        return (_PAIR.format(*codec.pair, n=n) if codec.pair else "") + _LEVEL.format(n=n)
    low, high = map(float, codec.own_range)
    if low > high:
        low, high = 1.0, 0.0  # as empty a range, but in literals
    return _OTHER.format(
        n=n, low=low, high=high, least_int=math.ceil(low), greatest_int=math.floor(high)
    )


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
