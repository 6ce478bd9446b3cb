"""What a model knows of one column, and how that stands in a model file's header."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from faircut.columns.axis import Axis

KINDS = ("number", "integer", "boolean", "category", "date", "datetime")
CODED_KINDS = ("boolean", "category")
DATE_KINDS = ("date", "datetime")

FEATURE = "feature"
TARGET = "target"
IGNORED = "ignored"
IDENTIFIER = "identifier"
FREE_TEXT = "free text"
UNSUPPORTED = "unsupported"
_ROLES = (FEATURE, TARGET, IGNORED, IDENTIFIER, FREE_TEXT, UNSUPPORTED)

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
    """The range of any other column that had a value. That of dates is counted in steps."""
    step: int = 1
    """The precision of dates, in nanoseconds."""
    zoned: bool = False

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
        return asdict(self)

    @classmethod
    def from_header(cls, entry: dict[str, Any]) -> Column:
        """Raises ValueError, TypeError or KeyError for a malformed entry.

        What only the column's kind can judge is checked when a `Schema` is made of it.
        """
        axis = None if entry["axis"] is None else Axis(**entry["axis"])
        column = replace(cls(**entry), levels=tuple(entry["levels"]), axis=axis)
        types = (type(column.name), type(column.known), type(column.step), type(column.zoned))
        if types != (str, int, int, bool) or column.role not in _ROLES:
            raise ValueError("a column's description is malformed")
        return column
