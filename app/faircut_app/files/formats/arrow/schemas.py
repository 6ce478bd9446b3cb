"""One schema for tables whose columns differ: the parts of a folder, or chunks that fills widen."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyarrow import types

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_PANDAS_SCHEMA = b"pandas"
_SPARK_TYPES = {
    pa.bool_(): "boolean",
    pa.int32(): "integer",
    pa.int64(): "long",
    pa.float64(): "double",
    pa.string(): "string",
    pa.date32(): "date",
}
_UNVIEWED = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}

ColumnTypes = dict[str, pa.DataType]


def widen(schema: pa.Schema, other: pa.Schema) -> pa.Schema:
    """Return a schema that holds the tables of both. Text holds what nothing else does."""
    if schema.equals(other):
        return schema
    fields = {field.name: field for field in schema}
    for field in other:
        known = fields.get(field.name, field.with_nullable(True))
        wider = known.with_type(_wider_type(known.type, field.type))
        fields[field.name] = wider.with_nullable(known.nullable or field.nullable)
    for name in set(schema.names).difference(other.names):
        fields[name] = fields[name].with_nullable(True)
    return pa.schema(fields.values(), schema.metadata)


def _wider_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other:
        return one
    for date, moment in ((one, other), (other, one)):
        if types.is_date(date) and types.is_timestamp(moment):
            return moment
    try:
        both = [pa.schema({"": one}), pa.schema({"": other})]
        return pa.unify_schemas(both, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return pa.large_string()


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Give a table a wider schema. Raises `ArrowInvalid` rather than change a value."""
    if table.schema.equals(schema):
        return table.replace_schema_metadata(schema.metadata) if len(schema) else table
    columns = dict(zip(table.column_names, table.columns, strict=True))
    arrays = [columns.get(field.name, pa.nulls(len(table), field.type)) for field in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def with_true_metadata(schema: pa.Schema, original: pa.Schema) -> pa.Schema:
    """Bring what pandas and Spark noted of the input's columns up to date, or else drop it.

    Both trust their notes over the file. Spark would hide an added column, and either would fail
    on a column whose type was widened. Without the notes, Spark reads an interval as an integer.
    """
    metadata = dict(original.metadata or {})
    before = dict(zip(original.names, original.types, strict=True))
    after = dict(zip(schema.names, schema.types, strict=True))
    updates = {_PANDAS_SCHEMA: _update_pandas, _SPARK_SCHEMA: _update_spark}
    for key, update in updates.items() if before != after else ():
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            notes = json.loads(metadata.pop(key))
            update(notes, before, after)
            metadata[key] = json.dumps(notes).encode()
    return schema.with_metadata(metadata) if metadata else schema.remove_metadata()


def _update_pandas(notes: Any, before: ColumnTypes, after: ColumnTypes) -> None:
    for entry in notes["columns"]:
        name = entry["field_name"]
        if name in after and before.get(name) != after[name]:
            entry.update(pandas_type="object", numpy_type="object", metadata=None)


def _update_spark(notes: Any, before: ColumnTypes, after: ColumnTypes) -> None:
    """Name the new types as Spark does. Raises `KeyError` for a type whose name is not known."""
    noted = {field["name"]: field for field in notes["fields"]}
    names = {before[name]: field["type"] for name, field in noted.items()} | _SPARK_TYPES
    notes["fields"] = [
        noted[name]
        if before.get(name) == dtype
        else {"name": name, "type": names[dtype], "nullable": True, "metadata": {}}
        for name, dtype in after.items()
    ]


def without_views(dtype: pa.DataType) -> pa.DataType:
    """Return a type with plain text and bytes wherever it has views of them."""
    if not any(inner in _UNVIEWED for inner in nested_types(dtype)):
        return dtype
    if types.is_dictionary(dtype):
        return pa.dictionary(dtype.index_type, without_views(dtype.value_type), dtype.ordered)
    inner = map(dtype.field, range(dtype.num_fields))
    fields = [field.with_type(without_views(field.type)) for field in inner]
    if types.is_struct(dtype):
        return pa.struct(fields)
    if types.is_map(dtype):
        return pa.map_(*fields[0].type, dtype.keys_sorted)
    if types.is_large_list(dtype):
        return pa.large_list(*fields)
    if types.is_list(dtype) or types.is_fixed_size_list(dtype):
        return pa.list_(*fields, getattr(dtype, "list_size", -1))
    return _UNVIEWED.get(dtype, dtype)


def nested_types(dtype: pa.DataType) -> Iterator[pa.DataType]:
    """Give a type, and every type inside it."""
    yield dtype
    if isinstance(dtype, pa.BaseExtensionType):
        yield from nested_types(dtype.storage_type)
    elif types.is_dictionary(dtype):
        yield from nested_types(dtype.value_type)
    else:
        for at in range(dtype.num_fields):
            yield from nested_types(dtype.field(at).type)
