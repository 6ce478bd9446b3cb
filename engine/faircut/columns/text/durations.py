"""Lengths of time as whole nanoseconds: from text and objects, and back."""

from __future__ import annotations

import re
from datetime import timedelta
from fractions import Fraction

import numpy as np

from faircut.columns.status import Unreadable
from faircut.columns.text.dates import DAY, MICROSECOND, MINUTE, SECOND, as_ticks, to_nanoseconds

LONGEST = (2**63 - 1) * MICROSECOND  # what NumPy, Arrow and polars hold in microseconds

_HOUR = 60 * MINUTE
_UNITS = {"weeks": 7 * DAY, "days": DAY, "hours": _HOUR, "minutes": MINUTE, "seconds": SECOND}
_AMOUNT = r"[-+]?\d{1,20}(?:[.,]\d{1,9})?"
# ISO 8601 without years and months, which have no fixed length. Java and pandas sign single parts.
_ISO = re.compile(
    rf"(?P<sign>[-+]?)P(?=.)(?:(?P<weeks>{_AMOUNT})W)?(?:(?P<days>{_AMOUNT})D)?"
    rf"(?:T(?=.)(?:(?P<hours>{_AMOUNT})H)?(?:(?P<minutes>{_AMOUNT})M)?"
    rf"(?:(?P<seconds>{_AMOUNT})S)?)?",
    re.ASCII,
)
_TIME = r"(?P<hours>\d{1,12}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d{1,9})?)"
# As pandas and Python print a duration. The time is added to the days, even to negative ones.
_DAYS = re.compile(rf"(?P<sign>)(?P<days>-?\d{{1,12}}) days?(?:,? \+?{_TIME})?", re.ASCII)
_CLOCK = re.compile(rf"(?P<sign>-?){_TIME}", re.ASCII)


def read_duration(cell: object) -> int:
    if isinstance(cell, timedelta):
        nanoseconds: int = getattr(cell, "nanoseconds", 0)  # pandas' subclass has them
        return to_nanoseconds(cell) + nanoseconds
    if isinstance(cell, np.timedelta64):
        ticks, tick = as_ticks(np.asarray(cell))
        return int(ticks) * tick
    if isinstance(cell, str):
        for spelling in (_ISO, _DAYS, _CLOCK):
            if match := spelling.fullmatch(cell.strip()):
                parts = match.groupdict()
                length = sum(_scaled(parts.get(name), unit) for name, unit in _UNITS.items())
                return -length if match["sign"] == "-" else length
    raise Unreadable(cell, "is not a duration, such as PT1H30M")


def is_doubtful(cell: object) -> bool:
    """Tell whether a duration may be a time of day, like 14:30:00, or a label, like 30 days."""
    text = str(cell).strip() if isinstance(cell, str) else ""
    in_days = _DAYS.fullmatch(text)
    return not in_days["hours"] if in_days else _CLOCK.fullmatch(text) is not None


def is_layout(text: str) -> bool:
    """Tell whether text is a duration in a spelling other than ISO's, which fills copy."""
    return bool(_DAYS.fullmatch(text) or _CLOCK.fullmatch(text))


def to_object(nanoseconds: int, step: int) -> timedelta | np.timedelta64:
    """Return the plainest Python value that holds durations of this precision."""
    if step < MICROSECOND and abs(nanoseconds) < 2**63:
        return np.timedelta64(nanoseconds, "ns")
    return timedelta(microseconds=nanoseconds // MICROSECOND)


def to_iso(nanoseconds: int) -> str:
    days, rest = divmod(abs(nanoseconds), DAY)
    hours, minutes, seconds, fraction = _split(rest)
    time = f"{hours}H" * bool(hours) + f"{minutes}M" * bool(minutes)
    if seconds or fraction or not nanoseconds:
        time += f"{seconds}{fraction}S"
    return "-" * (nanoseconds < 0) + "P" + f"{days}D" * bool(days) + f"T{time}" * bool(time)


def to_layout(nanoseconds: int, layout: str | None) -> str:
    """Return a duration spelled like the cell `layout`, or else as ISO 8601."""
    if layout and (like := _DAYS.fullmatch(layout)):
        days, rest = divmod(nanoseconds, DAY)
        time = f" {'+' * (days < 0)}{_clock(rest, 2)}" if rest or like["hours"] else ""
        return f"{days} days{time}"
    if layout and (like := _CLOCK.fullmatch(layout)):
        width = 2 if like["hours"].startswith("0") and len(like["hours"]) > 1 else 1
        return "-" * (nanoseconds < 0) + _clock(abs(nanoseconds), width)
    return to_iso(nanoseconds)


def _scaled(amount: str | None, unit: int) -> int:
    if amount is None:
        return 0
    return (
        int(amount) * unit if amount.isdigit() else int(Fraction(amount.replace(",", ".")) * unit)
    )


def _split(nanoseconds: int) -> tuple[int, int, int, str]:
    """Hours, minutes, seconds, and what follows the seconds in text."""
    seconds, fraction = divmod(nanoseconds, SECOND)
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    return hours, minutes, seconds, f".{fraction:09}".rstrip("0") if fraction else ""


def _clock(nanoseconds: int, width: int) -> str:
    hours, minutes, seconds, fraction = _split(nanoseconds)
    return f"{hours:0{width}}:{minutes:02}:{seconds:02}{fraction}"
