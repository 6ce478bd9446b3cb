"""Filling dicts, with no data frame in between. This is the path of every JSON request."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from typing import Any

from faircut.columns.notation import PLAIN, write_text
from faircut.columns.rows import Gap, Note, Record, RowReader, sort_notes
from faircut.forest.contract import Matrix
from faircut.imputer import Imputer
from faircut.options import NO_OPTIONS as NO_OPTIONS
from faircut.options import Options, is_lenient
from faircut.parallel import spread
from faircut.tables.dicts import as_record


class RecordFiller:
    """May be used from many threads at once. With `json`, filled dates are ISO text."""

    def __init__(self, imputer: Imputer, json: bool = False) -> None:
        self._imputer, self._schema = imputer, imputer.schema
        self._read = RowReader(imputer.schema, dates_as_text=json).read
        self._per_thread = threading.local()

    def fill(self, record: Mapping[Any, Any]) -> tuple[Record, list[str], list[dict[str, Any]]]:
        """The filled record, the names of what was filled, and warnings."""
        try:
            row, fill_row = self._per_thread.row
        except AttributeError:
            array, fill_row = self._imputer.forest.row_filler()
            row, _ = self._per_thread.row = array.data, fill_row
        record = as_record(record, 0)
        notes: list[Note] = []
        (gaps,) = self._read((record,), row, 0, notes)
        warnings = sort_notes(notes, [record]) if notes else []
        imputed = []
        if gaps:
            fill_row()
            for key, name, at, write in gaps:
                record[key] = write(row[at])
                imputed.append(name)
        return record, imputed, warnings

    def one(self, record: Record, options: Options = NO_OPTIONS) -> dict[str, Any]:
        """As `many`, with each list of answers replaced by its only one."""
        answer = self.many([as_record(record, 0)], options)
        single = {key: part if key == "warnings" else part[0] for key, part in answer.items()}
        return {"record": single.pop("records"), **single}

    def many(
        self,
        records: Sequence[Record],
        options: Options = NO_OPTIONS,
        first_row: int = 0,
        threads: int = 1,
    ) -> dict[str, Any]:
        """Fills the records themselves, so a caller who keeps them passes copies.

        `first_row` counts in faults, warnings and draws, so that pieces of a batch add up.
        """
        wanted = self._schema.select(options.columns)
        matrix = self._imputer.blank(len(records))
        notes: list[Note] = []
        gaps = self._read(records, matrix.reshape(-1).data, first_row, notes)
        warnings = sort_notes(notes, records, first_row, is_lenient(options.invalid), wanted)
        if options.columns is not None:
            gaps = [[gap for gap in row if gap[1] in wanted] for row in gaps]
        extras = self._extras(matrix, gaps, options, first_row)
        parts = [matrix[piece] for piece in self._imputer.pieces(len(matrix), threads)]
        spread(self._imputer.forest.fill, parts, threads)
        answer = {"records": records, "imputed": _write(records, gaps, matrix), **extras}
        return answer | {"warnings": warnings} if warnings else answer

    def _extras(
        self, matrix: Matrix, gaps: list[list[Gap]], options: Options, first_row: int
    ) -> dict[str, Any]:
        extras: dict[str, Any] = {}
        if options.interval is not None:
            extras["intervals"] = self._intervals(matrix, gaps, options.interval)
        if options.probabilities:
            extras["probabilities"] = self._probabilities(matrix, gaps)
        if options.draws is not None:
            extras["draws"] = [[] for _ in gaps]
            for draw in range(options.draws):
                drawn = self._imputer.draw(matrix, options.seed, draw, first_row)
                for draws, row_gaps, row in zip(extras["draws"], gaps, _rows(drawn), strict=True):
                    draws.append({name: write(row[at]) for _, name, at, write in row_gaps})
        return extras

    def _intervals(self, matrix: Matrix, gaps: list[list[Gap]], level: float) -> list[Record]:
        names = {name for row in gaps for _, name, _, _ in row}
        names = {name for name in names if self._schema.codecs[name].column.axis}
        bounds = map(_rows, self._imputer.bounds(matrix, level, names))
        return [
            {
                name: [write(lower[at]), write(upper[at])]
                for _, name, at, write in row
                if name in names
            }
            for row, lower, upper in zip(gaps, *bounds, strict=True)
        ]

    def _probabilities(self, matrix: Matrix, gaps: list[list[Gap]]) -> list[Record]:
        answers: list[Record] = [{} for _ in gaps]
        rows_of: dict[str, list[int]] = {}
        for index, row in enumerate(gaps):
            for _, name, _, _ in row:
                rows_of.setdefault(name, []).append(index)
        for name, codec in self._schema.codecs.items():
            if name in rows_of and codec.outcomes:
                texts = [write_text(outcome, PLAIN) for outcome in codec.outcomes]
                found = self._imputer.probabilities(matrix[rows_of[name]], codec.column)
                for index, shares in zip(rows_of[name], found.tolist(), strict=True):
                    answers[index][name] = dict(zip(texts, shares, strict=True))
        return answers


def _rows(matrix: Matrix) -> list[Any]:
    """Views of each row, through which Python reads and writes floats faster than through NumPy."""
    flat, width = matrix.reshape(-1).data, matrix.shape[1]
    return [flat[start : start + width] for start in range(0, len(flat), width)]


def _write(records: Sequence[Record], gaps: list[list[Gap]], matrix: Matrix) -> list[list[str]]:
    flat, width = matrix.reshape(-1).data, matrix.shape[1]
    start, imputed = 0, []
    for record, row_gaps in zip(records, gaps, strict=True):
        names = []
        for key, name, at, write in row_gaps:
            record[key] = write(flat[start + at])
            names.append(name)
        imputed.append(names)
        start += width
    return imputed
