"""What a user says about reading and filling a file. Cheap to import, for the commands' help."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from faircut.internal import NO_OPTIONS, Options, match_names, quoted
from faircut_app.files.errors import NO_LIMITS, Limits

ALIGNED = "spaces"
"""The separator of a file whose columns stand apart by runs of spaces or tabs."""


def is_separator(text: str) -> bool:
    return text == ALIGNED or (len(text) == 1 and text not in '"\r\n.' and not text.isalnum())


# The options that a model keeps, each with a check, since a model's file may hold anything.
# A footer's length changes from file to file, so that is not kept.
_REMEMBERED: dict[str, Callable[[Any], bool]] = {
    "encoding": lambda value: type(value) is str,
    "separator": lambda value: type(value) is str and is_separator(value),
    "decimal": lambda value: value in (".", ","),
    "day_first": lambda value: type(value) is bool,
    "header_row": lambda value: type(value) is int and 0 <= value < 2**31,
    "sheet": lambda value: type(value) is str,
    "skip_rows": lambda value: type(value) is int and value >= 0,
}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. An option that is None is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    header_row: int | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    """How many rows below the header are not records. Empty rows do not count."""
    skip_footer: int | None = None
    """How many rows at the end are not records. Empty rows do not count."""
    limits: Limits = NO_LIMITS
    expected: Mapping[str, bool] = field(default_factory=dict)
    """The columns that the file should have, each with whether it holds categories."""
    remembered: Mapping[str, Any] = field(default_factory=dict)
    """The options of the model's training file. They settle only what this file leaves open."""

    def to_remember(self, format_name: str) -> dict[str, Any]:
        """Return the options that were given, for a model to store."""
        given = {name: value for name in _REMEMBERED if (value := getattr(self, name)) is not None}
        return {"format": format_name, **given} if given else {}

    def recall(self, name: str) -> Any:
        """Return the training file's value of an option, unless the option is given now."""
        value = self.remembered.get(name)
        return value if getattr(self, name) is None and _REMEMBERED[name](value) else None


class EmptyRows(StrEnum):
    """Which rows of bare separators are records. Spreadsheets leave such rows below a table."""

    AUTO = "auto"
    FILL = "fill"
    SKIP = "skip"


@dataclass(frozen=True)
class FillOptions:
    """What to fill in a file, and which columns to add to it."""

    engine: Options = NO_OPTIONS
    """The options that every entrance has."""
    missing: Sequence[str] = ()
    """The values of `--missing`: texts that are gaps in this file, beside the model's markers."""
    mark: bool = False
    probabilities: Sequence[str] = ()
    """The columns whose categories get a column of probabilities each."""
    threads: int | None = None


def split_markers(
    missing: Iterable[str], names: Collection[str]
) -> tuple[list[str], dict[str, list[str]]]:
    """Sort the values of `--missing` into markers for all columns, and `COL=TEXT` for one."""
    common: list[str] = []
    own: dict[str, list[str]] = {}
    for given in missing:
        cuts = (at for at in range(len(given) - 1, 0, -1) if given[at] == "=")
        found = ((name, at) for at in cuts for name in match_names(names, [given[:at]]))
        if pair := next(found, None):
            name, at = pair
            own.setdefault(name, []).append(given[at + 1 :])
        else:
            common.append(given)
    return common, own


def argument(text: str) -> str:
    """Spell a user's text as it would be typed in a shell."""
    return shlex.quote(text) if text.isprintable() else quoted(text)


def recalled_notice(name: str, value: object) -> str:
    """Say that a file was read with an option of the model's training file."""
    flag = f"--{name.replace('_', '-')} {argument(str(value))}"
    if name == "day_first":
        flag = "--day-first" if value else "--month-first"
    elif name == "decimal":
        flag = f"--decimal {'comma' if value == ',' else 'point'}"
    elif value == "\t":
        flag = "--separator tab"
    return f"It was read with {flag}, as the model's training file was."
