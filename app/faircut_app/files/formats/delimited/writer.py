"""Writing delimited text. In the input's own format, its dialect and its known text are kept."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

import polars as pl

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats.delimited.dialect import Dialect, usual_dialect
from faircut_app.files.formats.delimited.reader import DelimitedReader
from faircut_app.files.tables.chunks import TextChunk, nameless
from faircut_app.files.tables.encodings import TextEncoding
from faircut_app.files.tables.grid import GridReader, MarginRow
from faircut_app.files.tables.reader import TableReader
from faircut_app.files.tables.values import text_of


def output_encoding(format: Format, reader: TableReader | None) -> TextEncoding:
    """Return the encoding in which a table is written as text."""
    original = _original(format, reader)
    return original.dialect.encoding if original else TextEncoding()


def write_delimited(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    original = _original(format, reader)
    dialect = original.dialect if original else usual_dialect(format)
    encoder = codecs.getincrementalencoder(dialect.encoding.codec)()
    mark = dialect.encoding.mark
    for lines in _blocks(chunks, dialect, reader, original):
        try:
            stream.write(mark + encoder.encode(dialect.line_end.join([*lines, ""])))
        except UnicodeEncodeError as error:
            raise FileError(
                f"The filled text {quoted(error.object[error.start : error.end])} cannot be "
                f"written in the input's encoding, {dialect.encoding.charset}. Save it as UTF-8."
            ) from error
        mark = b""


def _original(format: Format, reader: TableReader | None) -> DelimitedReader | None:
    return reader if isinstance(reader, DelimitedReader) and reader.format is format else None


def _blocks(
    chunks: Iterable[FilledChunk],
    dialect: Dialect,
    reader: TableReader | None,
    original: DelimitedReader | None,
) -> Iterator[list[str]]:
    """Give the file's lines, a chunk's worth at a time."""
    labels: list[str] = []
    for number, filled in enumerate(chunks):
        lines = []
        if number == 0:
            labels = filled.chunk.labels
            lines += _header(labels, dialect, original)
            if isinstance(reader, GridReader):
                lines += [_margin(row, labels, dialect, original) for row in reader.subheader]
        if len(filled.chunk) and labels:
            lines += _lines(list(_fields(filled, dialect, original is not None)), dialect)
        yield lines
    if isinstance(reader, GridReader):
        yield [_margin(row, labels, dialect, original) for row in reader.footer]


def _header(labels: list[str], dialect: Dialect, original: DelimitedReader | None) -> list[str]:
    if original is not None and not original.header:
        return list(original.preamble)
    written = dict(zip(original.labels, original.header, strict=True)) if original else {}
    fields = [
        written.get(label, dialect.padding + field)
        for label, field in zip(labels, _quoted(labels, dialect), strict=True)
    ]
    return [*(original.preamble if original else ()), dialect.joiner.join(fields)]


def _margin(
    row: MarginRow, labels: list[str], dialect: Dialect, original: DelimitedReader | None
) -> str:
    if original is None:
        fields = _quoted([text_of(row.cells.get(label)) for label in labels], dialect)
    elif len(row.fields) == len(original.labels):
        written = dict(zip(original.labels, row.fields, strict=True))
        fields = [written.get(label, "") for label in labels]
    else:
        fields = list(row.fields)
    return dialect.joiner.join(fields)


def _quoted(cells: Sequence[str | None], dialect: Dialect) -> list[str]:
    return dialect.quote(pl.Series(cells, dtype=pl.String)).fill_null("").to_list()


def _fields(filled: FilledChunk, dialect: Dialect, as_written: bool) -> Iterator[pl.Series]:
    """Give each column's fields. With `as_written`, known cells keep their quotes and padding."""
    chunk = filled.chunk
    written = chunk.fields if as_written and isinstance(chunk, TextChunk) else None
    for at, label in enumerate(chunk.labels):
        padding = dialect.padding if at else ""
        if written is None or label not in written or label in filled.added:
            yield padding + dialect.quote(filled.texts(label))
            continue
        fields = nameless(written[label])
        if (rows := filled.changed.get(label)) is not None:
            in_quotes = fields.str.strip_chars_start().str.starts_with('"').sum()
            always = in_quotes > (len(fields) - len(rows)) / 2
            fills = dialect.quote(filled.texts(label).gather(rows), always)
            if dialect.is_aligned:
                fills = fields.gather(rows).str.extract(r"^(\s*)").fill_null(padding) + fills
            else:
                fills = padding + fills
            fields = fields.clone().scatter(rows, fills)
        yield fields


def _lines(columns: list[pl.Series], dialect: Dialect) -> list[str]:
    frame = pl.DataFrame({str(at): column for at, column in enumerate(columns)})
    # Most readers pass over a blank line, and aligned text has no other way to show a gap.
    empty = ' ""' if dialect.is_aligned else '""' if len(columns) == 1 else ""
    joined = pl.concat_str(pl.all().fill_null(empty), separator=dialect.joiner)
    return frame.select(joined).to_series().to_list()
