"""Arrow tables and record batches, and the Arrow arrays inside pandas frames."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from faircut.columns.cells import Array, Cells, Coded, Mask, Times, from_array, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill
from faircut.columns.notation import PLAIN, write_text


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
            arrays.append(_fresh(fill))
            fields.append(pa.field(fill.label, arrays[-1].type))
        schema = pa.schema(fields, self._table.schema.metadata)
        return type(self._table).from_arrays(arrays, schema=schema)

    def beside(self, levels: Sequence[Level], values: Array) -> Any:
        names = [write_text(level, PLAIN) for level in levels]
        return type(self._table).from_arrays(list(values.T), names=names)


def cells_of(column: Any) -> Cells:
    array = _whole(column)
    if _is_text(array.type):
        return _coded(pc.dictionary_encode(_unviewed(array)), declared=False)
    if types.is_dictionary(array.type):
        return _coded(array, declared=True)
    if typed := _typed(array):
        return Times(typed[0], _zone(array.type)) if _zone(array.type) else from_array(*typed)
    return from_objects(array.to_pylist())


def patch(column: Any, fill: Fill) -> Any:
    array = _whole(column)
    if _is_text(array.type):
        return _patch_text(_unviewed(array), fill).cast(array.type)
    if types.is_dictionary(array.type):
        return _patch_dictionary(array, fill)
    typed = _typed(array)
    if typed and (merged := fill.into(*typed)):
        values, nulls = merged
        if values.dtype == typed[0].dtype and not types.is_date64(array.type):
            return pa.array(values, array.type, mask=nulls)
        widened = pa.array(values, mask=nulls)
        if types.is_date64(array.type) and fill.array().dtype == "M8[D]":
            return widened.cast(array.type)
        if zone := _zone(array.type):
            return widened.cast(pa.timestamp(widened.type.unit, zone))
        return widened
    if types.is_decimal(array.type):
        with suppress(pa.ArrowInvalid):
            return _patch_text(array.cast(pa.string()), fill).cast(array.type)
    if len(fill.rows) == len(array):
        return _fresh(fill)
    return _patch_text(array.cast(pa.string()), fill)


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
    return Coded([*array.dictionary.to_pylist(), None], _codes(array), declared)


def _typed(array: Any) -> tuple[Array, Mask | None] | None:
    """The values and nulls of an array that NumPy has a type for."""
    exact = types.is_integer(array.type) or types.is_boolean(array.type)
    moments = types.is_timestamp(array.type) or types.is_date(array.type)
    if not (exact or moments or types.is_floating(array.type)):
        return None
    nulls = array.is_null().to_numpy(zero_copy_only=False) if array.null_count else None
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
    added, codes = fill.recode(array.dictionary.to_pylist(), _codes(array))
    try:
        more = pa.array(added).cast(array.dictionary.type)
    except (pa.ArrowException, OverflowError):
        return patch(array.dictionary_decode(), fill)
    dictionary = pa.concat_arrays([array.dictionary, more])
    indices = pa.array(codes, mask=codes < 0)
    with suppress(pa.ArrowInvalid):
        indices = indices.cast(array.indices.type)
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=array.type.ordered)


def _fresh(fill: Fill) -> Any:
    values = fill.array()
    if values.dtype.kind == "O":
        return pa.array(fill.texts(), pa.string())
    array = pa.array(values, from_pandas=True)
    return array.cast(pa.timestamp(array.type.unit, zone)) if (zone := fill.codec.zone) else array
