"""Filling dicts, with no data frame in between. This is the path of every JSON request."""

from __future__ import annotations

import threading
from collections.abc import Collection, Mapping, Sequence
from operator import itemgetter
from typing import Any

from faircut.columns import PLAIN, write_text
from faircut.filling.applicability import NOT_APPLICABLE, Applicability
from faircut.filling.reader import Gap, Note, Record, RowReader, sort_notes
from faircut.forest.contract import Matrix, Prediction
from faircut.imputer import Imputer
from faircut.options import NO_OPTIONS, Options
from faircut.parallel import spread
from faircut.tables import as_record

Warnings = list[dict[str, Any]]
Gaps = list[list[Gap]]
"""The gaps of each record."""


class RecordFiller:
    """May be used from many threads at once. With `json`, filled dates are ISO text."""

    def __init__(self, imputer: Imputer, json: bool = False) -> None:
        schema = imputer.schema
        self._imputer = imputer
        self._schema = schema
        self._reader = RowReader(schema, as_json=json)
        self._read = self._reader.read
        self._applicability = Applicability(imputer)
        self._ordered = frozenset(name for name, codec in schema.codecs.items() if codec.is_ordered)
        self._per_thread = threading.local()

    def fill(self, record: Mapping[Any, Any]) -> tuple[Record, list[str], Warnings]:
        """A filled copy of a record, the names of what was filled, and warnings."""
        try:
            row, fill_row = self._per_thread.row
        except AttributeError:
            array, fill_row = self._imputer.forest.row_filler()
            row, _ = self._per_thread.row = array.data, fill_row
        record = record.copy() if type(record) is dict else as_record(record, 0)
        notes: list[Note] = []
        gaps = self._read(record, row, 0, 0, notes)
        warnings = sort_notes(notes, [record]) if notes else []
        imputed = []
        if gaps:
            if self._applicability.conditions:
                given = row.tolist()
                fill_row()
                gaps = self._applicable(record, 0, gaps, gaps, given, row, warnings)
            else:
                fill_row()
            for key, name, at, write in gaps:
                record[key] = write(row[at])
                imputed.append(name)
        return record, imputed, warnings

    def one(self, record: Mapping[Any, Any], options: Options = NO_OPTIONS) -> dict[str, Any]:
        """As `many` for a copy of one record, with each list replaced by its only entry."""
        try:
            matrix, row = self._per_thread.matrix
        except AttributeError:
            matrix = self._imputer.blank(1)
            _, row = self._per_thread.matrix = matrix, matrix[0].data
        records = [record.copy() if type(record) is dict else as_record(record, 0)]
        wanted = self._schema.select(options.columns)
        notes: list[Note] = []
        gaps = [self._read(records[0], row, 0, 0, notes)]
        warnings = (
            sort_notes(notes, records, 0, options.invalid == "impute", wanted) if notes else []
        )
        answer: dict[str, Any] = {"record": records[0]}
        for key, (entry,) in self._answer(
            records, gaps, matrix, options, wanted, 0, warnings
        ).items():
            answer[key] = entry
        return answer | {"warnings": warnings} if warnings else answer

    def many(
        self,
        records: Sequence[Record],
        options: Options = NO_OPTIONS,
        first_row: int = 0,
        threads: int = 1,
    ) -> dict[str, Any]:
        """Fill the records themselves, so a caller who keeps them passes copies.

        The answer has a list with an entry for each record under "records", "imputed" and each
        extra that the options ask for, and "warnings" if there are any. `first_row` counts in
        faults, warnings and draws, so that the pieces of a batch add up.
        """
        wanted = self._schema.select(options.columns)
        matrix = self._imputer.blank(len(records))
        notes: list[Note] = []
        gaps = self._reader.read_all(records, matrix, first_row, notes)
        warnings = sort_notes(notes, records, first_row, options.invalid == "impute", wanted)

        def answer_piece(piece: slice) -> dict[str, list[Any]]:
            start = first_row + piece.start
            return self._answer(
                records[piece], gaps[piece], matrix[piece], options, wanted, start, warnings
            )

        answer: dict[str, Any] = {"records": records}
        probable = self._probable(gaps, wanted) if options.probabilities else ()
        pieces = self._imputer.pieces(len(matrix), threads, options, probable)
        for lists in spread(answer_piece, pieces, threads):
            for key, entries in lists.items():
                answer.setdefault(key, []).extend(entries)
        if warnings:
            answer["warnings"] = sorted(warnings, key=itemgetter("index"))
        return answer

    def _answer(
        self,
        records: Sequence[Record],
        gaps: Gaps,
        given: Matrix,
        options: Options,
        wanted: Collection[str],
        first_row: int,
        warnings: Warnings,
    ) -> dict[str, list[Any]]:
        """Predict rows, fill their records, add to the warnings, and return the other lists."""
        asked = gaps
        if options.columns is not None:
            asked = [[gap for gap in row if gap[1] in wanted] for row in gaps]
        gapped = {gap[1] for row in asked for gap in row} if options.interval else ()
        probable = self._probable(asked, wanted) if options.probabilities else ()
        found = self._imputer.predict(given, options, gapped, probable, first_row)
        filled = asked
        if self._applicability.conditions:
            rows = zip(records, asked, gaps, _rows(given), _rows(found.filled), strict=True)
            filled = [
                self._applicable(record, index, own, every, before, after, warnings)
                for index, (record, own, every, before, after) in enumerate(rows, first_row)
            ]
        lists: dict[str, list[Any]] = {"imputed": _write_fills(records, filled, found.filled)}
        if found.lower is not None and found.upper is not None:
            lists["intervals"] = self._intervals(filled, found.lower, found.upper)
        if options.probabilities:
            lists["probabilities"] = self._probabilities(filled, found, probable)
        if found.draws is not None:
            lists["draws"] = _draws(asked, found.draws)
            if self._applicability.conditions and self._applicability.keeps_gaps:
                self._blank_inapplicable(lists["draws"], gaps, given, found.draws)
        return lists

    def _probable(self, gaps: Gaps, wanted: Collection[str]) -> list[str]:
        """The wanted columns that have gaps and probabilities."""
        names = {gap[1] for row in gaps for gap in row}
        return sorted(n for n in names if n in wanted and self._schema.codecs[n].outcomes)

    def _applicable(
        self,
        record: Record,
        index: int,
        asked: list[Gap],
        gaps: list[Gap],
        given: Any,
        completed: Any,
        warnings: Warnings,
    ) -> list[Gap]:
        """Warn of the asked gaps that are not applicable, and return those to be filled."""
        names = self._applicability.in_row([gap[1] for gap in gaps], given, completed)
        if not names:
            return asked
        for key, name, _, _ in asked:
            if name in names:
                warnings.append({"index": index, "column": name, "code": NOT_APPLICABLE})
                record.setdefault(key, None)
        if self._applicability.keeps_gaps:
            return [gap for gap in asked if gap[1] not in names]
        return asked

    def _blank_inapplicable(
        self, answers: list[list[Record]], gaps: Gaps, given: Matrix, draws: Matrix
    ) -> None:
        """Each draw is judged by its own row. A null replaces the fill, where absence would not."""
        for index, (row_gaps, row) in enumerate(zip(gaps, _rows(given), strict=True)):
            names = [gap[1] for gap in row_gaps]
            for cells, drawn in zip(answers[index], draws[:, index].tolist(), strict=True):
                for name in self._applicability.in_row(names, row, drawn):
                    if name in cells:
                        cells[name] = None

    def _intervals(self, gaps: Gaps, lower: Matrix, upper: Matrix) -> list[Record]:
        ordered, lows, highs = self._ordered, lower.ravel().data, upper.ravel().data
        return [
            {
                name: [write(lows[start + at]), write(highs[start + at])]
                for _, name, at, write in row
                if name in ordered
            }
            for start, row in zip(range(0, len(lows), lower.shape[1]), gaps, strict=True)
        ]

    def _probabilities(
        self, gaps: Gaps, found: Prediction, probable: Collection[str]
    ) -> list[Record]:
        tables = {
            name: (
                [write_text(outcome, PLAIN) for outcome in self._schema.codecs[name].outcomes],
                self._imputer.probabilities_in(found, name),
            )
            for name in probable
        }
        return [
            {
                name: dict(zip(tables[name][0], tables[name][1][index].tolist(), strict=True))
                for _, name, _, _ in row
                if name in tables
            }
            for index, row in enumerate(gaps)
        ]


def _rows(matrix: Matrix) -> list[Any]:
    """Views of each row, through which Python reads floats faster than through NumPy."""
    flat, width = matrix.ravel().data, matrix.shape[1]
    return [flat[start : start + width] for start in range(0, len(flat), width)]


def _write_fills(records: Sequence[Record], gaps: Gaps, filled: Matrix) -> list[list[str]]:
    flat, width = filled.ravel().data, filled.shape[1]
    start, imputed = 0, []
    for record, row_gaps in zip(records, gaps, strict=True):
        names = []
        for key, name, at, write in row_gaps:
            record[key] = write(flat[start + at])
            names.append(name)
        imputed.append(names)
        start += width
    return imputed


def _draws(gaps: Gaps, draws: Matrix) -> list[list[Record]]:
    flat = draws.ravel().data
    _, rows, width = draws.shape
    return [
        [
            {name: write(flat[start + at]) for _, name, at, write in row}
            for start in range(index * width, len(flat), rows * width)
        ]
        for index, row in enumerate(gaps)
    ]
