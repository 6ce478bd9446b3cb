"""An opened file of any format: a run of chunks, each small enough to hold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from faircut.internal import Markers
from faircut_app.files.formats import Format
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.headers import Row, column_labels, may_be_data, numbered_labels

Record = dict[str, Any]

CHUNK_CELLS = 400_000
"""About as many as a block of CSV holds."""
CHUNK_ROWS = 512
"""The least, so that the work on each column of a very wide table is worth starting."""


@dataclass(frozen=True)
class Chunk:
    cells: pl.DataFrame
    """What the library reads: typed columns from Parquet and Arrow, text from all else."""
    rows: NDArray[np.int64]
    """Each row's number, as the user's editor or spreadsheet shows it."""
    fields: pl.DataFrame | None = None
    """From delimited text: the cells as they were written."""
    records: Sequence[Record] | None = None
    """From JSON and workbooks, where each cell has a type of its own: the cells as they were."""
    numeric_columns: frozenset[str] = frozenset()
    """Columns with true numbers in `records`. Their text in `cells` has a decimal point."""

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: NDArray[np.int64]) -> Chunk:
        return replace(
            self,
            cells=self.cells[positions] if self.cells.width else self.cells,
            rows=self.rows[positions],
            fields=None if self.fields is None else self.fields[positions],
            records=None if self.records is None else [self.records[at] for at in positions],
        )

    def occupied(self) -> NDArray[np.int64]:
        """The positions of the rows that are not wholly empty."""
        if any(column.null_count() == 0 for column in self.cells):
            return np.arange(len(self))
        if not self.cells.width:
            return np.arange(0)
        has_cell = self.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        return np.flatnonzero(has_cell.to_numpy())

    def without_empty_rows(self) -> Chunk:
        occupied = self.occupied()
        return self if len(occupied) == len(self) else self.take(occupied)

    def with_labels(self, labels: Sequence[str]) -> Chunk:
        """With just these columns. One that is absent is all gaps."""
        if self.cells.columns == labels:
            return self
        gaps = pl.repeat(None, len(self), dtype=pl.String, eager=True)
        columns = {label: self.cells.get_column(label, default=gaps) for label in labels}
        return replace(self, cells=pl.DataFrame(columns))

    def without_texts(self, texts: Sequence[str], labels: Iterable[str]) -> Chunk:
        """With a gap wherever one of these columns holds one of these texts, or such a number."""
        numbers = list(Markers(texts).numbers)
        columns = self.cells.to_dict()
        for label in labels if texts else ():
            column = nameless(columns[label])
            if column.dtype.is_numeric() or column.dtype in (pl.String, pl.Categorical, pl.Enum):
                text = column.cast(pl.String).str.strip_chars()
                as_number = text.cast(pl.Float64, strict=False)
                is_gap = text.is_in(texts) | as_number.is_in(
                    pl.Series(numbers, dtype=pl.Float64).implode()
                )
                columns[label] = pl.select(pl.when(is_gap).then(None).otherwise(column)).to_series()
        return replace(self, cells=pl.DataFrame(columns))


class TableReader(ABC):
    format: Format
    is_typed = False
    """Whether each column states its type. If not, its kind follows from its text."""
    unit = "row"

    def __init__(self, source: Source, reading: ReadOptions) -> None:
        self.source = source
        self.reading = reading
        self.name = source.name
        self.notices: list[str] = []
        """What was assumed about the file, for the user to check."""
        self._held: list[Chunk] | None = None

    def chunks(self) -> Iterator[Chunk]:
        """All rows from the first, each time it is called. There is always a chunk, if empty."""
        return self._read() if self._held is None else iter(self._held)

    def hold(self) -> list[Chunk]:
        """Read it once and for all."""
        self._held = list(self._read())
        return self._held

    def holds_more(self) -> bool:
        """Whether the file holds what a copy of the table would lack: other sheets, or formulas."""
        return False

    @abstractmethod
    def _read(self) -> Iterator[Chunk]: ...

    @property
    def share(self) -> float:
        """How far the latest call of `chunks` has come, 0 to 1."""
        return self.source.share


class GridReader(TableReader):
    """A table laid out for people, with a header somewhere near the top."""

    header_row: int
    labels: list[str]

    def _read_header(self, top: Sequence[Row], number: int) -> None:
        self.header_row = number
        if number == 0:
            self.labels = numbered_labels(len(next(row for row in top if any(row))))
            return
        self.labels = column_labels(top[number - 1], self.name, number)
        if self.reading.header_row is not None:
            return
        if any(any(row) for row in top[: number - 1]):
            self.notices.append(
                f"Row {number} was taken as the header, and what stands above it as a title. "
                "If that is wrong, pass --header-row."
            )
        elif may_be_data(top[number - 1], top[number:]):
            self.notices.append(
                f"Row {number} was taken as the header, though it looks like data. If the file "
                "has no header, pass --header-row 0."
            )


def nameless(column: pl.Series) -> pl.Series:
    """Most methods of a series find it again by name, and take a name like "^a$" for a pattern."""
    return column.alias("")


def rows_in_chunk(columns: int) -> int:
    return max(CHUNK_ROWS, CHUNK_CELLS // max(1, columns))
