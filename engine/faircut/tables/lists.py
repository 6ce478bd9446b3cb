"""Named lists and arrays as a table, for callers that hold columns but no data frame."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from faircut.columns.cells import Array, Cells, Rows, from_array, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill


class ColumnTable:
    """The columns are lists or 1-D arrays of one length. Answers are dicts of lists."""

    def __init__(self, columns: Mapping[Any, list[Any] | Array]) -> None:
        self._columns = list(columns.values())
        self.labels: Sequence[Hashable] = list(columns)
        self.length = len(self._columns[0]) if columns else 0

    def cells(self, position: int) -> Cells:
        column = self._columns[position]
        return from_objects(column) if isinstance(column, list) else from_array(column)

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> dict[Any, list[Any]]:
        columns = self._as_lists() | {fill.label: [None] * self.length for fill in added}
        for fill in (*changed.values(), *added):
            for row, value in zip(fill.rows.tolist(), fill.values(), strict=True):
                columns[fill.label][row] = value
        return columns

    def take(self, rows: Rows) -> dict[Any, list[Any]]:
        return {label: [cells[row] for row in rows] for label, cells in self._as_lists().items()}

    def beside(self, levels: Sequence[Level], values: Array) -> dict[Level, list[float]]:
        return dict(zip(levels, values.T.tolist(), strict=True))

    def _as_lists(self) -> dict[Any, list[Any]]:
        lists = (x.copy() if isinstance(x, list) else x.tolist() for x in self._columns)
        return dict(zip(self.labels, lists, strict=True))
