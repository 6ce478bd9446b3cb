"""Translating records and tables to and from the matrices of `Imputer.predict`."""

from faircut.columns import (
    EMPTY_COLUMN,
    NO_KNOWN_COLUMNS,
    OUT_OF_RANGE,
    UNREADABLE,
    UNSEEN_CATEGORY,
)
from faircut.filling.applicability import NOT_APPLICABLE
from faircut.filling.batch import Answer, Batch, Flag
from faircut.filling.records import RecordFiller

WARNING_CODES = (
    UNSEEN_CATEGORY,
    OUT_OF_RANGE,
    NO_KNOWN_COLUMNS,
    UNREADABLE,
    EMPTY_COLUMN,
    NOT_APPLICABLE,
)

__all__ = [
    "NOT_APPLICABLE",
    "WARNING_CODES",
    "Answer",
    "Batch",
    "Flag",
    "RecordFiller",
]
