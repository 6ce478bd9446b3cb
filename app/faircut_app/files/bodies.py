"""The batch route's bodies of CSV, JSON Lines and Arrow, read and written as files are."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from email.message import Message

from faircut.batch import Flag
from faircut.columns.fill import Fills
from faircut.imputer import Imputer
from faircut_app.files.columnar import ArrowStream
from faircut_app.files.completed import Completed
from faircut_app.files.errors import NO_LIMITS, Limits, TooLarge
from faircut_app.files.filling import Filler
from faircut_app.files.formats import Format, format_of_media_type
from faircut_app.files.loose import piece_of, to_json
from faircut_app.files.opening import open_text
from faircut_app.files.options import EmptyRows, Filling, Reading
from faircut_app.files.source import body_source
from faircut_app.files.survey import survey
from faircut_app.files.table import Record, Table
from faircut_app.files.writing import dialect_for, write

__all__ = ["Body", "Filled", "Limits", "TooLarge", "read_body", "unzip_body", "write_records"]


@dataclass(frozen=True)
class Filled:
    fills: Fills
    flags: list[Flag]
    _completed: Completed
    _table: Table

    def write(self, format: Format) -> bytes:
        if format is Format.JSON_LINES:
            _check_keys(self._table, len(self._completed.piece), self._completed.frame.columns)
        return _written(self._completed, format, self._table)

    def content_type(self, format: Format) -> str:
        if format not in (Format.CSV, Format.TSV):
            return format.media_type
        return f"{format.media_type}; charset={dialect_for(format, self._table).encoding.charset}"


class Body:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._rows = sum(map(len, table.hold()))

    def __len__(self) -> int:
        return self._rows

    def fill(
        self, model: Imputer, columns: Sequence[str] | None = None, invalid: str = "error"
    ) -> Filled:
        filler = self._filler(model, Filling(columns, invalid, threads=1))
        completed, fills, flags = filler.complete(filler.survey.whole())
        return Filled(fills, flags, completed, self._table)

    def records(self, model: Imputer) -> list[Record]:
        """As a caller would have sent them in JSON, unfilled."""
        filler = self._filler(model, Filling())
        _check_keys(self._table, self._rows, filler.survey.labels)
        records: list[Record] = []
        for piece in filler.survey.pieces():
            unfilled = Completed(piece, piece.cells, {}, filler.meanings, self._table.is_typed)
            records += json.loads(to_json(unfilled.records(for_json=True) or [{}] * len(piece)))
        return records

    def _filler(self, model: Imputer, filling: Filling) -> Filler:
        # A caller matches the answer's rows to its own by position, so every row is a record.
        return Filler(model, survey(self._table, model.schema, EmptyRows.FILL), filling)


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
    reading = Reading(charset, decimal=decimal, day_first=day_first, limits=limits)
    if format is Format.ARROW:
        return Body(ArrowStream(source, reading))
    return Body(open_text(source, reading, format))


def unzip_body(data: bytes, limits: Limits) -> bytes:
    """Return a body's bytes, unzipped if it is gzipped, or raise `TooLarge`."""
    return b"".join(body_source(data, limits).blocks())


def write_records(records: Sequence[Record], format: Format, limits: Limits = NO_LIMITS) -> bytes:
    labels = dict.fromkeys(key for record in records for key in record)
    limits.check_shape(len(records), len(labels))
    piece = piece_of(records, labels, range(len(records)))
    return _written(Completed(piece, piece.cells, {}, {}), format, None)


def _check_keys(table: Table, rows: int, labels: Sequence[str]) -> None:
    if table.format not in (Format.JSON_LINES, Format.JSON):
        table.reading.limits.check_keys(rows, labels)


def _written(completed: Completed, format: Format, like: Table | None) -> bytes:
    stream = io.BytesIO()
    write([completed], format, stream, like, arrow_stream=True)
    return stream.getvalue()
