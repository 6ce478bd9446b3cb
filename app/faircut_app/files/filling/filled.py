"""A filled chunk in the three shapes that formats need: text, typed columns and records."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from faircut.internal import PLAIN, Notation, Rows
from faircut_app.files.filling.decoding import TextDecoder
from faircut_app.files.tables.dialect import Dialect
from faircut_app.files.tables.reader import Chunk, Record, nameless
from faircut_app.files.tables.values import native_column, text_of


@dataclass(frozen=True)
class FilledChunk:
    chunk: Chunk
    frame: pl.DataFrame
    """The chunk's cells with their gaps filled, then any added columns."""
    changed: Mapping[str, Rows]
    decoders: Mapping[str, TextDecoder]
    """For the columns that the model reads."""
    is_typed: bool = False
    usual: Notation = PLAIN
    """How the file spells a column that it did not have."""

    def interleaved(self, frames: list[pl.DataFrame]) -> FilledChunk:
        """Each row once from each frame, so that the order does not depend on where chunks end."""
        count, length = len(frames), len(self.chunk)
        rows = np.repeat(np.arange(length), count)
        stacked = pl.concat(frames, how="vertical_relaxed")
        return replace(
            self,
            chunk=self.chunk.take(rows),
            frame=stacked[rows + length * np.tile(np.arange(count), length)],
            changed={
                label: (count * changed[:, None] + np.arange(count)).ravel()
                for label, changed in self.changed.items()
            },
        )

    def fields(self, dialect: Dialect, as_written: bool) -> list[pl.Series]:
        """For delimited text. With `as_written`, known cells keep their quotes and padding."""
        written = self.chunk.fields if as_written else None
        columns = []
        for at, (label, column) in enumerate(self._columns()):
            padding = dialect.padding if at else ""
            fields = None if written is None else written.get_column(label, default=None)
            if fields is None:
                fields = padding + dialect.quote(_as_text(column, self.usual))
            elif (rows := self.changed.get(label)) is not None:
                fields = nameless(fields)
                in_quotes = fields.str.strip_chars_start(" ").str.starts_with('"').sum()
                always = in_quotes > (len(fields) - len(rows)) / 2
                filled = padding + dialect.quote(column.gather(rows), always)
                fields = fields.clone().scatter(rows, filled)
            columns.append(fields)
        return columns

    def typed(self) -> pl.DataFrame:
        """For Parquet and Arrow. Text that the model does not read stays text."""
        return pl.DataFrame({label: self._typed(label, x) for label, x in self._columns()})

    def _columns(self) -> list[tuple[str, pl.Series]]:
        return [(column.name, nameless(column)) for column in self.frame]

    def _typed(self, label: str, column: pl.Series) -> pl.Series:
        records = self.chunk.records
        if self.is_typed or column.dtype != pl.String:
            return column
        if label in self.decoders:
            return self.decoders[label].column(column)
        native = None if records is None else native_column([row.get(label) for row in records])
        return column if native is None else native

    def records(self, for_json: bool) -> list[Record]:
        """For JSON, where dates are text, and for workbooks. Known cells stay as they were."""
        originals = self.chunk.records
        if originals is None:
            columns = [self._values(label, column, for_json) for label, column in self._columns()]
            return [
                dict(zip(self.frame.columns, row, strict=True))
                for row in zip(*columns, strict=True)
            ]
        records = [dict(record) for record in originals]
        for label, column in self._columns():
            is_added = label not in self.chunk.cells
            rows = np.arange(len(records)) if is_added else self.changed.get(label)
            if rows is not None:
                values = self._values(label, column.gather(rows), for_json, in_notation=True)
                for row, value in zip(rows.tolist(), values, strict=True):
                    records[row][label] = value
        return records

    def _values(
        self, label: str, column: pl.Series, for_json: bool, in_notation: bool = False
    ) -> list[Any]:
        meaning = self.decoders.get(label)
        if column.dtype == pl.String and meaning and not self.is_typed:
            return meaning.values(column, for_json, in_notation)
        if column.dtype.is_float():
            numbers = (column.cast(pl.String) if column.dtype == pl.Float32 else column).to_list()
            return [_finite(number) for number in numbers]
        if column.dtype in (pl.Datetime, pl.Time) and (for_json or _is_finer_than_python(column)):
            column = _as_text(column, PLAIN)
        values: list[Any] = column.to_list()
        return values


def _finite(cell: float | str | None) -> float | str | None:
    """JSON and workbooks have no NaN, which is a gap, and no infinity, which is not."""
    number = math.nan if cell is None else float(cell)
    return number if math.isfinite(number) else None if math.isnan(number) else str(number)


def _is_finer_than_python(column: pl.Series) -> bool:
    return bool((column.dt.nanosecond() % 1000 != 0).any())


def _as_text(column: pl.Series, notation: Notation) -> pl.Series:
    dtype = column.dtype
    if isinstance(dtype, pl.Datetime):
        return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if dtype.is_float():
        texts = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        return texts.str.replace(".", notation.decimal or ".", literal=True)
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series(column.name, list(map(text_of, column.to_list())), pl.String)
    return column.cast(pl.String)
