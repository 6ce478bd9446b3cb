"""Arrow tables and record batches, and the Arrow arrays inside pandas frames."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from faircut.columns.cells import Array, Cells, Coded, Mask, Rows, Times, from_array, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill
from faircut.columns.text.notation import PLAIN, write_text
from faircut.columns.text.zones import zone_name

_TIME_TESTS = (types.is_timestamp, types.is_date, types.is_duration)
_MOST_DIGITS = 38  # of the decimals that Parquet readers and Spark take


class ArrowTable:
    def __init__(self, table: Any) -> None:
        self._table = table
        self.labels: Sequence[Hashable] = table.schema.names
        self.length: int = table.num_rows

    def cells(self, position: int) -> Cells:
        return cells_of(self._table.column(position))

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> Any:
        arrays, fields = self._table.columns, list(self._table.schema)
        for position, fill in changed.items():
            arrays[position] = patch(arrays[position], fill)
            fields[position] = fields[position].with_type(arrays[position].type)
        for fill in added:
            arrays.append(_fresh(fill, self.length))
            fields.append(pa.field(fill.label, arrays[-1].type))
        schema = pa.schema(fields, self._table.schema.metadata)
        return type(self._table).from_arrays(arrays, schema=schema)

    def take(self, rows: Rows) -> Any:
        arrays = [_take(_whole(column), rows) for column in self._table.columns]
        return type(self._table).from_arrays(arrays, schema=self._table.schema)

    def beside(self, levels: Sequence[Level], values: Array) -> Any:
        names = [write_text(level, PLAIN) for level in levels]
        return type(self._table).from_arrays(list(values.T), names=names)


class _Opaque:
    """Stands for a value that Python cannot hold, and so makes its column one of no kind."""

    def __init__(self, dtype: Any) -> None:
        self._dtype = dtype

    def __str__(self) -> str:
        return f"a value of the type {self._dtype}"


def cells_of(column: Any) -> Cells:
    array = _whole(column)
    if types.is_run_end_encoded(array.type):
        array = pc.run_end_decode(array)
    if _is_text(array.type):
        encoded = pc.dictionary_encode(_unviewed(array), null_encoding="encode")
        return _coded(encoded, declared=False)
    if types.is_dictionary(array.type):
        return _coded(array, declared=True)
    if typed := _typed(array):
        zone = _zone(array.type)
        return Times(typed[0], zone_name(zone)) if zone else from_array(*typed)
    return from_objects(_objects(array))


def patch(column: Any, fill: Fill) -> Any:
    """Return a column with its gaps filled. It keeps its type if that holds the fills."""
    array = _whole(column)
    dtype = array.type
    if not len(fill.rows) and not types.is_null(dtype):
        return array
    if types.is_run_end_encoded(dtype):
        return pc.run_end_encode(
            patch(pc.run_end_decode(array), fill), run_end_type=dtype.run_end_type
        )
    if _is_text(dtype):
        texts = _patch_text(_unviewed(array), fill)
        # A cast to views leaves a null buffer in pyarrow 18, on which polars crashes.
        return texts if texts.type == dtype else pa.array(texts.to_pylist(), dtype)
    if types.is_dictionary(dtype):
        return _patch_dictionary(array, fill)
    if (typed := _typed(array)) and (merged := fill.into(*typed, bool(_zone(dtype)))):
        values, nulls = merged
        if values.dtype == typed[0].dtype and not types.is_date64(dtype):
            return pa.array(values, dtype, mask=nulls)
        widened = pa.array(values, mask=nulls)
        if types.is_date64(dtype) and _are_days(values):
            return widened.cast(dtype)
        return widened.cast(pa.timestamp(widened.type.unit, dtype.tz)) if _zone(dtype) else widened
    if types.is_decimal(dtype):
        return _patch_decimals(array, fill)
    if not fill.codec.is_ordered and (patched := _patch_from_itself(array, fill)) is not None:
        return patched
    if fill.leaves_no_value(_nulls(array)):
        return _fresh(fill, len(array))
    return _patch_text(_as_text(array), fill)


def _objects(array: Any) -> list[Any]:
    try:
        values: list[Any] = array.to_pylist()
    except (pa.ArrowException, ValueError, OverflowError):
        opaque = _Opaque(array.type)
        return [None if null else opaque for null in _nulls(array)]
    return values


def _nulls(array: Any) -> Mask:
    nulls: Mask = array.is_null().to_numpy(zero_copy_only=False)
    return nulls


def _take(array: Any, rows: Rows) -> Any:
    try:
        return array.take(rows)
    except pa.ArrowNotImplementedError:  # views and runs
        return pa.concat_arrays([array.slice(0, 0), *(array.slice(row, 1) for row in rows)])


def _are_days(values: Array) -> bool:
    return np.array_equal(values.astype("M8[D]"), values, equal_nan=True)


def _as_text(array: Any) -> Any:
    try:
        return array.cast(pa.string())
    except pa.ArrowException:
        return pa.array([None if x is None else str(x) for x in _objects(array)], pa.string())


def _patch_decimals(array: Any, fill: Fill) -> Any:
    """Fill decimals, with more digits on either side of the point if a fill needs them."""
    texts = _patch_text(array.cast(pa.string()), fill)
    with suppress(pa.ArrowInvalid):
        return texts.cast(array.type)
    with suppress(pa.ArrowInvalid, ArithmeticError):
        needed = pa.array([Decimal(text) for text in fill.texts()]).type
        return texts.cast(pa.decimal128(_MOST_DIGITS, max(needed.scale, array.type.scale)))
    return texts


def _patch_from_itself(array: Any, fill: Fill) -> Any:
    """Fill categories of a type such as an interval or a UUID with cells that the column holds.

    The model knows such categories only as text. Returns None if the column lacks one.
    """
    sources = np.arange(len(array))
    found = fill.codec.read_column(from_objects(_objects(array))).encoded
    known = (~np.isnan(found)).nonzero()[0]
    row_of_code = np.full(len(fill.column.levels), -1)
    row_of_code[found[known].astype(np.intp)] = known
    sources[fill.rows] = row_of_code[fill.codes()]
    return _take(array, sources) if len(known) and (sources >= 0).all() else None


def _whole(column: Any) -> Any:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _is_text(dtype: Any) -> bool:
    return bool(types.is_large_string(dtype) or types.is_string(dtype) or dtype == pa.string_view())


def _unviewed(array: Any) -> Any:
    """Few of Arrow's functions take string views."""
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array


