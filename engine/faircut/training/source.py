"""Reading a training table: its schema, its matrix, and the groups of its rows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from faircut.columns import (
    FEATURE,
    IGNORED,
    KINDS,
    LEFT_OUT,
    PLAIN,
    STRAY,
    TARGET,
    UNREADABLE,
    Column,
    EncodedColumn,
    InferredColumn,
    Notation,
    Rows,
    Schema,
    as_coded,
    infer_column,
    pick_name,
    read_missing,
    unwrap,
)
from faircut.errors import DataError, OptionError, quoted
from faircut.filling.batch import refuse_repeats
from faircut.forest.contract import Matrix
from faircut.tables import TableView


class EncodedTable(NamedTuple):
    matrix: Matrix
    """The rows that hold a value."""
    rows: Rows
    """Which rows of the table those are."""
    faulty: dict[str, EncodedColumn]
    """The rows and first faults of each column with unreadable cells. Those are gaps here."""


class TrainingTable:
    """A training table. Its columns are visited one at a time, so that little is held twice."""

    def __init__(self, table: TableView, notations: Mapping[Hashable, Notation], missing: Any):
        if not table.length or not table.labels:
            lacking = "columns" if table.length else "rows"
            raise DataError(f"The table has no {lacking}, so there is nothing to train on.")
        refuse_repeats(map(str, table.labels))
        self._table = table
        self._positions = {str(label): position for position, label in enumerate(table.labels)}
        self._notations = {str(label): notation for label, notation in notations.items()}
        self.markers, own = read_missing(missing)
        self._own_markers: dict[str, tuple[str, ...]] = {}
        for label, texts in own.items():
            name = pick_name(self._positions, label, "missing")
            self._own_markers[name] = (*self._own_markers.get(name, ()), *texts)

    def pick(self, label: Hashable | None, option: str) -> str | None:
        """The name of the column that an option means, if it was given."""
        if not isinstance(label, Hashable):
            raise OptionError(f"{option} is the name of one column, not a {type(label).__name__}.")
        return None if label is None else pick_name(self._positions, label, option)

    def infer(
        self,
        ignore: Iterable[Hashable],
        kinds: Mapping[Any, str],
        target: str | None,
        time: str | None,
        clamped: bool,
    ) -> list[InferredColumn]:
        """Settle the kind, role and range of every column."""
        names = self._positions.keys()
        ignored = {pick_name(names, label, "ignore") for label in ignore}
        kinds = {
            pick_name(names, label, "kinds"): _check_kind(kind) for label, kind in kinds.items()
        }
        columns = []
        for name, position in self._positions.items():
            inferred = InferredColumn(Column(name, role=IGNORED))
            if name not in ignored:
                cells, notation = self._table.cells(position), self._notations.get(name)
                inferred = infer_column(
                    name,
                    cells,
                    kinds.get(name),
                    notation,
                    self.markers,
                    own_markers=self._own_markers.get(name, ()),
                    clamped=clamped,
                    is_time=name == time,
                )
            if name == target:
                inferred = replace(inferred, column=_as_target(inferred.column), notices=[])
            columns.append(inferred)
        return columns

    def read(self, schema: Schema) -> EncodedTable:
        matrix = np.empty((self._table.length, len(schema.modelled)))
        useful = np.zeros(len(matrix), bool)
        faulty = {}
        for name, codec in schema.codecs.items():
            cells = self._table.cells(self._positions[name])
            column = codec.read_column(cells, self._notations.get(name, PLAIN))
            if column.faults:
                faults = [
                    fault._replace(code=STRAY) if fault.code == UNREADABLE else fault
                    for fault in column.faults
                ]
                faulty[name] = EncodedColumn(np.empty(0), column.rows, faults)
            if name in schema.positions:
                matrix[:, schema.positions[name]] = column.encoded
                useful |= ~np.isnan(column.encoded)
        return EncodedTable(matrix if useful.all() else matrix[useful], useful.nonzero()[0], faulty)

    def label_groups(self, name: str) -> Rows:
        """A label for each row, which rows with equal cells share. A gap is a group of its own."""
        cells = as_coded(self._table.cells(self._positions[name]))
        markers = self.markers.plus(self._own_markers.get(name, ()))
        labels: dict[object, int] = {}
        of_distinct = np.full(len(cells.distinct), -1, np.intp)
        for code, cell in enumerate(map(unwrap, cells.distinct)):
            if markers.find(cell, any_case=False) is None:
                key = cell.strip() if isinstance(cell, str) else cell
                key = key if isinstance(key, str | int | float) else repr(key)
                of_distinct[code] = labels.setdefault(key, len(labels))
        of_rows = of_distinct[cells.codes]
        of_rows = np.where(of_rows < 0, len(labels) + np.arange(len(of_rows)), of_rows)
        # Groups are numbered by their first rows, so that the type of table cannot change a model.
        _, first_rows, groups = np.unique(of_rows, return_index=True, return_inverse=True)
        return first_rows.argsort().argsort()[groups]


def _check_kind(kind: str) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        raise OptionError(f"There is no kind {quoted(kind)}. Use one of {', '.join(KINDS)}.")
    return kind


def _as_target(column: Column) -> Column:
    if column.role != FEATURE or not column.varies:
        why = "it has fewer than two values" if column.role == FEATURE else LEFT_OUT[column.role]
        raise OptionError(f"Column {quoted(column.name)} cannot be the target: {why}.")
    return replace(column, role=TARGET)
