"""Filling a table: its columns are read in bulk, and its rows go to the forest in pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.columns import (
    EMPTY_COLUMN,
    GAP,
    OUT_OF_RANGE,
    PLAIN,
    UNREADABLE,
    UNSEEN_CATEGORY,
    EncodedColumn,
    Fill,
    Fills,
    Level,
    Notation,
    Rows,
    Schema,
    pick_name,
)
from faircut.errors import CellError, DataError, OptionError, listed, quoted
from faircut.filling.applicability import NOT_APPLICABLE, Applicability
from faircut.filling.gathering import Gathered, gather
from faircut.forest.contract import Matrix
from faircut.imputer import Imputer
from faircut.options import NO_OPTIONS, Options
from faircut.parallel import spread, thread_count
from faircut.tables import TableView, open_table

_THREADED_ROWS = 100_000  # a shorter column is read in less time than threads take to swap the GIL
_NO_ROWS = np.empty(0, np.intp)

Masks = Mapping[str, NDArray[np.bool_]]


class Flag(NamedTuple):
    """The rows of one column that have one warning."""

    column: str
    code: str
    rows: Rows


@dataclass
class Answer:
    """What a model says of a table's gaps. What was not asked for is empty."""

    fills: Fills
    flags: list[Flag]
    lower: Fills = field(default_factory=dict)
    upper: Fills = field(default_factory=dict)
    """The ends of intervals, for every column that is not a category or a boolean."""
    probabilities: dict[str, tuple[Sequence[Level], Matrix]] = field(default_factory=dict)
    """A column's levels, and their probabilities as [row, level]: NaN where a gap stays."""
    draws: list[Fills] = field(default_factory=list)


def raise_faults(columns: Mapping[str, EncodedColumn], first_row: int = 0) -> None:
    """Raise one error for all the cells that could not be read, if there are any."""
    faults = [
        fault._replace(index=fault.index + first_row)
        for column in columns.values()
        for fault in column.faults
    ]
    if faults:
        counts = {name: len(column.rows.get(UNREADABLE, ())) for name, column in columns.items()}
        raise CellError(faults, sum(counts.values()), counts)


def refuse_repeats(names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"More than one column is named {listed(repeated)}. Rename or drop one.")


