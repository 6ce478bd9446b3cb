"""Reading one sheet of a workbook. Its cells are held whole: xlsx has at most a million rows."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from faircut.internal import quoted
from faircut_app.files.errors import FileError
from faircut_app.files.formats import Format
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.headers import TOP_ROWS, find_header
from faircut_app.files.tables.reader import Chunk, GridReader, rows_in_chunk
from faircut_app.files.tables.values import chunk_of, text_of

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


class WorkbookReader(GridReader):
    format = Format.XLSX

    def __init__(self, source: Source, reading: ReadOptions) -> None:
        super().__init__(source, reading)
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
        wanted = max(TOP_ROWS, reading.header_row or 0)
        top = [[_trimmed(cell) for cell in row] for row in islice(self._rows(), wanted)]
        self._read_header(top, find_header(top, self.name, reading.header_row))
        self._done = 0

    def _choose_sheet(self, book: CalamineWorkbook) -> CalamineSheet:
        """The one named, else the first that is shown and holds more than a line or a list."""
        listed = ", ".join(map(quoted, self.sheet_names))
        if (named := self.reading.sheet) is not None:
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
        chosen = next((sheet for sheet in filled if min(sheet.height, sheet.width) > 1), filled[0])
        if len(filled) > 1:
            self.notices.append(
                f"Of the sheets {listed}, {quoted(chosen.name)} was read. See --sheet."
            )
        return chosen

    def _rows(self) -> Iterator[list[object]]:
        """From the sheet's first row, and from its first column that holds anything."""
        if self.sheet.height:
            for row in self.sheet.iter_rows():
                yield [_plain(cell) for cell in row[-self.sheet.width :]]

    def holds_more(self) -> bool:
        if self._has_other_sheets or not zipfile.is_zipfile(io.BytesIO(self._data)):
            return True
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            return any(_FORMULA.search(archive.read(name)) for name in sheets)

    def title(self) -> Iterator[list[object]]:
        """The rows above the header."""
        return islice(self._rows(), max(0, self.header_row - 1))

    def _read(self) -> Iterator[Chunk]:
        rows = islice(self._rows(), self.header_row, None)
        self._done = self.header_row
        size = rows_in_chunk(4 * len(self.labels))  # Python's objects are large
        while True:
            records = [dict(zip(self.labels, row, strict=True)) for row in islice(rows, size)]
            first, self._done = self._done + 1, self._done + len(records)
            yield chunk_of(records, self.labels, range(first, self._done + 1))
            if len(records) < size:
                return

    @property
    def share(self) -> float:
        return self._done / (self.sheet.total_height + 1)


def _plain(cell: object) -> object:
    """A workbook holds every number as a float, and an empty cell reads as empty text."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return int(cell)
    return None if cell == "" else cell


def _trimmed(cell: object) -> str | None:
    return (text_of(cell) or "").strip() or None
