"""A first pass over a file that is to be filled.

What a late row shows (a decimal comma, a day past the 12th, another key, a ragged row) then holds
for the first row too, and is known before anything is written.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from faircut.internal import Schema, listed, match_names
from faircut_app.files.errors import FileError
from faircut_app.files.formats import Format
from faircut_app.files.options import EmptyRows
from faircut_app.files.tables.headers import is_unnamed
from faircut_app.files.tables.notations import NotationDetector, Notations
from faircut_app.files.tables.reader import Chunk, GridReader, TableReader


@dataclass(frozen=True)
class Scan:
    table: TableReader
    labels: list[str]
    """The file's columns."""
    notations: Notations
    rows: int
    """How many rows `chunks` gives."""
    skips_empty_rows: bool
    only_chunk: Chunk | None
    """A small file is not read twice."""

    def chunks(self) -> Iterator[Chunk]:
        """The rows to fill, each chunk with all of the file's columns."""
        left = self.rows
        for chunk in self.table.chunks() if self.only_chunk is None else [self.only_chunk]:
            if self.skips_empty_rows:
                chunk = chunk.without_empty_rows()
            if len(chunk) > left:
                chunk = chunk.take(np.arange(left))
            left -= len(chunk)
            yield chunk.with_labels(self.labels)

    def whole(self) -> Chunk:
        """All rows as one chunk, for a table that is known to be small."""
        first, *rest = chunks = list(self.chunks())
        if not rest:
            return first
        fields = [chunk.fields for chunk in chunks if chunk.fields is not None]
        return replace(
            first,
            cells=pl.concat([chunk.cells for chunk in chunks]),
            rows=np.concatenate([chunk.rows for chunk in chunks]),
            fields=pl.concat(fields) if fields else None,
            records=first.records and [row for chunk in chunks for row in chunk.records or ()],
        )


def survey(
    table: TableReader,
    schema: Schema,
    empty_rows: EmptyRows,
    progress: Callable[[float], None] = lambda _: None,
) -> Scan:
    spelling = NotationDetector(table)
    labels: list[str] = []
    used: set[str] = set()
    only_chunk, count = None, _RowCount()
    for number, chunk in enumerate(table.chunks()):
        only_chunk, labels = None if number else chunk, chunk.cells.columns
        used.update(column.name for column in chunk.cells if column.null_count() < len(column))
        spelling.see(chunk, spelled_labels(schema, labels))
        count.add(chunk)
        progress(table.share)
    labels = [
        label for label in labels if label in used or not is_unnamed(label) or label in schema.names
    ]
    check_columns(table, schema, labels)
    rows, skips = count.to_fill(table, empty_rows, len(labels))
    return Scan(table, labels, spelling.settle(), rows, skips, only_chunk)


@dataclass
class _RowCount:
    total: int = 0
    occupied: int = 0
    until_last: int = 0
    """The rows up to the last that is occupied."""

    def add(self, chunk: Chunk) -> None:
        positions = chunk.occupied()
        if len(positions):
            self.until_last = self.total + int(positions[-1]) + 1
        self.total += len(chunk)
        self.occupied += len(positions)

    def to_fill(self, table: TableReader, empty_rows: EmptyRows, columns: int) -> tuple[int, bool]:
        """How many rows are records, and whether empty ones are passed over.

        An empty row in a sheet is a spacer. Bare separators below the last row are what a
        spreadsheet leaves behind; between rows, they are how a program writes an empty record.
        """
        if empty_rows is EmptyRows.SKIP:
            return self.occupied, True
        if empty_rows is EmptyRows.FILL or not isinstance(table, GridReader) or not self.occupied:
            return self.total, False
        skips = table.format is Format.XLSX and columns > 1
        rows = self.occupied if skips else self.until_last
        if rows > self.occupied and columns > 1:
            table.notices.append(
                f"Empty rows between others ({rows - self.occupied:,}) were filled as records. "
                "To leave them out, pass --empty-rows skip."
            )
        if rows < self.total:
            table.notices.append(
                f"Empty rows ({self.total - rows:,}) were left out. To fill them as records, "
                "pass --empty-rows fill."
            )
        return rows, skips


def spelled_labels(schema: Schema, labels: list[str]) -> list[str]:
    """The labels of the columns whose text the model reads as numbers, booleans or dates."""
    found = match_names(schema.names, labels)
    return [
        str(found[name])
        for name, codec in schema.codecs.items()
        if name in found and not codec.is_text
    ]


def check_columns(table: TableReader, schema: Schema, labels: list[str]) -> list[str]:
    """The labels that are the model's. A table with none of them is the wrong one."""
    found = schema.match(labels)
    if labels and not found:
        raise FileError(
            f"{table.name} has none of the model's columns. It has {listed(labels, 5)}; the model "
            f"has {listed(schema.feature_names, 5)}.",
            "If those are not its columns' names, pass --header-row or --separator."
            if isinstance(table, GridReader)
            else "",
        )
    return [str(label) for label in found.values()]
