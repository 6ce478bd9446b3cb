"""The three shapes in which any table hands over one column's cells."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.columns.markers import Markers
from faircut.columns.text.notation import Notation

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

EXACT_FLOATS = 2**53  # from here on, a float no longer holds every integer

_NUMBER_TYPES = frozenset({float, int, type(None)})
_TEXT_TYPES = frozenset({str, type(None)})
_NUMBER_CHARACTERS = re.compile(r"[-+.eE0-9]*")


@dataclass(frozen=True)
class Coded:
    """Cells of any type: row i holds `distinct[codes[i]]`. A value may be listed twice."""

    distinct: Sequence[Any]
    codes: Array
    declared: bool = False
    """Whether the table's own type says that these are categories."""

    def counts(self) -> Array:
        return np.bincount(
            self.codes.astype(np.intp) % len(self.distinct), None, len(self.distinct)
        )


@dataclass(frozen=True)
class Numbers:
    """An array of integers or floats. NaN is a gap, and so is each row that `nulls` marks."""

    values: Array
    nulls: Mask | None = None

    def gaps(self, markers: Markers) -> Mask:
        values = self.values
        gaps: Mask = np.isnan(values) if values.dtype.kind == "f" else np.zeros(len(values), bool)
        if self.nulls is not None:
            gaps |= self.nulls
        for number in markers.numbers:
            with np.errstate(over="ignore"):
                gaps |= values == number
        return gaps


@dataclass(frozen=True)
class Times:
    """An array of NumPy's datetime64 or timedelta64. NaT is a gap."""

    values: Array
    zone: str | None = None
    """The name or offset of the column's time zone. If there is one, the values are in UTC."""


Cells = Coded | Numbers | Times


def from_array(values: Array, nulls: Mask | None = None) -> Cells:
    kind = values.dtype.kind
    if kind in "iuf":
        return Numbers(values, nulls)
    if kind == "b":
        codes = values.astype(np.int8)
        return Coded([False, True, None], codes if nulls is None else np.where(nulls, 2, codes))
    if kind in "Mm":
        gap = np.array("NaT", values.dtype)
        return Times(values if nulls is None else np.where(nulls, gap, values))
    cells = values.tolist()
    if nulls is not None:
        cells = [None if null else cell for cell, null in zip(cells, nulls, strict=True)]
    return from_objects(cells)


def from_objects(cells: list[Any]) -> Cells:
    types = set(map(type, cells))
    if types <= _NUMBER_TYPES and (numbers := _exact_floats(cells)) is not None:
        return Numbers(numbers)
    # A dict would take 1, 1.0 and True for one value, so such mixtures are read cell by cell.
    if len(types & {bool, int, float}) <= 1 and types <= _TEXT_TYPES | {bool, int, float}:
        codes = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        return Coded(list(codes), np.fromiter(map(codes.get, cells), np.intp, len(cells)))
    return Coded(cells, np.arange(len(cells)))


def as_coded(cells: Cells) -> Coded:
    if isinstance(cells, Coded):
        return cells
    distinct, codes = np.unique(cells.values, return_inverse=True)
    if isinstance(cells, Times):
        return Coded(list(distinct), codes)
    if cells.nulls is not None:
        codes[cells.nulls] = -1
    return Coded([*distinct.tolist(), None], codes)


def as_plain_numbers(cells: Coded, markers: Markers, notation: Notation) -> Numbers | None:
    """Read text in bulk, if all of it is gaps and the plainest of numbers."""
    if not set(map(type, cells.distinct)) <= _TEXT_TYPES:
        return None
    texts = [None if text in markers.exact else text for text in cells.distinct]
    joined = "".join(filter(None, texts))
    if not _NUMBER_CHARACTERS.fullmatch(joined) or (notation.decimal == "," and "." in joined):
        return None
    numbers = _exact_floats(texts)
    return None if numbers is None else Numbers(numbers[cells.codes])


def _exact_floats(cells: list[Any]) -> Array | None:
    try:
        numbers = np.array(cells, np.float64)
    except (ValueError, OverflowError):
        return None
    return None if (np.abs(numbers) >= EXACT_FLOATS).any() else numbers
