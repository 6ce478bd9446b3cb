"""Writing a workbook of one sheet, a row at a time. Text stays text: never a formula or a link."""

from __future__ import annotations

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import xlsxwriter

from faircut_app.files.errors import FileError
from faircut_app.files.filling.filled import FilledChunk
from faircut_app.files.format import Format
from faircut_app.files.formats.workbook.reader import WorkbookReader
from faircut_app.files.tables.grid import GridReader
from faircut_app.files.tables.headers import is_unnamed
from faircut_app.files.tables.reader import TableReader
from faircut_app.files.tables.values import JsonNumber, text_of

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_EXACT_INTEGERS = 10**15  # a spreadsheet keeps 15 digits
_FIRST_DAY = date(1900, 3, 1)  # before it, spreadsheets count a leap day that never was
_COLUMN_WIDTH = 19  # shows a date with its time, where a narrow column shows ####
_FORMATS = {date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm:ss", time: "hh:mm:ss"}


class _Exact(float):
    """XlsxWriter formats a number with 16 digits, and some need 17 to read back the same."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def write_workbook(
    chunks: Iterable[FilledChunk], stream: BinaryIO, format: Format, reader: TableReader | None
) -> None:
    original = reader if isinstance(reader, WorkbookReader) else None
    with TemporaryDirectory(prefix="faircut-") as folder:
        options = {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        packed = io.BytesIO()  # a zip archive is written with seeks, which a pipe has not
        book = xlsxwriter.Workbook(packed, options)
        sheet = book.add_worksheet(original.sheet.name[:31] if original else None)
        formats = {kind: book.add_format({"num_format": code}) for kind, code in _FORMATS.items()}
        try:
            for number, row in enumerate(_rows(chunks, reader)):
                if number >= _MOST_ROWS or len(row) > _MOST_COLUMNS:
                    raise FileError(
                        f"A sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. "
                        "Write CSV or Parquet."
                    )
                for column, value in enumerate(row):
                    _write_cell(sheet, number, column, value, formats)
        except BaseException:
            sheet.row_data_fh.close()
            raise
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise FileError(f"The workbook cannot be written: {error}") from error
    stream.write(packed.getbuffer())


def _rows(chunks: Iterable[FilledChunk], reader: TableReader | None) -> Iterator[list[Any]]:
    original = reader if isinstance(reader, WorkbookReader) else None
    labels: list[str] = []
    for number, filled in enumerate(chunks):
        if number == 0:
            labels = filled.chunk.labels
            yield from original.title() if original else ()
            if original is None or original.header_row:
                yield [None if is_unnamed(label) else label for label in labels]
            if isinstance(reader, GridReader):
                yield from _in_order((row.cells for row in reader.subheader), labels)
        as_text = _text_columns(filled, original) if original else ()
        yield from _in_order(filled.records(False, original is not None, as_text), labels)
    if isinstance(reader, GridReader):
        yield from _in_order((row.cells for row in reader.footer), labels)


def _in_order(records: Iterable[Mapping[str, object]], labels: list[str]) -> Iterator[list[Any]]:
    return ([record.get(label) for label in labels] for record in records)


def _text_columns(filled: FilledChunk, original: WorkbookReader) -> list[str]:
    """Return the filled columns whose known numbers are all stored as text.

    Their fills are text too. Otherwise a sum over such a column would add up just the fills.
    """
    return [
        label
        for label, rows in filled.changed.items()
        if label not in original.typed_labels and len(rows) < len(filled.chunk)
    ]


def _write_cell(sheet: Any, row: int, column: int, value: object, formats: dict[type, Any]) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif (number := _as_number(value)) is not None:
        sheet.write_number(row, column, number)
    elif type(value) in formats and _fits(value):
        if column not in sheet.col_info:
            sheet.set_column(column, column, _COLUMN_WIDTH)
        sheet.write_datetime(row, column, value, formats[type(value)])
    elif text := text_of(value):
        if len(text) > _LONGEST_TEXT:
            raise FileError(
                f"Row {row + 1} has a text longer than the {_LONGEST_TEXT:,} characters that a "
                "sheet's cell holds. Write CSV or Parquet."
            )
        sheet.write_string(row, column, text)


def _as_number(value: object) -> _Exact | None:
    """Return a value as a number, unless a spreadsheet would lose some of its digits."""
    if isinstance(value, float):
        return _Exact(value) if math.isfinite(value) else None
    if isinstance(value, int):
        return _Exact(value) if abs(value) < _EXACT_INTEGERS else None
    if isinstance(value, JsonNumber | Decimal):
        is_long = str(value).lstrip("-").isdigit() and abs(float(value)) >= _EXACT_INTEGERS
        if not is_long and Decimal(repr(float(value))) == Decimal(value):
            return _Exact(value)
    return None


def _fits(moment: object) -> bool:
    if isinstance(moment, datetime | time) and (moment.tzinfo or moment.microsecond % 1000):
        return False
    return not isinstance(moment, date) or moment.toordinal() >= _FIRST_DAY.toordinal()
