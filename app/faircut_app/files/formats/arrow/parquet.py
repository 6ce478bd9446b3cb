"""Reading and writing Parquet files.

Spark, Hive and Impala store timestamps as INT96: a day and its nanoseconds. No one Arrow type holds
all of those. Nanoseconds end in 2262, so the usual 9999-12-31 needs microseconds.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import types

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats.arrow.chunk import decoded, unviewed
from faircut_app.files.formats.arrow.reader import TypedReader, gather
from faircut_app.files.formats.arrow.schemas import conform, nested_types, with_true_metadata
from faircut_app.files.formats.arrow.spool import spooling, to_tables
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.chunks import rows_in_chunk
from faircut_app.files.tables.reader import TableReader

_CHUNKS_IN_ROW_GROUP = 4
_CODECS = {"UNCOMPRESSED": "none", "SNAPPY": "snappy", "GZIP": "gzip", "BROTLI": "brotli"}
_LAST_NANOSECOND = 2**63 - 1


class ParquetReader(TypedReader):
    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        self.compression = "zstd"
        self.int96: set[str] = set()
        """The columns that hold INT96 timestamps."""
        self._nanoseconds: set[str] = set()
        """Those of them that have digits past the microsecond."""

    def _tables(self) -> Iterator[pa.Table]:
        content = self.source.unzipped()
        total = self._inspect(content)
        done = 0
        for table in self._tables_of(content):
            done += len(table)
            self.source.progress = done / max(1, total)
            yield table

    def _inspect(self, content: Path | bytes) -> int:
        """Note how a file is stored, and return its number of rows."""
        with _opened(content, "us") as file:
            metadata = file.metadata
            if metadata.num_row_groups and metadata.num_columns:
                self.compression = _CODECS.get(metadata.row_group(0).column(0).compression, "zstd")
            paths = [leaf.path for leaf in file.schema if leaf.physical_type == "INT96"]
            names = file.schema_arrow.names
        self.int96.update(
            name for name in names if any(f"{path}.".startswith(f"{name}.") for path in paths)
        )
        self._nanoseconds.update(
            name for name in names if name in paths and _has_nanoseconds(content, name)
        )
        return int(metadata.num_rows)

    def _tables_of(self, content: Path | bytes) -> Iterator[pa.Table]:
        with _opened(content, "us") as file, _opened(content, "ns") as exact:
            schema = file.schema_arrow
            size = rows_in_chunk(len(schema))
            names = [name for name in schema.names if name in self._nanoseconds]
            finer = _batches(exact, size, names) if names else iter(())
            is_empty = True
            for batch in _batches(file, size):
                is_empty = False
                table = pa.Table.from_batches([batch], schema)
                yield self._with_nanoseconds(table, next(finer)) if names else table
            if is_empty:
                yield pa.Table.from_batches([], schema)

    def _with_nanoseconds(self, table: pa.Table, exact: pa.RecordBatch) -> pa.Table:
        for name in exact.schema.names:
            microseconds = pc.max(pc.abs(table[name].cast(pa.int64()))).as_py() or 0
            if 1000 * (microseconds + 1) > _LAST_NANOSECOND:
                raise FileError(
                    f"{self.name}, column {quoted(name)}: it has both nanoseconds and years "
                    "outside 1678 to 2261, and no type holds both. Write it with microseconds."
                )
            at = table.schema.get_field_index(name)
            table = table.set_column(at, table.field(at).with_type(exact[name].type), exact[name])
        return table


@contextmanager
def _opened(content: Path | bytes, int96_unit: str) -> Iterator[pq.ParquetFile]:
    with pa.OSFile(bytes(content)) if isinstance(content, Path) else pa.BufferReader(content) as f:
        yield pq.ParquetFile(
            f, buffer_size=BLOCK // 16, pre_buffer=False, coerce_int96_timestamp_unit=int96_unit
        )


def read_schema(content: Path) -> pa.Schema:
    with _opened(content, "us") as file:
        return file.schema_arrow


def _batches(
    file: pq.ParquetFile, size: int, names: list[str] | None = None
) -> Iterator[pa.RecordBatch]:
    """Read one row group at a time. Across groups, Arrow cannot join nested dictionaries."""
    for group in range(file.num_row_groups):
        yield from file.iter_batches(size, [group], names, use_threads=False)


def _has_nanoseconds(content: Path | bytes, name: str) -> bool:
    """Far dates overflow as nanoseconds, but both readings overflow alike."""
    size = rows_in_chunk(1)
    with _opened(content, "us") as coarse, _opened(content, "ns") as fine:
        pairs = zip(_batches(coarse, size, [name]), _batches(fine, size, [name]), strict=True)
        for microseconds, nanoseconds in pairs:
            whole = pc.multiply(microseconds[name].cast(pa.int64()), 1000)
            if not whole.equals(nanoseconds[name].cast(pa.int64())):
                return True
    return False


def write_parquet(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    with spooling(map(storable, to_tables(chunks)), format) as spool:
        schema = spool.schema
        if isinstance(reader, TypedReader):
            schema = with_true_metadata(schema, reader.schema)
        write_tables(spool, schema, stream, reader)


def storable(table: pa.Table) -> pa.Table:
    """Undo the encodings that Parquet lacks: runs, categories of nested values, and maybe views."""
    for at, dtype in enumerate(table.schema.types):
        column = table[at]
        is_dictionary = types.is_dictionary(dtype)
        if types.is_run_end_encoded(dtype) or (is_dictionary and not _is_simple(dtype.value_type)):
            column = decoded(column)
        if not _writes_views():
            column = unviewed(column)
        if column.type != dtype:
            table = table.set_column(at, table.field(at).with_type(column.type), column)
    return table


@cache
def _writes_views() -> bool:
    """Tell whether this release of pyarrow takes views, in which polars saves all text."""
    try:
        pq.write_table(pa.table({"": pa.array([], pa.string_view())}), pa.BufferOutputStream())
    except pa.ArrowNotImplementedError:
        return False
    return True


def _is_simple(dtype: pa.DataType) -> bool:
    is_extension = isinstance(dtype, pa.BaseExtensionType)
    return not (types.is_nested(dtype) or is_extension or dtype == pa.string_view())


def write_tables(
    tables: Iterable[pa.Table], schema: pa.Schema, stream: BinaryIO, reader: TableReader | None
) -> None:
    """Write one Parquet file, with the compression and the kind of timestamps of the input."""
    original = reader if isinstance(reader, ParquetReader) else None
    int96 = original.int96 if original else set()
    # pyarrow writes INT96 for all timestamps or none. If the input has both kinds, INT96 becomes
    # the instant in UTC that it stands for.
    is_mixed = original is not None and any(
        field.name not in int96 and any(map(types.is_timestamp, nested_types(field.type)))
        for field in original.schema
    )
    for at, field in enumerate(schema) if is_mixed else ():
        if field.name in int96 and types.is_timestamp(field.type):
            schema = schema.set(at, field.with_type(pa.timestamp(field.type.unit, "UTC")))
    with pq.ParquetWriter(
        stream,
        schema,
        compression=original.compression if original else "zstd",
        use_deprecated_int96_timestamps=bool(int96) and not is_mixed,
    ) as writer:
        batches = (batch for table in tables for batch in conform(table, schema).to_batches())
        for group in gather(batches, schema, _CHUNKS_IN_ROW_GROUP * rows_in_chunk(len(schema))):
            writer.write_table(group)
