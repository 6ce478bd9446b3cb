"""What a model knows of one column, and how that stands in a model file's header."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from faircut.columns.axis import Axis

FEATURE = "feature"
TARGET = "target"
IGNORED = "ignored"
IDENTIFIER = "identifier"
FREE_TEXT = "free text"
UNSUPPORTED = "unsupported"
_ROLES = (FEATURE, TARGET, IGNORED, IDENTIFIER, FREE_TEXT, UNSUPPORTED)

_ADDED = ("clamped", "is_time", "continuous", "markers", "units", "zone", "digits")

Level = str | int | float | bool


@dataclass(frozen=True)
class Column:
    name: str
    kind: str = "category"
    role: str = FEATURE
    known: int = 0
    """How many training cells held a value."""
    levels: tuple[Level, ...] = ()
    """The values of a category or boolean column. Each is encoded as its position here."""
    axis: Axis | None = None
    """The range of any other column that had a value. That of times is counted in steps."""
    step: int = 1
    """The precision of dates and durations, in nanoseconds."""
    zoned: bool = False
    """Whether moments have a time zone."""

    # Format 1 has none of these. A header leaves out those that are at their default.
    clamped: bool = True
    """Whether fills, and dates that are read, are brought within the training range."""
    is_time: bool = False
    """Whether the user named the column as the time, whose values are expected to grow."""
    continuous: bool = False
    """Whether the user named the kind `number`, which allows values between those of a grid."""
    markers: tuple[str, ...] = ()
    """Texts that stand for a gap in this column, beside the model's markers."""
    units: tuple[str, ...] = ()
    """What follows a number in text, such as " years", and then any singular of it."""
    zone: str | None = None
    """The time zone in which a date's days begin."""
    digits: bool = False
    """Whether dates are written as numbers, such as 20220807."""

    @property
    def is_empty(self) -> bool:
        return self.axis is None and not self.levels

    @property
    def varies(self) -> bool:
        return self.axis.low != self.axis.high if self.axis else len(self.levels) > 1

    @property
    def level_count(self) -> int:
        """How many categories a forest sees, or 0 if it sees a number."""
        return 2 * self.axis.two_valued if self.axis else len(self.levels)

    def to_header(self) -> dict[str, Any]:
        unused = {name for name in _ADDED if getattr(self, name) == getattr(Column, name)}
        return {name: value for name, value in asdict(self).items() if name not in unused}

    @classmethod
    def from_header(cls, entry: dict[str, Any]) -> Column:
        """Read a header's entry. A malformed one raises ValueError, TypeError or KeyError.

        What only the column's kind can judge is checked when a `Schema` is made of it.
        """
        axis = None if entry["axis"] is None else Axis(**entry["axis"])
        lists: dict[str, Any] = {name: tuple(x) for name, x in entry.items() if type(x) is list}
        column = replace(cls(**entry | lists), levels=lists["levels"], axis=axis)
        flags = (column.zoned, column.clamped, column.is_time, column.continuous, column.digits)
        texts = (column.name, column.zone or "", *column.markers, *column.units)
        if not (
            {type(flag) for flag in flags} == {bool}
            and {type(text) for text in texts} == {str}
            and {type(column.known), type(column.step)} == {int}
            and {type(column.markers), type(column.units)} == {tuple}
            and column.role in _ROLES
        ):
            raise ValueError("a column's description is malformed")
        return column
