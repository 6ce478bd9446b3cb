"""The table of file formats. It is cheap to import: a format's code is loaded on first use.

A new format is one module in this folder and one entry in `FORMATS`.
"""

from __future__ import annotations

from pathlib import Path

from faircut_app.files.format import Format

_DELIMITED = "delimited.reader:DelimitedReader", "delimited.writer:write_delimited"
_JSON = "json_records:JsonReader", "json_records:write_json"
_ARROW = "arrow.ipc:IpcReader", "arrow.ipc:write_ipc"
_PARQUET = "arrow.parquet:ParquetReader", "arrow.parquet:write_parquet"
_WORKBOOK = "workbook.reader:WorkbookReader", "workbook.writer:write_workbook"
_STATISTICS = "statistical:StatisticalReader"

_CSV_TYPES = "text/csv", "application/csv"
_TSV_TYPES = ("text/tab-separated-values",)
_LINES_TYPES = tuple(
    f"application/{name}" for name in ("x-ndjson", "ndjson", "jsonl", "jsonlines", "x-jsonlines")
)
_FILE_TYPES = ("application/vnd.apache.arrow.file",)
_STREAM_TYPES = ("application/vnd.apache.arrow.stream",)

_ENTRIES = (
    Format("csv", "CSV", *_DELIMITED, ".csv", None, _CSV_TYPES, is_text=True, has_margins=True),
    Format(
        "tsv", "TSV", *_DELIMITED, ".tsv .tab", None, _TSV_TYPES, is_text=True, has_margins=True
    ),
    Format("aligned", "aligned text", *_DELIMITED, is_text=True, has_margins=True),
    Format("jsonl", "JSON Lines", *_JSON, ".jsonl .ndjson", r'\s*\{\s*["}]', _LINES_TYPES, True),
    Format("json", "JSON", *_JSON, ".json", r"\s*\[\s*(?:[{\[]|\]\s*$)", is_text=True),
    Format("parquet", "Parquet", *_PARQUET, ".parquet .pq", r"PAR1.*[\x00-\x08\x0e-\x19]"),
    Format("folder", "Parquet", "arrow.folders:FolderReader", _PARQUET[1]),
    Format("arrow", "Arrow", *_ARROW, ".arrow .feather .ipc", r"ARROW1\0\0", _FILE_TYPES),
    Format("arrows", "Arrow", *_ARROW, ".arrows", r"\xff{4}", _STREAM_TYPES),
    Format(
        "xlsx", "a workbook", *_WORKBOOK, ".xlsx", r"PK\x03\x04|\xd0\xcf\x11\xe0", has_margins=True
    ),
    Format("xls", "a workbook", _WORKBOOK[0], None, ".xls .xlsm .xlsb .ods", substitute="xlsx"),
    Format("dta", "Stata", _STATISTICS, None, ".dta", r"<stata_dta>|[h-s][\x01\x02]\x01[^\n]"),
    Format("sav", "SPSS", _STATISTICS, None, ".sav .zsav", r"\$FL[23]@\(#\)"),
    Format("por", "SPSS", _STATISTICS, None, ".por", r".{40}ASCII SPSS PORT FILE"),
    Format("sas7bdat", "SAS", _STATISTICS, None, ".sas7bdat", r"\0{12}\xc2\xea\x81\x60"),
    Format("xport", "SAS", _STATISTICS, None, ".xpt", r"HEADER RECORD\*{7}LIB"),
)

FORMATS = {format.name: format for format in _ENTRIES}

MEDIA_TYPES = {name: format.media_types[0] for format in _ENTRIES for name in format.media_types}
"""Each media type that the batch route takes, with the type of an answer in the same format."""

OUTPUT_FORMATS = tuple(format.name for format in _ENTRIES if format.writer and format.suffixes)
"""The names that `--format` takes."""


def format_of_media_type(media_type: str) -> Format | None:
    """Return the format that a Content-Type names. JSON is the service's own, and has none."""
    name = media_type.partition(";")[0].strip().lower()
    return next((format for format in _ENTRIES if name in format.media_types), None)


def format_of_name(name: str) -> Format | None:
    """Return the format that a file's name promises, beneath any `.gz`."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    return next((format for format in _ENTRIES if suffix in format.suffixes.split()), None)
