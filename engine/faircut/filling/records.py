"""Filling dicts, with no data frame in between. This is the path of every JSON request."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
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

_EXTRAS = {"intervals": "interval", "probabilities": "probabilities", "draws": "draws"}
"""The keys that an answer may gain, each with the option that asks for it."""
_name_of = itemgetter(1)  # a gap's


class RecordFiller:
    """Fills one model's records, from any number of threads.

    With `json`, filled dates and durations are ISO 8601 text.
    """

    def __init__(self, imputer: Imputer, json: bool = False) -> None:
        schema = imputer.schema
        self._imputer = imputer
        self._schema = schema
        self._reader = RowReader(schema, as_json=json)
        self._read = self._reader.read
        self._applicability = Applicability(imputer)
        self._ordered = frozenset(name for name, codec in schema.codecs.items() if codec.is_ordered)
        self._outcomes: dict[str, list[str]] = {}
        self._per_thread = threading.local()

    def fill(self, record: Mapping[Any, Any]) -> tuple[Record, list[str], Warnings]:
        """Return a filled copy of a record, the names of what was filled, and warnings."""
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
        """Answer as `many` does for a copy of one record, with each list's only entry for it."""
        try:
            matrix, row = self._per_thread.matrix
        except AttributeError:
            matrix = self._imputer.blank(1)
            _, row = self._per_thread.matrix = matrix, matrix[0].data
        record = record.copy() if type(record) is dict else as_record(record, 0)
        notes: list[Note] = []
        gaps = asked = self._read(record, row, 0, 0, notes)
        wanted = None
        if options.columns is not None:
            wanted = self._schema.select(options.columns)
            asked = [gap for gap in gaps if gap[1] in wanted]
        warnings = []
        if notes:
            warnings = sort_notes(notes, [record], 0, options.invalid == "impute", wanted)
        names = list(map(_name_of, asked))
        probable = self._probable(names) if options.probabilities else ()
        found = self._imputer.predict(matrix, options, names, probable)
        answer = self._answer(record, 0, asked, gaps, matrix, found, 0, options, warnings)
        if warnings:
            answer["warnings"] = warnings
        return answer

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
        gaps = asked = self._reader.read_all(records, matrix, first_row, notes)
        warnings = sort_notes(notes, records, first_row, options.invalid == "impute", wanted)
        if options.columns is not None:
            asked = [[gap for gap in row if gap[1] in wanted] for row in gaps]
        extras = [key for key, option in _EXTRAS.items() if getattr(options, option)]
        names = set(map(_name_of, chain.from_iterable(asked))) if extras else set()
        probable = self._probable(names) if options.probabilities else ()

        def answer_piece(piece: slice) -> dict[str, list[Any]]:
            given, start = matrix[piece], first_row + piece.start
            found = self._imputer.predict(given, options, names, probable, start)
            if not (extras or self._applicability.conditions):
                return {"imputed": _write_fills(records[piece], asked[piece], found.filled)}
            rows = enumerate(zip(records[piece], asked[piece], gaps[piece], strict=True))
            answers = [
                self._answer(record, start + row, own, every, given, found, row, options, warnings)
                for row, (record, own, every) in rows
            ]
            return {key: [one[key] for one in answers] for key in ("imputed", *extras)}

        answer: dict[str, Any] = {"records": records}
        pieces = self._imputer.pieces(len(matrix), threads, options, probable)
        for lists in spread(answer_piece, pieces, threads):
            for key, entries in lists.items():
                answer.setdefault(key, []).extend(entries)
        if warnings:
            answer["warnings"] = sorted(warnings, key=itemgetter("index"))
        return answer

    def _answer(
        self,
        record: Record,
        index: int,
        asked: list[Gap],
        gaps: list[Gap],
        given: Matrix,
        found: Prediction,
        row: int,
        options: Options,
        warnings: Warnings,
    ) -> dict[str, Any]:
        """Fill a record from its row of a prediction, and add its extras.

        `asked` are those of its gaps that the caller wants filled, and `index` is its position for
        warnings. Plain loops are used, since a comprehension costs a call.
        """
        filled, lower, upper, _, draws = found
        start, applicability, applicable = row * filled.shape[1], self._applicability, asked
        if applicability.conditions and asked:
            before, after = given[row].data, filled[row].data
            applicable = self._applicable(record, index, asked, gaps, before, after, warnings)
        imputed: list[str] = []
        answer: dict[str, Any] = {"record": record, "imputed": imputed}
        for key, name, at, write in applicable:
            record[key] = write(filled.item(start + at))
            imputed.append(name)
        if lower is not None and upper is not None:
            ends = answer["intervals"] = {}
            for _, name, at, write in applicable:
                if name in self._ordered:
                    ends[name] = [write(lower.item(start + at)), write(upper.item(start + at))]
        if options.probabilities:
            shares = answer["probabilities"] = {}
            for name in self._probable(imputed):
                each = self._imputer.probabilities_in(found, name)[row].tolist()
                shares[name] = dict(zip(self._outcomes[name], each, strict=True))
        if draws is not None:
            drawn: list[Record] = [{} for _ in range(len(draws))]
            for _, name, at, write in asked:
                for cells, encoded in zip(drawn, draws[:, row, at].tolist(), strict=False):
                    cells[name] = write(encoded)
            if applicability.keeps_gaps and applicability.conditions:
                self._blank_inapplicable(drawn, gaps, given[row], draws[:, row])
            answer["draws"] = drawn
        return answer

    def _probable(self, names: Iterable[str]) -> list[str]:
        """Pick the columns that have probabilities, and spell their outcomes on first use."""
        probable = []
        for name in names:
            if name not in self._outcomes:
                outcomes = self._schema.codecs[name].outcomes
                self._outcomes[name] = [write_text(outcome, PLAIN) for outcome in outcomes]
            if self._outcomes[name]:
                probable.append(name)
        return probable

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
        names = self._applicability.in_row(set(map(_name_of, gaps)), given, completed)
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
        self, drawn: list[Record], gaps: list[Gap], given: Matrix, draws: Matrix
    ) -> None:
        """Set the cells that do not apply in their own draw to null.

        Callers lay a draw over the filled record, where an absent key would leave the fill.
        """
        names = set(map(_name_of, gaps))
        for cells, completed in zip(drawn, draws, strict=True):
            for name in self._applicability.in_row(names, given.data, completed.data):
                if name in cells:
                    cells[name] = None


def _write_fills(
    records: Sequence[Record], gaps: list[list[Gap]], filled: Matrix
) -> list[list[str]]:
    """Fill records that need no extras, at the least cost, and name what was filled in each."""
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
