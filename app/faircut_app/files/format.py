"""The description of one file format. The table of all formats is in `formats`."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

_PACKAGE = "faircut_app.files.formats"


@dataclass(frozen=True)
class Format:
    """A file format: how it is recognised, and which code reads and writes it."""

    name: str
    title: str
    """What messages call the format."""
    reader: str
    """The format's `TableReader`, as `module:Class` within `formats`."""
    writer: str | None = None
    """The function `(chunks, stream, format, reader)` that writes it, as `module:function`."""
    suffixes: str = ""
    """The endings of its files' names, apart by spaces."""
    signature: str | None = None
    """A regular expression for a file's start. A binary file's bytes are matched as Latin-1."""
    media_types: tuple[str, ...] = ()
    """The types under which the batch route takes it. Answers have the first."""
    is_text: bool = False
    has_margins: bool = False
    """Whether it has a place for rows that are not records, such as totals."""
    substitute: str = "parquet"
    """The name of the format to write in its place, if it has no writer."""

    def recognises(self, start: str) -> bool:
        return self.signature is not None and re.match(self.signature, start, re.S) is not None

    def load_reader(self) -> Any:
        return resolve_name(f"{_PACKAGE}.{self.reader}")

    def load_writer(self) -> Any:
        return resolve_name(f"{_PACKAGE}.{self.writer}")
