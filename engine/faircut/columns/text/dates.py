"""Dates and times as whole nanoseconds since 1970: from text and objects, and back.

A moment with a time zone is counted in UTC, and one without as it stands.
"""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from faircut.columns.status import AMBIGUOUS, Unreadable

MICROSECOND = 1_000
SECOND = 1_000_000_000
MINUTE = 60 * SECOND
DAY = 86_400 * SECOND
STEPS = {"D": DAY, "h": 60 * MINUTE, "m": MINUTE, "s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
"""The precisions that a column can have, by NumPy's names for them."""

_EPOCH = datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
EARLIEST = (date.min - _EPOCH.date()).days * DAY
LATEST = ((date.max - _EPOCH.date()).days + 1) * DAY - 1

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_MONTH_NUMBERS = {
    name[:length].lower(): number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, 9)
}
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068 and 69 is 1969

_TIME = (
    r"(?:(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?: ?(?P<half>[AP]M))?(?: ?(?P<zone>Z|UTC|GMT|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?))?)?"
)
_SPELLINGS = [
    re.compile(spelling + _TIME, re.ASCII | re.IGNORECASE)
    for spelling in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        # A short year needs slashes or dd.mm.yy: 1-2-24 and 1.2.24 are more often codes.
        r"(?=\d+/|\d\d\.\d\d\.|\d+.\d+.\d{4})"
        r"(?P<left>\d\d?)(?P<mark>[-/.])(?P<right>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)\.?[- ](?P<name>[a-z]{3,9})[.,]?[- ](?P<year>\d{4}|\d\d)",
        r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_EITHER_ORDER = _SPELLINGS[1]
_SHORT_DASHED = re.compile(r" *\d\d?-\d\d?-\d\d(?!\d)", re.ASCII)
_DIGITS = re.compile(r"\d{8}(\.0*)?", re.ASCII)
# What machines write. `datetime.fromisoformat` reads it to the same moment, several times as fast.
_PLAIN_ISO = re.compile(
    r"\d{4}-\d\d-\d\d"
    r"(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d{1,6})?)?(?:Z|[+-]\d\d:[0-5]\d)?)?",
    re.ASCII,
)


class Moment(NamedTuple):
    nanoseconds: int
    zoned: bool


def read_moment(cell: object, day_first: bool | None = None) -> Moment:
    if isinstance(cell, str):
        try:
            if _PLAIN_ISO.fullmatch(cell):
                return _from_iso(cell)
            if match := _match(cell.strip()):
                return _from_fields(match, day_first)
        except (ValueError, KeyError):  # no such day, or no such month
            pass
    elif isinstance(cell, datetime):
        return _from_datetime(cell)
    elif isinstance(cell, date):
        return Moment((cell - _EPOCH.date()).days * DAY, False)
    elif isinstance(cell, np.datetime64):
        ticks, tick = as_ticks(np.asarray(cell))
        return Moment(int(ticks) * tick, False)
    raise Unreadable(cell, "is not a date")


def as_ticks(moments: np.ndarray) -> tuple[np.ndarray, int]:
    """Return NumPy's moments or durations as integers, and the nanoseconds in each."""
    unit = np.datetime_data(moments.dtype)[0]
    if unit not in STEPS:
        unit = "D" if unit in "YMW" else "ns"
    return moments.astype(f"{moments.dtype.kind}8[{unit}]", copy=False).view(np.int64), STEPS[unit]


def offset_of(cell: object) -> int:
    """Return the nanoseconds by which a cell's clock is ahead of UTC, or 0 if it does not say."""
    if isinstance(cell, datetime):
        return to_nanoseconds(cell.utcoffset() or timedelta())
    match = _match(cell.strip()) if isinstance(cell, str) else None
    return _offset(match["zone"]) if match else 0


def has_zone(layout: str) -> bool:
    match = _match(layout)
    return bool(match and match["zone"])


def with_offset(layout: str, nanoseconds: int) -> str:
    """Return a cell with another offset in place of its own, if it has one in digits."""
    match = _match(layout)
    if not (match and match["zone"] and match["zone"][0] in "+-"):
        return layout
    hours, minutes = divmod(abs(nanoseconds) // MINUTE, 60)
    tail = f"{':' * (':' in match['zone'])}{minutes:02}" if minutes or match["zone"][3:] else ""
    return f"{layout[: match.start('zone')]}{'-' if nanoseconds < 0 else '+'}{hours:02}{tail}"


def with_slashes(cell: object, layout: str | None) -> str | None:
    """Respell 07-08-13 as 07/08/13, if the cell `layout` of its column also ends in a year.

    A spreadsheet leaves such a mixture when it reformats only the dates that it could read. Alone,
    the first spelling is as often a code, or has its year first.
    """
    if (
        isinstance(cell, str)
        and _SHORT_DASHED.match(cell)
        and _EITHER_ORDER.fullmatch(layout or "")
    ):
        return cell.replace("-", "/", 2)
    return None


def is_digits(cell: object) -> bool:
    """Tell whether a cell is a number of eight digits, be it a possible date or not."""
    return isinstance(cell, str | Real | Decimal) and bool(_DIGITS.fullmatch(str(cell).strip()))


def read_digits(cell: object) -> int:
    """Return the nanoseconds of a date such as 20220807."""
    if is_digits(cell):
        with suppress(ValueError):
            return read_moment(date.fromisoformat(str(cell).strip()[:8])).nanoseconds
    raise Unreadable(cell, "is not a date")


def to_digits(days: int) -> int:
    day = _EPOCH + timedelta(days)
    return day.year * 10_000 + day.month * 100 + day.day


def proves_day_first(text: str) -> bool | None:
    """Return the order of day and month, if this text can be read in only one."""
    match = _EITHER_ORDER.fullmatch(text)
    return _order(match) if match else None


def is_date(text: str) -> bool:
    """Tell whether the text is spelled like a date, be it a possible one or not."""
    return _match(text) is not None


def to_object(nanoseconds: int, step: int, zoned: bool) -> date | np.datetime64:
    """Return the plainest Python value that holds moments of this precision."""
    if step < MICROSECOND and abs(nanoseconds) < 2**63:
        return np.datetime64(nanoseconds, "ns")
    moment = _to_datetime(nanoseconds)
    if zoned:
        return moment.replace(tzinfo=UTC)
    return moment.date() if step == DAY else moment


def to_iso(nanoseconds: int, step: int, zoned: bool) -> str:
    moment = _to_datetime(nanoseconds)
    if step == DAY and not zoned:
        return moment.date().isoformat()
    digits = 10 - len(str(step))
    fraction = f".{nanoseconds % SECOND:09}"[: digits + 1] if step < SECOND else ""
    return moment.isoformat(timespec="seconds") + fraction + ("Z" if zoned else "")


def to_layout(nanoseconds: int, layout: str, day_first: bool | None) -> str | None:
    """Return a moment spelled like the cell `layout`, unless that would read back as another."""
    match = _match(layout)
    if match is None:
        return None
    with suppress(Unreadable, OverflowError):
        fields = _spell_fields(nanoseconds + _offset(match["zone"]), match, day_first)
        text = layout
        for name in sorted(fields.keys() & match.re.groupindex, key=match.start, reverse=True):
            if match[name]:
                text = text[: match.start(name)] + fields[name] + text[match.end(name) :]
        if read_moment(text, day_first).nanoseconds == nanoseconds:
            return text
    return None


def _match(text: str) -> re.Match[str] | None:
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return match
    return None


def _order(match: re.Match[str]) -> bool | None:
    left, right = int(match["left"]), int(match["right"])
    if (left > 12) != (right > 12):
        return left > 12
    return True if match["mark"] == "." else None  # no country writes month.day.year


def _month_and_day(match: re.Match[str], day_first: bool | None) -> tuple[int, int]:
    if "name" in match.re.groupindex:
        return _MONTH_NUMBERS[match["name"].lower()], int(match["day"])
    if match.re is not _EITHER_ORDER:
        return int(match["month"]), int(match["day"])
    left, right = int(match["left"]), int(match["right"])
    day_first = _order(match) if day_first is None else day_first
    if day_first is None and left != right and 1 <= min(left, right) <= 12:
        raise Unreadable(match.string, "may have the day or the month first", AMBIGUOUS)
    return (right, left) if day_first else (left, right)


def _from_iso(text: str) -> Moment:
    moment = datetime.fromisoformat(text)
    zoned = moment.tzinfo is not None
    return Moment(to_nanoseconds(moment - (_UTC_EPOCH if zoned else _EPOCH)), zoned)


def _from_fields(match: re.Match[str], day_first: bool | None) -> Moment:
    year, hour = int(match["year"]), int(match["hour"] or 0)
    if len(match["year"]) == 2:
        year += 2000 if year <= _LAST_SHORT_YEAR else 1900
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    month, day = _month_and_day(match, day_first)
    clock = datetime(year, month, day, hour, int(match["minute"] or 0), int(match["second"] or 0))
    fraction = int((match["fraction"] or "").ljust(9, "0"))
    return Moment(
        to_nanoseconds(clock - _EPOCH) + fraction - _offset(match["zone"]), bool(match["zone"])
    )


def _spell_fields(nanoseconds: int, like: re.Match[str], day_first: bool | None) -> dict[str, str]:
    moment, given = _to_datetime(nanoseconds), like.groupdict("")
    width = min(len(given[name]) for name in ("day", "month", "left", "right") if name in given)
    day, month = f"{moment.day:0{width}}", f"{moment.month:0{width}}"
    if day_first is None and like.re is _EITHER_ORDER:
        day_first = _order(like)
    hour = (moment.hour % 12 or 12) if given["half"] else moment.hour
    return {
        "year": f"{moment.year:04}"[-len(given["year"]) :],
        "name": _MONTHS[moment.month - 1][: 3 if len(given.get("name", "")) == 3 else None],
        "month": month,
        "day": day,
        "left": day if day_first else month,
        "right": month if day_first else day,
        "hour": f"{hour:0{len(given['hour']) or 1}}",
        "minute": f"{moment.minute:02}",
        "second": f"{moment.second:02}",
        "fraction": f"{nanoseconds % SECOND:09}"[: len(given["fraction"])],
        "half": "PM" if moment.hour >= 12 else "AM",
    }


def _offset(zone: str | None) -> int:
    if not zone or zone[0] not in "+-":
        return 0
    minutes = int(zone[1:3]) * 60 + int(zone[3:].lstrip(":") or 0)
    return minutes * MINUTE * (-1 if zone[0] == "-" else 1)


def _from_datetime(moment: datetime) -> Moment:
    offset = moment.utcoffset()
    clock = datetime.combine(moment.date(), moment.time())  # pandas' subclass would overflow
    nanoseconds = to_nanoseconds(clock - _EPOCH - (offset or timedelta()))
    return Moment(nanoseconds + getattr(moment, "nanosecond", 0), offset is not None)


def to_nanoseconds(span: timedelta) -> int:
    return span.days * DAY + span.seconds * SECOND + span.microseconds * MICROSECOND


def _to_datetime(nanoseconds: int) -> datetime:
    return _EPOCH + timedelta(microseconds=nanoseconds // MICROSECOND)
