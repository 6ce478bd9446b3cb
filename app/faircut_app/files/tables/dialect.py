"""How delimited text is cut into rows and fields, and put together again.

A *field* is the text between two separators, quotes and padding included; its *cell* is what it
says. Fields are kept, so that what was known is written back letter for letter.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import polars as pl

from faircut_app.files.tables.encodings import TextEncoding

SEPARATORS = "\t;|,"  # of two that fit equally well, the one less common inside cells wins
_OPEN_QUOTE = r'"(?:[^"]|"")*'


@dataclass(frozen=True)
class Dialect:
    separator: str = ","
    line_end: str = "\n"
    padding: str = ""
    """The spaces that follow each separator."""
    encoding: TextEncoding = TextEncoding()  # noqa: RUF009

    def rows(self, text: str) -> tuple[pl.Series, str]:
        """The rows in some whole lines, and the last row's start if a quote in it is still open."""
        if '"' not in text:
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            return pl.Series(text.split("\n")[:-1], dtype=pl.String), ""
        separator, spaces = self._patterns()
        # A quote that is not closed just before a separator is an ordinary letter, as in 5" disk.
        field = rf'(?:{spaces}{_OPEN_QUOTE}(?:"{spaces}|\z)|[^{separator}\r\n]*)'
        row = rf"{field}(?:{separator}{field})*(?:\r\n|\n|\r|\z)"
        rows = pl.Series([f"{text}."]).str.extract_all(row)[0]  # the dot makes one last row
        return rows.head(-1).str.strip_chars_end("\r\n"), rows[-1][:-1]

    def fields(self, rows: pl.Series) -> pl.Series:
        """Each row's fields, as a list."""
        if not rows.str.contains('"', literal=True).any():
            return rows.str.split(self.separator)
        separator, spaces = self._patterns()
        field = rf'(?:{spaces}{_OPEN_QUOTE}"{spaces}|[^{separator}]*){separator}'
        ended = (rows + self.separator).str.extract_all(field)
        return ended.list.eval(pl.element().str.strip_suffix(self.separator))

    def quote(self, cells: pl.Series, always: bool = False) -> pl.Series:
        """Fields that read back as these cells."""
        cell = pl.first()
        special = rf'[{self._patterns()[0]}"\r\n]|^\s|\s$'
        inner = cell.str.replace_all('"', '""', literal=True)
        field = pl.when(cell.str.contains(special) | always).then('"' + inner + '"').otherwise(cell)
        return cells.to_frame().select(field).to_series()

    def _patterns(self) -> tuple[str, str]:
        return rf"\x{{{ord(self.separator):x}}}", "" if self.separator == " " else " *"


def unquote(fields: pl.Series) -> pl.Series:
    """The fields' cells. An empty one is null."""
    text = fields.str.strip_chars()
    cell = pl.first()
    if text.str.starts_with('"').any():
        inner = cell.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        is_quoted = cell.str.contains(f'^{_OPEN_QUOTE}"$')
        text = text.to_frame().select(pl.when(is_quoted).then(inner).otherwise(cell)).to_series()
    return text.to_frame().select(pl.when(cell != "").then(cell)).to_series()


def find_separator(lines: str, usual: str) -> str:
    """The separator that cuts the most of these lines into the same number of fields."""
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS if separator in lines}
    best = max(fits, key=lambda separator: fits[separator], default=usual)
    return best if fits.get(best) else usual


def _fit(lines: str, separator: str) -> float:
    dialect = Dialect(separator)
    rows, _ = dialect.rows(lines)
    rows = rows.filter(rows.str.strip_chars(" ") != "")
    widths = dialect.fields(rows).list.len().to_list()
    common = Counter(width for width in widths if width > 1).most_common(1)
    if not common:
        return 0.0
    share = common[0][1] / len(widths)
    # Half of the rows or fewer, and not the first: this is one column, with the mark in its text.
    return share if share > 0.5 or widths[0] > 1 else 0.0


def find_line_end(text: str) -> str:
    outside_quotes = re.sub(r'"[^"]*"', "", text)
    found = re.search(r"\r\n|\n|\r(?!\r\n)", outside_quotes)
    return found[0] if found else "\n"
