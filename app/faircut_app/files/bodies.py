"""The batch route's bodies of CSV, JSON Lines and Arrow, read and written as files are."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from email.message import Message

from faircut.internal import Fills, Flag, Imputer
from faircut_app.files.errors import NO_LIMITS, Limits, TooLarge
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.filling.filler import TableFiller
from faircut_app.files.filling.scanning import survey
from faircut_app.files.formats import Format, format_of_media_type
from faircut_app.files.formats.arrow.reader import ArrowStream
from faircut_app.files.formats.writing import dialect_for, write
from faircut_app.files.opening import open_text
from faircut_app.files.options import EmptyRows, FillOptions, ReadOptions
from faircut_app.files.source import body_source
from faircut_app.files.tables.reader import Record, TableReader
from faircut_app.files.tables.values import chunk_of, to_json

__all__ = ["Body", "FilledBody", "Limits", "TooLarge", "read_body", "unzip_body", "write_records"]


@dataclass(frozen=True)
class FilledBody:
    fills: Fills
    flags: list[Flag]
    _completed: FilledChunk
    _table: TableReader

    def write(self, format: Format) -> bytes:
        if format is Format.JSON_LINES:
            _check_keys(self._table, len(self._completed.chunk), self._completed.frame.columns)
        return _written(self._completed, format, self._table)

    def content_type(self, format: Format) -> str:
        if format not in (Format.CSV, Format.TSV):
            return format.media_type
        return f"{format.media_type}; charset={dialect_for(format, self._table).encoding.charset}"


class Body:
    def __init__(self, table: TableReader) -> None:
        self._table = table
        self._rows = sum(map(len, table.hold()))

    def __len__(self) -> int:
        return self._rows

    def fill(
        self, model: Imputer, columns: Sequence[str] | None = None, invalid: str = "error"
    ) -> FilledBody:
        filler = self._filler(model, FillOptions(columns, invalid, threads=1))
        completed, fills, flags = filler.complete(filler.survey.whole())
        return FilledBody(fills, flags, completed, self._table)

    def records(self, model: Imputer) -> list[Record]:
        """As a caller would have sent them in JSON, unfilled."""
        filler = self._filler(model, FillOptions())
        _check_keys(self._table, self._rows, filler.survey.labels)
        records: list[Record] = []
        for chunk in filler.survey.chunks():
            unfilled = FilledChunk(chunk, chunk.cells, {}, filler.decoders, self._table.is_typed)
            records += json.loads(to_json(unfilled.records(for_json=True) or [{}] * len(chunk)))
        return records

    def _filler(self, model: Imputer, filling: FillOptions) -> TableFiller:
        # A caller matches the answer's rows to its own by position, so every row is a record.
        return TableFiller(model, survey(self._table, model.schema, EmptyRows.FILL), filling)


def read_body(
    data: bytes,
    content_type: str,
    limits: Limits,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Body:
    header = Message()
    header["Content-Type"] = content_type
    format = format_of_media_type(content_type)
    source = body_source(data, limits)
    charset = header.get_content_charset()
    reading = ReadOptions(charset, decimal=decimal, day_first=day_first, limits=limits)
    if format is Format.ARROW:
        return Body(ArrowStream(source, reading))
    return Body(open_text(source, reading, format))


def unzip_body(data: bytes, limits: Limits) -> bytes:
    """Return a body's bytes, unzipped if it is gzipped, or raise `TooLarge`."""
    return b"".join(body_source(data, limits).blocks())


def write_records(records: Sequence[Record], format: Format, limits: Limits = NO_LIMITS) -> bytes:
    labels = dict.fromkeys(key for record in records for key in record)
    limits.check_shape(len(records), len(labels))
    chunk = chunk_of(records, labels, range(len(records)))
    return _written(FilledChunk(chunk, chunk.cells, {}, {}), format, None)


def _check_keys(table: TableReader, rows: int, labels: Sequence[str]) -> None:
    if table.format not in (Format.JSON_LINES, Format.JSON):
        table.reading.limits.check_keys(rows, labels)


def _written(completed: FilledChunk, format: Format, like: TableReader | None) -> bytes:
    stream = io.BytesIO()
    write([completed], format, stream, like, arrow_stream=True)
    return stream.getvalue()
