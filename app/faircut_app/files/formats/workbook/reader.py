"""Reading one sheet of a workbook. Its cells are held whole: xlsx has at most a million rows."""

from __future__ import annotations

import io
import re
import sys
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from faircut.internal import match_names, quoted
from faircut_app.files.errors import FileError
from faircut_app.files.format import Format
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.chunks import Chunk, rows_in_chunk
from faircut_app.files.tables.grid import GridReader, MarginRow
from faircut_app.files.tables.headers import TOP_ROWS, Row, find_header, has_any_figures
from faircut_app.files.tables.values import chunk_of, text_of

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_COVER_NAMES = re.compile(
    r"summary|(table of )?contents?|cover|index|notes?|read ?me|about|info|metadata", re.IGNORECASE
)
_COVER_SHARE = 0.2  # of the largest sheet's cells, under which one without figures is a cover


class WorkbookReader(GridReader):
    skips_empty_rows = True

    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        content = source.unzipped()
        data = self._data = content.read_bytes() if isinstance(content, Path) else content
        try:
            with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
                self.sheet_names = book.sheet_names
                self.sheet = self._choose_sheet(book)
                self._has_other_sheets = any(
                    book.get_sheet_by_name(name).height
                    for name in self.sheet_names
                    if name != self.sheet.name
                )
        except CalamineError as error:
            raise FileError(
                f"{self.name} is not a workbook that can be read ({error}). If it is an archive, "
                "unpack it; if it has a password, save a copy without one."
            ) from error
        top = _texts(islice(_rows(self.sheet), self._top_rows))
        self._read_header(top, find_header(top, self.name, options.header_row))
        self._start = self.header_row + self._count_subheader(
            top[self.header_row :], self.header_row + 1
        )
        """The index of the first record among the sheet's rows."""
        self._end = self._find_end()
        self.subheader = self._margin(self.header_row, self._start)
        self.typed_labels: set[str] = set()
        """The columns in which any cell that has been read is something other than text."""
        self._done = 0

    def _choose_sheet(self, book: CalamineWorkbook) -> CalamineSheet:
        """Return the sheet that is named, or else the likeliest of those that are shown."""
        listed = ", ".join(map(quoted, self.sheet_names))
        if (named := self.options.sheet) is not None:
            if named not in self.sheet_names:
                raise FileError(f"{self.name} has no sheet {quoted(named)}. It has {listed}.")
            return book.get_sheet_by_name(named)
        shown = [
            book.get_sheet_by_name(sheet.name)
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
        filled = [sheet for sheet in shown if sheet.height]
        if not filled:
            raise FileError(f"{self.name} is empty. It needs a row of column names.")
        if len(filled) == 1:
            return filled[0]
        largest = max(sheet.height * sheet.width for sheet in filled)
        chosen = max(filled, key=lambda sheet: self._rank(sheet, largest))
        self.note(f"Of the sheets {listed}, {quoted(chosen.name)} was read. See --sheet.")
        return chosen

    def _rank(self, sheet: CalamineSheet, largest: int) -> tuple[bool, bool, bool]:
        """Prefer a sheet with the model's columns, then a table, then one that is no cover."""
        top = _texts(islice(_rows(sheet), TOP_ROWS))
        is_small = sheet.height * sheet.width < _COVER_SHARE * largest
        is_cover = is_small and (
            _COVER_NAMES.fullmatch(sheet.name) is not None or not any(map(has_any_figures, top))
        )
        expected = self.options.expected
        found = max(len(match_names(expected, filter(None, row))) for row in top)
        return found > len(expected) / 2, min(sheet.height, sheet.width) > 1, not is_cover

    def _find_end(self) -> int:
        """Find the footer, and return the index that follows the last record."""
        rows = enumerate(islice(self.sheet.iter_rows(), self._start, None), self._start)
        filled = deque((at for at, row in rows if row.count("") < len(row)), self._tail_rows)
        start, end = (filled[0], filled[-1] + 1) if filled else (self._start, self._start)
        count = self._count_footer(_texts(_rows(self.sheet, start, end)), start + 1)
        self.footer = self._margin(end - count, end)
        return end - count if count else sys.maxsize

    def _margin(self, start: int, end: int) -> list[MarginRow]:
        rows = _rows(self.sheet, start, end) if start < end else ()
        return [MarginRow(dict(zip(self.labels, row, strict=True))) for row in rows]

    def holds_more(self) -> bool:
        if self._has_other_sheets or not zipfile.is_zipfile(io.BytesIO(self._data)):
            return True
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            return any(_FORMULA.search(archive.read(name)) for name in sheets)

    def title(self) -> Iterator[list[object]]:
        """Give the rows above the header."""
        return _rows(self.sheet, 0, max(0, self.header_row - 1))

    def _read(self) -> Iterator[Chunk]:
        rows = _rows(self.sheet, self._start, self._end)
        self._done = self._start
        size = rows_in_chunk(4 * len(self.labels))  # Python's objects are large
        while True:
            records = [dict(zip(self.labels, row, strict=True)) for row in islice(rows, size)]
            self.typed_labels.update(
                label
                for label in self.labels
                if any(not isinstance(record[label], str | None) for record in records)
            )
            first = self._done + 1
            self._done += len(records)
            yield chunk_of(records, self.labels, range(first, self._done + 1))
            if len(records) < size:
                return

    @property
    def progress(self) -> float:
        return self._done / (self.sheet.total_height + 1)


def _rows(sheet: CalamineSheet, start: int = 0, end: int | None = None) -> Iterator[list[object]]:
    """Give some of a sheet's rows, from its first column that holds anything."""
    if sheet.height:
        for row in islice(sheet.iter_rows(), start, end):
            yield [_plain(cell) for cell in row[-sheet.width :]]


def _texts(rows: Iterable[list[object]]) -> list[Row]:
    return [[(text_of(cell) or "").strip() or None for cell in row] for row in rows]


def _plain(cell: object) -> object:
    """Restore a cell's type: a workbook holds integers as floats, and gaps as empty text."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return int(cell)
    return None if cell == "" else cell
