"""How numbers and booleans are spelled as text, and learning a column's spelling from its cells."""

from __future__ import annotations

import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from faircut.columns.status import AMBIGUOUS, INFINITE, Unreadable
from faircut.columns.text import dates, durations
from faircut.columns.text.units import number_in

Proof = TypeVar("Proof")
Label = TypeVar("Label")
Cell = TypeVar("Cell")


@dataclass(frozen=True)
class Notation:
    """The spelling of one column's text. None stands for what is not known."""

    decimal: str | None = None
    """The mark is "." or ",". Once it is known, the other is read as a thousands separator."""
    day_first: bool | None = None
    booleans: tuple[str, str] | None = None
    """The words to write for false and true."""
    layout: str | None = None
    """A cell whose spelling filled dates or durations copy."""
    unit: str | None = None
    """What stands around a number, such as "${}" or "{} %". With it, (5) is read as -5."""

    def number(self, cell: object) -> int | float:
        try:
            return read_number(_without_unit(cell, self.unit), self.decimal)
        except Unreadable as error:
            error.cell = cell
            raise

    def moment(self, cell: object) -> dates.Moment:
        try:
            return dates.read_moment(cell, self.day_first)
        except Unreadable as error:
            respelled = dates.with_slashes(cell, self.layout)
            if respelled is None:
                raise
            try:
                return dates.read_moment(respelled, self.day_first)
            except Unreadable as second:
                raise Unreadable(cell, second.reason, second.code) from error


PLAIN = Notation()

_WORD_PAIRS = (("false", "true"), ("no", "yes"), ("f", "t"), ("n", "y"), ("0", "1"))
_PAIR_OF_WORD = {word: pair for pair in _WORD_PAIRS for word in pair}
BOOLEAN_WORDS = frozenset(_WORD_PAIRS[0] + _WORD_PAIRS[1])
"""Only these make a column boolean: single letters and digits often mean something else."""

_SPACERS = " '\u00a0\u202f\u2009\u2019"
_VOTES = 200  # cells that prove a notation, after which a few odd ones cannot outvote it
_MAX_EXACT_DIGITS = 40  # longer integers are read as floats
_INFINITY = re.compile(r"[+-]?(inf|infinity|\u221e)", re.IGNORECASE)

_CURRENCY = r"(?:[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20c0])"
_AMOUNT = re.compile(
    rf"(?P<bracket>\()?(?P<minus>-)?(?P<before>{_CURRENCY}\s?)?(?P<inner>\()?"
    rf"(?P<number>-?[\d.,](?:[\d.,{_SPACERS}]*\d)?)"
    rf"(?(inner)\))(?P<after>\s?(?:%|{_CURRENCY}))?(?(bracket)\))"
)


def _number_pattern(decimal: str, separators: str) -> re.Pattern[str]:
    # Digits are grouped in threes, or in India's twos.
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<by>[{separators}{_SPACERS}])(?:\d{{2,3}}(?P=by))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+\u2212]?)(?=[{decimal}]?\d)(?P<whole>{whole})?"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?",
        re.ASCII,
    )


_NUMBERS = {
    None: _number_pattern(".", ""),
    ".": _number_pattern(".", ","),
    ",": _number_pattern(",", "."),
}


def fold(text: str) -> str:
    """Return what is left of a name once case, outer spaces and Unicode form are ignored."""
    return unicodedata.normalize("NFC", text.strip().casefold())


