"""A 2-D array as a table, whose columns go by position."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from faircut.columns.cells import Array, Cells, Rows, from_array
from faircut.columns.column import Level
from faircut.columns.fill import Fill, widens_exactly
from faircut.columns.schema import Schema
from faircut.errors import DataError


class ArrayTable:
    def __init__(self, array: Array, schema: Schema | None) -> None:
        if array.ndim != 2 or array.dtype.names:
            raise DataError(
                f"An array must have rows and columns, but this one has the shape {array.shape}. "
                "Reshape it, or use a data frame."
            )
        self._values = np.asarray(array)
        self._nulls = np.ma.getmaskarray(array) if hasattr(array, "mask") else None
        self.length, width = array.shape
        self.labels: Sequence[Hashable] = _names(schema, width) if schema else range(width)

    def cells(self, position: int) -> Cells:
        nulls = None if self._nulls is None else self._nulls[:, position]
        return from_array(np.ascontiguousarray(self._values[:, position]), nulls)

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> Array:
        dtype, parts = self._parts(list(changed.values()))
        values = self._values.astype(dtype, order="K")
        nulls = None if self._nulls is None else self._nulls.copy()
        for (position, fill), part in zip(changed.items(), parts, strict=True):
            values[fill.rows, position] = part
            if nulls is not None:
                nulls[fill.rows, position] = False
        return values if nulls is None else np.ma.MaskedArray(values, nulls)

    def take(self, rows: Rows) -> Array:
        values: Array = self._values[rows]
        return values if self._nulls is None else np.ma.MaskedArray(values, self._nulls[rows])

    def beside(self, levels: Sequence[Level], values: Array) -> Array:
        return values

    def _parts(self, fills: list[Fill]) -> tuple[np.dtype[Any], list[Any]]:
        """Return the one type that holds the array and all its fills, and each fill's values."""
        own = self._values.dtype
        if own.kind in "UT":
            texts = [np.array(fill.texts(), str) for fill in fills]
            return np.result_type(own, *{part.dtype for part in texts}), texts
        parts = [part for fill in fills if (part := fill.cast(own)) is not None]
        if len(parts) == len(fills):
            dtype = np.result_type(own, *{part.dtype for part in parts})
            if all(widens_exactly(part, dtype) for part in (self._values, *parts)):
                return dtype, parts
        return np.dtype(object), [fill.values() for fill in fills]


def _names(schema: Schema, width: int) -> list[Hashable]:
    for skipped in (None, schema.target):
        names: list[Hashable] = [column.name for column in schema.columns if column is not skipped]
        if len(names) == width:
            return names
    raise DataError(
        f"The array has {width} columns, but the model was trained on {len(schema.columns)}. "
        "Give all of them in their order, or use a data frame with names."
    )
