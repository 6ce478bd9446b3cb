"""A table's rows for training or evaluation: all, or an even sample as they stream by."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from faircut.internal import usable_memory
from faircut_app.files.errors import FileError
from faircut_app.files.tables.headers import is_unnamed
from faircut_app.files.tables.reader import Chunk, TableReader, nameless

_STREAM = 0x5A3F1E  # users make gaps and splits with default_rng(0), which a sample must not follow
_SLACK = 1.25  # rows are let in up to this many times the sample's size before some are dropped
_FIXED_BYTES = 500_000_000  # the interpreter, its libraries and a forest's working memory
_CELL_BYTES = 48  # a cell as it was read, its place in the matrix, and the forest's copies of that
_TEXT_COPIES = 6  # of a long text, while its column's kind is worked out
_FEWEST_ROWS = 1_000
_TOTALS = re.compile(r"(grand )?(totals?|sum|summe|gesamt)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class _Held:
    cells: pl.DataFrame
    rows: NDArray[np.int64]
    tickets: NDArray[np.float64]
    """A random number for each row. The sample is the rows with the lowest."""

    def up_to(self, ticket: float) -> _Held:
        kept = np.flatnonzero(self.tickets <= ticket)
        if len(kept) == len(self.rows):
            return self
        return _Held(_copied(self.cells[kept]), self.rows[kept], self.tickets[kept])


def _copied(cells: pl.DataFrame) -> pl.DataFrame:
    """Rows that polars has picked still point into the text of all rows, and keep it in memory."""
    written = cells.write_ipc_stream(None, compat_level=pl.CompatLevel.oldest())
    return pl.read_ipc_stream(written.getvalue())


def take_sample(
    table: TableReader, most: int | None, seed: int, progress: Callable[[float], None]
) -> Chunk:
    """At most `most` rows, or as many as fit in memory, in their order and without empty ones.

    Which rows are taken depends on the seed and their positions alone, not on the format.
    """
    chance = np.random.default_rng([seed, _STREAM])
    held: list[_Held] = []
    numeric_columns: frozenset[str] = frozenset()
    total, highest, asked = 0, 1.0, most is not None
    for chunk in table.chunks():
        chunk = Chunk(
            chunk.cells, chunk.rows, numeric_columns=chunk.numeric_columns
        ).without_empty_rows()
        if not len(chunk):
            continue
        most = most or rows_that_fit(chunk.cells, usable_memory())
        total, numeric_columns = total + len(chunk), numeric_columns | chunk.numeric_columns
        held.append(_Held(chunk.cells, chunk.rows, chance.random(len(chunk))).up_to(highest))
        if sum(len(part.rows) for part in held) > _SLACK * most:
            highest = _keep_lowest(held, most)
        progress(table.share)
    if not most or not held:
        raise FileError(f"{table.name} has no rows of data.")
    _keep_lowest(held, most)
    cells = pl.concat([part.cells for part in held], how="diagonal", rechunk=False)
    cells = cells[:, held[-1].cells.columns]  # the last chunk has seen every key of a JSON file
    rows = np.concatenate([part.rows for part in held])
    _note_totals(table, cells, rows)
    if len(rows) < total:
        table.notices.append(
            f"{len(rows):,} of its {total:,} rows were taken, at random from all of the file"
            + ("." if asked else ", since more would not fit in memory. See --max-rows.")
        )
    return Chunk(_without_unnamed(table, cells), rows, numeric_columns=numeric_columns)


def rows_that_fit(cells: pl.DataFrame, memory: int) -> int:
    """It depends on the number of columns alone, unless these first rows hold long texts."""
    per_row = max(_CELL_BYTES * cells.width, _TEXT_COPIES * cells.estimated_size() / cells.height)
    return max(_FEWEST_ROWS, int((memory - _FIXED_BYTES) / per_row))


def _keep_lowest(held: list[_Held], most: int) -> float:
    tickets = np.concatenate([part.tickets for part in held])
    highest = float(np.partition(tickets, most - 1)[most - 1]) if len(tickets) > most else 1.0
    # One at a time, so that each is freed before the next is copied.
    for at, part in enumerate(held):
        held[at] = part.up_to(highest)
    return highest


def _without_unnamed(table: TableReader, cells: pl.DataFrame) -> pl.DataFrame:
    """A column without a name cannot be found again in a record."""
    unnamed: Sequence[str] = [label for label in cells.columns if is_unnamed(label)]
    if len(unnamed) == cells.width:
        raise FileError(f"{table.name} has no column with a name. Give its columns names.")
    for label in unnamed:
        if cells[label].null_count() < cells.height:
            number = cells.columns.index(label) + 1
            table.notices.append(f"Column {number} has no name, like an index, and is left out.")
    return cells[:, [label for label in cells.columns if not is_unnamed(label)]]


def _note_totals(table: TableReader, cells: pl.DataFrame, rows: NDArray[np.int64]) -> None:
    column = next((column for column in map(nameless, cells) if column[-1] is not None), None)
    if column is None or column.dtype != pl.String or not _TOTALS.fullmatch(column[-1]):
        return
    if (column == column[-1]).sum() == 1:
        table.notices.append(
            f"Row {rows[-1]} looks like totals, but is read as a record. If it is none, delete it."
        )
