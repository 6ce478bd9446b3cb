"""How delimited text is cut into rows and fields, and put together again.

A *field* is the text between two separators, quotes and padding included; its *cell* is what it
says. Fields are kept, so that what was known is written back letter for letter.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from statistics import mode

import polars as pl

from faircut_app.files.format import Format
from faircut_app.files.formats import FORMATS
from faircut_app.files.options import ALIGNED
from faircut_app.files.tables.encodings import TextEncoding
from faircut_app.files.tables.headers import has_figures

SEPARATORS = "\t;|,"  # of two that fit equally well, the one less common inside cells wins
_OPEN_QUOTE = r'"(?:[^"]|"")*'
_ALIGNED_FIELD = rf'[ \t]*(?:{_OPEN_QUOTE}"|[^ \t])[^ \t]*(?:[ \t]+$)?'
_ALIGNED_SHARE = 0.9  # of the lines, which must have the same number of fields
_NUMERIC_SHARE = 0.7  # of a column's fields, where only single spaces stand between them


@dataclass(frozen=True)
class Dialect:
    """The way in which one file is written."""

    separator: str = ","
    """One character, or `ALIGNED`."""
    line_end: str = "\n"
    padding: str = ""
    """The spaces that follow each separator."""
    encoding: TextEncoding = TextEncoding()  # noqa: RUF009

    @property
    def is_aligned(self) -> bool:
        return self.separator == ALIGNED

    @property
    def joiner(self) -> str:
        """The text between two fields. Aligned fields start with their own spaces."""
        return "" if self.is_aligned else self.separator

    @property
    def format(self) -> Format:
        return FORMATS["aligned" if self.is_aligned else "tsv" if self.separator == "\t" else "csv"]

    def rows(self, text: str) -> tuple[pl.Series, str]:
        """Cut whole lines into rows. A last row whose quote is still open is returned apart."""
        if '"' not in text:
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            return pl.Series(text.split("\n")[:-1], dtype=pl.String), ""
        separator, spaces = self._patterns()
        # A quote that is not closed just before a separator is an ordinary letter, as in 5" disk.
        field = rf'(?:{spaces}{_OPEN_QUOTE}(?:"{spaces}|\z)|[^{separator}\r\n]*)'
        row = rf"{field}(?:[{separator}]{field})*(?:\r\n|\n|\r|\z)"
        rows = pl.Series([f"{text}."]).str.extract_all(row)[0]  # the dot makes one last row
        return rows.head(-1).str.strip_chars_end("\r\n"), rows[-1][:-1]

    def fields(self, rows: pl.Series) -> pl.Series:
        """Cut each row into a list of its fields."""
        if self.is_aligned:
            return rows.str.extract_all(_ALIGNED_FIELD)
        if not rows.str.contains('"', literal=True).any():
            return rows.str.split(self.separator)
        separator, spaces = self._patterns()
        field = rf'(?:{spaces}{_OPEN_QUOTE}"{spaces}|[^{separator}]*){separator}'
        ended = (rows + self.separator).str.extract_all(field)
        return ended.list.eval(pl.element().str.strip_suffix(self.separator))

    def quote(self, cells: pl.Series, always: bool = False) -> pl.Series:
        """Return fields that read back as these cells."""
        cell = pl.first()
        special = rf'[{self._patterns()[0]}"\r\n]|^\s|\s$'
        inner = cell.str.replace_all('"', '""', literal=True)
        field = pl.when(cell.str.contains(special) | always).then('"' + inner + '"').otherwise(cell)
        return cells.to_frame().select(field).to_series()

    def _patterns(self) -> tuple[str, str]:
        """Return regular expressions for the separator, and for the padding around a quote."""
        if self.is_aligned:
            return r" \t", ""
        return rf"\x{{{ord(self.separator):x}}}", "" if self.separator == " " else " *"


def usual_dialect(format: Format) -> Dialect:
    """Return the dialect for a table that was read from another format."""
    return Dialect("\t" if format is FORMATS["tsv"] else ",")


def unquote(fields: pl.Series) -> pl.Series:
    """Return the cells that fields hold. An empty cell is null."""
    text = fields.str.strip_chars()
    cell = pl.first()
    if text.str.starts_with('"').any():
        inner = cell.str.slice(1).str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        is_quoted = cell.str.contains(f'^{_OPEN_QUOTE}"$')
        text = text.to_frame().select(pl.when(is_quoted).then(inner).otherwise(cell)).to_series()
    return text.to_frame().select(pl.when(cell != "").then(cell)).to_series()


def find_separator(lines: str, usual: str) -> str:
    """Return the separator that cuts the most of these lines into the same number of fields."""
    fits = {separator: _fit(lines, separator) for separator in SEPARATORS if separator in lines}
    best = max(fits, key=lambda separator: fits[separator], default=usual)
    if (fits.get(best, 0) <= 0.5 or best == "\t") and _is_aligned(lines):
        return ALIGNED
    return best if fits.get(best) else usual


def _fields(lines: str, separator: str) -> pl.Series:
    dialect = Dialect(separator)
    rows, _ = dialect.rows(lines)
    return dialect.fields(rows.filter(rows.str.strip_chars(" ") != ""))


def _fit(lines: str, separator: str) -> float:
    """Return the share of the lines that a separator cuts into the commonest number of fields."""
    widths = _fields(lines, separator).list.len().to_list()
    common = Counter(width for width in widths if width > 1).most_common(1)
    if not common:
        return 0.0
    share = common[0][1] / len(widths)
    # Half of the rows or fewer, and not the first: this is one column, with the mark in its text.
    return share if share > 0.5 or widths[0] > 1 else 0.0


def _is_aligned(lines: str) -> bool:
    """Tell whether spaces stand between the columns, rather than inside their cells.

    The rows below any title must then be equally wide, and wider than tabs alone make them. Since
    that also holds for a column of first and last names, the spaces must come in runs, or stand
    between three columns of which one holds numbers.
    """
    rows: list[list[str]] = _fields(lines, ALIGNED).to_list()
    width = mode(map(len, rows)) if rows else 0
    if width <= max(_fields(lines, "\t").list.len(), default=width):
        return False
    first = next(at for at, row in enumerate(rows) if len(row) == width)
    records = [row for row in rows if len(row) == width]
    if len(records) < max(_ALIGNED_SHARE * (len(rows) - first), first):
        return False
    has_runs = sum(any(field.startswith("  ") for field in row[1:]) for row in records)
    columns = zip(*records, strict=True)
    numbers = max(sum(has_figures(field.strip()) for field in column) for column in columns)
    has_numbers = width > 2 and numbers > _NUMERIC_SHARE * len(records)
    return has_runs > len(records) / 2 or (has_numbers and _is_headed(rows[:first], width))


def _is_headed(above: list[list[str]], width: int) -> bool:
    """Tell whether nothing stands above the rows but comments, or a header as R writes it."""
    rows = [row for row in above if not row[0].startswith("#")]
    return all(len(row) == width - 1 and row[0].startswith('"') for row in rows)


def find_line_end(text: str) -> str:
    """Return the first line end that stands outside quotes."""
    outside_quotes = re.sub(r'"[^"]*"', "", text)
    found = re.search(r"\r\n|\n|\r(?!\r\n)", outside_quotes)
    return found[0] if found else "\n"
