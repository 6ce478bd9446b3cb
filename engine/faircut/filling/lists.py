"""A table that is a plain list or array of cells for each column, as tensors arrive."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from faircut.columns import PLAIN, Array, Cells, Fill
from faircut.columns.cells import from_array, from_objects


class ColumnLists:
    """Its columns are equally long. Filled, it is a dict of lists whose values JSON can hold."""

    def __init__(self, columns: Mapping[Any, list[Any] | Array]) -> None:
        self._columns = list(columns.values())
        self.labels: Sequence[Hashable] = list(columns)
        self.length = len(self._columns[0]) if columns else 0

    def cells(self, position: int) -> Cells:
        column = self._columns[position]
        return from_array(column) if isinstance(column, np.ndarray) else from_objects(column)

    def patched(
        self, changed: Mapping[int, Fill], added: Sequence[Fill]
    ) -> dict[Hashable, list[Any]]:
        lists = {
            label: column.tolist() if isinstance(column, np.ndarray) else list(column)
            for label, column in zip(self.labels, self._columns, strict=True)
        }
        lists |= {fill.label: [None] * self.length for fill in added}
        for fill in (*changed.values(), *added):
            cells = lists[fill.label]
            as_text = fill.codec.is_ordered and fill.codec.json_type is str
            values = fill.texts(PLAIN) if as_text and not fill.column.is_empty else fill.values()
            for row, value in zip(fill.rows.tolist(), values, strict=True):
                cells[row] = value
        return lists
