"""From a table to a model file's bytes: infer the schema, read the matrix, grow, score, pack."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from faircut import forest, quality
from faircut.columns.cells import Rows, as_coded
from faircut.columns.column import (
    DATE_KINDS,
    FEATURE,
    FREE_TEXT,
    IDENTIFIER,
    IGNORED,
    KINDS,
    TARGET,
    UNSUPPORTED,
    Column,
)
from faircut.columns.inference import Finding, infer_column
from faircut.columns.markers import DEFAULT_MARKERS, Markers, unwrap
from faircut.columns.notation import PLAIN, Notation, write_text
from faircut.columns.reading import Reading, read_column
from faircut.columns.schema import Schema, pick_name
from faircut.columns.status import EMPTY_COLUMN, STRAY, UNREADABLE
from faircut.errors import DataError, OptionError, listed, quoted
from faircut.filling.batch import raise_faults, refuse_repeats
from faircut.forest.contract import MAX_COLUMNS, Arrays, Matrix, Parameters, Progress
from faircut.header import Header
from faircut.imputer import Imputer
from faircut.options import as_list, check_seed
from faircut.parallel import thread_count
from faircut.storage import layout
from faircut.tables import open_table
from faircut.tables.contract import Table

_READING = "reading columns"
_READING_SHARE = 0.1  # of a progress bar
_SERIAL_DAYS = (10_000, 73_000)  # 1927 to 2099, as spreadsheets count days
_DATE_WORDS = frozenset({"date", "datetime", "timestamp", "dob", "datum", "fecha"})
_LEFT_OUT = {
    IGNORED: "it is ignored",
    IDENTIFIER: "it has so many different texts that it looks like an identifier",
    FREE_TEXT: "it looks like free text",
    UNSUPPORTED: "its cells are not numbers, text, booleans or dates",
}


class Notice(NamedTuple):
    """Something that whoever trains should know about a column."""

    column: str
    code: str
    message: str
    rows: tuple[int, ...] = ()


@dataclass(frozen=True)
class Trained:
    imputer: Imputer
    markers: dict[str, dict[str, int]]
    """For each column, how often each marker was met."""
    notices: list[Notice]


def fit(
    table: Any,
    preset: str = "default",
    parameters: Parameters | None = None,
    seed: int = 0,
    threads: int | None = None,
    ignore: Iterable[Hashable] = (),
    kinds: Mapping[Any, str] | None = None,
    missing: Iterable[object] | None = None,
    target: Hashable | None = None,
    notations: Mapping[Hashable, Notation] | None = None,
    progress: Progress | None = None,
    time: Hashable | None = None,
    group: Hashable | None = None,
) -> Trained:
    """Text columns that have a notation get their kind from their text. Others stay text."""
    seed, threads, tell = check_seed(seed), thread_count(threads), progress or _silently
    _check_options(preset, kinds)
    parameters = forest.settle(preset, parameters or {})
    source = _Source(open_table(table), notations or {}, _markers(missing))
    tell(_READING, 0.0)
    target = source.pick(target, "target")
    time = source.pick(time, "time")
    group = source.pick(group, "group")
    findings = source.infer(as_list(ignore), kinds or {}, target)
    schema = Schema((finding.column for finding in findings), source.markers)
    _check_usable(schema)
    tell(_READING, _READING_SHARE / 2)
    _check_time(time, schema, preset)
    matrix, kept = source.read(schema)
    groups = None if group is None else source.label_groups(group)[kept]
    rows = len(matrix) if schema.modelled else max(column.known for column in schema.features)
    method, baselines = forest.METHOD_OF_PRESET[preset], quality.find_baselines(matrix, schema)
    header = Header(preset, method, parameters, seed, rows, schema, baselines, [], time, group)
    header, arrays = (
        _grow(header, matrix, groups, threads, tell) if schema.modelled else (header, {})
    )
    del matrix
    return Trained(
        Imputer(layout.pack(header.to_json(), arrays)),
        {finding.column.name: dict(finding.markers) for finding in findings if finding.markers},
        [notice for finding in findings if (notice := _notice(finding))],
    )


class _Source:
    """A training table. Its columns are visited one at a time, so that little is held twice."""

    def __init__(self, table: Table, notations: Mapping[Hashable, Notation], markers: Markers):
        if not table.length or not table.labels:
            lacking = "columns" if table.length else "rows"
            raise DataError(f"The table has no {lacking}, so there is nothing to train on.")
        refuse_repeats(map(str, table.labels))
        self._table, self.markers = table, markers
        self._positions = {str(label): position for position, label in enumerate(table.labels)}
        self._notations = {str(label): notation for label, notation in notations.items()}

    def pick(self, label: Hashable | None, option: str) -> str | None:
        """The name of the column that an option means, if it was given."""
        if not isinstance(label, Hashable):
            raise OptionError(f"{option} is the name of one column, not a {type(label).__name__}.")
        return None if label is None else pick_name(self._positions, label, option)

    def label_groups(self, name: str) -> Rows:
        """A label for each row, which rows with equal cells share. A gap is a group of its own."""
        cells = as_coded(self._table.cells(self._positions[name]))
        labels: dict[object, int] = {}
        of_distinct = np.full(len(cells.distinct), -1, np.intp)
        for code, cell in enumerate(map(unwrap, cells.distinct)):
            if self.markers.find(cell, any_case=False) is None:
                key = cell.strip() if isinstance(cell, str) else cell
                key = key if isinstance(key, str | int | float) else repr(key)
                of_distinct[code] = labels.setdefault(key, len(labels))
        of_rows = of_distinct[cells.codes]
        of_rows = np.where(of_rows < 0, len(labels) + np.arange(len(of_rows)), of_rows)
        # Numbered by their first rows, so that the kind of table cannot change the model.
        _, first_rows, groups = np.unique(of_rows, return_index=True, return_inverse=True)
        if len(first_rows) == 1:
            raise OptionError(
                f"Column {quoted(name)} cannot be the group: it has one value in every row. Name "
                "the column that says whom a row is about, such as a customer's number."
            )
        return first_rows.argsort().argsort()[groups]

    def infer(
        self, ignore: Iterable[Hashable], kinds: Mapping[Any, str], target: str | None
    ) -> list[Finding]:
        names = self._positions.keys()
        ignored = {pick_name(names, label, "ignore") for label in ignore}
        kinds = {
            pick_name(names, label, "kinds"): _check_kind(kind) for label, kind in kinds.items()
        }
        findings = []
        for name, position in self._positions.items():
            finding = Finding(Column(name, role=IGNORED))
            if name not in ignored:
                cells, notation = self._table.cells(position), self._notations.get(name)
                finding = infer_column(name, cells, kinds.get(name), notation, self.markers)
            if name == target:
                finding.column = _as_target(finding.column)
            findings.append(finding)
        return findings

    def read(self, schema: Schema) -> tuple[Matrix, Rows]:
        """The matrix of the rows that hold a value, and which rows of the table those are."""
        matrix = np.empty((self._table.length, len(schema.modelled)))
        useful, faulty = np.zeros(len(matrix), bool), {}
        for name, codec in schema.codecs.items():
            cells = self._table.cells(self._positions[name])
            reading = read_column(codec, cells, self._notations.get(name, PLAIN))
            if reading.faults:
                faults = [
                    f._replace(code=STRAY) if f.code == UNREADABLE else f for f in reading.faults
                ]
                faulty[name] = Reading(np.empty(0), reading.rows, faults)
            if name in schema.positions:
                matrix[:, schema.positions[name]] = reading.places
                useful |= ~np.isnan(reading.places)
        raise_faults(faulty)
        return matrix if useful.all() else matrix[useful], useful.nonzero()[0]


def _grow(
    header: Header, matrix: Matrix, groups: Rows | None, threads: int, tell: Progress
) -> tuple[Header, Arrays]:
    grown = forest.grow(
        header.method,
        matrix,
        header.shape,
        header.parameters,
        seed=header.seed,
        threads=threads,
        progress=lambda phase, done: tell(phase, _READING_SHARE + (1 - _READING_SHARE) * done),
        groups=groups,
    )
    held_out = grown.held_out
    scores = quality.score(held_out, header.schema, header.baselines) if held_out else []
    return replace(header, parameters=grown.parameters, scores=scores), grown.forest.arrays


def _silently(phase: str, done: float) -> None:
    pass


def _markers(missing: Iterable[object] | None) -> Markers:
    given = DEFAULT_MARKERS if missing is None else as_list(missing)
    return Markers(write_text(marker, PLAIN) for marker in map(unwrap, given) if marker is not None)


def _check_options(preset: object, kinds: object) -> None:
    if not isinstance(preset, str):
        raise OptionError(
            "The argument after the table is a preset's name. Name a label column as target=."
        )
    if not isinstance(kinds, Mapping | None):
        raise OptionError('kinds is a dict from columns to kinds, such as {"JOB": "category"}.')


def _check_time(name: str | None, schema: Schema, preset: str) -> None:
    if name is None:
        return
    if forest.METHOD_OF_PRESET[preset] == "paper":
        raise OptionError(f"Preset {preset} knows nothing of time. Train with the default preset.")
    column = next(column for column in schema.columns if column.name == name)
    if column.role != FEATURE:
        why = "it is the target" if column.role == TARGET else _LEFT_OUT[column.role]
    elif not column.varies:
        why = "it has fewer than two values"
    elif not schema.codecs[name].is_ordered:
        why = f"its kind is {column.kind}, which has no order"
    else:
        return
    raise OptionError(
        f"Column {quoted(name)} cannot be the time: {why}. Name a column of dates, years or "
        "counts that grow, and set its kind if it is text."
    )


def _check_kind(kind: str) -> str:
    if kind not in KINDS:
        raise OptionError(f"There is no kind {quoted(kind)}. Use one of {', '.join(KINDS)}.")
    return kind


def _as_target(column: Column) -> Column:
    if column.role != FEATURE or not column.varies:
        why = "it has fewer than two values" if column.role == FEATURE else _LEFT_OUT[column.role]
        raise OptionError(f"Column {quoted(column.name)} cannot be the target: {why}.")
    return replace(column, role=TARGET)


def _check_usable(schema: Schema) -> None:
    if not schema.features:
        raise DataError(
            f"No column is left to fill: {listed(schema.names)} are all ignored, left out or the "
            "target. Set a column's kind to model it all the same."
        )
    if len(schema.modelled) > MAX_COLUMNS:
        raise DataError(
            f"The table has {len(schema.modelled):,} columns that vary, and a model takes at most "
            f"{MAX_COLUMNS:,}. Ignore some."
        )


def _notice(finding: Finding) -> Notice | None:
    column = finding.column
    named = f"Column {quoted(column.name)}"
    if column.role in (IGNORED, TARGET):
        return None
    fate = "is a category" if column.role == FEATURE else "is left out"
    if finding.text_dates:
        message = (
            f"{named} is text and {fate}, though its cells look like dates. If it is meant to "
            "hold dates, set its kind to date or datetime."
        )
        return Notice(column.name, "text_dates", message)
    if finding.words is not None:
        message = (
            f"{named} is text and {fate}, though {'most' if finding.words else 'all'} of its "
            "cells look like numbers. If it is meant to hold numbers, set its kind to number."
        )
        return Notice(column.name, "mostly_numbers", message, tuple(finding.words))
    if column.role != FEATURE:
        message = (
            f"{named} is left out, and is never filled: {_LEFT_OUT[column.role]}. "
            "To model it all the same, set its kind."
        )
        return Notice(column.name, "left_out", message)
    if column.is_empty:
        message = f"{named} has no known value, so its gaps will stay gaps."
        return Notice(column.name, EMPTY_COLUMN, message)
    if column.kind in DATE_KINDS:
        message = (
            f"{named} holds dates. Later ones will count as the last seen in training, and none "
            "will be filled later than that, so train again from time to time."
        )
        return Notice(column.name, "dates", message)
    if _looks_like_serial_dates(column):
        message = (
            f"{named} looks like a spreadsheet's day numbers, and is read and filled as numbers. "
            "To have dates, convert it first."
        )
        return Notice(column.name, "serial_dates", message)
    return None


def _looks_like_serial_dates(column: Column) -> bool:
    """The range alone would also fit many a salary, so the name must speak of a date too."""
    first, last = _SERIAL_DAYS
    words = map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column.name))
    in_range = column.axis is not None and first <= column.axis.low <= column.axis.high <= last
    return in_range and not _DATE_WORDS.isdisjoint(words)
