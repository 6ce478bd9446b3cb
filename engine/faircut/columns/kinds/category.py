"""The kind `category`: one of a list of levels, encoded as its position in that list."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from faircut.columns.cells import Array
from faircut.columns.column import FREE_TEXT, IDENTIFIER, Column, Level
from faircut.columns.kinds.codec import Codec, Dimension
from faircut.columns.kinds.evidence import FEW, ColumnEvidence, readable
from faircut.columns.markers import Markers
from faircut.columns.status import KNOWN, UNSEEN_CATEGORY, Unreadable
from faircut.columns.text.notation import (
    PLAIN,
    Notation,
    fold,
    read_boolean,
    read_number,
    unambiguous,
)
from faircut.errors import DataError, quoted

MAX_LEVELS = 30_000

_UNIQUE_SHARE = 0.9  # distinct texts for each known cell, from which they are identifiers
_PROSE_SHARE = 0.5  # the same for free text
_PROSE_WORDS = 5  # the least mean number of words in free text
_SURROGATE = re.compile("[\ud800-\udfff]")
_UNSEEN = (math.nan, UNSEEN_CATEGORY)


class Category(Codec):
    name = "category"
    dimension: ClassVar[Dimension] = "category"
    markers_in_any_case = False  # "Na" and "Nan" are names
    level_types: ClassVar[tuple[type, ...]] = (str, int, float, bool)

    def __init__(self, column: Column, markers: Markers) -> None:
        super().__init__(column, markers)
        self.exact = {level: float(code) for code, level in enumerate(column.levels)}
        self.is_text = set(map(type, column.levels)) == {str}

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        """Unless the user named the kind, identifiers and free text are left out of the model."""
        counts: Counter[Level] = Counter()
        trim = evidence.notation is not None
        for level, count in readable(evidence.without_gaps(any_case=False), as_level):
            counts[level.strip() if trim and isinstance(level, str) else level] += count
        # Of one text's Unicode forms, the most frequent stands for all.
        rarest_first = sorted(counts, key=lambda level: (counts[level], str(level)))
        forms = {_compose(x) if isinstance(x, str) else x: x for x in rarest_first}
        levels = tuple(forms[key] for key in sorted(forms, key=lambda x: (isinstance(x, str), x)))
        if evidence.kind and len(levels) > MAX_LEVELS:
            raise DataError(
                f"Column {quoted(evidence.name)} has {len(levels):,} categories, and a model takes "
                f"at most {MAX_LEVELS:,}. Group the rare ones, or ignore the column."
            )
        if not evidence.kind and (role := _unmodelled_role(levels, counts.total())):
            return Column(evidence.name, role=role)
        return Column(evidence.name, cls.name, known=counts.total(), levels=levels)

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        levels = column.levels
        typed = all(type(level) in cls.level_types for level in levels)
        return not column.axis and typed and len(set(levels)) == len(levels)

    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        code = self._find(as_level(cell), notation)
        return _UNSEEN if code is None else (code, KNOWN)

    def writer(self, as_json: bool = False) -> Callable[[float], Any]:
        if self.column.varies:
            return {code: level for level, code in self.exact.items()}.__getitem__
        (only,) = self.column.levels
        return lambda _: only

    def array(self, encoded: Array) -> Array:
        codes = encoded.astype(np.intp) if self.column.varies else np.zeros(len(encoded), np.intp)
        return self._level_array.take(codes)

    @property
    def outcomes(self) -> tuple[Level, ...]:
        return self.column.levels

    @cached_property
    def _level_array(self) -> Array:
        """The levels, in a NumPy type of their own if they are all booleans or all numbers."""
        levels = self.column.levels
        if set(map(type, levels)) in ({bool}, {int}, {float}, {int, float}):
            array = np.array(levels)
            if array.tolist() == list(levels):
                return array
        return np.array(levels, object)

    def _find(self, level: Level, notation: Notation) -> float | None:
        """Return the code of the same level, or else of the only one that means the same."""
        if level in self.exact:
            return self.exact[level]
        if not isinstance(level, str):
            return self._by_meaning.get(level)
        for lookup, key in (
            (self._by_form, _compose(level.strip())),
            (self._by_fold, fold(level)),
            (self.exact, _meaning(level, notation)),
        ):
            if key in lookup:
                return lookup[key]
        return None

    def _keyed(self, key: Callable[[str], object]) -> dict[Any, float]:
        texts = ((level, code) for level, code in self.exact.items() if isinstance(level, str))
        return unambiguous((key(text), code) for text, code in texts)

    @cached_property
    def _by_form(self) -> dict[Any, float]:
        return self._keyed(lambda text: _compose(text.strip()))

    @cached_property
    def _by_fold(self) -> dict[Any, float]:
        return self._keyed(fold)

    @cached_property
    def _by_meaning(self) -> dict[Any, float]:
        """This lets the number 7 find the category "7", and true find "yes"."""
        return self._keyed(_meaning)


def as_level(cell: object) -> Level:
    """Return the category that an unwrapped cell stands for."""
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


def _compose(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _meaning(text: str, notation: Notation = PLAIN) -> int | float | None:
    with suppress(Unreadable):
        return notation.number(text)
    with suppress(Unreadable):
        return read_boolean(text)
    return None


def _unmodelled_role(levels: tuple[Level, ...], known: int) -> str | None:
    if len(levels) < FEW:
        return None
    words = sum(str(level).count(" ") + 1 for level in levels) / len(levels)
    if words >= _PROSE_WORDS and len(levels) > _PROSE_SHARE * known:
        return FREE_TEXT
    return IDENTIFIER if len(levels) > min(_UNIQUE_SHARE * known, MAX_LEVELS) else None
