"""Reading CSV, TSV and text whose columns are aligned with spaces."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

import numpy as np
import polars as pl

from faircut_app.files.errors import FileError
from faircut_app.files.format import Format
from faircut_app.files.formats.delimited.dialect import (
    Dialect,
    find_line_end,
    find_separator,
    unquote,
    usual_dialect,
)
from faircut_app.files.options import ALIGNED, ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.chunks import CHUNK_ROWS, Positions, TextChunk
from faircut_app.files.tables.encodings import find_encoding
from faircut_app.files.tables.grid import GridReader, MarginRow
from faircut_app.files.tables.headers import TOP_ROWS, Row, find_header, is_unnamed

CHUNK_CHARACTERS = BLOCK
LONGEST_ROW = 16 * BLOCK
"""In characters. A longer row is a quote that was never closed, or no table at all."""

_MOST_HELD_ROWS = 50_000  # a footer is not looked for above so many empty rows
_SEPARATOR_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t|]*(?:\r\n|\n|\r)', re.IGNORECASE)
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", ALIGNED: "spaces"}


class DelimitedReader(GridReader):
    dialect: Dialect
    preamble: list[str]
    """The rows above the header, as they were written."""
    header: list[str]
    """The header's fields, or none if there is no header."""

    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        encoding = find_encoding(source, options, self.note)
        with encoding.open(source) as text:
            lines = self._top_lines(text)
        stated = _SEPARATOR_LINE.match(lines)
        self.separator = options.separator or (
            stated[1] if stated else find_separator(lines, usual_dialect(format).separator)
        )
        padding = " " if self.separator == ALIGNED else ""
        self.dialect = Dialect(self.separator, find_line_end(lines), padding, encoding)
        self.format = self.dialect.format
        self._block = CHUNK_CHARACTERS
        self._read_top(skip_first=stated is not None)
        self._block = min(max(self._block, 4 * CHUNK_ROWS * len(self.labels)), LONGEST_ROW)
        if self.dialect.is_aligned and not options.separator:
            self.note("Runs of spaces were taken to separate its columns. See --separator.")

    def _top_lines(self, text: TextIO) -> str:
        lines = ""
        for _ in range(TOP_ROWS):
            if len(lines) < BLOCK:
                lines += text.readline(LONGEST_ROW)
        return lines if lines.endswith(("\n", "\r")) else f"{lines}\n"

    def _read_top(self, skip_first: bool) -> None:
        rows = pl.Series(dtype=pl.String)
        wanted = self._top_rows
        for block in self._blocks():
            rows.append(block.head(wanted - len(rows)))
            if len(rows) == wanted or rows.str.len_bytes().sum() > BLOCK:
                break
        widest = rows.str.count_matches(self.dialect.joiner or " ", literal=True).arg_max()
        if widest is not None:
            self.options.limits.check_shape(0, len(self.dialect.fields(rows[widest:][:1])[0]))
        fields = self.dialect.fields(rows)
        top = _cells(fields)
        if skip_first:
            top[0] = []
        number = find_header(top, self.name, self.options.header_row)
        self._skipped = number or int(skip_first)
        self.preamble = rows.head(number - 1 if number else self._skipped).to_list()
        self.header = fields[number - 1].to_list() if number else []
        if number and _has_row_names(top[number - 1], top[number:]):
            top[number - 1] = [None, *top[number - 1]]
            self.header.insert(0, "")
            self.note("Its header lacks a cell, so the first column is taken as an index.")
        self._read_header(top, number)
        start = self._skipped
        self._skipped += self._count_subheader(top[start:], start + 1)
        self.subheader = self._margin(fields[start : self._skipped])
        if len(self.header) > 1 and all(field.startswith(" ") for field in self.header[1:]):
            self.dialect = replace(self.dialect, padding=" ")

    def _blocks(self) -> Iterator[pl.Series]:
        """Give the file's rows, blank ones too, some thousands at a time."""
        count, unclosed = 0, ""
        with self.dialect.encoding.open(self.source) as text:
            while block := text.read(self._block):
                rest = text.readline(LONGEST_ROW)
                block = unclosed + block + rest
                if len(rest) == LONGEST_ROW:
                    raise FileError(f"{self.name} has a line of over {LONGEST_ROW:,} characters.")
                ended = block if block.endswith(("\n", "\r")) else f"{block}\n"
                rows, unclosed = self.dialect.rows(ended)
                count += len(rows)
                yield rows
                if len(unclosed) > LONGEST_ROW:
                    break
        if unclosed:
            raise FileError(
                f"{self.name}, row {count + 1}: a quote opens here and never closes. Close it, "
                "or check whether the file is cut off."
            )

    def _read(self) -> Iterator[TextChunk]:
        """The last rows of each block wait for the next block, since they may be the footer."""
        held = pl.Series(dtype=pl.String)
        first = self._skipped + 1
        seen = records = 0
        for block in self._blocks():
            if ready := self._find_tail(held)[0]:
                chunk = self._chunk(held[:ready], first, records)
                yield chunk
                records += len(chunk)
                first += ready
            held = pl.concat([held[ready:], block[max(0, self._skipped - seen) :]])
            seen += len(block)
        start, end = self._find_tail(held)
        if self.options.skip_footer != 0:
            tail = self.dialect.fields(held[start:end])
            if count := self._count_footer(_cells(tail), first + start):
                self.footer = self._margin(tail[-count:])
                held = held[: end - count]
        yield self._chunk(held, first, records, is_last=True)

    def _find_tail(self, rows: pl.Series) -> tuple[int, int]:
        """Return where the last few rows that hold any text begin and end."""
        offset = max(0, len(rows) - _MOST_HELD_ROWS)
        filled = (rows[offset:].str.strip_chars(f' \t"\x1a{self.dialect.joiner}') != "").arg_true()
        if filled.is_empty():
            return offset, offset
        start = filled[-self._tail_rows] if len(filled) > self._tail_rows else 0
        return offset + start, offset + filled[-1] + 1

    def _margin(self, fields: pl.Series) -> list[MarginRow]:
        return [
            MarginRow(dict(zip(self.labels, cells, strict=False)), written)
            for cells, written in zip(_cells(fields), fields.to_list(), strict=True)
        ]

    def _chunk(
        self, rows: pl.Series, first: int, records_before: int, is_last: bool = False
    ) -> TextChunk:
        """Make a chunk of some rows, of which the first has the number `first`."""
        width = len(self.labels)
        numbers = np.arange(first, first + len(rows))
        if width > 1:  # with one column, a blank line is how a gap is written
            blanks = " \x1a\t" if self.dialect.is_aligned else " \x1a"
            wanted = (rows.str.strip_chars(blanks) != "").to_numpy()
            rows, numbers = rows.filter(wanted), numbers[wanted]
        self.options.limits.check_shape(records_before + len(rows), width)
        lists = self.dialect.fields(rows)
        if (lists.list.len() != width).any():
            self._refuse_ragged(lists, numbers, is_last)
            lists = lists.list.gather(list(range(width)), null_on_oob=True)
        fields = lists.explode() if len(lists) else rows
        return TextChunk(self._frame(unquote(fields)), numbers, fields=self._frame(fields))

    def _frame(self, flat: pl.Series) -> pl.DataFrame:
        width = len(self.labels)
        return pl.DataFrame(
            {label: flat.gather_every(width, at) for at, label in enumerate(self.labels)}
        )

    def _refuse_ragged(self, lists: pl.Series, numbers: Positions, is_last: bool) -> None:
        """Refuse a row that differs from the header, unless in empty cells past the last name."""
        named = max((at for at, x in enumerate(self.labels, 1) if not is_unnamed(x)), default=0)
        lengths = lists.list.len()
        overlong = _holds_text(lists.list.slice(len(self.labels)))
        ragged = (overlong | ((lengths < named) & _holds_text(lists))).arg_true()
        if ragged.is_empty():
            return
        at = ragged[0]
        marks = _NAMES.get(self.dialect.separator, "separators")
        fix = f"Put cells that hold {marks} in quotes" if overlong[at] else "Mend or delete the row"
        remedy = ""
        if at == 0:
            remedy = f"If {marks} do not separate the cells, pass --separator."
        elif is_last and len(ragged) == _holds_text(lists[at:]).sum():
            count = len(ragged) + sum(row.is_occupied for row in self.footer)
            remedy = f"If the records end above it, pass --skip-footer {count}."
        raise FileError(
            f"{self.name}, row {numbers[at]} has {lengths[at]} "
            f"{'cell' if lengths[at] == 1 else 'cells'}, where the table has "
            f"{len(self.labels)}. {fix}.",
            remedy,
        )


def _cells(fields: pl.Series) -> list[Row]:
    """Return the cells of some rows, given the list of each one's fields."""
    rows: list[list[str]] = fields.to_list()
    cells = iter(unquote(pl.Series([field for row in rows for field in row], dtype=pl.String)))
    return [[next(cells) for _ in row] for row in rows]


def _holds_text(lists: pl.Series) -> pl.Series:
    return lists.list.join("").str.contains(r'[^\s"]')


def _has_row_names(header: Row, below: list[Row]) -> bool:
    """R writes the rows' numbers in a first column, for which its header has no cell."""
    rows = [row for row in below if any(row)]
    return any(row[-1] for row in rows) and all(
        len(row) == len(header) + 1 and row[0] == str(number) for number, row in enumerate(rows, 1)
    )
