"""Averaging a caller's function over draws of each row's gaps."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from faircut.columns import Fill
from faircut.errors import OptionError
from faircut.filling.batch import Batch
from faircut.filling.reader import Record
from faircut.filling.records import RecordFiller
from faircut.filling.warning import Cause, causes_in_records, causes_in_table
from faircut.forest.contract import Matrix
from faircut.imputer import Imputer
from faircut.options import Options
from faircut.tables import as_record, open_table

# Of one table that the function is given, unless a single row's draws have more.
_MOST_CELLS = 4_000_000
_MOST_CELLS_IN_DICTS = 400_000


class Stack(NamedTuple):
    """A run of rows as the first draw completes them, then as the second does, and so on."""

    table: Any
    rows: int
    """How many rows one draw has."""
    warnings: list[Cause]


def stack_table(imputer: Imputer, table: Any, options: Options, threads: int) -> Iterator[Stack]:
    """Draw a table's gaps, and yield its runs of rows as stacks of the table's own type."""
    view = open_table(table, imputer.schema)
    draws = options.draws or 1
    width = max(len(view.labels), imputer.schema.width)
    for start, stop in _runs(view.length, _MOST_CELLS // (draws * width)):
        rows = np.arange(start, stop)
        part = table if len(rows) == view.length else view.take(rows)
        batch = Batch(imputer, part, options=options, first_row=start, threads=threads)
        answer = batch.predict()
        fills = {
            name: _stacked([draw[name] for draw in answer.draws], len(rows))
            for name in answer.fills
        }
        repeated = open_table(view.take(np.tile(rows, draws)), imputer.schema)
        yield Stack(batch.table(fills, repeated), len(rows), causes_in_table(answer.flags))


def stack_records(
    imputer: Imputer, filler: RecordFiller, records: Sequence[Any], options: Options, threads: int
) -> Iterator[Stack]:
    """Draw the records' gaps, and yield runs of them as stacks that are lists of dicts."""
    draws = options.draws or 1
    for start, stop in _runs(len(records), _MOST_CELLS_IN_DICTS // (draws * imputer.schema.width)):
        copies = [as_record(records[index], index) for index in range(start, stop)]
        answer = filler.many(copies, options, start, threads)
        completed = [
            _completed(imputer, record, cells)
            for record, cells in zip(copies, answer["draws"], strict=True)
        ]
        stacked = [each[draw] for draw in range(draws) for each in completed]
        yield Stack(stacked, len(copies), causes_in_records(answer.get("warnings", ())))


def mean_answer(function: Callable[[Any], Any], stack: Stack, draws: int) -> Matrix:
    """The mean over draws of the function's answers for each row of a stack."""
    answer = function(stack.table)
    try:
        numbers = np.asarray(answer, np.float64)
    except (TypeError, ValueError) as error:
        raise OptionError(
            "average needs a function that answers with numbers, such as a classifier's "
            "predict_proba rather than its predict."
        ) from error
    if numbers.shape[:1] != (draws * stack.rows,):
        raise OptionError(
            f"The function was given {draws * stack.rows:,} rows, and its answer has the shape "
            f"{numbers.shape}. It must give a number, or a row of numbers, for each."
        )
    mean: Matrix = numbers.reshape(draws, stack.rows, *numbers.shape[1:]).mean(axis=0)
    return mean


def _runs(rows: int, most: int) -> Iterable[tuple[int, int]]:
    """Where each run of rows starts and stops. No rows make one empty run."""
    most = max(most, 1)
    return ((start, min(start + most, rows)) for start in range(0, max(rows, 1), most))


def _stacked(draws: list[Fill], rows: int) -> Fill:
    return replace(
        draws[0],
        rows=np.concatenate([fill.rows + at * rows for at, fill in enumerate(draws)]),
        encoded=np.concatenate([fill.encoded for fill in draws]),
    )


def _completed(imputer: Imputer, record: Record, draws: list[Record]) -> list[Record]:
    """A filled record with each draw's cells in place of the fills, under its own keys."""
    if draws[0].keys() <= record.keys():
        return [record | cells for cells in draws]
    keys = imputer.schema.match(record)
    return [record | {keys.get(name, name): cells[name] for name in cells} for cells in draws]
