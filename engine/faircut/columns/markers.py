"""Which cells are gaps."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal

import numpy as np

from faircut.columns.status import Unreadable
from faircut.columns.text.notation import PLAIN, read_number, write_text

DEFAULT_MARKERS = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "?")

_NULL_TYPES = frozenset({"NoneType", "NAType", "NaTType", "MaskedConstant"})  # pandas' and NumPy's


def unwrap(cell: object) -> object:
    """Return a cell as a plain Python value, with None for every spelling of null."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return None if np.isnat(cell) else cell
    if isinstance(cell, np.generic):
        cell = float(cell) if isinstance(cell, np.floating) else cell.item()
    if isinstance(cell, float):
        return None if cell != cell else cell
    if isinstance(cell, Decimal):
        return None if cell.is_nan() else cell
    return None if type(cell).__name__ in _NULL_TYPES else cell


class Markers:
    """The texts that stand for a gap. One that is a number, like -999, also matches that number."""

    def __init__(self, texts: Iterable[str] = DEFAULT_MARKERS) -> None:
        self.texts = tuple(dict.fromkeys(text.strip() for text in texts))
        self.exact = frozenset(("", *self.texts))
        self._lowered = {text.lower(): text for text in ("", *reversed(self.texts))}
        self.numbers: dict[int | float, str] = {}
        for text in self.texts:
            with suppress(Unreadable):
                self.numbers[read_number(text)] = text

    def plus(self, texts: Iterable[str]) -> Markers:
        """Return these markers together with those of one column."""
        texts = tuple(texts)
        return Markers((*self.texts, *texts)) if texts else self

    def find(self, cell: object, *, any_case: bool) -> str | None:
        """Return the marker that an unwrapped cell is, "" if it is null or blank, else None.

        Case matters among categories, where "Na" and "Nan" are names.
        """
        if cell is None:
            return ""
        if isinstance(cell, str):
            text = cell.strip()
            if text in self.exact:
                return text
            return self._lowered.get(text.lower()) if any_case else None
        return self.numbers.get(cell) if isinstance(cell, int | float) else None


def read_missing(missing: object) -> tuple[Markers, dict[Hashable, list[str]]]:
    """Return the model's markers and those of single columns, from the option `missing`.

    The option is a marker, a dict from columns to a marker or several, or a list of both. The
    default markers stay if it is None or names only columns.
    """
    given = _as_list(missing)
    own: dict[Hashable, list[str]] = {}
    for mapping in (entry for entry in given if isinstance(entry, Mapping)):
        for label, markers in mapping.items():
            own.setdefault(label, []).extend(_as_texts(_as_list(markers)))
    shared = [entry for entry in given if not isinstance(entry, Mapping)]
    keeps_defaults = missing is None or (given and not shared)
    return Markers(DEFAULT_MARKERS if keeps_defaults else _as_texts(shared)), own


def _as_list(given: object) -> list[object]:
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [given]


def _as_texts(markers: list[object]) -> list[str]:
    return [write_text(marker, PLAIN) for marker in map(unwrap, markers) if marker is not None]
