"""What the readers of typed files share: cutting batches into chunks, and reporting damage."""

from __future__ import annotations

import struct
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from textwrap import shorten

import numpy as np
import pyarrow as pa

from faircut.internal import DataError
from faircut_app.files.errors import FileError
from faircut_app.files.formats.arrow.chunk import ArrowChunk
from faircut_app.files.source import BLOCK
from faircut_app.files.tables.chunks import rows_in_chunk
from faircut_app.files.tables.headers import refuse_repeats
from faircut_app.files.tables.reader import TableReader

_MOST_BYTES = 16 * BLOCK  # that small batches are gathered to, however few rows they hold


class TypedReader(TableReader):
    """The base of the readers of files whose columns state their types."""

    schema: pa.Schema
    """Of the input, with its writer's metadata. It is known once a chunk has been read."""
    damage: tuple[type[Exception], ...] = (pa.ArrowException, struct.error, ValueError, OSError)
    """The errors that mean that the file is damaged."""

    @abstractmethod
    def _tables(self) -> Iterator[pa.Table]:
        """Give the file's rows as at least one table."""

    def _read(self) -> Iterator[ArrowChunk]:
        done = 0
        with self._reporting_damage(self.name):
            for table in self._tables():
                if not done:
                    self.schema = table.schema
                    refuse_repeats(table.column_names, self.name)
                size = rows_in_chunk(table.num_columns)
                for start in range(0, max(1, len(table)), size):
                    count = min(size, len(table) - start)
                    yield ArrowChunk(table.slice(start, count), np.arange(count) + done + 1)
                    done += count

    @contextmanager
    def _reporting_damage(self, name: str) -> Iterator[None]:
        try:
            yield
        except (DataError, MemoryError, PermissionError):
            raise
        except self.damage as error:
            said = "" if isinstance(error, struct.error) else str(error).partition("\n")[0]
            cause = shorten(said, 120, placeholder="...").rstrip(".") or "it is damaged"
            raise FileError(
                f"{name} cannot be read as {self.format.title} ({cause}). Write it again."
            ) from error


def gather(batches: Iterable[pa.RecordBatch], schema: pa.Schema, rows: int) -> Iterator[pa.Table]:
    """Join small batches into tables of up to `rows` rows. There is always at least one table."""
    held: list[pa.RecordBatch] = []
    count = size = 0
    for batch in batches:
        if count and (count + len(batch) > rows or size > _MOST_BYTES):
            yield pa.Table.from_batches(held, schema)
            held = []
            count = size = 0
        held.append(batch)
        count += len(batch)
        size += batch.get_total_buffer_size()
    yield pa.Table.from_batches(held, schema)
