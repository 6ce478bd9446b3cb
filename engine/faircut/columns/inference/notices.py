"""What whoever trains a model should know about a column, each with the option that settles it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from faircut.columns.column import FEATURE, FREE_TEXT, IDENTIFIER, IGNORED, UNSUPPORTED, Column
from faircut.columns.inference.sentinels import find_sentinels
from faircut.columns.kinds import KINDS
from faircut.columns.kinds.evidence import (
    FEW,
    SCALE_POINTS,
    ColumnEvidence,
    Counted,
    fits,
    has_codes,
    total,
)
from faircut.columns.status import EMPTY_COLUMN
from faircut.columns.text import dates, durations
from faircut.columns.text.notation import PLAIN, write_text
from faircut.columns.text.units import without_unit
from faircut.errors import MAX_FAULTS, quoted

LEFT_OUT = {
    IGNORED: "it is ignored",
    IDENTIFIER: "it has so many different texts that it looks like an identifier",
    FREE_TEXT: "it looks like free text",
    UNSUPPORTED: "its cells are not numbers, text, booleans, dates or durations",
}
"""Why a column of each role is not in the model."""

_SERIAL_DAYS = (10_000, 73_000)  # 1927 to 2099, as spreadsheets count days
_DATE_WORDS = frozenset({"date", "day", "datetime", "timestamp", "dob", "datum", "fecha"})
_DIGIT_DAYS = (1800_01_01, 2199_12_31)
_DIGIT_MONTHS = (1900_01, 2099_12)
_REAL_DAYS = (-718_000, 375_000)  # from 1970: the years 1 and 2999 lie outside
_TIME_WORDS = _DATE_WORDS | {"time", "epoch", "ts"}
_IDENTIFIER_WORDS = frozenset({"id", "key", "no", "nr", "number"})
_LEAST_SERIAL_NUMBER = 10_000  # smaller numbers in even steps are as often years, or a grid
_UNIQUE_SHARE = 0.98  # distinct numbers for each known cell, from which they may be identifiers
_EVEN_SHARE = 0.7  # of the steps between serial numbers are equal. Gaps make the others longer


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


def find_notices(column: Column, evidence: ColumnEvidence) -> list[Notice]:
    """Return the notices about a column that has just been inferred from this evidence."""
    notice = (
        _misread_text(column, evidence)
        or _never_filled(column)
        or _endless_dates(column)
        or _clamped_dates(column)
        or _date_numbers(column, evidence)
        or _month_numbers(column, evidence)
        or _serial_dates(column)
        or _identifier_numbers(column, evidence)
    )
    if notice:
        return [notice]
    return [*_sentinels(column, evidence), *_possible_markers(column, evidence)]


def _notice(
    column: Column, code: str, text: str, rows: tuple[int, ...] = (), **data: Any
) -> Notice:
    return Notice(column.name, code, f"Column {quoted(column.name)} {text}", rows, data)


def _misread_text(column: Column, evidence: ColumnEvidence) -> Notice | None:
    """Text that became a category or an identifier, though it spells numbers or dates."""
    if KINDS[column.kind].dimension != "category" or column.role == UNSUPPORTED or evidence.kind:
        return None
    if evidence.coded.declared and evidence.notation is None:
        return None
    fate = "is text and is a category" if column.role == FEATURE else "is text and is left out"
    if _mostly(evidence.known, lambda cell: fits(str(cell), dates.read_moment)):
        text = (
            f"{fate}, though its cells look like dates. If it is meant to hold dates, set its kind "
            "to date or datetime."
        )
        return _notice(column, "text_dates", text)
    if _mostly(evidence.known, _is_duration) and len(evidence.known) > SCALE_POINTS:
        text = (
            f"{fate}, though its cells look like durations. If it is meant to hold durations, set "
            "its kind to duration."
        )
        return _notice(column, "text_durations", text)
    if (rows := _rows_of_words(evidence)) is not None:
        text = (
            f"{fate}, though {'most' if rows else 'all'} of its cells look like numbers. If it is "
            "meant to hold numbers, set its kind to number."
        )
        return _notice(column, "mostly_numbers", text, rows)
    return None


def _mostly(cells: Counted, test: Callable[[Any], bool]) -> bool:
    """Tell whether the test holds in more than half of the rows."""
    spare = total(cells) / 2
    for cell, count in cells:
        spare -= 0 if test(cell) else count
        if spare <= 0:
            return False
    return True


def _is_duration(cell: object) -> bool:
    return fits(cell, durations.read_duration) and not durations.is_doubtful(cell)


def _rows_of_words(evidence: ColumnEvidence) -> tuple[int, ...] | None:
    """Return the first rows that are not numbers, or None unless most cells are."""
    units = evidence.units if len(evidence.without_units) > SCALE_POINTS else ()
    known = evidence.without_units if units else evidence.known
    cells = evidence.coded
    read = (evidence.notation or PLAIN).number
    words = {cell for cell, _ in known if not fits(cell, read)}
    in_words = sum(count for cell, count in known if cell in words)
    if 2 * in_words >= total(known) or not (words or units or len(known) >= FEW):
        return None
    texts = [str(cell).strip() for cell, _ in known]
    if has_codes(texts) and all(map(str.isalnum, texts)):
        return None
    is_word = np.array(
        [isinstance(x, str) and without_unit(x, units) in words for x in cells.distinct]
    )
    return tuple(is_word[cells.codes].nonzero()[0][:MAX_FAULTS].tolist())


def _never_filled(column: Column) -> Notice | None:
    if column.role != FEATURE:
        text = (
            f"is left out, and is never filled: {LEFT_OUT[column.role]}. "
            "To model it all the same, set its kind."
        )
        return _notice(column, "left_out", text)
    return empty_notice(column) if column.is_empty else None


def empty_notice(column: Column) -> Notice:
    return _notice(column, EMPTY_COLUMN, "has no known value, so its gaps will stay gaps.")


def _endless_dates(column: Column) -> Notice | None:
    """Point out a date such as 9999-12-31, which databases write for "no end", beside real ones."""
    if KINDS[column.kind].dimension != "moment" or column.axis is None:
        return None
    first, last = _REAL_DAYS
    low, high = (end * column.step // dates.DAY for end in (column.axis.low, column.axis.high))
    if (first <= low <= last) == (first <= high <= last):
        return None
    text = (
        f"has dates in {'the far future' if high > last else 'the far past'}, which often stand "
        "for none, so a fill may be centuries off. To pass it through, list it under `ignore`."
    )
    return _notice(column, "endless_dates", text)


def _clamped_dates(column: Column) -> Notice | None:
    if KINDS[column.kind].dimension != "moment" or not column.clamped:
        return None
    text = (
        "holds dates. Later ones will count as the last seen in training, and none will be filled "
        "later than that, so train again from time to time."
    )
    return _notice(column, "dates", text)


def _serial_dates(column: Column) -> Notice | None:
    """Point out a spreadsheet's day numbers. Salaries have their range, so the name counts too."""
    first, last = _SERIAL_DAYS
    if not _is_number_within(column, first, last) or _DATE_WORDS.isdisjoint(_words_of(column.name)):
        return None
    text = (
        "looks like a spreadsheet's day numbers, and is read and filled as numbers. "
        "To have dates, convert it first."
    )
    return _notice(column, "serial_dates", text)


