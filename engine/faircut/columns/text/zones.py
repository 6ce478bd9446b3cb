"""Time zones, for columns whose values are days that begin at a local midnight.

A zone is named as in the IANA database, like "Europe/Paris", or by its offset, like "+05:30".
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from faircut.columns.text.dates import DAY, EARLIEST, LATEST, MINUTE, read_moment, to_nanoseconds

_OFFSET = re.compile(r"(?:UTC)?([+-])([01]\d|2[0-3]):?([0-5]\d)")
_FILE = re.compile(r"tzfile\('.*zoneinfo/(.+)'\)")  # how dateutil prints a zone
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Many zones change their clocks together, and these are the best known names among them.
_USUAL = (
    *("Europe/London", "Europe/Paris", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)


def find_zone(name: str) -> tzinfo | None:
    """Return the zone of this name, if this machine knows it."""
    if name == "UTC":
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None


def zone_name(zone: object) -> str:
    """Return the name of a zone as any library holds it."""
    text = str(zone)
    if match := _OFFSET.fullmatch(text):
        return offset_name(int(f"{match[1]}1") * (int(match[2]) * 60 + int(match[3])) * MINUTE)
    return match[1] if (match := _FILE.fullmatch(text)) else text


def offset_name(nanoseconds: int) -> str:
    hours, minutes = divmod(abs(nanoseconds) // MINUTE, 60)
    return f"{'-' if nanoseconds < 0 else '+'}{hours:02}:{minutes:02}" if nanoseconds else "UTC"


def all_zone_names() -> Iterator[str]:
    yield from _USUAL
    yield from sorted(available_timezones())


def offset_at(nanoseconds: int, zone: tzinfo) -> int:
    """Return the nanoseconds by which the zone's clock is ahead of UTC at a moment."""
    within = min(max(nanoseconds, EARLIEST + DAY), LATEST - DAY)
    local = (_EPOCH + timedelta(microseconds=within // 1000)).astimezone(zone)
    return to_nanoseconds(local.utcoffset() or timedelta())


def midnight(day: int, zone: tzinfo) -> datetime:
    """Return the first moment of a day, which is counted from 1970."""
    return datetime.combine(date.fromordinal(_EPOCH.toordinal() + day), time(), zone)


def start_of(day: int, zone: tzinfo) -> int:
    """Return the same moment as `midnight`, in nanoseconds since 1970 in UTC."""
    return read_moment(midnight(day, zone)).nanoseconds
