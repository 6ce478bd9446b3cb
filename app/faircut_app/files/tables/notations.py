"""How a file spells numbers and dates, learnt from all its chunks before any cell is read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import zip_longest

import polars as pl

from faircut.internal import PLAIN, Notation, agree, learn, quoted
from faircut_app.files.errors import FileError
from faircut_app.files.formats.delimited.reader import DelimitedReader
from faircut_app.files.tables.reader import Chunk, TableReader, nameless

Notations = dict[Hashable, Notation]

DECIMAL_REMEDY = "Pass --decimal point or --decimal comma."

_LONGEST = 64  # bytes of a number or a date
_INTEGER = r"^-?[0-9]{2,}$"  # a single digit may be a boolean
_DECIMAL = r"^-?[0-9]+\.[0-9]+$"
_POINT_OR_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"


class NotationDetector:
    """What the user says holds first, then what a column proves, then what the others do."""

    def __init__(self, table: TableReader) -> None:
        self._table = table
        self._separator = table.dialect.separator if isinstance(table, DelimitedReader) else None
        self._learnt: Notations = {}
        self._given = Notation(table.reading.decimal, table.reading.day_first)
        self._numeric_columns: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}

    def see(self, chunk: Chunk, labels: Iterable[str]) -> None:
        self._numeric_columns |= chunk.numeric_columns
        for label in labels:
            column = nameless(chunk.cells[label])
            if column.dtype != pl.String:
                continue
            texts = column.filter(column.str.len_bytes() <= _LONGEST).unique(maintain_order=True)
            is_doubtful = texts.str.contains(_POINT_OR_THOUSANDS)
            self._learnt[label] = learn(
                _telling(texts, is_doubtful), self._learnt.get(label, self._given)
            )
            if self._learnt[label].decimal is None and label not in self._doubtful:
                for text in texts.filter(is_doubtful).head(1):
                    self._doubtful[label] = int(chunk.rows[column.index_of(text)]), text

    def settle(self) -> Notations:
        usual = Notation(decimal=".") if self._separator == "," else PLAIN
        notations = agree(self._learnt, usual)
        for label in self._numeric_columns.intersection(notations):
            notations[label] = replace(notations[label], decimal=".")
        # Where semicolons or decimal commas are at home, so are points between thousands.
        suspect = self._separator == ";" or any(own.decimal == "," for own in notations.values())
        for label, (row, text) in self._doubtful.items():
            if suspect and notations[label].decimal is None:
                raise FileError(
                    f"{self._table.name}, row {row}, column {quoted(label)}: the point in "
                    f"{quoted(text)} may mark decimals or thousands.",
                    DECIMAL_REMEDY,
                )
        return notations


def _telling(texts: pl.Series, is_doubtful: pl.Series) -> list[str]:
    """The texts worth a look. Of plain decimals, enough to outvote all the others will do."""
    is_decimal = texts.str.contains(_DECIMAL)
    others = texts.filter(~(is_decimal | texts.str.contains(_INTEGER))).to_list()
    decimals = texts.filter(is_decimal & ~is_doubtful).head(len(others) + 1).to_list()
    return [text for pair in zip_longest(decimals, others) for text in pair if text is not None]
