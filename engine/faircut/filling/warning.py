"""Telling a Python caller what filling met, with one `FaircutWarning` for each cause."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from faircut.columns import EMPTY_COLUMN, NO_KNOWN_COLUMNS, UNREADABLE, UNSEEN_CATEGORY
from faircut.errors import FaircutWarning, listed
from faircut.filling.applicability import NOT_APPLICABLE
from faircut.filling.batch import Flag
from faircut.imputer import Imputer

Cause = tuple[str, str | None]
"""A warning's code, and its column if it has one."""

# A number outside the training range is ordinary in Python, so only the service counts those.
_MESSAGES = {
    UNSEEN_CATEGORY: "A category that training never saw is kept, but is no evidence, in {}.",
    EMPTY_COLUMN: "Gaps stay gaps in {}, where training saw no value.",
    NO_KNOWN_COLUMNS: "None of a record's keys is one of the model's columns.",
    UNREADABLE: "Cells that cannot be read were taken as gaps in {}.",
    NOT_APPLICABLE: "Gaps were filled in {} in rows to which the column does not seem to apply. To "
    'leave such gaps, train with not_applicable="keep".',
}


def causes_in_table(flags: Iterable[Flag]) -> list[Cause]:
    return [(flag.code, flag.column) for flag in flags]


def causes_in_records(found: Iterable[Mapping[str, Any]]) -> list[Cause]:
    return [(warning["code"], warning["column"]) for warning in found]


def warn(causes: Iterable[Cause], imputer: Imputer, depth: int = 1) -> None:
    """Issue the warnings, blamed on the code that is `depth` calls above this one's caller."""
    columns: dict[str, dict[str | None, None]] = {}
    for code, column in causes:
        if code in _MESSAGES:
            columns.setdefault(code, {})[column] = None
    if imputer.header.keeps_not_applicable:  # the user asked for those gaps
        columns.pop(NOT_APPLICABLE, None)
    for code, names in columns.items():
        warnings.warn(_MESSAGES[code].format(listed(names)), FaircutWarning, stacklevel=depth + 2)


def warn_of(flags: Iterable[Flag], imputer: Imputer, depth: int = 1) -> None:
    """Do as `warn` does, for a table's flags."""
    warn(causes_in_table(flags), imputer, depth + 1)
