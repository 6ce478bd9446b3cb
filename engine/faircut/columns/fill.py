"""The values for one column's gaps, in each form that a table may need them."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from faircut.columns.cells import Array, Mask, Rows
from faircut.columns.column import Column
from faircut.columns.kinds.category import as_level
from faircut.columns.kinds.codec import Codec
from faircut.columns.markers import unwrap
from faircut.columns.status import Unreadable
from faircut.columns.text.notation import PLAIN, Notation, read_boolean, read_number


@dataclass(frozen=True)
class Fill:
    codec: Codec
    label: Hashable
    """The table's own name for the column, or the model's if the table lacks it."""
    rows: Rows
    encoded: Array
    notation: Notation = PLAIN

    @property
    def column(self) -> Column:
        return self.codec.column

    def values(self, as_json: bool = False) -> list[Any]:
        """Return the fills as plain Python values, or as JSON can hold them."""
        if as_json and self.codec.json_type is str and not self.codec.is_text:
            return list(map(self.codec.writer(as_json), self.encoded.tolist()))
        return self.codec.values(self.encoded)

    def sources(self, length: int) -> Rows:
        """Give each row of a new column the position of its fill, or -1 if it stays a gap."""
        sources = np.full(length, -1, np.intp)
        sources[self.rows] = np.arange(len(self.rows))
        return sources

    def leaves_no_value(self, nulls: Mask) -> bool:
        """Tell whether every row of a column with these nulls is either filled here or null."""
        return int(nulls.sum()) + int((~nulls[self.rows]).sum()) == len(nulls)

    def codes(self) -> Array:
        """Return the fills as positions among the column's levels."""
        return self.encoded.astype(np.intp) if self.column.varies else np.zeros_like(self.rows)

    def array(self) -> Array:
        """Return the fills in the NumPy type that suits the column."""
        return self.codec.array(self.encoded)

    def texts(self, notation: Notation | None = None) -> list[str]:
        """Return the fills as the shortest texts that read back exactly."""
        return self.codec.texts(self.encoded, notation or self.notation)

    def cast(self, dtype: np.dtype[Any], zoned: bool = False) -> Array | None:
        """Return the fills in a table's own type of numbers, booleans or times, or a wider one.

        Returns None if no such type holds the values.
        """
        values = self.codec.array_for(self.encoded, dtype, zoned)
        if dtype == np.float64 and values.dtype.kind in "if":  # no other type would be wider
            return values.astype(dtype, copy=False)
        kinds = {values.dtype.kind, dtype.kind}
        if dtype.kind not in "biufMm" or (len(kinds) > 1 and kinds & {"M", "m"}):
            return None
        if values.dtype.kind == "O":  # such as the categories "1" to "7" in a column of numbers
            try:
                values = np.array([_as_number(value) for value in values])
            except Unreadable:
                return None
        with np.errstate(all="ignore"), suppress(OverflowError):
            narrow = values.astype(dtype, copy=False)
            if narrow is values or self._holds(narrow, values):
                return narrow
        if dtype.kind == "f" and values.dtype.kind != "f":
            return values.astype(np.float64)
        return None if values.dtype.kind == "O" else values

    def into(
        self, values: Array, nulls: Mask | None, zoned: bool = False
    ) -> tuple[Array, Mask | None] | None:
        """Fill the gaps of a typed column. Returns None if no type holds old and new values."""
        new = self.cast(values.dtype, zoned)
        if new is None:
            return None
        dtype = _common_type(values, new)
        if dtype is None:
            return None
        values = values.astype(dtype)
        values[self.rows] = new
        if nulls is not None:
            nulls = nulls.copy()
            nulls[self.rows] = False
        return values, nulls

    def recode(self, categories: list[Any], codes: Array) -> tuple[list[Any], Array]:
        """Fill a categorical column. Returns the categories that it gains, and its new codes."""
        as_text = categories and all(isinstance(category, str) for category in categories)
        values = self.texts() if as_text else self.values()
        known = {as_level(unwrap(category)): code for code, category in enumerate(categories)}
        known |= {category: code for code, category in enumerate(categories)}
        added = [value for value in dict.fromkeys(values) if value not in known]
        known |= {value: code for code, value in enumerate(added, len(categories))}
        codes = codes.astype(np.int32)
        codes[self.rows] = [known[value] for value in values]
        return added, codes

    def _holds(self, narrow: Array, values: Array) -> bool:
        if narrow.dtype.kind == "f" and self.codec.json_type is float:
            return bool((np.isfinite(narrow) & ((narrow == 0) == (values == 0))).all())
        same = narrow.astype(values.dtype) == values
        return bool((same if narrow.dtype.kind in "Mm" else same & (narrow == values)).all())


Fills = dict[str, Fill]


def widens_exactly(values: Array, dtype: np.dtype[Any]) -> bool:
    if values.dtype == dtype or (values.dtype.kind == "f" and np.can_cast(values.dtype, dtype)):
        return True
    with np.errstate(invalid="ignore"):
        return np.array_equal(values.astype(dtype).astype(values.dtype), values, equal_nan=True)


def _common_type(old: Array, new: Array) -> np.dtype[Any] | None:
    if old.dtype == new.dtype:
        return old.dtype
    # Times past 2262 need a coarser unit than nanoseconds, which NumPy would never choose.
    for dtype in (np.result_type(old.dtype, new.dtype), new.dtype):
        if widens_exactly(old, dtype) and widens_exactly(new, dtype):
            return dtype
    return None


def _as_number(value: object) -> int | float:
    with suppress(Unreadable):
        return read_number(value)
    return read_boolean(value)
