"""Reading and writing Arrow's own files and streams. Feather is such a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
from pyarrow import types

from faircut_app.files.errors import NO_LIMITS
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS
from faircut_app.files.formats.arrow.limits import check_messages, expanded_size
from faircut_app.files.formats.arrow.reader import TypedReader, gather
from faircut_app.files.formats.arrow.schemas import nested_types, with_true_metadata
from faircut_app.files.formats.arrow.spool import Spool, spooling, to_tables
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.chunks import rows_in_chunk
from faircut_app.files.tables.reader import TableReader

_FILE_MAGIC = b"ARROW1"
_LARGE_BATCH = 64 * BLOCK  # bytes, past which a file is mapped rather than read
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class IpcReader(TypedReader):
    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, FORMATS["arrow"])
        self._is_file = source.head(len(_FILE_MAGIC)) == _FILE_MAGIC

    def _tables(self) -> Iterator[pa.Table]:
        if self.options.limits is not NO_LIMITS:
            check_messages(b"".join(self.source.blocks()), self._is_file, self.options.limits)
        if self._is_file:
            yield from self._of_file()
        else:
            with self.source.open() as stream:
                batches = pa.ipc.open_stream(stream, options=_READING)
                yield from self._checked(batches, batches.schema)

    def _of_file(self) -> Iterator[pa.Table]:
        with self._open_file() as file:
            reader = pa.ipc.open_file(file, options=_READING)

            def batches() -> Iterator[pa.RecordBatch]:
                for number in range(reader.num_record_batches):
                    self.source.progress = number / reader.num_record_batches
                    yield reader.get_batch(number)

            yield from self._checked(batches(), reader.schema)

    def _open_file(self) -> pa.NativeFile:
        """A batch is read whole, so a file of huge ones is mapped: the system can page that out."""
        content = self.source.unzipped()
        if not isinstance(content, Path):
            return pa.BufferReader(content)
        with pa.OSFile(bytes(content)) as file:
            size = file.size() / max(1, pa.ipc.open_file(file).num_record_batches)
        return pa.memory_map(bytes(content)) if size > _LARGE_BATCH else pa.OSFile(bytes(content))

    def _checked(self, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.Table]:
        """Arrow trusts the offsets in a batch, so each is validated before anything reads it."""
        limits = self.options.limits
        str(schema)  # fails on a name or a zone that is not UTF-8
        rows = size = 0
        for table in gather(batches, schema, rows_in_chunk(len(schema))):
            rows += len(table)
            limits.check_shape(rows, len(schema))
            table.validate(full=True)
            if limits is not NO_LIMITS:
                size += expanded_size(table)
                limits.check_size(size)
            yield table


def write_ipc(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    with spooling(to_tables(chunks), format) as spool:
        schema = spool.schema
        if isinstance(reader, TypedReader):
            schema = with_true_metadata(schema, reader.schema)
        is_file = format is FORMATS["arrow"]
        with (pa.ipc.new_file if is_file else pa.ipc.new_stream)(stream, schema) as writer:
            for table in _with_shared_dictionaries(spool) if is_file else spool:
                writer.write_table(table)


def _with_shared_dictionaries(spool: Spool) -> Iterator[pa.Table]:
    """Give all batches of a column the same dictionary, since a file holds only one."""
    # For each such column, an array without rows whose dictionary has every level met so far.
    shared: dict[int, list[pa.Array]] = {
        at: []
        for at, dtype in enumerate(spool.schema.types)
        if any(map(types.is_dictionary, nested_types(dtype)))
    }
    for table in spool if shared else ():
        for at in shared:
            shared[at] = _unify([*shared[at], *(part[:0] for part in table[at].chunks)])[:1]
    for table in spool:
        for at, first in shared.items():
            parts = _unify([*first, *table[at].chunks])[len(first) :]
            table = table.set_column(at, table.field(at), pa.chunked_array(parts, table[at].type))
        yield table


def _unify(parts: list[pa.Array]) -> list[pa.Array]:
    """Arrow cannot merge dictionaries of nested values. Those are fine as long as they agree."""
    if len(parts) > 1:
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            return list(pa.chunked_array(parts).unify_dictionaries().chunks)
    return parts
