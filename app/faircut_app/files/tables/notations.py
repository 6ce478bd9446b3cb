"""How a file spells numbers and dates, learnt from all its chunks before any cell is read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import zip_longest

import polars as pl

from faircut.internal import PLAIN, Notation, agree, learn, quoted
from faircut_app.files.errors import FileError
from faircut_app.files.options import recalled_notice
from faircut_app.files.tables.chunks import Chunk, TextChunk
from faircut_app.files.tables.reader import TableReader

Notations = dict[Hashable, Notation]

DECIMAL_REMEDY = "Pass --decimal point or --decimal comma."

_LONGEST = 64  # bytes of a number or a date
_INTEGER = r"^-?[0-9]{2,}$"  # a single digit may be a boolean
_DECIMAL = r"^-?[0-9]+\.[0-9]+$"
_POINT_OR_THOUSANDS = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}( ?\p{L}{1,12})?$"  # with any unit


def detect_notations(reader: TableReader, chunk: Chunk, labels: Iterable[str]) -> Notations:
    """Return the notations of some columns, for a table that is held as one chunk."""
    detector = NotationDetector(reader)
    detector.see(chunk, labels)
    return detector.settle()


class NotationDetector:
    """Learns each column's decimal mark and order of day and month.

    What the user says holds first, then what a column proves, then what the other columns prove,
    and last what was said of the model's training file.
    """

    def __init__(self, reader: TableReader) -> None:
        self._reader = reader
        self._learnt: Notations = {}
        self._given = Notation(reader.options.decimal, reader.options.day_first)
        self._fractional: set[str] = set()
        self._doubtful: dict[str, tuple[int, str]] = {}
        """For each column without a proof, the row and text of a number such as 1.234."""

    def see(self, chunk: Chunk, labels: Iterable[str]) -> None:
        if isinstance(chunk, TextChunk):
            self._fractional |= chunk.fractional
        for label in filter(chunk.holds_text, labels):
            column = chunk.series(label)
            texts = column.filter(column.str.len_bytes() <= _LONGEST).unique(maintain_order=True)
            is_doubtful = texts.str.contains(_POINT_OR_THOUSANDS)
            self._learnt[label] = learn(
                _telling(texts, is_doubtful), self._learnt.get(label, self._given)
            )
            if self._learnt[label].decimal is None and label not in self._doubtful:
                for text in texts.filter(is_doubtful).head(1):
                    self._doubtful[label] = int(chunk.rows[column.index_of(text)]), text

    def settle(self) -> Notations:
        """Return the notations once all chunks are seen, or ask for the option that is needed."""
        separator = self._reader.separator
        notations = agree(self._learnt, Notation(decimal=".") if separator == "," else PLAIN)
        for label in self._fractional.intersection(notations):
            notations[label] = replace(notations[label], decimal=".")
        self._recall(notations)
        # Where semicolons or decimal commas are at home, so are points between thousands.
        suspect = separator == ";" or any(own.decimal == "," for own in notations.values())
        for label, (row, text) in self._doubtful.items():
            if suspect and notations[label].decimal is None:
                raise FileError(
                    f"{self._reader.name}, row {row}, column {quoted(label)}: the point in "
                    f"{quoted(text)} may mark decimals or thousands.",
                    DECIMAL_REMEDY,
                )
        return notations

    def _recall(self, notations: Notations) -> None:
        """Settle what is still open as it was for the training file, if that had this format."""
        options = self._reader.options
        if options.remembered.get("format") != self._reader.format.name:
            return
        for name in ("decimal", "day_first"):
            value = options.recall(name)
            for label, own in notations.items():
                if value is not None and getattr(own, name) is None:
                    notations[label] = replace(own, **{name: value})
                    self._reader.note(recalled_notice(name, value))


def _telling(texts: pl.Series, is_doubtful: pl.Series) -> list[str]:
    """Pick the texts that may prove something. Of plain decimals, a majority will do."""
    is_decimal = texts.str.contains(_DECIMAL)
    others = texts.filter(~(is_decimal | texts.str.contains(_INTEGER))).to_list()
    decimals = texts.filter(is_decimal & ~is_doubtful).head(len(others) + 1).to_list()
    return [text for pair in zip_longest(decimals, others) for text in pair if text is not None]
