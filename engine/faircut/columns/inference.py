"""Deciding from a training column's cells what kind it is, and what range or categories it has."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np

from faircut.columns import dates
from faircut.columns.axis import is_whole, number_axis, whole_axis
from faircut.columns.cells import (
    EXACT_FLOATS,
    Array,
    Cells,
    Coded,
    Moments,
    Numbers,
    as_coded,
    as_plain_numbers,
)
from faircut.columns.codec import as_level, compose
from faircut.columns.column import DATE_KINDS, FREE_TEXT, IDENTIFIER, UNSUPPORTED, Column, Level
from faircut.columns.markers import Markers, unwrap
from faircut.columns.notation import BOOLEAN_WORDS, PLAIN, Notation, read_boolean
from faircut.columns.reading import find_gaps
from faircut.columns.status import UNREADABLE, Unreadable
from faircut.errors import MAX_FAULTS, DataError, quoted

MAX_LEVELS = 30_000

_FEW = 20  # with fewer distinct texts, a column is a category whatever they look like
_UNIQUE_SHARE = 0.9  # distinct texts for each known cell, from which they are identifiers
_PROSE_SHARE, _PROSE_WORDS = 0.5, 5  # the same for free text, and its mean number of words
_STRAY_SHARE = 0.1  # more words than this among numbers are taken to be meant, as in ticket codes
_STRAY_WORDS = 3  # unless they are so few different ones, like "unknown" and "-"
_SCALE_POINTS = 10  # up to this many numbers beside a word make a scale, like 1, 2, 3, "4+"
_LEADING_ZERO = re.compile(r"^ *0\d+ *$", re.MULTILINE)
_SUPPORTED = (str, int, float, Decimal, date, np.datetime64)
_NUMBER_KINDS = (None, "number", "integer")

Known = list[tuple[Any, int]]
"""Distinct cells that are no gaps, each with how often it comes."""


@dataclass
class InferredColumn:
    column: Column
    markers: Counter[str] = field(default_factory=Counter)
    """How often each marker was met."""
    words: list[int] | None = None
    """If the column was kept as text though most of it is numbers: the first rows that are not."""
    text_dates: bool = False
    """Whether the column was kept as text though it spells dates."""


Finding = InferredColumn


def infer_column(
    name: str, cells: Cells, kind: str | None, notation: Notation | None, markers: Markers
) -> InferredColumn:
    """With a notation, text may turn out to be of any kind; without, it stays text.

    Cells that do not fit the kind are passed over here, and reported when the column is read.
    """
    if isinstance(cells, Moments) and kind in (None, *DATE_KINDS):
        ticks, tick = dates.as_ticks(cells.values[~np.isnat(cells.values)])
        return InferredColumn(_date_column(name, kind, ticks, tick, cells.zoned, len(ticks)))
    met: Counter[str] = Counter()
    if isinstance(cells, Coded) and kind in _NUMBER_KINDS and (notation or kind):
        numbers = as_plain_numbers(cells, markers, notation or PLAIN)
        if numbers and (kind or not _has_codes(cells.distinct)):
            counts = cells.counts()
            for text in set(markers.texts).intersection(cells.distinct):
                met[text] = int(counts[cells.distinct.index(text)])
            cells = numbers
    if isinstance(cells, Numbers) and kind in _NUMBER_KINDS:
        met.update({text: int((cells.values == x).sum()) for x, text in markers.numbers.items()})
        values = cells.values[~find_gaps(cells, markers)]
        values[np.isinf(values)] = 0
        return InferredColumn(_number_column(name, kind, values, len(values)), +met)
    return _infer_from_distinct(name, as_coded(cells), kind, notation, markers)


def _infer_from_distinct(
    name: str, cells: Coded, kind: str | None, notation: Notation | None, markers: Markers
) -> InferredColumn:
    counted = zip(map(unwrap, cells.distinct), cells.counts().tolist(), strict=True)
    present = [(cell, count) for cell, count in counted if count]
    known, met = _without_gaps(present, markers, any_case=True)
    if not known and kind != "category":
        return InferredColumn(Column(name, kind or "number"), met)
    if not (kind or cells.declared or all(isinstance(cell, _SUPPORTED) for cell, _ in known)):
        return InferredColumn(Column(name, role=UNSUPPORTED))
    guess = kind or _guess_kind(known, notation, cells.declared)
    if guess == "category":
        known, met = _without_gaps(present, markers, any_case=False)
        column = _category_column(name, known, forced=bool(kind), trim=notation is not None)
        meant = kind or (cells.declared and notation is None)
        if meant:
            return InferredColumn(column, met)
        text_dates = all(dates.is_date(str(cell).strip()) for cell, _ in known)
        return InferredColumn(column, met, _rows_of_words(cells, known, notation), text_dates)
    return InferredColumn(
        _typed_column(name, kind, guess, known, notation or PLAIN, markers, met), met
    )


def _without_gaps(present: Known, markers: Markers, any_case: bool) -> tuple[Known, Counter[str]]:
    known: Known = []
    met: Counter[str] = Counter()
    for cell, count in present:
        marker = markers.find(cell, any_case=any_case)
        if marker is None:
            known.append((cell, count))
        elif marker:
            met[marker] += count
    return known, met


def _guess_kind(known: Known, notation: Notation | None, declared: bool) -> str:
    cells = [cell for cell, _ in known]
    if notation is None and (declared or all(isinstance(cell, str) for cell in cells)):
        return "category"
    if all(isinstance(cell, bool) or str(cell).strip().lower() in BOOLEAN_WORDS for cell in cells):
        return "boolean"
    if _has_codes(cells):
        return "category"
    for kind in ("number", "date"):
        if _fits_but_for_strays(known, kind, notation or PLAIN):
            return kind
    return "category"


def _fits_but_for_strays(known: Known, kind: str, notation: Notation) -> bool:
    words, spare = 0, _STRAY_SHARE * sum(count for _, count in known)
    for cell, count in known:
        if not _fits(cell, kind, notation):
            words, spare = words + 1, spare - count
            if words > _STRAY_WORDS and spare < 0:
                return False
    return not words or len(known) - words > (_SCALE_POINTS if spare >= 0 else _FEW)


def _has_codes(cells: Iterable[object]) -> bool:
    return bool(_LEADING_ZERO.search("\n".join(cell for cell in cells if isinstance(cell, str))))


def _fits(cell: object, kind: str, notation: Notation) -> bool:
    """Whether a cell looks like this kind, even if it is infinite or ambiguous."""
    try:
        if kind == "number":
            notation.number(cell)
        else:
            dates.read_moment(cell, notation.day_first)
    except Unreadable as error:
        return error.code != UNREADABLE
    return True


def _rows_of_words(cells: Coded, known: Known, notation: Notation | None) -> list[int] | None:
    words = {cell for cell, _ in known if not _fits(cell, "number", notation or PLAIN)}
    in_words = sum(count for cell, count in known if cell in words)
    if 2 * in_words >= sum(count for _, count in known) or (not words and len(known) < _FEW):
        return None
    texts = [str(cell).strip() for cell, _ in known]
    if _has_codes(texts) and all(map(str.isalnum, texts)):
        return None
    is_word = np.array([isinstance(cell, str) and cell in words for cell in cells.distinct])
    rows: list[int] = is_word[cells.codes].nonzero()[0][:MAX_FAULTS].tolist()
    return rows


def _readable(known: Known, read: Callable[[Any], Any]) -> Known:
    found = []
    for cell, count in known:
        with suppress(Unreadable):
            found.append((read(cell), count))
    return found


def _category_column(name: str, known: Known, forced: bool, trim: bool) -> Column:
    counts: Counter[Level] = Counter()
    for level, count in _readable(known, as_level):
        counts[level.strip() if trim and isinstance(level, str) else level] += count
    # Of one text's Unicode forms, the most frequent stands for all.
    rarest_first = sorted(counts, key=lambda level: (counts[level], str(level)))
    forms = {compose(x) if isinstance(x, str) else x: x for x in rarest_first}
    levels = tuple(forms[key] for key in sorted(forms, key=lambda key: (isinstance(key, str), key)))
    if forced and len(levels) > MAX_LEVELS:
        raise DataError(
            f"Column {quoted(name)} has {len(levels):,} categories, and a model takes at most "
            f"{MAX_LEVELS:,}. Group the rare ones, or ignore the column."
        )
    if not forced and (role := _unmodelled_role(levels, counts.total())):
        return Column(name, role=role)
    return Column(name, "category", known=counts.total(), levels=levels)


def _unmodelled_role(levels: tuple[Level, ...], known: int) -> str | None:
    if len(levels) < _FEW:
        return None
    words = sum(str(level).count(" ") + 1 for level in levels) / len(levels)
    if words >= _PROSE_WORDS and len(levels) > _PROSE_SHARE * known:
        return FREE_TEXT
    return IDENTIFIER if len(levels) > min(_UNIQUE_SHARE * known, MAX_LEVELS) else None


def _typed_column(
    name: str,
    kind: str | None,
    guess: str,
    known: Known,
    notation: Notation,
    markers: Markers,
    met: Counter[str],
) -> Column:
    if guess == "boolean":
        found = _readable(known, read_boolean)
        levels = tuple(sorted({value for value, _ in found})) or (False,)
        return Column(name, guess, known=sum(count for _, count in found), levels=levels)
    if guess in DATE_KINDS:
        found = _readable(known, lambda cell: dates.read_moment(cell, notation.day_first))
        ticks = np.array([moment.nanoseconds for moment, _ in found] or [0], object)
        zoned = any(moment.zoned for moment, _ in found)
        return _date_column(name, kind, ticks, 1, zoned, sum(count for _, count in found))
    numbers = _readable(known, notation.number)
    found, marked = _without_gaps(numbers, markers, any_case=False)
    met.update(marked)
    # If no cell can be read, any range will do: reading the column will report them.
    values = [value for value, _ in found] if len(numbers) == len(known) or found else [0]
    exact = any(isinstance(value, int) and abs(value) >= EXACT_FLOATS for value in values)
    array = np.array(values, object if exact else np.float64)
    return _number_column(name, kind, array, sum(count for _, count in found))


def _number_column(name: str, kind: str | None, values: Array, known: int) -> Column:
    if not len(values):
        return Column(name, kind or "number")
    if kind != "number" and is_whole(values):
        return Column(name, "integer", known=known, axis=whole_axis(values))
    if kind == "integer":
        raise DataError(f"Column {quoted(name)} has values that are no integers. Make it a number.")
    return Column(name, "number", known=known, axis=number_axis(values))


def _date_column(
    name: str, kind: str | None, ticks: Array, tick: int, zoned: bool, known: int
) -> Column:
    if not len(ticks):
        return Column(name, kind or "number")
    if not dates.EARLIEST <= int(ticks.min()) * tick <= int(ticks.max()) * tick <= dates.LATEST:
        raise DataError(f"Column {quoted(name)} has dates outside the years 1 to 9999. Fix them.")
    step = dates.DAY
    if kind != "date":
        steps = (step for step in dates.STEPS.values() if step >= tick)
        step = next(step for step in steps if not (ticks % (step // tick)).any())
    kind = kind or ("date" if step == dates.DAY and not zoned else "datetime")
    counts = ticks // (step // tick)
    if kind == "datetime" and step == dates.DAY:
        step, counts = dates.STEPS["h"], counts * 24
    zoned = zoned and kind == "datetime"
    return Column(name, kind, known=known, axis=whole_axis(counts), step=step, zoned=zoned)
