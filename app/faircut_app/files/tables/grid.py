"""Tables that are laid out for people: a title, a header, records, totals and footnotes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from faircut_app.files.errors import FileError
from faircut_app.files.format import Format
from faircut_app.files.options import ReadOptions, recalled_notice
from faircut_app.files.source import Source
from faircut_app.files.tables.headers import (
    TOP_ROWS,
    Row,
    column_labels,
    has_any_figures,
    may_be_data,
    numbered_labels,
)
from faircut_app.files.tables.margins import count_footer, count_subheader
from faircut_app.files.tables.reader import TableReader


@dataclass(frozen=True)
class MarginRow:
    """A row below the header that is no record. It is neither read nor filled, only copied."""

    cells: Mapping[str, object]
    fields: Sequence[str] = ()
    """From delimited text: its cells as they were written, which may be too few or too many."""

    @property
    def is_occupied(self) -> bool:
        return any(cell is not None for cell in self.cells.values())


class GridReader(TableReader):
    """The base of the readers of delimited text and of workbooks."""

    skips_empty_rows = False
    """Whether an empty row between records is a spacer, rather than an empty record."""

    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        super().__init__(source, options, format)
        self.header_row = 0
        """The header's row number, from 1, or 0 if there is no header."""
        self.labels: list[str] = []
        self.first_row: Row = ()
        """The first row that is not empty."""
        self.subheader: list[MarginRow] = []
        """The rows between the header and the first record."""
        self.footer: list[MarginRow] = []
        """The rows below the last record. They are known once all chunks have been read."""

    @property
    def margin_rows(self) -> int:
        return sum(row.is_occupied for row in (*self.subheader, *self.footer))

    @property
    def _top_rows(self) -> int:
        """How many rows to look at for the header."""
        return TOP_ROWS + (self.options.header_row or 0) + (self.options.skip_rows or 0)

    @property
    def _tail_rows(self) -> int:
        """How many rows, not counting empty ones, to hold back until the footer is known."""
        return TOP_ROWS + (self.options.skip_footer or 0)

    def _read_header(self, top: Sequence[Row], number: int) -> None:
        self.header_row = number
        self.first_row = next(row for row in top if any(row))
        if number == 0:
            self.labels = numbered_labels(len(self.first_row))
            return
        self.labels = column_labels(top[number - 1], self.name, number)
        if self.options.header_row is not None:
            return
        if any(any(row) for row in top[: number - 1]):
            self.note(
                f"Row {number} was taken as the header, and what stands above it as a title. "
                "If that is wrong, pass --header-row."
            )
        elif may_be_data(top[number - 1], top[number:]):
            self.note(
                f"Row {number} was taken as the header, though it looks like data. If the file "
                "has no header, pass --header-row 0."
            )

    def _count_subheader(self, below: Sequence[Row], first: int) -> int:
        """Count the rows that stand before the first record. They start at row number `first`."""
        if self.options.skip_rows is not None:
            return self._count_given(below, self.options.skip_rows, "--skip-rows")
        recalled = self.options.recall("skip_rows")
        if recalled and sum(map(any, below)) > recalled:
            count = self._count_given(below, recalled, "--skip-rows")
            if not any(map(has_any_figures, below[:count])):
                self.note(recalled_notice("skip_rows", recalled))
                return count
        count = count_subheader(self.labels, below) if self.header_row else 0
        self._note_margin(below[:count], first, "more of the header, or totals", "--skip-rows")
        return count

    def _count_footer(self, tail: Sequence[Row], first: int) -> int:
        """Count the last rows that are not records. The tail starts at row number `first`."""
        if self.options.skip_footer is not None:
            return self._count_given(tail[::-1], self.options.skip_footer, "--skip-footer")
        start = len(tail) - count_footer(tail, len(self.labels))
        self._note_margin(tail[start:], first + start, "totals or notes", "--skip-footer")
        return len(tail) - start

    def _count_given(self, rows: Sequence[Row], given: int, flag: str) -> int:
        """Count the rows up to the first record, given how many of them are not empty."""
        filled = [at for at, row in enumerate(rows) if any(row)]
        if given > len(filled):
            raise FileError(f"{self.name} has too few rows for {flag} {given}.")
        return [*filled, len(rows)][given] if given else 0

    def _note_margin(self, rows: Sequence[Row], first: int, what: str, flag: str) -> None:
        numbers = [number for number, row in enumerate(rows, first) if any(row)]
        if len(numbers) == 1:
            self.note(
                f"Row {numbers[0]} looks like {what}, and is neither read nor filled. If it is a "
                f"record, pass {flag} 0."
            )
        elif numbers:
            self.note(
                f"Rows {numbers[0]} to {numbers[-1]} look like {what}, and are neither read nor "
                f"filled. If they are records, pass {flag} 0."
            )
