"""The errors and warnings for faults in a user's data, options or model file."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import NamedTuple

MAX_FAULTS = 20
_MAX_QUOTED = 60  # characters of a user's text that a message repeats


class FaircutError(Exception):
    """Base of every error that names a fault of the input rather than of faircut."""


class DataError(FaircutError, ValueError):
    """A table or record cannot be read."""


class OptionError(FaircutError, ValueError):
    """An option is unknown or out of range, or asks for what this model cannot give."""


class ModelFileError(FaircutError):
    """A model file is missing, damaged, or from a newer release."""


class FaircutWarning(UserWarning):
    """The work was done, but something in the data deserves a look."""


class Fault(NamedTuple):
    """One cell that cannot be read."""

    index: int  # type: ignore[assignment]
    column: str
    code: str
    cell: object
    message: str
    reason: str | None = None
    """What suggests a way out: the cell may be read with either "day_order" or "decimal_mark", it
    has an "other_spelling" than the rest of its column, or it is a number, a "serial_date"."""


_AS_GAPS = 'pass invalid="impute" to take such cells as gaps.'
_WAYS_OUT = {
    "unreadable": f"Fix the cell, make it a gap, or {_AS_GAPS}",
    "infinite": f"Fix the cell, make it a gap, or {_AS_GAPS}",
    "ambiguous": "Write numbers as 1234.5 and dates as 2024-12-31.",
    "stray": "Fix the cell, list its text under `missing`, set the column's kind in `kinds`, or "
    + _AS_GAPS,
}


class CellError(DataError):
    """Cells cannot be read.

    Attributes:
        faults: The first of them, by row.
        count: How many there are in all.
        columns: For each faulty column, how many it has, and its own first faults.
    """

    def __init__(
        self, faults: Iterable[Fault], count: int, counts: Mapping[str, int] | None = None
    ) -> None:
        ordered = sorted(faults, key=lambda fault: fault.index)
        self.faults = ordered[:MAX_FAULTS]
        self.count = count
        by_column: dict[str, list[Fault]] = {}
        for fault in ordered:
            by_column.setdefault(fault.column, []).append(fault)
        self.columns = {
            name: (counts[name] if counts else len(own), own) for name, own in by_column.items()
        }
        super().__init__(self.faults, count)

    def __str__(self) -> str:
        first, *others = self.faults
        text = f"Row {first.index}, column {quoted(first.column)}: {first.message}."
        if others:
            rows = ", ".join(map(str, dict.fromkeys(fault.index for fault in others[:5])))
            text += f" {self.count:,} cells cannot be read; the next are in row {rows}."
        if len(self.columns) > 1:
            each = [
                f"{quoted(name)} ({count:,}, such as {quoted(faults[0].cell)})"
                for name, (count, faults) in self.columns.items()
            ]
            more = f" and {len(each) - MAX_FAULTS:,} more" if each[MAX_FAULTS:] else ""
            text += f" They are in the columns {', '.join(each[:MAX_FAULTS])}{more}."
        return f"{text} {_WAYS_OUT[first.code]}"


def quoted(value: object) -> str:
    """A user's name or cell for a message: short, on one line, with no control codes."""
    if isinstance(value, list | tuple | dict | set):
        return "a nested object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 4 * _MAX_QUOTED:
        return "a very long integer"
    text = str(value)
    if len(text) > _MAX_QUOTED:
        text = text[:_MAX_QUOTED] + "..."
    shown = json.dumps(text, ensure_ascii=not text.isprintable())
    return shown if isinstance(value, str) else shown[1:-1]


def listed(names: Iterable[object], most: int = 8) -> str:
    """The first few of many names, for a message."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(str(name)) for name in names[:most]) + more
