"""A chunk of a typed file, held as an Arrow table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any, Self
from zoneinfo import available_timezones

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.formats.arrow.limits import expanded_size
from faircut_app.files.formats.arrow.schemas import conform, nested_types, widen, without_views
from faircut_app.files.tables.chunks import Chunk, Mask, Positions
from faircut_app.files.tables.values import text_of

_zones = cache(available_timezones)
_OFFSET = re.compile(r"([-+])(\d\d):?(\d\d)?")
_PLAIN_TYPES = (
    types.is_null,
    types.is_boolean,
    types.is_integer,
    types.is_floating,
    types.is_decimal128,
    types.is_date,
    types.is_time,
    types.is_duration,
    types.is_timestamp,
    types.is_string,
    types.is_large_string,
    types.is_binary,
    types.is_large_binary,
)


@dataclass(frozen=True)
class ArrowChunk(Chunk):
    is_typed = True

    @property
    def labels(self) -> list[str]:
        return list(self.cells.column_names)

    @property
    def size(self) -> int:
        return expanded_size(self.cells)

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        schema = reduce(widen, (chunk.cells.schema for chunk in chunks))
        cells = pa.concat_tables(conform(chunk.cells, schema) for chunk in chunks)
        return cls(cells, np.concatenate([chunk.rows for chunk in chunks]))

    def take(self, positions: Positions) -> Self:
        columns = [_take(column, positions) for column in self.cells.columns]
        cells = pa.Table.from_arrays(columns, schema=self.cells.schema)
        return replace(self, cells=cells, rows=self.rows[positions])

    def select(self, labels: Sequence[str]) -> Self:
        return self if self.labels == labels else replace(self, cells=self.cells.select(labels))

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        if not columns:
            return self
        fields = {field.name: field for field in self.cells.schema}
        arrays = dict(zip(fields, self.cells.columns, strict=True))
        for label, column in columns.items():
            array = pa.array(column, from_pandas=True) if isinstance(column, np.ndarray) else column
            field = fields.get(label, pa.field(label, array.type))
            if field.type != array.type:  # its metadata may describe the old type
                field = pa.field(label, array.type, field.nullable)
            fields[label] = field.with_nullable(field.nullable or array.null_count > 0)
            arrays[label] = array
        schema = pa.schema(fields.values(), self.cells.schema.metadata)
        return replace(self, cells=pa.Table.from_arrays(list(arrays.values()), schema=schema))

    def series(self, label: str) -> pl.Series:
        try:
            return _to_polars(self.cells[label])
        except (pa.ArrowException, pl.exceptions.PolarsError, OverflowError, ValueError) as error:
            raise FileError(
                f"Column {quoted(label)} holds values of the type {self.cells[label].type} that "
                "have no form as text. Write Parquet or Arrow."
            ) from error

    def holds_text(self, label: str) -> bool:
        return self.cells[label].type in (pa.string(), pa.large_string(), pa.string_view())

    def nulls(self, label: str) -> Mask:
        column = self.cells[label]
        if not column.null_count:
            return np.zeros(len(self), bool)
        return pl.Series(column.is_null()).to_numpy()

    def _without(self, label: str, gaps: Mask) -> Any:
        return _take(self.cells[label], np.where(gaps, -1, np.arange(len(self))))


def _take(column: pa.ChunkedArray, positions: Positions) -> pa.ChunkedArray:
    """Pick cells of a column of any type. A negative position gives a null."""
    indices = pa.array(positions, pa.int64(), mask=positions < 0)
    if column.type in (pa.string_view(), pa.binary_view()):
        return unviewed(column).take(indices).cast(column.type)
    try:
        return column.take(indices)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Arrow cannot pick from a few types, or across some dictionaries. All can be sliced.
        null = pa.chunked_array([pa.nulls(1, column.type)])
        cells = (null if at < 0 else column.slice(at, 1) for at in positions.tolist())
        return pa.chunked_array([part for cell in cells for part in cell.chunks], column.type)


def decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Spell out a column that is stored as a dictionary or as runs."""
    if types.is_run_end_encoded(column.type):
        return pc.run_end_decode(column)
    if not types.is_dictionary(column.type):
        return column
    parts = [unviewed(part.dictionary).take(part.indices) for part in column.chunks]
    return pa.chunked_array(parts, without_views(column.type.value_type))


def unviewed(column: pa.ChunkedArray | pa.Array) -> Any:
    """Copy the text and bytes that a column holds as views."""
    dtype = without_views(column.type)
    if dtype != column.type:
        column = column.cast(dtype)
        column.validate()  # Arrow's casts cut short a nested column of nothing but nulls
    return column


def _to_polars(column: pa.ChunkedArray) -> pl.Series:
    """Convert a column for text output. What polars would refuse or change goes through Python."""
    column = decoded(column)
    dtype = column.type
    if offset := _OFFSET.fullmatch(getattr(dtype, "tz", None) or ""):
        sign, hours, minutes = offset.groups("00")
        ahead = pa.scalar(int(f"{sign}60") * (60 * int(hours) + int(minutes)), pa.duration("s"))
        clocks = pc.add_checked(column.cast(pa.timestamp(dtype.unit)), ahead)
        return pl.Series(clocks).dt.to_string("%Y-%m-%dT%H:%M:%S%.f") + f"{sign}{hours}:{minutes}"
    if types.is_date64(dtype):
        column = column.cast(pa.date32(), safe=False)
    if not dtype.num_fields:  # polars crashes on the views that older releases of pyarrow make
        column = unviewed(column)
    if types.is_float16(dtype):
        column = column.cast(pa.float32())
    if _is_plain(column.type):
        return pl.Series(column)
    cells = column.to_pylist()
    if any(types.is_map(inner) or types.is_float16(inner) for inner in nested_types(dtype)):
        cells = [_for_json(cell, dtype) for cell in cells]
    return pl.Series(cells, dtype=pl.Object)


def _for_json(cell: Any, dtype: pa.DataType) -> Any:
    """Turn a cell's maps from lists of pairs into dicts, and its 16-bit floats into Python's."""
    if cell is None or types.is_union(dtype):
        return cell
    if types.is_float16(dtype):
        return float(cell)
    if types.is_map(dtype):
        return {text_of(key) or "": _for_json(item, dtype.item_type) for key, item in cell}
    if types.is_struct(dtype):
        return {field.name: _for_json(cell[field.name], field.type) for field in dtype}
    return [_for_json(item, dtype.value_type) for item in cell] if dtype.num_fields == 1 else cell


def _is_plain(dtype: pa.DataType) -> bool:
    """Tell whether polars holds a type as it is. Its older releases garble nested columns."""
    if types.is_decimal128(dtype) and not 0 <= dtype.scale <= dtype.precision:
        return False
    if zone := getattr(dtype, "tz", None):
        return zone == "UTC" or zone in _zones()
    return any(test(dtype) for test in _PLAIN_TYPES)
