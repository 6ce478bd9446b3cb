"""One cell to its place in a forest's matrix, and a place back to a value.

These are the rules for values. Every faster path is tested to agree with them.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np

from faircut.columns import dates
from faircut.columns.axis import Axis
from faircut.columns.cells import Array, Cells, Coded
from faircut.columns.column import CODED_KINDS, DATE_KINDS, Column, Level
from faircut.columns.markers import Markers, unwrap
from faircut.columns.notation import PLAIN, Notation, fold, learn, read_boolean, read_number
from faircut.columns.status import GAP, KNOWN, OUT_OF_RANGE, UNSEEN_CATEGORY, Unreadable

_SURROGATE = re.compile("[\ud800-\udfff]")
_GAP = (math.nan, GAP)
_UNSEEN = (math.nan, UNSEEN_CATEGORY)


def as_level(cell: object) -> Level:
    """The category that an unwrapped cell stands for."""
    if isinstance(cell, str):
        if _SURROGATE.search(cell):
            raise Unreadable(cell, "is not valid Unicode")
        return str.__str__(cell)
    if isinstance(cell, float):
        number = read_number(cell)
        return int(number) if number == int(number) else number
    if isinstance(cell, int):
        return cell if isinstance(cell, bool) else int(read_number(cell))
    if isinstance(cell, tuple) or not isinstance(cell, Hashable):
        raise Unreadable(cell, "is not a category")
    return str(cell)


def compose(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def unambiguous(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """A dict of the keys that come only once."""
    found: dict[Any, Any] = {}
    for key, value in pairs:
        found[key] = None if key in found else value
    return {key: value for key, value in found.items() if value is not None}


class ScaleFields(TypedDict):
    """What encoded values stand for: value = offset + factor * encoded, with times in seconds."""

    dimension: Literal["number", "moment", "duration", "category"]
    offset: float
    factor: float
    grain: float
    continuous: bool


class Codec:
    def __init__(self, column: Column, markers: Markers) -> None:
        self.column = column
        self.markers = markers
        self.exact: dict[Any, float] = {level: float(at) for at, level in enumerate(column.levels)}
        """The cells that need no reading, with their places."""
        if column.axis and column.axis.two_valued and column.kind not in DATE_KINDS:
            self.exact = {column.axis.low: 0.0, column.axis.high: 1.0}

    def read(self, cell: object, notation: Notation = PLAIN) -> tuple[float, str]:
        """A cell's place, NaN if it is no evidence, and its status. Raises `Unreadable`."""
        if type(cell) is str and cell in self.exact:
            return self.exact[cell], KNOWN
        column, cell = self.column, unwrap(cell)
        if self.markers.find(cell, any_case=column.kind != "category") is not None:
            return _GAP
        if column.is_empty:
            return math.nan, KNOWN
        if column.axis is None:
            level = read_boolean(cell) if column.kind == "boolean" else as_level(cell)
            place = self._find(level, notation)
            return _UNSEEN if place is None else (place, KNOWN)
        if column.kind in DATE_KINDS:
            return self._read_moment(cell, notation, column.axis)
        return self._read_number(cell, notation, column.axis)

    def writer(self, dates_as_text: bool = False) -> Callable[[float], Any]:
        """The function from a place to the column's value. A constant column ignores the place."""
        column = self.column
        if self.exact and column.varies:
            return {place: value for value, place in self.exact.items()}.__getitem__
        if column.axis is None:
            return lambda _: column.levels[0] if column.levels else None
        value = column.axis.valuer()
        if column.kind not in DATE_KINDS:
            return value
        spell = dates.to_iso if dates_as_text else dates.to_object
        return lambda place: spell(int(value(place)) * column.step, column.step, column.zoned)

    def ends(self, dates_as_text: bool = False) -> tuple[Any, Any]:
        """An ordered column's least and greatest training value."""
        write = self.writer(dates_as_text)
        return (
            (write(0.0), write(1.0))
            if self.column.level_count
            else (write(-math.inf), write(math.inf))
        )

    @property
    def scale(self) -> ScaleFields:
        column, axis = self.column, self.column.axis
        fields = ScaleFields(dimension="number", offset=0, factor=1, grain=1, continuous=False)
        if axis is None:
            fields["dimension"] = "number" if column.kind == "boolean" else "category"
            return fields
        unit = 1.0
        if column.kind in DATE_KINDS:
            fields["dimension"], unit = "moment", column.step / dates.SECOND
        if axis.two_valued:
            fields["offset"], fields["factor"] = axis.low * unit, (axis.high - axis.low) * unit
        else:
            fields["offset"], fields["factor"] = axis.origin * axis.scale * unit, axis.scale * unit
            fields["grain"] = axis.grain
        return fields

    utc_offset = 0.0

    @property
    def is_ordered(self) -> bool:
        return self.column.axis is not None

    @property
    def json_type(self) -> type:
        return {"number": float, "integer": int, "boolean": bool}.get(self.column.kind, str)

    @property
    def error_unit(self) -> tuple[float, str | None]:
        if self.column.kind == "datetime":
            return self.column.step / dates.SECOND, "seconds"
        axis = self.column.axis
        return axis.scale if axis else 1.0, "days" if self.column.kind == "date" else None

    def rounded(self, encoded: Array) -> Array:
        axis = self.column.axis
        return axis.places(axis.values(encoded)) if axis else encoded

    def describe(self) -> dict[str, Any]:
        column = self.column
        facts: dict[str, Any] = {"name": column.name, "kind": column.kind, "known": column.known}
        if column.kind in CODED_KINDS:
            return facts | {"categories": list(column.levels)}
        low, high = self.ends(dates_as_text=True)
        return facts | {"min": low, "max": high}

    def notation_of(self, cells: Cells) -> Notation:
        if isinstance(cells, Coded) and self.column.kind in ("boolean", *DATE_KINDS):
            return replace(learn(cells.distinct), decimal=None, day_first=None)
        return PLAIN

    @cached_property
    def outcomes(self) -> tuple[Level, ...]:
        """The values that have probabilities: categories, or the two that a column takes."""
        if self.column.axis and self.column.axis.two_valued:
            return self.ends(dates_as_text=True)
        return self.column.levels

    @cached_property
    def is_text(self) -> bool:
        return set(map(type, self.column.levels)) == {str}

    @cached_property
    def level_array(self) -> Array:
        """The levels, in a NumPy type of their own if they are all booleans or all numbers."""
        levels, types = self.column.levels, set(map(type, self.column.levels))
        if types in ({bool}, {int}, {float}, {int, float}):
            array = np.array(levels)
            if array.tolist() == list(levels):
                return array
        return np.array(levels, object)

    def _read_number(self, cell: object, notation: Notation, axis: Axis) -> tuple[float, str]:
        if isinstance(cell, bool) and (axis.two_valued or axis.low == axis.high):
            cell = int(cell)
        number = notation.number(cell)
        if number in self.markers.numbers:
            return _GAP
        if not axis.whole:
            number = float(number)
        return axis.place(number), KNOWN if axis.low <= number <= axis.high else OUT_OF_RANGE

    def _read_moment(self, cell: object, notation: Notation, axis: Axis) -> tuple[float, str]:
        steps = dates.read_moment(cell, notation.day_first).nanoseconds // self.column.step
        within = min(max(steps, axis.low), axis.high)
        return axis.place(within), KNOWN if within == steps else OUT_OF_RANGE

    def _find(self, level: Level, notation: Notation) -> float | None:
        if level in self.exact:
            return self.exact[level]
        if not isinstance(level, str):
            return self._by_meaning.get(level)
        for lookup, key in (
            (self._by_form, compose(level.strip())),
            (self._by_fold, fold(level)),
            (self.exact, _meaning(level, notation)),
        ):
            if key in lookup:
                return lookup[key]
        return None

    def _keyed(self, key: Callable[[str], object]) -> dict[Any, float]:
        texts = ((level, at) for level, at in self.exact.items() if isinstance(level, str))
        return unambiguous((key(text), at) for text, at in texts)

    @cached_property
    def _by_form(self) -> dict[Any, float]:
        return self._keyed(lambda text: compose(text.strip()))

    @cached_property
    def _by_fold(self) -> dict[Any, float]:
        return self._keyed(fold)

    @cached_property
    def _by_meaning(self) -> dict[Any, float]:
        """So that the number 7 finds the category "7", and true finds "yes"."""
        return self._keyed(_meaning)


def _meaning(text: str, notation: Notation = PLAIN) -> int | float | None:
    with suppress(Unreadable):
        return notation.number(text)
    with suppress(Unreadable):
        return read_boolean(text)
    return None
