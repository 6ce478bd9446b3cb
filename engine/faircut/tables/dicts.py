"""A list of dicts as a table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import chain
from typing import Any

from faircut.columns.cells import Array, Cells, Rows, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill
from faircut.errors import DataError


def as_record(record: object, index: int) -> dict[Any, Any]:
    """Return a plain dict that the caller does not hold."""
    if type(record) is dict or isinstance(record, Mapping):
        return dict(record)
    raise DataError(
        f"Record {index} is of type {type(record).__name__}. "
        "A record is a dict from column names to values."
    )


class DictTable:
    def __init__(self, records: list[Any]) -> None:
        self._records = [as_record(record, index) for index, record in enumerate(records)]
        self.labels: Sequence[Hashable] = list(dict.fromkeys(chain.from_iterable(self._records)))
        self.length = len(records)

    def cells(self, position: int) -> Cells:
        label = self.labels[position]
        return from_objects([record.get(label) for record in self._records])

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> list[dict[Any, Any]]:
        records = [record.copy() for record in self._records]
        for fill in added:
            for record in records:
                record[fill.label] = None
        for fill in (*changed.values(), *added):
            for row, value in zip(fill.rows.tolist(), fill.values(), strict=True):
                records[row][fill.label] = value
        return records

    def take(self, rows: Rows) -> list[dict[Any, Any]]:
        return [self._records[row].copy() for row in rows.tolist()]

    def beside(self, levels: Sequence[Level], values: Array) -> list[dict[Level, float]]:
        return [dict(zip(levels, row, strict=True)) for row in values.tolist()]
