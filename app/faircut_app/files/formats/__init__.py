"""The file formats, with their suffixes and media types."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path


class Format(StrEnum):
    CSV = "csv"
    TSV = "tsv"
    JSON_LINES = "jsonl"
    JSON = "json"
    PARQUET = "parquet"
    ARROW = "arrow"
    XLSX = "xlsx"

    @property
    def media_type(self) -> str:
        """The type of an answer in this format. Only those of the batch route have one."""
        return _MEDIA_TYPES[self][0]

    @property
    def is_text(self) -> bool:
        return self in (Format.CSV, Format.TSV, Format.JSON_LINES, Format.JSON)


_MEDIA_TYPES = {
    Format.CSV: ("text/csv", "application/csv"),
    Format.TSV: ("text/tab-separated-values",),
    Format.JSON_LINES: (
        "application/x-ndjson",
        "application/ndjson",
        "application/jsonl",
        "application/jsonlines",
        "application/x-jsonlines",
    ),
    Format.ARROW: ("application/vnd.apache.arrow.stream", "application/vnd.apache.arrow.file"),
}
_OF_MEDIA_TYPE = {name: format for format, names in _MEDIA_TYPES.items() for name in names}
_OF_SUFFIX = {f".{format}": format for format in Format} | {
    ".tab": Format.TSV,
    ".ndjson": Format.JSON_LINES,
    ".pq": Format.PARQUET,
    ".arrows": Format.ARROW,
    ".feather": Format.ARROW,
    ".ipc": Format.ARROW,
}


def format_of_media_type(media_type: str) -> Format | None:
    """The format that a Content-Type, or one entry of Accept, names. JSON is the service's own."""
    return _OF_MEDIA_TYPE.get(media_type.partition(";")[0].strip().lower())


def format_of_name(name: str) -> Format | None:
    """The format that a file's name promises, beneath any `.gz`."""
    return _OF_SUFFIX.get(Path(name.lower().removesuffix(".gz")).suffix)