def _zone(dtype: Any) -> str | None:
    return getattr(dtype, "tz", None)


def _codes(array: Any) -> Array:
    indices = array.indices
    if not types.is_signed_integer(indices.type):
        indices = indices.cast(pa.int64())
    codes: Array = (indices.fill_null(-1) if indices.null_count else indices).to_numpy()
    return codes


def _coded(array: Any, declared: bool) -> Coded:
    return Coded([*_objects(array.dictionary), None], _codes(array), declared)


def _typed(array: Any) -> tuple[Array, Mask | None] | None:
    """Return the values and nulls of an array that NumPy has a type for."""
    exact = types.is_integer(array.type) or types.is_boolean(array.type)
    timed = any(test(array.type) for test in _TIME_TESTS)
    if not (exact or timed or types.is_floating(array.type)):
        return None
    nulls = _nulls(array) if array.null_count else None
    if exact and array.null_count:
        array = array.fill_null(pa.scalar(0).cast(array.type))
    return array.to_numpy(zero_copy_only=False), nulls


def _patch_text(array: Any, fill: Fill) -> Any:
    sources = np.arange(len(array))
    if fill.codec.is_text and len(fill.column.levels) < len(fill.rows):
        texts = fill.column.levels
        sources[fill.rows] = len(array) + fill.codes()
    else:
        texts = tuple(fill.texts())
        sources[fill.rows] = len(array) + np.arange(len(texts))
    return pa.concat_arrays([array, pa.array(texts, array.type)]).take(sources)


def _patch_dictionary(array: Any, fill: Fill) -> Any:
    added, codes = fill.recode(_objects(array.dictionary), _codes(array))
    try:
        more = pa.array(added).cast(array.dictionary.type) if added else array.dictionary[:0]
    except (pa.ArrowException, OverflowError):
        return patch(array.dictionary_decode(), fill)
    dictionary = pa.concat_arrays([array.dictionary, more])
    indices = pa.array(codes, mask=codes < 0)
    with suppress(pa.ArrowInvalid):
        indices = indices.cast(array.indices.type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=array.type.ordered)


def _fresh(fill: Fill, length: int) -> Any:
    """Return a column of nothing but fills and gaps, in the type that suits the fills."""
    values = fill.array()
    if values.dtype.kind == "O":
        array = pa.array(fill.texts(), pa.string())
    else:
        array = pa.array(values, from_pandas=True)
    if zone := fill.codec.zone:
        array = array.cast(pa.timestamp(array.type.unit, zone))
    if len(array) == length:
        return array
    sources = fill.sources(length)
    return array.take(pa.array(sources, mask=sources < 0))
