"""Reading Parquet and Arrow, whose columns state their types."""

from __future__ import annotations

import struct
from abc import abstractmethod
from collections.abc import Iterator
from textwrap import shorten

import numpy as np
import polars as pl

from faircut.internal import DataError
from faircut_app.files.errors import FileError
from faircut_app.files.formats import Format
from faircut_app.files.formats.arrow.messages import (
    END,
    FILE_MAGIC,
    Message,
    file_messages,
    messages,
)
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.reader import Chunk, TableReader, nameless, rows_in_chunk

_DAMAGE = (
    pl.exceptions.PolarsError,
    pl.exceptions.PanicException,
    struct.error,
    ValueError,
    OSError,
)


class _Columnar(TableReader):
    is_typed = True

    @abstractmethod
    def _frames(self) -> Iterator[pl.DataFrame]: ...

    def _read(self) -> Iterator[Chunk]:
        done = 0
        try:
            for frame in self._frames():
                size = rows_in_chunk(frame.width)
                for start in range(0, max(1, frame.height), size):
                    cells = frame.slice(start, size)
                    yield Chunk(cells, np.arange(done + 1, done + cells.height + 1))
                    done += cells.height
        except DataError:
            raise
        except _DAMAGE as error:
            said = "" if isinstance(error, struct.error) else str(error).partition("\n")[0]
            cause = shorten(said, 120, placeholder="...").rstrip(".") or "it is damaged"
            raise FileError(
                f"{self.name} cannot be read as {self.format.title()} ({cause}). Write it again."
            ) from error


class Indexed(_Columnar):
    """A Parquet or Arrow file, read by the index at its end."""

    def __init__(self, source: Source, reading: ReadOptions, format: Format) -> None:
        super().__init__(source, reading)
        self.format = format
        self._share = 0.0

    def _frames(self) -> Iterator[pl.DataFrame]:
        scan = pl.scan_parquet if self.format is Format.PARQUET else pl.scan_ipc
        query = scan(self.source.unzipped(), glob=False, hive_partitioning=False)
        total = query.select(pl.len()).collect().item()
        # A slice decodes the row group that it starts in, so slices are several chunks long.
        size = 8 * rows_in_chunk(len(query.collect_schema()))
        for start in range(0, max(1, total), size):
            self._share = min(1.0, (start + size) / max(1, total))
            yield query.slice(start, size).collect()

    @property
    def share(self) -> float:
        return self._share


class ArrowStream(_Columnar):
    """An Arrow stream, or an Arrow file in a request, read by messages and held to limits."""

    format = Format.ARROW

    def _frames(self) -> Iterator[pl.DataFrame]:
        limits = self.reading.limits
        rows = text = 0
        for group in self._groups():
            frame = pl.read_ipc_stream(b"".join([*(message.data for message in group), END]))
            rows += frame.height
            limits.check_shape(rows, frame.width)
            text += sum(map(_text_size, frame))
            limits.check_size(text)
            yield frame

    def _groups(self) -> Iterator[list[Message]]:
        """Runs of batches, each after the schema and the dictionaries that it needs."""
        context: list[Message] = []
        batches: list[Message] = []
        rows = size = flushed = 0
        for message in self._messages():
            rows, size = rows + (message.rows or 0), size + message.size
            self.reading.limits.check_shape(rows, 0)
            self.reading.limits.check_size(size)
            is_replaced = message.dictionary is not None and any(
                earlier.dictionary == message.dictionary for earlier in context
            )
            if batches and (is_replaced or size - flushed > 4 * BLOCK):
                yield context + batches
                batches, flushed = [], size - message.size
            if is_replaced:
                context = [kept for kept in context if kept.dictionary != message.dictionary]
            (context if message.rows is None else batches).append(message)
        yield context + batches

    def _messages(self) -> Iterator[Message]:
        with self.source.open() as stream:
            is_file = self.source.head(len(FILE_MAGIC)) == FILE_MAGIC
            yield from file_messages(stream.read()) if is_file else messages(stream)


def _text_size(column: pl.Series) -> int:
    """The bytes of its texts once spelled out. In Arrow, many cells can point at a single one."""
    column, dtype = nameless(column), column.dtype
    if isinstance(dtype, pl.Struct):
        fields = column.struct.unnest()
        return sum(len(field.name) * len(field) + _text_size(field) for field in fields)
    if isinstance(dtype, pl.List | pl.Array):
        return _text_size(column.explode())
    if isinstance(dtype, pl.Categorical | pl.Enum):
        sizes = column.cat.len_bytes()  # a cast to text would spell them all out
    elif isinstance(dtype, pl.String | pl.Binary):
        sizes = column.cast(pl.Binary).bin.size()
    else:
        return 0
    return int(sizes.cast(pl.Int64).sum())