def _date_numbers(column: Column, evidence: ColumnEvidence) -> Notice | None:
    if evidence.kind or not evidence.numbers or not _is_number_within(column, *_DIGIT_DAYS):
        return None
    values = np.unique(evidence.numbers[0]).tolist()
    if not all(fits(value, dates.read_digits) for value in values):
        return None
    text = (
        f"is read as numbers, though they look like dates, such as {values[0]:.0f}. A fill may "
        "then be no date. If they are dates, set its kind to date."
    )
    return _notice(column, "date_numbers", text)


def _month_numbers(column: Column, evidence: ColumnEvidence) -> Notice | None:
    if evidence.kind or not evidence.numbers or not _is_number_within(column, *_DIGIT_MONTHS):
        return None
    values = np.unique(evidence.numbers[0])
    spans_years = values[0] // 100 < values[-1] // 100  # within one, the numbers between are months
    if column.is_time or not spans_years or not np.isin(values % 100, range(1, 13)).all():
        return None
    text = (
        f"is read as numbers, though they look like months, such as {values[0]:.0f}. A fill may "
        "then be no month. If they are months, set its kind to category."
    )
    return _notice(column, "month_numbers", text)


def _identifier_numbers(column: Column, evidence: ColumnEvidence) -> Notice | None:
    """Point out integers that never repeat, and are named like an identifier or evenly spaced."""
    axis = column.axis
    if evidence.kind or column.is_time or not (evidence.numbers and axis and axis.whole):
        return None
    words = _words_of(column.name)
    is_named = bool(words) and (words[-1] in _IDENTIFIER_WORDS or words[0] == "id")
    if column.known < FEW or not (is_named or axis.low >= _LEAST_SERIAL_NUMBER):
        return None
    values = np.unique(evidence.numbers[0])
    if len(values) < _UNIQUE_SHARE * column.known:
        return None
    if not is_named:
        strides = np.diff(values)
        is_serial = np.mean(strides == strides.min()) >= _EVEN_SHARE
        if not is_serial or not _TIME_WORDS.isdisjoint(words):
            return None
    text = (
        "is read as numbers, though they look like identifiers, so its gaps would get invented "
        "ones. If they are identifiers, list it under `ignore`. If not, set its kind to integer."
    )
    return _notice(column, "identifier_numbers", text)


def _sentinels(column: Column, evidence: ColumnEvidence) -> Iterator[Notice]:
    if evidence.numbers is None:
        return
    for value, count in find_sentinels(*evidence.numbers):
        marker = write_text(value, PLAIN)
        text = (
            f"has {marker} in {count:,} cells, far from its other values. If that stands for a "
            f"gap, pass missing={{{quoted(column.name)}: {marker}}}."
        )
        yield _notice(column, "sentinel", text, marker=marker, count=count)


def _possible_markers(column: Column, evidence: ColumnEvidence) -> Iterator[Notice]:
    """Point out categories that are a marker but for their case, and so may be a word."""
    if evidence.kind or KINDS[column.kind].dimension != "category":
        return
    find = evidence.markers.find
    counts: Counter[str] = Counter()
    for cell, count in evidence.present:
        if find(cell, any_case=True) is not None and find(cell, any_case=False) is None:
            counts[cell.strip()] += count
    for marker, count in sorted(counts.items()):
        text = (
            f"has the category {quoted(marker)}. If that stands for a gap, pass "
            f"missing={{{quoted(column.name)}: {quoted(marker)}}}. "
            "If not, set its kind to category."
        )
        yield _notice(column, "possible_marker", text, marker=marker, count=count)


def _is_number_within(column: Column, least: int, greatest: int) -> bool:
    if column.axis is None or KINDS[column.kind].dimension != "number":
        return False
    return least <= column.axis.low <= column.axis.high <= greatest


def _words_of(name: str) -> list[str]:
    """Return the words of a name in snake case or camel case, in small letters."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
