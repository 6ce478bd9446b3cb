"""Which format a source has. Its first bytes decide, since names are often wrong or missing."""

from __future__ import annotations

import re

from faircut_app.files.errors import FileError
from faircut_app.files.formats import Format, format_of_name
from faircut_app.files.formats.arrow.messages import CONTINUATION, FILE_MAGIC
from faircut_app.files.formats.arrow.reader import ArrowStream, Indexed
from faircut_app.files.formats.delimited.reader import DelimitedReader
from faircut_app.files.formats.json_records import JsonReader
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.encodings import WINDOWS, find_encoding
from faircut_app.files.tables.reader import TableReader

_PARQUET = b"PAR1\x15"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_ARCHIVES = (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x1f\x8b")
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[{\[]|\]\s*$))')
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def open_table(source: Source, reading: ReadOptions) -> TableReader:
    head = source.head(512)
    promised = format_of_name(source.name)
    if head.startswith(_WORKBOOKS):
        from faircut_app.files.formats.workbook.reader import WorkbookReader

        return WorkbookReader(source, reading)
    if head.startswith(_PARQUET) or (head.startswith(_PARQUET[:4]) and _CONTROL.search(head)):
        return Indexed(source, reading, Format.PARQUET)
    if head.startswith(FILE_MAGIC):
        return Indexed(source, reading, Format.ARROW)
    if head.startswith(CONTINUATION):
        return ArrowStream(source, reading)
    if head.startswith(_OTHER_ARCHIVES):
        raise FileError(f"{source.name} is compressed with something other than gzip. Unpack it.")
    return open_text(source, reading, promised)


def open_text(source: Source, reading: ReadOptions, promised: Format | None) -> TableReader:
    """Delimited text or JSON."""
    encoding = find_encoding(source, reading.encoding)
    with encoding.open(source) as text:
        start = text.read(4096)
    if len(_CONTROL.findall(start.encode())) > len(start) / 10:
        raise FileError(
            f"{source.name} is not a table: it is neither text nor Parquet, Arrow or a workbook."
        )
    if not start.strip() and promised is not Format.JSON_LINES:
        raise FileError(f"{source.name} is empty.")
    table: TableReader
    if promised in (Format.JSON, Format.JSON_LINES) or _JSON.match(start):
        table = JsonReader(source, reading, encoding)
    else:
        table = DelimitedReader(source, reading, encoding, "\t" if promised is Format.TSV else ",")
    if encoding.codec == WINDOWS and reading.encoding is None:
        table.notices.append(
            "It is not UTF-8, and was read as Windows-1252. If that is wrong, pass --encoding."
        )
    return table
