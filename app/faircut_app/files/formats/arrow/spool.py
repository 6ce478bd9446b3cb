"""Filled chunks as Arrow tables of one schema.

A late chunk may need a wider type than the first, so all wait on disk until their types are known.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from tempfile import SpooledTemporaryFile
from textwrap import shorten
from typing import IO

import polars as pl
import pyarrow as pa

from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats.arrow.schemas import conform, widen
from faircut_app.files.tables.chunks import TextChunk
from faircut_app.files.tables.values import native_column

_HELD_BYTES = 1 << 20  # a smaller spool never touches the disk
_OLDEST = pl.CompatLevel.oldest()  # not every reader knows Arrow's string views
_WRITING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class Spool:
    """Tables that can be read again and again, in the one schema that holds them all."""

    def __init__(self, tables: Iterator[pa.Table], file: IO[bytes]) -> None:
        self._file = file
        self._held = list(islice(tables, 2))
        self._starts: list[int] = []
        self.schema = self._held[0].schema
        if len(self._held) > 1:
            for table in chain((self._held.pop(0) for _ in range(2)), tables):
                self._add(table)

    def _add(self, table: pa.Table) -> None:
        self.schema = widen(self.schema, table.schema)
        self._starts.append(self._file.tell())
        with pa.ipc.new_stream(self._file, table.schema, options=_WRITING) as writer:
            writer.write_table(table)

    def __iter__(self) -> Iterator[pa.Table]:
        yield from self._held
        for start in self._starts:
            self._file.seek(start)
            yield conform(pa.ipc.open_stream(self._file, options=_READING).read_all(), self.schema)


@contextmanager
def spooling(tables: Iterator[pa.Table], format: Format) -> Iterator[Spool]:
    """Spool at least one table, and report what Arrow refuses while they are written."""
    try:
        with SpooledTemporaryFile(_HELD_BYTES, prefix="faircut-") as file:
            yield Spool(tables, file)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
        cause = shorten(str(error), 200, placeholder="...").rstrip(".")
        other = "an Arrow stream (.arrows)" if format.name != "arrows" else "CSV"
        raise FileError(
            f"The table cannot be written as {format.title} ({cause}).", f"Write {other}."
        ) from error


def to_tables(chunks: Iterable[FilledChunk]) -> Iterator[pa.Table]:
    """Give each chunk with types. Text that the model does not read stays text."""
    for filled in chunks:
        chunk = filled.chunk
        if isinstance(chunk, TextChunk):
            yield pa.Table.from_arrays(
                [_typed(filled, chunk, label) for label in chunk.labels], chunk.labels
            )
        else:
            yield chunk.cells


def _typed(filled: FilledChunk, chunk: TextChunk, label: str) -> pa.Array:
    column = chunk.series(label)
    zone = None
    if column.dtype == pl.String and label in filled.decoders:
        column, zone = filled.decoders[label].column(column)
    elif column.dtype == pl.String and chunk.records is not None:
        native = native_column([record.get(label) for record in chunk.records])
        column = column if native is None else native
    array = column.to_arrow(compat_level=_OLDEST)
    return array.cast(pa.timestamp(array.type.unit, zone)) if zone else array
