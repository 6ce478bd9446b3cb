"""The library's faults of cells, told with the file's name, its row numbers and the way out."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from faircut.internal import CellError, Fault, Unreadable, dates, quoted, read_number
from faircut_app.files.errors import FileError
from faircut_app.files.tables.notations import DECIMAL_REMEDY
from faircut_app.files.tables.reader import TableReader

_MOST_ROWS = 6
_MOST_MARKERS = 3  # more kinds of stray text than this are mistakes, not ways to write a gap
_LONGEST_MARKER = 20


@contextmanager
def located(
    table: TableReader,
    rows: NDArray[np.int64],
    markers: Iterable[str],
    first: int = 0,
    may_fill: bool = False,
) -> Iterator[None]:
    """The library counts `rows` from `first`. A new --missing must repeat the `markers`."""
    try:
        yield
    except CellError as error:
        numbers = [rows[fault.index - first] for fault in error.faults]
        column, cause = quoted(error.faults[0].column), error.faults[0].message
        message = f"{table.name}, {table.unit} {numbers[0]}, column {column}: {cause}."
        if error.count > 1:
            listed = list_rows(table, numbers, more=error.count > len(numbers))
            message += f" At least {error.count:,} cells cannot be read, in {listed}."
        raise FileError(message, _remedy(error.faults, markers, may_fill)) from error


def list_rows(table: TableReader, rows: Iterable[int], more: bool = False) -> str:
    numbers = [str(row) for row in dict.fromkeys(rows)]
    if more or len(numbers) > _MOST_ROWS:
        numbers = [*numbers[:_MOST_ROWS], "more"]
    if len(numbers) == 1:
        return f"{table.unit} {numbers[0]}"
    return f"{table.unit}s {', '.join(numbers[:-1])} and {numbers[-1]}"


def argument(text: str) -> str:
    """A user's text as it would be typed in a shell."""
    return shlex.quote(text) if text.isprintable() else quoted(text)


def _remedy(faults: Sequence[Fault], markers: Iterable[str], may_fill: bool) -> str:
    first = faults[0]
    if first.code == "ambiguous":
        is_day = dates.is_date(str(first.cell).strip())
        return "Pass --day-first or --month-first." if is_day else DECIMAL_REMEDY
    if first.code != "infinite" and _is_spelled_otherwise(first):
        return "It is not spelled as the rest of its column is. Write all its cells in one way."
    ways = ["Fix the cell" if len(faults) == 1 else "Fix the cells"]
    texts = list(dict.fromkeys(str(fault.cell).strip() for fault in faults))
    if len(texts) <= _MOST_MARKERS and max(map(len, texts)) <= _LONGEST_MARKER:
        flags = " ".join(f"--missing {argument(text)}" for text in [*texts, *markers])
        ways.append(f"pass {flags} to read such text as a gap")
    elif first.message.endswith("a date") and all(t.replace(".", "").isdigit() for t in texts):
        return "Numbers are not read as dates. Format the cells as dates, and save the file again."
    if first.code == "stray":
        ways.append(f"pass --kind {argument(f'{first.column}=category')}")
    if may_fill:
        ways.append("pass --invalid impute to fill whatever cannot be read")
    return f"{', or '.join(ways)}."


def _is_spelled_otherwise(fault: Fault) -> bool:
    """Whether the other decimal mark, or the other order of day and month, would read the cell."""
    for decimal, day_first in ((".", True), (",", False)):
        with suppress(Unreadable):
            if fault.message.endswith("a number"):
                read_number(fault.cell, decimal)
                return True
            if fault.message.endswith("a date"):
                dates.read_moment(fault.cell, day_first)
                return True
    return False
