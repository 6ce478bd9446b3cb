"""Reading CSV and TSV."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TextIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from faircut_app.files.errors import FileError
from faircut_app.files.formats import Format
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import BLOCK, Source
from faircut_app.files.tables.dialect import Dialect, find_line_end, find_separator, unquote
from faircut_app.files.tables.encodings import TextEncoding
from faircut_app.files.tables.headers import TOP_ROWS, Row, find_header, is_unnamed
from faircut_app.files.tables.reader import CHUNK_ROWS, Chunk, GridReader

CHUNK_CHARACTERS = BLOCK
LONGEST_ROW = 16 * BLOCK
"""Characters. A longer one is a quote that was never closed, or no table at all."""

_SEPARATOR_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t|]*(?:\r\n|\n|\r)', re.IGNORECASE)
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


class DelimitedReader(GridReader):
    dialect: Dialect
    preamble: list[str]
    """The rows above the header, as they were written."""
    header: list[str]
    """The header's fields. Empty if there is no header."""

    def __init__(
        self, source: Source, reading: ReadOptions, encoding: TextEncoding, usual: str
    ) -> None:
        super().__init__(source, reading)
        with encoding.open(source) as text:
            lines = self._top_lines(text)
        stated = _SEPARATOR_LINE.match(lines)
        separator = reading.separator or (stated[1] if stated else find_separator(lines, usual))
        self.format = Format.TSV if separator == "\t" else Format.CSV
        self.dialect = Dialect(separator, find_line_end(lines), encoding=encoding)
        self._block = CHUNK_CHARACTERS
        self._read_top(skip_first=stated is not None)
        self._block = min(max(self._block, 4 * CHUNK_ROWS * len(self.labels)), LONGEST_ROW)

    def _top_lines(self, text: TextIO) -> str:
        lines = ""
        for _ in range(TOP_ROWS):
            if len(lines) < BLOCK:
                lines += text.readline(LONGEST_ROW)
        return lines if lines.endswith(("\n", "\r")) else f"{lines}\n"

    def _read_top(self, skip_first: bool) -> None:
        rows = pl.Series(dtype=pl.String)
        wanted = max(TOP_ROWS, self.reading.header_row or 0)
        for block in self._blocks():
            rows.append(block.head(wanted - len(rows)))
            if len(rows) == wanted or rows.str.len_bytes().sum() > BLOCK:
                break
        widest = rows.str.count_matches(self.dialect.separator, literal=True).arg_max()
        if widest is not None:
            self.reading.limits.check_shape(0, len(self.dialect.fields(rows[widest:][:1])[0]))
        fields = self.dialect.fields(rows)
        top: list[Row] = [unquote(row).to_list() for row in fields]
        if skip_first:
            top[0] = []
        number = find_header(top, self.name, self.reading.header_row)
        self._skipped = number or int(skip_first)
        self.preamble = rows.head(number - 1 if number else self._skipped).to_list()
        self.header = fields[number - 1].to_list() if number else []
        if number and _has_row_names(top[number - 1], top[number:]):
            top[number - 1] = [None, *top[number - 1]]
            self.header.insert(0, "")
            self.notices.append(
                "Its header lacks a cell, so the first column is taken as an index."
            )
        self._read_header(top, number)
        if len(self.header) > 1 and all(field.startswith(" ") for field in self.header[1:]):
            self.dialect = replace(self.dialect, padding=" ")

    def _blocks(self) -> Iterator[pl.Series]:
        """The file's rows, blank ones too, some thousands at a time."""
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

    def _read(self) -> Iterator[Chunk]:
        seen = kept = 0
        for rows in self._blocks():
            numbers = np.arange(seen + 1, seen + len(rows) + 1)
            seen += len(rows)
            wanted = numbers > self._skipped
            if len(self.labels) > 1:  # with one column, a blank line is how a gap is written
                wanted &= (rows.str.strip_chars(" \x1a") != "").to_numpy()
            kept += int(wanted.sum())
            self.reading.limits.check_shape(kept, len(self.labels))
            yield self._chunk(rows.filter(wanted), numbers[wanted])

    def _chunk(self, rows: pl.Series, numbers: NDArray[np.int64]) -> Chunk:
        width = len(self.labels)
        lists = self.dialect.fields(rows)
        if (lists.list.len() != width).any():
            self._refuse_ragged(lists, numbers)
            lists = lists.list.gather(list(range(width)), null_on_oob=True)
        fields = lists.explode() if len(lists) else rows
        return Chunk(self._frame(unquote(fields)), numbers, fields=self._frame(fields))

    def _frame(self, flat: pl.Series) -> pl.DataFrame:
        width = len(self.labels)
        return pl.DataFrame(
            {label: flat.gather_every(width, at) for at, label in enumerate(self.labels)}
        )

    def _refuse_ragged(self, lists: pl.Series, numbers: NDArray[np.int64]) -> None:
        """A row may differ from the header only in empty cells past the last named column."""
        named = max((at for at, x in enumerate(self.labels, 1) if not is_unnamed(x)), default=0)
        lengths = lists.list.len()
        overlong = _holds_text(lists.list.slice(len(self.labels)))
        ragged = (overlong | ((lengths < named) & _holds_text(lists))).arg_true()
        if ragged.is_empty():
            return
        at = ragged[0]
        marks = _NAMES.get(self.dialect.separator, "separators")
        fix = f"Put cells that hold {marks} in quotes" if overlong[at] else "Mend or delete the row"
        raise FileError(
            f"{self.name}, row {numbers[at]} has {lengths[at]} "
            f"{'cell' if lengths[at] == 1 else 'cells'}, where the table has "
            f"{len(self.labels)}. {fix}.",
            f"If {marks} do not separate the cells, pass --separator." if at == 0 else "",
        )


def _holds_text(lists: pl.Series) -> pl.Series:
    return lists.list.join("").str.contains(r'[^\s"]')


def _has_row_names(header: Row, below: list[Row]) -> bool:
    """R writes the rows' numbers in a first column, for which its header has no cell."""
    rows = [row for row in below if any(row)]
    return any(row[-1] for row in rows) and all(
        len(row) == len(header) + 1 and row[0] == str(number) for number, row in enumerate(rows, 1)
    )
