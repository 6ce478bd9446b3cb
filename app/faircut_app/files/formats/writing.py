"""Writing filled chunks in each format. Delimited text is written back in the input's dialect."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import polars as pl

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.formats import Format
from faircut_app.files.formats.arrow.messages import END, messages
from faircut_app.files.formats.delimited.reader import DelimitedReader
from faircut_app.files.tables.dialect import Dialect
from faircut_app.files.tables.reader import TableReader, rows_in_chunk
from faircut_app.files.tables.values import to_json

_OLDEST = pl.CompatLevel.oldest()  # not every reader knows Arrow's string views


def write(
    chunks: Iterable[FilledChunk],
    format: Format,
    stream: BinaryIO,
    like: TableReader | None,
    arrow_stream: bool = False,
) -> None:
    """There must be a chunk, if an empty one. `like` is the table that they were read from."""
    if format in (Format.CSV, Format.TSV):
        _write_delimited(chunks, format, stream, like)
    elif format.is_text:
        _write_json(chunks, stream, as_array=format is Format.JSON)
    elif format is Format.XLSX:
        from faircut_app.files.formats.workbook.writer import write_workbook

        write_workbook(chunks, stream, like)
    else:
        with _gathered(chunk.typed() for chunk in chunks) as rows:
            _write_columnar(rows, format, stream, arrow_stream)


def dialect_for(format: Format, like: TableReader | None) -> Dialect:
    if isinstance(like, DelimitedReader) and like.format is format:
        return like.dialect
    return Dialect("\t" if format is Format.TSV else ",")


def _write_delimited(
    chunks: Iterable[FilledChunk], format: Format, stream: BinaryIO, like: TableReader | None
) -> None:
    dialect = dialect_for(format, like)
    original = like if isinstance(like, DelimitedReader) and like.format is format else None
    encoder = codecs.getincrementalencoder(dialect.encoding.codec)()
    for count, chunk in enumerate(chunks):
        lines = [] if count else _top_lines(chunk.frame.columns, dialect, original)
        if len(chunk.frame):
            lines += _lines(chunk.fields(dialect, as_written=original is not None), dialect)
        try:
            data = encoder.encode(dialect.line_end.join([*lines, ""]))
        except UnicodeEncodeError as error:
            raise FileError(
                f"The filled text {quoted(error.object[error.start : error.end])} cannot be "
                f"written in the input's encoding, {dialect.encoding.charset}. Save it as UTF-8."
            ) from error
        stream.write(data if count else dialect.encoding.mark + data)


def _top_lines(labels: list[str], dialect: Dialect, original: DelimitedReader | None) -> list[str]:
    if original is not None and not original.header:
        return list(original.preamble)
    written = dict(zip(original.labels, original.header, strict=True)) if original else {}
    spelled = dialect.quote(pl.Series(labels, dtype=pl.String))
    fields = [
        written.get(label, dialect.padding + field)
        for label, field in zip(labels, spelled, strict=True)
    ]
    return [*(original.preamble if original else ()), dialect.separator.join(fields)]


def _lines(columns: list[pl.Series], dialect: Dialect) -> list[str]:
    frame = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    empty = '""' if len(columns) == 1 else ""  # a blank line would be no row to most readers
    joined = pl.concat_str(pl.all().fill_null(empty), separator=dialect.separator)
    return frame.select(joined).to_series().to_list()


def _write_json(chunks: Iterable[FilledChunk], stream: BinaryIO, as_array: bool) -> None:
    before = b"[\n"
    for chunk in chunks:
        lines = list(map(to_json, chunk.records(for_json=True)))
        if lines and as_array:
            stream.write(before + b",\n".join(lines))
            before = b",\n"
        elif lines:
            stream.write(b"\n".join([*lines, b""]))
    if as_array:
        stream.write(b"[]\n" if before == b"[\n" else b"\n]\n")


@contextmanager
def _gathered(frames: Iterator[pl.DataFrame]) -> Iterator[pl.LazyFrame]:
    """A later chunk may need a wider type, so chunks wait on disk until all types are known."""
    first = list(islice(frames, 2))
    if len(first) == 1:
        yield first[0].lazy()
        return
    with TemporaryDirectory(prefix="faircut-") as folder:
        parts = []
        for count, frame in enumerate(chain(first, frames)):
            frame.write_ipc(path := Path(folder, f"{count}.arrow"), compression="lz4")
            parts.append(pl.scan_ipc(path, glob=False))
        yield pl.concat(parts, how="vertical_relaxed")


def _write_columnar(
    rows: pl.LazyFrame, format: Format, stream: BinaryIO, arrow_stream: bool
) -> None:
    size = 4 * rows_in_chunk(len(rows.collect_schema()))
    if format is Format.PARQUET:
        try:
            rows.sink_parquet(stream, row_group_size=size)
        except pl.exceptions.ComputeError as error:  # how polars reports a full disk
            raise FileError(f"Parquet cannot be written: {error}") from error
    elif arrow_stream:
        _write_arrow_stream(rows, size, stream)
    else:
        rows.sink_ipc(stream, compat_level=_OLDEST, record_batch_size=size)


def _write_arrow_stream(rows: pl.LazyFrame, size: int, stream: BinaryIO) -> None:
    """polars writes a stream only of a whole table, so those of its slices are joined."""
    for start in range(0, max(1, rows.select(pl.len()).collect().item()), size):
        part = rows.slice(start, size).collect().write_ipc_stream(None, compat_level=_OLDEST)
        part.seek(0)
        for message in islice(messages(part), 1 if start else 0, None):  # the first is the schema
            stream.write(message.data)
    stream.write(END)
