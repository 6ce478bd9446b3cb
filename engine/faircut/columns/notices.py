"""What whoever trains a model should know about a column, each with the option that settles it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from faircut.columns import dates
from faircut.columns.column import FEATURE, FREE_TEXT, IDENTIFIER, IGNORED, UNSUPPORTED, Column
from faircut.columns.evidence import FEW, Evidence, fits, has_codes, total
from faircut.columns.kinds import KINDS
from faircut.columns.notation import PLAIN
from faircut.columns.status import EMPTY_COLUMN
from faircut.errors import MAX_FAULTS, quoted

LEFT_OUT = {
    IGNORED: "it is ignored",
    IDENTIFIER: "it has so many different texts that it looks like an identifier",
    FREE_TEXT: "it looks like free text",
    UNSUPPORTED: "its cells are not numbers, text, booleans or dates",
}
"""Why a column of each role is not in the model."""

_SERIAL_DAYS = (10_000, 73_000)  # 1927 to 2099, as spreadsheets count days
_DATE_WORDS = frozenset({"date", "datetime", "timestamp", "dob", "datum", "fecha"})


@dataclass(frozen=True)
class Notice:
    column: str
    code: str
    message: str
    """The notice in words, with the way out as the Python library spells it."""
    rows: tuple[int, ...] = ()
    """The first rows that show it, if only some do."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """What another entrance needs to word the notice with its own options."""


def find_notices(column: Column, evidence: Evidence) -> list[Notice]:
    """The notices about a column that has just been inferred from this evidence."""
    notice = (
        _misread_text(column, evidence)
        or _never_filled(column)
        or _clamped_dates(column)
        or _serial_dates(column)
    )
    return [notice] if notice else []


def _notice(
    column: Column, code: str, text: str, rows: tuple[int, ...] = (), **data: Any
) -> Notice:
    return Notice(column.name, code, f"Column {quoted(column.name)} {text}", rows, data)


def _misread_text(column: Column, evidence: Evidence) -> Notice | None:
    """Text that became a category or an identifier, though it spells numbers or dates."""
    if KINDS[column.kind].dimension != "category" or column.role == UNSUPPORTED or evidence.kind:
        return None
    if evidence.coded.declared and evidence.notation is None:
        return None
    fate = "is text and is a category" if column.role == FEATURE else "is text and is left out"
    if all(dates.is_date(str(cell).strip()) for cell, _ in evidence.known):
        text = (
            f"{fate}, though its cells look like dates. If it is meant to hold dates, set its kind "
            "to date or datetime."
        )
        return _notice(column, "text_dates", text)
    if (rows := _rows_of_words(evidence)) is not None:
        text = (
            f"{fate}, though {'most' if rows else 'all'} of its cells look like numbers. If it is "
            "meant to hold numbers, set its kind to number."
        )
        return _notice(column, "mostly_numbers", text, rows)
    return None


def _rows_of_words(evidence: Evidence) -> tuple[int, ...] | None:
    """The first rows that are not numbers, or None unless most cells are."""
    known, cells = evidence.known, evidence.coded
    read = (evidence.notation or PLAIN).number
    words = {cell for cell, _ in known if not fits(cell, read)}
    in_words = sum(count for cell, count in known if cell in words)
    if 2 * in_words >= total(known) or (not words and len(known) < FEW):
        return None
    texts = [str(cell).strip() for cell, _ in known]
    if has_codes(texts) and all(map(str.isalnum, texts)):
        return None
    is_word = np.array([isinstance(cell, str) and cell in words for cell in cells.distinct])
    return tuple(is_word[cells.codes].nonzero()[0][:MAX_FAULTS].tolist())


def _never_filled(column: Column) -> Notice | None:
    if column.role != FEATURE:
        text = (
            f"is left out, and is never filled: {LEFT_OUT[column.role]}. "
            "To model it all the same, set its kind."
        )
        return _notice(column, "left_out", text)
    if column.is_empty:
        return _notice(column, EMPTY_COLUMN, "has no known value, so its gaps will stay gaps.")
    return None


def _clamped_dates(column: Column) -> Notice | None:
    if KINDS[column.kind].dimension != "moment":
        return None
    text = (
        "holds dates. Later ones will count as the last seen in training, and none will be filled "
        "later than that, so train again from time to time."
    )
    return _notice(column, "dates", text)


def _serial_dates(column: Column) -> Notice | None:
    """The range alone would also fit many a salary, so the name must speak of a date too."""
    first, last = _SERIAL_DAYS
    in_range = column.axis is not None and first <= column.axis.low <= column.axis.high <= last
    if not in_range or _DATE_WORDS.isdisjoint(_words_of(column.name)):
        return None
    text = (
        "looks like a spreadsheet's day numbers, and is read and filled as numbers. "
        "To have dates, convert it first."
    )
    return _notice(column, "serial_dates", text)


def _words_of(name: str) -> list[str]:
    """The words of a name in snake case or camel case, in small letters."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
