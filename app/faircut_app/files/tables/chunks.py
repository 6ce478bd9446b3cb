"""A chunk: some thousands of a table's rows, few enough to hold in memory.

Files without column types give a `TextChunk`. Typed files give an `ArrowChunk`, which stands with
their formats, so that reading text never imports pyarrow.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from faircut.internal import Markers

Record = dict[str, Any]
Positions = NDArray[np.int64]
Mask = NDArray[np.bool_]

CHUNK_CELLS = 400_000
"""The cells in a chunk: about as many as one block of CSV holds."""
CHUNK_ROWS = 512
"""The fewest rows in a chunk, so that the work on each column of a wide table is worth starting."""


def rows_in_chunk(columns: int) -> int:
    return max(CHUNK_ROWS, CHUNK_CELLS // max(1, columns))


def nameless(column: pl.Series) -> pl.Series:
    """Drop a series' name. Most methods look it up again, and take "^a$" for a pattern."""
    return column.alias("")


@dataclass(frozen=True)
class Chunk(ABC):
    cells: Any
    """The table that the engine reads."""
    rows: Positions
    """Each row's number, as the user's editor or spreadsheet shows it."""

    is_typed: ClassVar[bool]
    """Whether each column states its type. If not, a column's kind follows from its text."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    @abstractmethod
    def labels(self) -> list[str]: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many bytes the cells take, if they are text."""

    @classmethod
    @abstractmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        """Stack chunks into one, in the columns' order of the last."""

    @abstractmethod
    def take(self, positions: Positions) -> Self: ...

    @abstractmethod
    def select(self, labels: Sequence[str]) -> Self:
        """Keep just these columns."""

    @abstractmethod
    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        """Replace or append columns, each of the chunk's own type or a NumPy array."""

    @abstractmethod
    def series(self, label: str) -> pl.Series:
        """Return a column as a nameless polars series, to be looked at or written as text."""

    @abstractmethod
    def holds_text(self, label: str) -> bool: ...

    @abstractmethod
    def nulls(self, label: str) -> Mask: ...

    @abstractmethod
    def _without(self, label: str, gaps: Mask) -> Any:
        """Return a column with a null wherever the mask is true."""

    def for_sample(self, positions: Positions) -> Self:
        """Return these rows, without anything that keeps the other rows in memory."""
        return self if len(positions) == len(self) else self.take(positions)

    def is_blank(self, label: str) -> bool:
        return bool(self.nulls(label).all())

    def occupied(self) -> Positions:
        """Return the positions of the rows that are not wholly empty."""
        empty = np.ones(len(self), bool)
        for label in self.labels:
            empty &= self.nulls(label)
            if not empty.any():
                break
        return np.flatnonzero(~empty)

    def without_empty_rows(self) -> Self:
        occupied = self.occupied()
        return self if len(occupied) == len(self) else self.take(occupied)

    def with_gaps(self, markers: Mapping[str, Sequence[str]]) -> Self:
        """Put a gap wherever a column holds one of its markers, as text or as a number."""
        columns = {}
        for label, texts in markers.items():
            column = self.series(label)
            if column.dtype.is_numeric() or column.dtype == pl.String:
                text = column.cast(pl.String).str.strip_chars()
                numbers = pl.Series(list(Markers(texts).numbers), dtype=pl.Float64).implode()
                gaps = text.is_in(texts) | text.cast(pl.Float64, strict=False).is_in(numbers)
                columns[label] = self._without(label, gaps.fill_null(False).to_numpy())
        return self.with_columns(columns) if columns else self


@dataclass(frozen=True)
class TextChunk(Chunk):
    """Rows of delimited text, JSON or a workbook. Every cell is read as text."""

    cells: pl.DataFrame
    fields: pl.DataFrame | None = None
    """From delimited text: the cells as they were written, with their quotes and padding."""
    records: Sequence[Record] | None = None
    """From JSON and workbooks, where each cell has a type of its own: the cells as they were."""
    fractional: frozenset[str] = frozenset()
    """The columns whose `records` hold fractions. Their text in `cells` has a decimal point."""

    is_typed = False

    @property
    def labels(self) -> list[str]:
        return self.cells.columns

    @property
    def size(self) -> int:
        return int(self.cells.estimated_size())

    @classmethod
    def join(cls, chunks: Sequence[Self]) -> Self:
        cells = pl.concat([chunk.cells for chunk in chunks], how="diagonal_relaxed", rechunk=False)
        fields = [chunk.fields for chunk in chunks if chunk.fields is not None]
        records = [record for chunk in chunks for record in chunk.records or ()]
        return cls(
            cells[:, chunks[-1].labels] if cells.width else cells,
            np.concatenate([chunk.rows for chunk in chunks]),
            pl.concat(fields) if fields else None,
            None if chunks[0].records is None else records,
            frozenset().union(*(chunk.fractional for chunk in chunks)),
        )

    def take(self, positions: Positions) -> Self:
        return replace(
            self,
            cells=self.cells[positions] if self.cells.width else self.cells,
            rows=self.rows[positions],
            fields=None if self.fields is None else self.fields[positions],
            records=None if self.records is None else [self.records[at] for at in positions],
        )

    def for_sample(self, positions: Positions) -> Self:
        bare = replace(self, fields=None, records=None)
        if len(positions) == len(self):
            return bare
        # Rows that polars has picked still point into the text of all rows, so they are copied.
        taken = bare.take(positions)
        written = taken.cells.write_ipc_stream(None, compat_level=pl.CompatLevel.oldest())
        return replace(taken, cells=pl.read_ipc_stream(written.getvalue()))

    def select(self, labels: Sequence[str]) -> Self:
        """Keep just these columns. One that is absent is all gaps."""
        if self.labels == labels:
            return self
        gaps = pl.repeat(None, len(self), dtype=pl.String, eager=True)
        columns = {label: self.cells.get_column(label, default=gaps) for label in labels}
        return replace(self, cells=pl.DataFrame(columns))

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        return replace(
            self, cells=pl.DataFrame({**self.cells.to_dict(), **columns}, nan_to_null=True)
        )

    def series(self, label: str) -> pl.Series:
        return nameless(self.cells[label])

    def holds_text(self, label: str) -> bool:
        return self.cells[label].dtype == pl.String

    def nulls(self, label: str) -> Mask:
        return self.series(label).is_null().to_numpy()

    def _without(self, label: str, gaps: Mask) -> pl.Series:
        return self.series(label).clone().scatter(np.flatnonzero(gaps), None)
