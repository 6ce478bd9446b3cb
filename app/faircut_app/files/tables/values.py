"""Cells that each have a type of their own, as in JSON and workbooks, and their text."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal
from types import NoneType
from typing import Any

import numpy as np
import orjson
import polars as pl

from faircut_app.files.errors import FileError
from faircut_app.files.tables.chunks import Record, TextChunk

_NATIVE_TYPES: dict[frozenset[type], type[pl.DataType]] = {
    frozenset(): pl.Null,
    frozenset({str}): pl.String,
    frozenset({bool}): pl.Boolean,
    frozenset({int}): pl.Int64,
    frozenset({float}): pl.Float64,
    frozenset({int, float}): pl.Float64,
    frozenset({date}): pl.Date,
    frozenset({datetime}): pl.Datetime,
    frozenset({date, datetime}): pl.Datetime,
}


class JsonNumber(str):
    """A JSON number, kept as it was written so that no digit of it changes."""

    __slots__ = ()


def chunk_of(records: Sequence[Record], labels: Iterable[str], rows: Iterable[int]) -> TextChunk:
    """Turn records into text, so that their cells are read exactly as those of a CSV file are."""
    columns = {}
    fractional = set()
    for label in labels:
        values = [record.get(label) for record in records]
        types = set(map(type, values))
        columns[label] = _as_text(values, types)
        if float in types or (JsonNumber in types and _has_fractions(values, columns[label])):
            fractional.add(label)
    numbers = np.fromiter(rows, np.int64)
    return TextChunk(
        pl.DataFrame(columns), numbers, records=records, fractional=frozenset(fractional)
    )


def _as_text(values: list[Any], types: set[type]) -> pl.Series:
    if types <= {str, JsonNumber, NoneType}:
        return pl.Series(values, dtype=pl.String).replace("", None)
    if types <= {int, NoneType}:
        with suppress(OverflowError, TypeError):  # past 64 bits
            return pl.Series(values, dtype=pl.Int64).cast(pl.String)
    return pl.Series(list(map(text_of, values)), dtype=pl.String)


def _has_fractions(values: Sequence[object], texts: pl.Series) -> bool:
    with_point = texts.str.contains(".", literal=True).arg_true()
    return any(type(values[at]) is JsonNumber for at in with_point)


def native_column(values: Sequence[object]) -> pl.Series | None:
    """Return the values in one type that holds each of them exactly, if there is one."""
    plain = [json.loads(value) if isinstance(value, JsonNumber) else value for value in values]
    types = frozenset(map(type, plain)) - {NoneType}
    largest = max((abs(value) for value in plain if type(value) is int), default=0)
    if types not in _NATIVE_TYPES or largest >= (2**53 if float in types else 2**63):
        return None
    return pl.Series(plain, dtype=_NATIVE_TYPES[types], strict=False)


def text_of(value: object) -> str | None:
    """Spell any value as it would stand in a CSV file. A gap is None."""
    if value is None or isinstance(value, str):
        return value or None
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, dict | list):
        return to_json(value).decode()
    return value.hex() if isinstance(value, bytes) else str(value)


def to_json(value: object) -> bytes:
    """Write a value as JSON, with every digit of its numbers."""
    with suppress(orjson.JSONEncodeError):
        return orjson.dumps(value, _spell, orjson.OPT_PASSTHROUGH_SUBCLASS)
    try:
        return orjson.dumps(_with_numerals(value), _spell, orjson.OPT_PASSTHROUGH_SUBCLASS)
    except (orjson.JSONEncodeError, RecursionError) as error:
        raise FileError("A value is nested too deeply, or is not valid Unicode.") from error


def _with_numerals(value: object) -> object:
    """orjson writes no integer of over 64 bits."""
    if isinstance(value, dict):
        return {key: _with_numerals(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_with_numerals, value))
    return JsonNumber(value) if type(value) is int else value


def _spell(value: object) -> object:
    if isinstance(value, JsonNumber | Decimal):
        return orjson.Fragment(str(value))
    if isinstance(value, tuple):
        return list(value)
    return text_of(value)
