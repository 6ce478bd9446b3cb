"""The values that a column's text stands for, for when text is written to a format with types."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from faircut.internal import DATE_KINDS, GAP, Codec, Notation, Unreadable, dates, read_boolean
from faircut_app.files.tables.values import native_column

_TYPES = {"number": pl.Float64, "integer": pl.Int64, "boolean": pl.Boolean}


@dataclass(frozen=True)
class TextDecoder:
    codec: Codec
    notation: Notation

    def values(self, texts: pl.Series, for_json: bool, in_notation: bool = False) -> list[Any]:
        """Plain values. Text that cannot be read stays text.

        With `in_notation`, so do dates for JSON and words like "yes", to match their neighbours.
        """
        kind, words = self.codec.column.kind, self.notation.booleans or ("false",)
        is_word = kind == "boolean" and words[0].isalpha() and words[0].lower() != "false"
        cells: list[Any] = texts.to_list()
        if in_notation and (is_word or (for_json and kind in DATE_KINDS)):
            return cells
        found = {text: self._plain(text, for_json) for text in set(cells)}
        return [found[text] for text in cells]

    def column(self, texts: pl.Series) -> pl.Series:
        """In the type of the column's kind, or a wider one, or as text if nothing else holds it."""
        kind = self.codec.column.kind
        if kind in ("number", "integer") and self.notation.decimal != ",":
            numbers = texts.cast(_TYPES[kind], strict=False)
            if numbers.null_count() == texts.null_count():
                return numbers
        distinct = texts.drop_nulls().unique()
        values = [self._value(text) for text in distinct]
        typed = self._moments(values) if kind in DATE_KINDS else native_column(values)
        if typed is None:
            return texts
        if typed.dtype == pl.Null or kind == "number":
            typed = typed.cast(_TYPES.get(kind, pl.String))
        if distinct.is_empty():
            return texts.cast(typed.dtype)
        return texts.replace_strict(distinct, typed, return_dtype=typed.dtype)

    def _value(self, text: str | None) -> object:
        column = self.codec.column
        try:
            if text is None or self.codec.read(text, self.notation)[1] == GAP:
                return None
            if column.kind in DATE_KINDS:
                return dates.read_moment(text, self.notation.day_first)
            if column.kind == "boolean":
                return read_boolean(text)
            return text if self.codec.is_text else self.notation.number(text)
        except Unreadable:
            return text

    def _plain(self, text: str | None, for_json: bool) -> object:
        value = self._value(text)
        if isinstance(value, dates.Moment):
            step = self._step([value])
            if for_json or value.zoned or step < dates.MICROSECOND:
                return dates.to_iso(value.nanoseconds, step, value.zoned)
            return dates.to_object(value.nanoseconds, step, False)
        return value

    def _step(self, moments: list[dates.Moment]) -> int:
        """The column's precision, or a finer one if a known cell has it."""
        steps = (step for step in dates.STEPS.values() if step <= self.codec.column.step)
        return next(step for step in steps if not any(m.nanoseconds % step for m in moments))

    def _moments(self, values: list[Any]) -> pl.Series | None:
        if any(isinstance(value, str) for value in values):
            return None
        moments = [value for value in values if value is not None]
        step = self._step(moments)
        zone = "UTC" if self.codec.column.zoned or any(m.zoned for m in moments) else None
        dtype: pl.DataType = pl.Datetime("us", zone)
        tick = dates.MICROSECOND
        if step == dates.DAY and zone is None:
            dtype, tick = pl.Date(), dates.DAY
        elif step < tick:
            dtype, tick = pl.Datetime("ns", zone), 1
        ticks = [None if value is None else value.nanoseconds // tick for value in values]
        if any(count and abs(count) >= 2**63 for count in ticks):
            return None
        return pl.Series(ticks, dtype=pl.Int64).cast(dtype)
