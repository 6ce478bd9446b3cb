"""A chunk with its gaps filled, and its cells as the text or the records that writers need."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from faircut.internal import PLAIN, Notation, Rows
from faircut_app.files.filling.decoding import TextDecoder
from faircut_app.files.tables.chunks import Chunk, Record, TextChunk
from faircut_app.files.tables.values import text_of


@dataclass(frozen=True)
class FilledChunk:
    chunk: Chunk
    """Its cells are filled, and followed by any added columns. Its fields and records are not."""
    changed: Mapping[str, Rows] = field(default_factory=dict)
    """The positions of the filled cells, in each column that has any."""
    added: Collection[str] = ()
    """The columns of marks, intervals, probabilities and draw numbers."""
    decoders: Mapping[str, TextDecoder] = field(default_factory=dict)
    """For the columns of text that the model reads. A typed file has none."""
    notation: Notation = PLAIN
    """How the file would spell a column that it does not have."""

    @classmethod
    def interleave(cls, draws: list[FilledChunk]) -> FilledChunk:
        """Give each row once for each draw, so that the order does not depend on the chunks."""
        first = draws[0]
        count, length = len(draws), len(first.chunk)
        stacked = first.chunk.join([draw.chunk for draw in draws])
        order = np.arange(count * length).reshape(count, length).T.ravel()
        changed: dict[str, list[Rows]] = {}
        for number, draw in enumerate(draws):
            for label, rows in draw.changed.items():
                changed.setdefault(label, []).append(count * rows + number)
        merged = {label: np.sort(np.concatenate(rows)) for label, rows in changed.items()}
        return replace(first, chunk=stacked.take(order), changed=merged)

    def texts(self, label: str) -> pl.Series:
        """Return a column's cells as text."""
        return _as_text(self.chunk.series(label), self.notation)

    def records(self, as_json: bool, as_given: bool, as_text: Collection[str] = ()) -> list[Record]:
        """Return the rows as dicts of plain values.

        Args:
            as_json: Whether times are ISO text, rather than Python's objects.
            as_given: Whether the output has the input's format, so that known cells stay as they
                were. If not, the model's columns get the type of their kind.
            as_text: The columns whose fills stay text, because all their known cells are.
        """
        chunk = self.chunk
        if not isinstance(chunk, TextChunk) or chunk.records is None:
            labels = chunk.labels
            columns = [self._values(label, chunk.series(label), as_json) for label in labels]
            return [dict(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]
        records = [dict(record) for record in chunk.records]
        for label in chunk.labels:
            decoder = self.decoders.get(label)
            is_rewritten = label in self.added or (decoder is not None and not as_given)
            rows = np.arange(len(records)) if is_rewritten else self.changed.get(label)
            if rows is None:
                continue
            cells = chunk.series(label).gather(rows)
            keeps_text = decoder and decoder.codec.keeps_spelling(decoder.notation, as_json)
            if as_given and (keeps_text or label in as_text):
                values = cells.to_list()
            else:
                values = self._values(label, cells, as_json)
            for row, value in zip(rows.tolist(), values, strict=True):
                records[row][label] = value
        return records

    def _values(self, label: str, column: pl.Series, as_json: bool) -> list[Any]:
        if column.dtype == pl.String and label in self.decoders:
            return self.decoders[label].values(column, as_json)
        if column.dtype.is_float():
            numbers = (column.cast(pl.String) if column.dtype == pl.Float32 else column).to_list()
            return [_finite(number) for number in numbers]
        if column.dtype.is_temporal() and (as_json or not _fits_python(column)):
            column = _as_text(column, PLAIN)
        values: list[Any] = column.to_list()
        return values


def _finite(cell: float | str | None) -> float | str | None:
    """JSON and workbooks have no NaN, which is a gap, and no infinity, which is not."""
    number = math.nan if cell is None else float(cell)
    return number if math.isfinite(number) else None if math.isnan(number) else str(number)


def _fits_python(times: pl.Series) -> bool:
    """Tell whether Python holds these times, with its microseconds and years 1 to 9999."""
    if times.dtype == pl.Duration:
        return False
    if times.dtype != pl.Date and (times.dt.nanosecond() % 1000 != 0).any():
        return False
    return times.dtype == pl.Time or bool(times.dt.year().is_between(1, 9999).all())


def _as_text(column: pl.Series, notation: Notation) -> pl.Series:
    dtype = column.dtype
    if isinstance(dtype, pl.Datetime):
        return column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if dtype == pl.Duration:
        return column.dt.to_string("iso")
    if dtype.is_float():
        texts = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
        return texts.str.replace(".", notation.decimal or ".", literal=True)
    if dtype in (pl.Binary, pl.Object):
        return pl.Series(list(map(text_of, column.to_list())), dtype=pl.String)
    return column.cast(pl.String)
