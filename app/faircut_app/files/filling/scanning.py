"""A first pass over a file that is to be filled.

What a late row shows (a decimal comma, a day past the 12th, another key, a ragged row) then holds
for the first row too, and is known before anything is written.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from faircut.internal import Schema, listed, match_names
from faircut_app.files.errors import FileError
from faircut_app.files.options import EmptyRows, split_markers
from faircut_app.files.tables.chunks import Chunk
from faircut_app.files.tables.grid import GridReader
from faircut_app.files.tables.headers import is_unnamed
from faircut_app.files.tables.notations import NotationDetector, Notations
from faircut_app.files.tables.reader import TableReader


@dataclass(frozen=True)
class Scan:
    """What the first pass found."""

    reader: TableReader
    labels: list[str]
    """The file's columns."""
    notations: Notations
    rows: int
    """How many rows `chunks` gives."""
    skips_empty_rows: bool
    only_chunk: Chunk | None
    """All rows of a small file, which is not read twice."""

    def chunks(self) -> Iterator[Chunk]:
        """Give the rows to fill, each chunk with all of the file's columns."""
        left = self.rows
        for chunk in self.reader.chunks() if self.only_chunk is None else [self.only_chunk]:
            if self.skips_empty_rows:
                chunk = chunk.without_empty_rows()
            if len(chunk) > left:
                chunk = chunk.take(np.arange(left))
            left -= len(chunk)
            yield chunk.select(self.labels)

    def whole(self) -> Chunk:
        """Return all rows as one chunk, for a table that is known to be small."""
        first, *rest = self.chunks()
        return first.join([first, *rest]) if rest else first


def scan_table(
    reader: TableReader,
    schema: Schema,
    empty_rows: EmptyRows,
    progress: Callable[[float], None] = lambda _: None,
) -> Scan:
    """Read a file once, to check its layout and to learn its columns and their notation."""
    detector = NotationDetector(reader)
    count = _RowCount()
    labels: list[str] = []
    used = set(schema.names)
    only_chunk = None
    for number, chunk in enumerate(reader.chunks()):
        only_chunk = None if number else chunk
        labels = chunk.labels
        used.update(
            label
            for label in labels
            if label not in used
            and (chunk.is_typed or not is_unnamed(label) or not chunk.is_blank(label))
        )
        detector.see(chunk, labels_with_notation(schema, labels))
        count.add(chunk)
        progress(reader.progress)
    if isinstance(reader, GridReader):
        for row in (*reader.subheader, *reader.footer):
            used.update(label for label, cell in row.cells.items() if cell is not None)
    labels = [label for label in labels if label in used]
    check_columns(reader, schema, labels)
    rows, skips = count.to_fill(reader, empty_rows, len(labels))
    return Scan(reader, labels, detector.settle(), rows, skips, only_chunk)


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

    def to_fill(self, reader: TableReader, empty_rows: EmptyRows, columns: int) -> tuple[int, bool]:
        """Return how many rows are records, and whether empty ones are passed over.

        An empty row in a sheet is a spacer. Bare separators below the last row are what a
        spreadsheet leaves behind; between rows, they are how a program writes an empty record.
        """
        if empty_rows is EmptyRows.SKIP:
            return self.occupied, True
        if empty_rows is EmptyRows.FILL or not isinstance(reader, GridReader) or not self.occupied:
            return self.total, False
        skips = reader.skips_empty_rows and columns > 1
        rows = self.occupied if skips else self.until_last
        if rows > self.occupied and columns > 1:
            reader.note(
                f"Empty rows between others ({rows - self.occupied:,}) were filled as records. "
                "To leave them out, pass --empty-rows skip."
            )
        if rows < self.total:
            reader.note(
                f"Empty rows ({self.total - rows:,}) were left out. To fill them as records, "
                "pass --empty-rows fill."
            )
        return rows, skips


def labels_with_notation(schema: Schema, labels: list[str]) -> list[str]:
    """Return the labels of the columns whose text the model reads as anything but categories."""
    found = match_names(schema.names, labels)
    return [
        str(found[name])
        for name, codec in schema.codecs.items()
        if name in found and not codec.is_text
    ]


def markers_by_label(
    missing: Sequence[str], schema: Schema, labels: list[str]
) -> dict[str, list[str]]:
    """Return the texts that `--missing` makes gaps, for each of the model's columns in a file."""
    common, own = split_markers(missing, schema.names)
    return {
        str(label): [*common, *own.get(name, ())]
        for name, label in schema.match(labels).items()
        if common or name in own
    }


def check_columns(reader: TableReader, schema: Schema, labels: list[str]) -> None:
    """Refuse a table that has none of the model's columns, since it is the wrong one."""
    if labels and not schema.match(labels):
        raise FileError(
            f"{reader.name} has none of the model's columns. It has {listed(labels, 5)}; the "
            f"model has {listed(schema.feature_names, 5)}.",
            "If those are not its columns' names, pass --header-row or --separator."
            if isinstance(reader, GridReader)
            else "",
        )
