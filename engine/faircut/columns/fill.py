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
from faircut.columns.notation import PLAIN, Notation, read_boolean, read_number
from faircut.columns.status import Unreadable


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

    def values(self) -> list[Any]:
        """The fills as plain Python values."""
        return self.codec.values(self.encoded)

    def codes(self) -> Array:
        """The fills as positions among the column's levels."""
        return self.encoded.astype(np.intp) if self.column.varies else np.zeros_like(self.rows)

    def array(self) -> Array:
        """The fills in the NumPy type that suits the column."""
        return self.codec.array(self.encoded)

    def texts(self, notation: Notation | None = None) -> list[str]:
        """The fills as the shortest texts that read back exactly."""
        return self.codec.texts(self.encoded, notation or self.notation)

    def cast(self, dtype: np.dtype[Any]) -> Array | None:
        """The fills in a table's own type of numbers, booleans or times, or else a wider one.

        Returns None if no such type holds the values.
        """
        values = self.array()
        if (values.dtype.kind == "M") != (dtype.kind == "M") or dtype.kind not in "biufM":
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

    def into(self, values: Array, nulls: Mask | None) -> tuple[Array, Mask | None] | None:
        """Fill the gaps of a typed column. Returns None if no type holds old and new values."""
        new = self.cast(values.dtype)
        if new is None:
            return None
        dtype = np.result_type(values.dtype, new.dtype)
        if not (widens_exactly(values, dtype) and widens_exactly(new, dtype)):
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
        return bool((same if narrow.dtype.kind == "M" else same & (narrow == values)).all())


Fills = dict[str, Fill]


def widens_exactly(values: Array, dtype: np.dtype[Any]) -> bool:
    if values.dtype == dtype or values.dtype.kind == "f":
        return True
    with np.errstate(invalid="ignore"):
        return np.array_equal(values.astype(dtype).astype(values.dtype), values, equal_nan=True)


def _as_number(value: object) -> int | float:
    with suppress(Unreadable):
        return read_number(value)
    return read_boolean(value)
