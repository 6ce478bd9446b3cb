"""The batch route's bodies of CSV, JSON Lines and Arrow, read and written as files are."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from email.message import Message
from typing import Any, Literal

from faircut.internal import Fills, Flag, Imputer, Options
from faircut_app.files.errors import NO_LIMITS, Limits
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.filling.filler import TableFiller
from faircut_app.files.filling.scanning import scan_table
from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS, format_of_media_type
from faircut_app.files.formats.delimited.writer import output_encoding
from faircut_app.files.formats.json_records import JsonReader
from faircut_app.files.opening import open_body
from faircut_app.files.options import EmptyRows, FillOptions, ReadOptions
from faircut_app.files.saving import write_table
from faircut_app.files.source import body_source
from faircut_app.files.tables.chunks import Record
from faircut_app.files.tables.reader import TableReader
from faircut_app.files.tables.values import chunk_of, to_json


@dataclass(frozen=True)
class FilledBody:
    """A filled body, which can be written as any of `MEDIA_TYPES`."""

    fills: Fills
    flags: list[Flag]
    matrix: Any
    """The encoded rows, before they were filled."""
    _filled: FilledChunk
    _reader: TableReader

    def write(self, media_type: str) -> bytes:
        format, chunk = _format(media_type), self._filled.chunk
        if format is FORMATS["jsonl"]:
            _check_keys(self._reader, len(chunk), chunk.labels)
        return _written(self._filled, format, self._reader)

    def content_type(self, media_type: str) -> str:
        """Return the answer's Content-Type. Delimited text keeps the request's charset."""
        if not media_type.startswith("text/"):
            return media_type
        return f"{media_type}; charset={output_encoding(_format(media_type), self._reader).charset}"


class Body:
    """A request's table, read whole and within its limits."""

    def __init__(self, reader: TableReader) -> None:
        self._reader = reader
        self._rows = sum(map(len, reader.hold()))

    def __len__(self) -> int:
        return self._rows

    def fill(
        self,
        model: Imputer,
        columns: Sequence[str] | None = None,
        invalid: Literal["error", "impute"] = "error",
    ) -> FilledBody:
        options = FillOptions(Options(columns=columns, invalid=invalid), threads=1)
        filler = self._filler(model, options)
        filled, batch, answer = filler.fill(filler.scan.whole())
        return FilledBody(answer.fills, answer.flags, batch.matrix, filled, self._reader)

    def records(self, model: Imputer) -> list[Record]:
        """Return the rows unfilled, as a caller would have sent them in JSON."""
        filler = self._filler(model, FillOptions())
        _check_keys(self._reader, self._rows, filler.scan.labels)
        records: list[Record] = []
        for chunk in filler.scan.chunks():
            unfilled = FilledChunk(chunk, decoders={} if chunk.is_typed else filler.decoders)
            rows = unfilled.records(as_json=True, as_given=True) or [{}] * len(chunk)
            records += json.loads(to_json(rows))
        return records

    def _filler(self, model: Imputer, options: FillOptions) -> TableFiller:
        return TableFiller(model, scan_table(self._reader, model.schema, EmptyRows.FILL), options)


def read_body(
    data: bytes,
    content_type: str,
    limits: Limits,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Body:
    """Read a body whose type is one of `MEDIA_TYPES`. Raises `TooLarge` or `FileError`."""
    header = Message()
    header["Content-Type"] = content_type
    # A caller matches the answer's rows to its own by position, so every row is a record.
    options = ReadOptions(
        header.get_content_charset(),
        decimal=decimal,
        day_first=day_first,
        skip_rows=0,
        skip_footer=0,
        limits=limits,
    )
    return Body(open_body(body_source(data, limits), options, _format(content_type)))


def unzip_body(data: bytes, limits: Limits) -> bytes:
    """Return a body's bytes, unzipped if it is gzipped, or raise `TooLarge`."""
    return b"".join(body_source(data, limits).blocks())


def write_records(records: Sequence[Record], media_type: str, limits: Limits = NO_LIMITS) -> bytes:
    """Write records that came as JSON as a table of one of `MEDIA_TYPES`."""
    labels = dict.fromkeys(key for record in records for key in record)
    limits.check_shape(len(records), len(labels))
    chunk = chunk_of(records, labels, range(len(records)))
    return _written(FilledChunk(chunk), _format(media_type), None)


def _format(media_type: str) -> Format:
    return format_of_media_type(media_type) or FORMATS["csv"]


def _check_keys(reader: TableReader, rows: int, labels: Sequence[str]) -> None:
    if not isinstance(reader, JsonReader):
        reader.options.limits.check_keys(rows, labels)


def _written(filled: FilledChunk, format: Format, reader: TableReader | None) -> bytes:
    stream = io.BytesIO()
    write_table([filled], stream, format, reader)
    return stream.getvalue()
