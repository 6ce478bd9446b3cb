"""The kind `date`: a day, counted from 1970. It may have a time zone, or be written in digits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from faircut.columns.axis import whole_axis
from faircut.columns.cells import Array, Times
from faircut.columns.column import Column
from faircut.columns.kinds.codec import Codec
from faircut.columns.kinds.datetime import Datetime
from faircut.columns.kinds.evidence import ColumnEvidence, readable, total
from faircut.columns.markers import Markers
from faircut.columns.text import dates, zones
from faircut.columns.text.dates import DAY, MICROSECOND, MINUTE
from faircut.columns.text.notation import PLAIN, Notation
from faircut.errors import ModelFileError, quoted

_CLOCK_CHANGES = 15 * MINUTE  # zones change their offset only at multiples of this


class Date(Datetime):
    name = "date"

    @classmethod
    def of(cls, column: Column, markers: Markers) -> Codec:
        variant = LocalDate if column.zone else DigitDate if column.digits else cls
        return variant(column, markers)

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        """It claims moments of any precision, and infers a `Datetime` unless all are midnights."""
        return evidence.fits_but_for_strays((evidence.notation or PLAIN).moment)

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        """Digits such as 20220807 are a date only if the user named the kind."""
        in_digits = readable(evidence.known, dates.read_digits) if evidence.kind else []
        if 2 * total(in_digits) <= total(evidence.known):
            return super().infer(evidence)
        found = readable(
            evidence.known, lambda cell: _read_either(cell, evidence.notation or PLAIN)
        )
        days = np.array([nanoseconds // DAY for nanoseconds, _ in found])
        return replace(cls._of_days(evidence, days, total(found)), digits=True)

    @classmethod
    def _column(
        cls, evidence: ColumnEvidence, ticks: Array, tick: int, zoned: bool, known: int
    ) -> Column:
        finest = Datetime._column(evidence, ticks, tick, zoned, known)
        if finest.is_empty:
            return finest
        if zoned and (local := _local_days(evidence, ticks, tick)):
            days, zone = local
            return replace(cls._of_days(evidence, days, known), zoned=True, zone=zone)
        if evidence.kind or not (zoned or (ticks % (DAY // tick)).any()):
            return cls._of_days(evidence, ticks // (DAY // tick), known)
        return finest

    @classmethod
    def _of_days(cls, evidence: ColumnEvidence, days: Array, known: int) -> Column:
        return Column(evidence.name, cls.name, known=known, axis=whole_axis(days), step=DAY)

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        return column.step == DAY and super().is_sound(column)

    def array(self, encoded: Array) -> Array:
        return self._days(encoded)

    def array_for(self, encoded: Array, dtype: np.dtype[Any], zoned: bool) -> Array:
        if dtype.kind == "M" and not (zoned and self.zone):
            return self._days(encoded)
        return self.array(encoded)

    def _days(self, encoded: Array) -> Array:
        return self.axis.decode(encoded, self.limits).view("M8[D]")

    @property
    def error_unit(self) -> tuple[float, str | None]:
        return 1.0, "days"


class LocalDate(Date):
    """Days that are held as the moment of their midnight in the column's time zone."""

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        zone = zones.find_zone(str(column.zone))
        if zone is None:
            raise ModelFileError(
                f"column {quoted(column.name)} counts days in the time zone {quoted(column.zone)}, "
                "which this machine does not know. Install the package tzdata"
            )
        self.zone = column.zone
        self._zone = zone

    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        """A cell without a zone is on the column's own clock."""
        nanoseconds, zoned = notation.moment(cell)
        if zoned:
            return nanoseconds
        day, time = divmod(nanoseconds, DAY)
        return zones.start_of(day, self._zone) + time

    def _count(self, cell: object, notation: Notation) -> int:
        """A midnight is its own day in any zone. Other moments are taken to the column's zone."""
        nanoseconds, zoned = notation.moment(cell)
        clock = nanoseconds + dates.offset_of(cell)
        if zoned and clock % DAY:
            clock = nanoseconds + zones.offset_at(nanoseconds, self._zone)
        return clock // DAY

    def _counts(self, ticks: Array, tick: int, zone: str | None) -> Array:
        if zone is None:
            return super()._counts(ticks, tick, zone)
        clocks, tick_of_clocks = _clocks(ticks, tick, self._zone)
        if zone != self.zone and (own := zones.find_zone(zone)):
            own_clocks, _ = _clocks(ticks, tick, own)
            clocks = np.where(own_clocks % (DAY // tick_of_clocks), clocks, own_clocks)
        return super()._counts(clocks, tick_of_clocks, None)

    def _presenter(self, as_json: bool) -> Callable[[Any], Any]:
        zone = self._zone
        if as_json:
            return lambda day: zones.midnight(day, zone).isoformat().replace("+00:00", "Z")
        return lambda day: zones.midnight(day, zone)

    def array(self, encoded: Array) -> Array:
        days, codes = np.unique(self.axis.decode(encoded, self.limits), return_inverse=True)
        starts = [zones.start_of(day, self._zone) // MICROSECOND for day in days.tolist()]
        return np.array(starts, np.int64).view("M8[us]")[codes]

    def _spell(self, count: int, notation: Notation) -> str:
        text = None
        if notation.layout:
            start = zones.start_of(count, self._zone)
            layout = dates.with_offset(notation.layout, count * DAY - start)
            moment = start if dates.has_zone(layout) else count * DAY
            text = dates.to_layout(moment, layout, notation.day_first)
        return text or str(self._presenter(as_json=True)(count))


class DigitDate(Date):
    """Days that are written as a number, such as 20220807. Their fills are such numbers too."""

    json_type = int

    def _nanoseconds(self, cell: object, notation: Notation) -> int:
        return _read_either(cell, notation)

    def _presenter(self, as_json: bool) -> Callable[[Any], Any]:
        return dates.to_digits

    def array(self, encoded: Array) -> Array:
        return np.array(self.values(encoded), np.int64)

    def _spell(self, count: int, notation: Notation) -> str:
        return (
            super()._spell(count, notation) if notation.layout else f"{dates.to_digits(count):08}"
        )

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        return dates.to_digits(self._count(text, notation))

    def times_of(self, texts: Iterable[str | None], notation: Notation) -> Times | None:
        return None

    def keeps_spelling(self, notation: Notation, as_json: bool) -> bool:
        return False

    def _describe_values(self) -> dict[str, Any]:
        low, high = map(super()._presenter(as_json=True), (self.axis.low, self.axis.high))
        return {"min": low, "max": high}


def _read_either(cell: object, notation: Notation) -> int:
    """Return the nanoseconds of a date in digits, or in any other spelling."""
    return dates.read_digits(cell) if dates.is_digits(cell) else notation.moment(cell).nanoseconds


def _local_days(evidence: ColumnEvidence, ticks: Array, tick: int) -> tuple[Array, str] | None:
    """Return the days and their zone, if each moment is a midnight or the user asked for days."""
    if not evidence.kind and tick < MINUTE and (ticks % (MINUTE // tick)).any():
        return None
    distinct = np.unique(ticks)
    for name in _likely_zones(evidence):
        zone = zones.find_zone(name)
        if zone and (evidence.kind or all(_is_start(x * tick, zone) for x in distinct.tolist())):
            clocks, tick = _clocks(distinct, tick, zone)
            return clocks // (DAY // tick), name
    return None


def _likely_zones(evidence: ColumnEvidence) -> Iterator[str]:
    """Give the zone that a table states, or else those that fit its cells' offsets."""
    if isinstance(evidence.cells, Times):
        yield str(evidence.cells.zone)
        return
    read = (evidence.notation or PLAIN).moment
    found = readable(evidence.known, lambda cell: (cell, read(cell).nanoseconds))
    offsets = {nanoseconds: dates.offset_of(cell) for (cell, nanoseconds), _ in found}
    stated = {zones.zone_name(x.tzinfo) for x, _ in evidence.known if isinstance(x, datetime)}
    if len(stated) == 1:
        yield stated.pop()
    if len(set(offsets.values())) == 1:
        yield zones.offset_name(*set(offsets.values()))
    elif evidence.kind or not any((moment + ahead) % DAY for moment, ahead in offsets.items()):
        for name in zones.all_zone_names():
            zone = zones.find_zone(name)
            if zone and all(zones.offset_at(at, zone) == ahead for at, ahead in offsets.items()):
                yield name


def _is_start(nanoseconds: int, zone: tzinfo) -> bool:
    clock = nanoseconds + zones.offset_at(nanoseconds, zone)
    in_range = dates.EARLIEST <= clock <= dates.LATEST
    return in_range and zones.start_of(clock // DAY, zone) == nanoseconds


def _clocks(ticks: Array, tick: int, zone: tzinfo) -> tuple[Array, int]:
    """Return what the zone's clock shows at these moments, in ticks, and a tick's length."""
    if tick > dates.SECOND:
        ticks, tick = ticks * (tick // dates.SECOND), dates.SECOND
    periods, codes = np.unique(ticks // (_CLOCK_CHANGES // tick), return_inverse=True)
    offsets = [zones.offset_at(at * _CLOCK_CHANGES, zone) // tick for at in periods.tolist()]
    return ticks + np.array(offsets, np.int64).astype(ticks.dtype)[codes], tick