def unambiguous(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Return a dict of the keys that come only once."""
    found: dict[Any, Any] = {}
    for key, value in pairs:
        found[key] = None if key in found else value
    return {key: value for key, value in found.items() if value is not None}


def read_number(cell: object, decimal: str | None = None) -> int | float:
    """Read a finite number. Integers keep every digit."""
    number: int | float
    if isinstance(cell, str):
        number = _parse_number(cell, decimal)
    elif isinstance(cell, bool | np.timedelta64) or not isinstance(cell, Real | Decimal):
        raise Unreadable(cell, "is not a number")
    elif isinstance(cell, int):
        number = cell
    elif isinstance(cell, Decimal):
        number = _parse_number(str(cell), None)
    else:
        number = float(cell)
    if not abs(number) <= sys.float_info.max:
        raise Unreadable(cell, "is not a finite number", INFINITE)
    return number


def read_boolean(cell: object) -> bool:
    if isinstance(cell, str):
        word = cell.strip().lower()
        word = word[0] if word in ("0.0", "1.0") else word
        if word in _PAIR_OF_WORD:
            return word == _PAIR_OF_WORD[word][1]
    elif isinstance(cell, int | float | Decimal) and cell in (0, 1):
        return bool(cell)
    raise Unreadable(cell, "is not true or false")


def write_text(value: object, notation: Notation) -> str:
    """Return the shortest text that reads back as this number, boolean or category."""
    if isinstance(value, bool):
        return (notation.booleans or _WORD_PAIRS[0])[value]
    if not isinstance(value, int | float):
        return str(value)
    text = repr(value).removesuffix(".0").replace(".", notation.decimal or ".")
    if notation.unit and "e" not in text:
        return "-" * (value < 0) + notation.unit.format(text.removeprefix("-"))
    return text


def learn(texts: Iterable[object], known: Notation = PLAIN) -> Notation:
    """Settle what `known` leaves open and one column's distinct cells prove."""
    cells = [text.strip() for text in texts if isinstance(text, str)]
    day_first, unit = known.day_first, known.unit or _vote(_proves_unit, cells)
    return Notation(
        known.decimal or _vote(lambda cell: _proves_decimal(_without_unit(cell, unit)), cells),
        _vote(dates.proves_day_first, cells) if day_first is None else day_first,
        known.booleans or _boolean_words(cells[:_VOTES]),
        known.layout or _layout(cells[:_VOTES]),
        unit,
    )


def agree(learned: Mapping[Label, Notation], usual: Notation = PLAIN) -> dict[Label, Notation]:
    """Settle what a column left open by what the other columns and `usual` all agree on."""
    decimals = {notation.decimal for notation in (*learned.values(), usual)} - {None}
    orders = {notation.day_first for notation in (*learned.values(), usual)} - {None}
    decimal = decimals.pop() if len(decimals) == 1 else None
    day_first = orders.pop() if len(orders) == 1 else None
    return {
        label: replace(
            own,
            decimal=own.decimal or decimal,
            day_first=day_first if own.day_first is None else own.day_first,
        )
        for label, own in learned.items()
    }


def _parse_number(cell: str, decimal: str | None) -> int | float:
    text = cell.strip()
    match = _NUMBERS[decimal].fullmatch(text)
    if match is None:
        if _INFINITY.fullmatch(text):
            return float("inf")
        if decimal is None and any(pattern.fullmatch(text) for pattern in _NUMBERS.values()):
            reason = "needs a known decimal mark to be read as a number"
            raise Unreadable(cell, reason, AMBIGUOUS)
        raise Unreadable(cell, "is not a number")
    sign, whole, fraction, exponent = match.group("sign", "whole", "fraction", "exponent")
    digits = ("-" if sign in ("-", "\u2212") else "") + (whole or "0")
    if match["by"]:
        digits = digits.replace(match["by"], "")
    if exponent or (fraction or "").strip("0") or len(digits) > _MAX_EXACT_DIGITS:
        return float(f"{digits}.{fraction or ''}{exponent or ''}")
    return int(digits)


def _proves_unit(text: str) -> str | None:
    amount = _AMOUNT.fullmatch(text)
    if amount is None:
        return None
    unit = f"{amount['before'] or ''}{{}}{amount['after'] or ''}"
    negative = (amount["bracket"] or amount["inner"]) and not amount["number"].isdigit()
    return unit if unit != "{}" or negative else None  # a bare (1) is more often a label


def _without_unit(cell: Cell, unit: str | None) -> Cell | str:
    """Return the bare number in a cell that has no sign but the column's own."""
    amount = unit and isinstance(cell, str) and _AMOUNT.fullmatch(cell.strip())
    if not amount or not unit:
        return cell
    sign = ((amount["before"] or "") + (amount["after"] or "")).strip()
    if sign not in ("", unit.format("").strip()):
        return cell
    return "-" * any(amount.group("bracket", "minus", "inner")) + amount["number"]


def _proves_decimal(text: str) -> str | None:
    if text.isdigit():
        return None
    point, comma = (_NUMBERS[mark].fullmatch(text) for mark in ".,")
    if not (point or comma) and (number := number_in(text)) != text:
        return _proves_decimal(number)
    if point and comma:
        return None
    return "." if point else "," if comma else None


def _vote(prove: Callable[[str], Proof | None], cells: list[str]) -> Proof | None:
    votes = Counter(islice((proof for proof in map(prove, cells) if proof is not None), _VOTES))
    return max(sorted(votes, key=str), key=votes.__getitem__, default=None)


def _boolean_words(cells: Collection[str]) -> tuple[str, str] | None:
    word = min((cell for cell in cells if cell.lower() in _PAIR_OF_WORD), default=None)
    if word is None:
        return None
    case = str.upper if word.isupper() else str.title if word.istitle() else str.lower
    no, yes = _PAIR_OF_WORD[word.lower()]
    return case(no), case(yes)


def _layout(cells: Collection[str]) -> str | None:
    layouts = [*filter(dates.is_date, cells)] or filter(durations.is_layout, cells)
    return max(layouts, key=_detail, default=None)


def _detail(text: str) -> tuple[int, int, str]:
    """Of two dates, prefer the one with more fields, then one that shows a lack of padding."""
    return len(re.findall(r"\d+", text)), -len(re.findall(r"\d", text[:10])), text
