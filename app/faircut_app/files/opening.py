"""Opening a table. Its first bytes tell its format, since names are often wrong or missing."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

from faircut.internal import match_names
from faircut_app.files.errors import FileError
from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS, format_of_name
from faircut_app.files.formats.unsupported import describe_unsupported
from faircut_app.files.options import ReadOptions, recalled_notice
from faircut_app.files.source import Source
from faircut_app.files.tables.encodings import first_text
from faircut_app.files.tables.grid import GridReader
from faircut_app.files.tables.reader import TableReader

_SNIFFED = 4096  # bytes
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MOST_CONTROL = 0.05  # of the characters in text; random bytes have 8%
_LAYOUT = ("separator", "header_row", "sheet")
_FEWEST_NUMBERED = 3  # a row of "0,1" may well be data, but "0,1,2" is a header


def open_table(source: Source, options: ReadOptions) -> TableReader:
    """Open a file in whatever format it has.

    A layout that the model remembers is tried first. It is dropped if the file shows more of the
    model's columns without it.
    """
    format = _find_format(source, options)
    layout = {name: value for name in _LAYOUT if (value := options.recall(name)) is not None}
    recalled = None
    if layout:
        with suppress(FileError):
            recalled = _open(source, replace(options, **layout), format)
    if not isinstance(recalled, GridReader) or _has_numbered_header(recalled):
        return _open(source, options, format)
    if _expected_columns(recalled) < len(options.expected):
        with suppress(FileError):
            own = _open(source, options, format)
            if _expected_columns(own) > _expected_columns(recalled):
                return own
    for name, value in layout.items():
        recalled.note(recalled_notice(name, value))
    return recalled


def open_body(source: Source, options: ReadOptions, stated: Format) -> TableReader:
    """Open a request's body, in the format that it states or in the text format that it has."""
    return _open(
        source, options, _text_format(source, options, stated) if stated.is_text else stated
    )


def _open(source: Source, options: ReadOptions, format: Format) -> TableReader:
    reader: TableReader = format.load_reader()(source, options, format)
    return reader


def _find_format(source: Source, options: ReadOptions) -> Format:
    if source.is_folder:
        return FORMATS["folder"]
    start = source.head(_SNIFFED).decode("latin-1")
    for format in FORMATS.values():
        if not format.is_text and format.recognises(start[:512]):
            return format
    if description := describe_unsupported(start):
        raise FileError(f"{source.name} {description}")
    return _text_format(source, options, format_of_name(source.name))


def _text_format(source: Source, options: ReadOptions, promised: Format | None) -> Format:
    start = first_text(source, options.encoding, _SNIFFED)
    if len(_CONTROL.findall(start)) > _MOST_CONTROL * len(start) + 1:
        raise FileError(
            f"{source.name} is not a table: it is neither text nor Parquet, Arrow or a workbook."
        )
    if not start.strip() and promised is not FORMATS["jsonl"]:
        raise FileError(f"{source.name} is empty.")
    for format in FORMATS.values():
        if format.is_text and format.recognises(start):
            return format
    return promised if promised and promised.is_text else FORMATS["csv"]


def _expected_columns(reader: TableReader) -> int:
    labels = reader.labels if isinstance(reader, GridReader) else ()
    return len(match_names(reader.options.expected, labels))


def _has_numbered_header(reader: GridReader) -> bool:
    """Tell whether a file that was taken to have no header starts with the names 0, 1, 2."""
    is_wide = len(reader.labels) >= _FEWEST_NUMBERED
    return reader.header_row == 0 and is_wide and list(reader.first_row) == reader.labels
