"""Decoding a column's text into values, for when text is written to a format with types."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from faircut.internal import Codec, Notation, Unreadable
from faircut_app.files.tables.values import native_column

_TYPES: dict[type, Any] = {float: pl.Float64, int: pl.Int64, bool: pl.Boolean, str: pl.String}


@dataclass(frozen=True)
class TextDecoder:
    """Reads the text of one of the model's columns, in the notation of one file."""

    codec: Codec
    notation: Notation

    def values(self, texts: pl.Series, as_json: bool) -> list[Any]:
        """Return a plain value for each cell. Text that cannot be read stays text."""
        cells = texts.to_list()
        found = {text: self._value(text, as_json) for text in set(cells)}
        return [found[text] for text in cells]

    def column(self, texts: pl.Series) -> tuple[pl.Series, str | None]:
        """Return the cells in their kind's type, or a wider one, or as text if nothing else fits.

        Times with a zone are given in UTC, and the zone's name beside them.
        """
        distinct = texts.drop_nulls().unique()
        if times := self.codec.times_of(distinct, self.notation):
            return _recode(texts, distinct, pl.Series(times.values)), times.zone
        dtype = _TYPES[self.codec.json_type]
        if dtype.is_numeric() and self.notation.decimal != "," and not self.codec.markers.numbers:
            numbers = texts.cast(dtype, strict=False)
            if numbers.null_count() == texts.null_count():
                return numbers, None
        values = native_column([self._value(text, as_json=True) for text in distinct])
        if values is None:
            return texts, None
        if values.dtype == pl.Null or (dtype == pl.Float64 and values.dtype.is_numeric()):
            values = values.cast(dtype)
        return _recode(texts, distinct, values), None

    def _value(self, text: str | None, as_json: bool) -> object:
        try:
            return self.codec.value_of(text, self.notation, as_json)
        except Unreadable:
            return text


def _recode(texts: pl.Series, distinct: pl.Series, values: pl.Series) -> pl.Series:
    if distinct.is_empty():
        return pl.repeat(None, len(texts), dtype=values.dtype, eager=True)
    return texts.replace_strict(distinct, values, return_dtype=values.dtype)