class Batch:
    """A table that has been read for one model.

    Args:
        imputer: The model.
        table: Any table that the library takes, or a `ColumnTable`.
        notations: How the text of some columns spells numbers and dates, by the table's labels.
        options: Which columns to fill, and what to give beside the fills.
        first_row: Counts in faults, flags and draws, so that the pieces of a table add up.
        threads: All usable cores if None.
    """

    def __init__(
        self,
        imputer: Imputer,
        table: Any,
        notations: Mapping[Hashable, Notation] | None = None,
        options: Options = NO_OPTIONS,
        first_row: int = 0,
        threads: int | None = None,
    ) -> None:
        self._imputer = imputer
        self._schema = imputer.schema
        self._options = options
        self._first_row = first_row
        self._threads = thread_count(threads)
        self.view = open_table(table, self._schema)
        self._wanted = self._schema.select(options.columns)
        self._positions = self._match()
        self._given_notations = notations or {}
        self._notations: dict[str, Notation] = {}
        self.matrix = np.empty((self.view.length, self._schema.width), order="F")
        """The encoded rows, unfilled. It is written a column at a time."""
        given = {self._schema.positions.get(name) for name in self._positions}
        self.matrix[:, [at for at in range(self._schema.width) if at not in given]] = np.nan
        names = list(self._schema.feature_names)
        threads = self._threads if self.view.length >= _THREADED_ROWS else 1
        columns = dict(zip(names, spread(self._read, names, threads), strict=True))
        if options.invalid == "error":
            raise_faults(columns, first_row)
        self._gaps: dict[str, Rows] = {}
        self.flags: list[Flag] = []
        """The warnings that reading gave."""
        for name, column in columns.items():
            self._note(name, column.rows)

    def predict(self, probabilities: Iterable[Hashable] = ()) -> Answer:
        """Run the forest once, for what the options ask and the probabilities of some columns."""
        probable = list(dict.fromkeys(map(self._pick_probable, probabilities)))
        found = gather(
            self._imputer,
            self.matrix,
            self._gaps,
            self._options,
            probable,
            self._first_row,
            self._threads,
        )
        names = [name for name in self._gaps if name in self._wanted]
        applicability = Applicability(self._imputer)
        inapplicable = {
            name: applicability.in_column(name, self.matrix, self._gaps, found.completions)
            for name in applicability.conditions
            if name in self._gaps
        }
        flags = self.flags + [
            Flag(name, NOT_APPLICABLE, self._gaps[name][masks[0]] + self._first_row)
            for name, masks in inapplicable.items()
            if (name in self._wanted or name in probable) and masks[0].any()
        ]
        return self._answer(found, names, inapplicable if applicability.keeps_gaps else {}, flags)

    def table(self, fills: Fills, view: TableView | None = None) -> Any:
        """A table of the input's type that holds these fills. Absent columns are appended.

        `view` stands in for the input if the fills are for another table with the same columns.
        """
        view = view or self.view
        changed = {
            self._positions[name]: fill
            for name, fill in fills.items()
            if name in self._positions and len(fill.rows)
        }
        added = []
        for column in self._schema.features:
            if column.name in self._positions:
                continue
            if column.name in fills:
                added.append(fills[column.name])
            elif column.is_empty and column.name in self._wanted:
                rows = np.arange(view.length)
                added.append(Fill(self._schema.codecs[column.name], column.name, rows, rows))
        return view.patched(changed, added)

    def truth(self, rows: Rows) -> Matrix:
        """Some encoded rows as they truly are, to score fills against.

        A model may read a date as the last one of training, and an unseen category as a gap. Here
        the date is itself, and a category or pair that the model cannot give has the code -1.
        """
        truth = self.matrix[rows]
        for name, code, flagged in self.flags:
            if name not in self._schema.positions or code not in (UNSEEN_CATEGORY, OUT_OF_RANGE):
                continue
            column, at = self._schema.codecs[name].column, self._schema.positions[name]
            if column.level_count:
                truth[np.isin(rows + self._first_row, flagged), at] = -1
            elif column.clamped:
                codec = Schema([replace(column, clamped=False)], self._schema.markers).codecs[name]
                cells = self.view.cells(self._positions[name])
                notation = self._given_notations.get(self._label(name), PLAIN)
                truth[:, at] = codec.read_column(cells, notation).encoded[rows]
        return truth

    def _answer(
        self, found: Gathered, names: Collection[str], kept: Masks, flags: list[Flag]
    ) -> Answer:
        """`kept` marks the gaps that stay gaps, in the fills and then in each draw."""

        def fill(name: str, encoded: Matrix, completion: int = 0) -> Fill:
            rows = self._gaps[name]
            if name in kept:
                applies = ~kept[name][completion]
                rows, encoded = rows[applies], encoded[applies]
            notation = self._notations.get(name, PLAIN)
            return Fill(self._schema.codecs[name], self._label(name), rows, encoded, notation)

        fills, *draws = (
            {name: fill(name, found.completions[name][at], at) for name in names}
            for at in range(1 + (self._options.draws or 0))
        )
        answer = Answer(fills, flags, draws=draws)
        for name in names if self._options.interval is not None else ():
            if self._schema.codecs[name].is_ordered:
                answer.lower[name] = fill(name, found.lower[name])
                answer.upper[name] = fill(name, found.upper[name])
        for name, probabilities in found.probabilities.items():
            if name in kept:
                probabilities[self._gaps[name][kept[name][0]]] = np.nan
            answer.probabilities[name] = self._schema.codecs[name].outcomes, probabilities
        return answer

    def _pick_probable(self, label: Hashable) -> str:
        if not isinstance(label, Hashable):
            raise OptionError(f"probabilities takes one column, not a {type(label).__name__}.")
        name = pick_name(self._schema.feature_names, label, "probabilities")
        codec = self._schema.codecs[name]
        if not codec.outcomes:
            kind = "empty" if codec.column.is_empty else f"of the kind {codec.column.kind}"
            raise OptionError(
                f"Column {quoted(name)} is {kind}. Only categories, booleans and columns with two "
                "values have probabilities; the others have intervals."
            )
        return name

    def _match(self) -> dict[str, int]:
        """The position in the table of each feature that it has."""
        labels = self.view.labels
        matched = self._schema.match(labels)
        if labels and not matched:
            raise DataError(
                f"None of the table's columns ({listed(labels)}) is one of the model's "
                f"({listed(self._schema.feature_names)}). Check that they belong together."
            )
        used = set(map(str, matched.values()))
        refuse_repeats(text for text in map(str, labels) if text in used)
        positions = {label: position for position, label in enumerate(labels)}
        return {name: positions[label] for name, label in matched.items()}

    def _read(self, name: str) -> EncodedColumn:
        """Write one column into the matrix. The result holds only its rows and faults."""
        if name not in self._positions:
            return EncodedColumn(_NO_ROWS, {GAP: np.arange(self.view.length)})
        codec = self._schema.codecs[name]
        cells = self.view.cells(self._positions[name])
        notation = self._given_notations.get(self._label(name))
        column = codec.read_column(cells, notation or PLAIN)
        self._notations[name] = notation or codec.notation_of(cells)
        if name in self._schema.positions:
            self.matrix[:, self._schema.positions[name]] = column.encoded
        return EncodedColumn(_NO_ROWS, column.rows, column.faults)

    def _note(self, name: str, rows: dict[str, Rows]) -> None:
        gaps = rows.pop(GAP, _NO_ROWS)
        if UNREADABLE in rows:
            gaps = np.union1d(gaps, rows[UNREADABLE])
        if not self._schema.codecs[name].column.is_empty:
            if len(gaps) or name not in self._positions:
                self._gaps[name] = gaps
        elif name in self._wanted:
            rows[EMPTY_COLUMN] = gaps
        self.flags += [
            Flag(name, code, at + self._first_row) for code, at in rows.items() if len(at)
        ]

    def _label(self, name: str) -> Hashable:
        return self.view.labels[self._positions[name]] if name in self._positions else name
