"""pandas data frames, in NumPy, nullable, categorical and Arrow types."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from faircut.columns.cells import Array, Cells, Coded, Mask, Rows, Times, from_array, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill
from faircut.columns.text.zones import zone_name

_NULLABLE = {
    "b": pd.arrays.BooleanArray,
    "i": pd.arrays.IntegerArray,
    "u": pd.arrays.IntegerArray,
    "f": pd.arrays.FloatingArray,
}


class PandasTable:
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._columns = _arrays(frame)
        self.labels: Sequence[Hashable] = frame.columns.tolist()
        self.length = len(frame)

    def cells(self, position: int) -> Cells:
        array = self._columns[position]
        dtype = array.dtype
        if typed := _typed(array):
            return Times(typed[0], zone_name(dtype.tz)) if _zone(dtype) else from_array(*typed)
        if isinstance(dtype, pd.CategoricalDtype):
            return Coded([*dtype.categories.tolist(), None], array.codes, declared=True)
        if _is_arrow(dtype):
            from faircut.tables import arrow

            return arrow.cells_of(array.__arrow_array__())
        return from_objects(array.to_numpy(object, na_value=None).tolist())

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> Any:
        arrays = [
            _patch(array, changed[position]) if position in changed else array.copy()
            for position, array in enumerate(self._columns)
        ]
        index, labels = self._frame.index, self._frame.columns
        columns = {
            # A series keeps pandas from guessing a new type for Python objects.
            at: pd.Series(array, index, object, copy=False) if array.dtype == object else array
            for at, array in enumerate([*arrays, *(_fresh(fill, self.length) for fill in added)])
        }
        frame = pd.DataFrame(columns, index, copy=False)
        if added:
            more = [self._label_like_the_others(str(fill.label)) for fill in added]
            labels = labels.append(pd.Index(more, name=labels.name))
        frame.columns = labels
        return frame.__finalize__(self._frame)

    def take(self, rows: Rows) -> Any:
        return self._frame.take(rows)

    def beside(self, levels: Sequence[Level], values: Array) -> Any:
        return pd.DataFrame(values, self._frame.index, list(levels))

    def _label_like_the_others(self, name: str) -> Hashable:
        numbered = self._frame.columns.dtype.kind in "iu" and name.isdecimal()
        return int(name) if numbered else name


def _arrays(frame: Any) -> list[Any]:
    """Return each column's own array, which must not be changed."""
    # Making a series of each column costs as much as reading it, but only that way is public.
    if hasattr(frame, "_iter_column_arrays"):
        arrays = frame._iter_column_arrays()
        return [np.asarray(each) if isinstance(each.dtype, np.dtype) else each for each in arrays]
    return [_array(series) for _, series in frame.items()]


def _array(series: Any) -> Any:
    return series.values if isinstance(series.dtype, np.dtype) else series.array


def _zone(dtype: Any) -> Any:
    return dtype.tz if isinstance(dtype, pd.DatetimeTZDtype) else None


def _is_arrow(dtype: Any) -> bool:
    return getattr(dtype, "storage", None) == "pyarrow"


def _typed(array: Any) -> tuple[Array, Mask | None] | None:
    """Return the values and nulls of an array that NumPy has a type for."""
    dtype = array.dtype
    if isinstance(dtype, np.dtype):
        return array, None
    if isinstance(dtype, pd.SparseDtype):
        return array.to_dense(), None
    if _zone(dtype):
        return array.tz_convert(None).to_numpy(), None
    if isinstance(array, _NULLABLE.get(dtype.kind, ())):
        return array.to_numpy(dtype.numpy_dtype, na_value=dtype.type(0)), array.isna()
    return None


def _patch(array: Any, fill: Fill) -> Any:
    dtype = array.dtype
    if _is_arrow(dtype):
        from faircut.tables import arrow

        patched = arrow.patch(array.__arrow_array__(), fill)
        if isinstance(dtype, pd.StringDtype):
            return dtype.__from_arrow__(patched)
        return pd.arrays.ArrowExtensionArray(patched)
    if isinstance(dtype, pd.CategoricalDtype):
        added, codes = fill.recode(dtype.categories.tolist(), array.codes)
        dtype = array.add_categories(added).dtype if added else dtype
        return pd.Categorical.from_codes(codes, dtype=dtype)
    if isinstance(dtype, pd.StringDtype):
        array = array.copy()
        array[fill.rows] = fill.texts()
        return array
    # pandas makes a column of floats out of nothing but gaps, whatever it was meant to hold.
    if dtype.kind == "f" and not fill.codec.is_ordered and _is_untyped(array, fill):
        return _fresh(fill, len(array))
    if (typed := _typed(array)) and (merged := fill.into(*typed, bool(_zone(dtype)))):
        return _like(dtype, *merged)
    if _is_untyped(array, fill):
        return _fresh(fill, len(array))
    objects = pd.Series(array, dtype=dtype).to_numpy(object, copy=True)
    objects[fill.rows] = _values_among(objects, fill)
    return objects


def _values_among(objects: Array, fill: Fill) -> list[Any]:
    """Return the fills as the same kind of Python object as a column's other cells."""
    held = pd.api.types.infer_dtype(objects[~pd.isna(objects)])
    if held == "string":  # pandas 2 keeps all text in columns of objects
        return fill.texts()
    if held == "decimal" and fill.codec.json_type is float:  # Decimal and float cannot be added
        return [Decimal(repr(value)) for value in fill.values()]
    return fill.values()


def _is_untyped(array: Any, fill: Fill) -> bool:
    return array.dtype != np.dtype(object) and fill.leaves_no_value(np.asarray(pd.isna(array)))


def _like(dtype: Any, values: Array, nulls: Mask | None) -> Any:
    if nulls is not None:
        return _NULLABLE[values.dtype.kind](values, nulls)
    if isinstance(dtype, pd.SparseDtype):
        return pd.arrays.SparseArray(values, fill_value=dtype.fill_value)
    return _zoned(values, _zone(dtype))


def _zoned(values: Array, zone: Any) -> Any:
    return pd.array(values).tz_localize("UTC").tz_convert(zone) if zone else values


def _fresh(fill: Fill, length: int) -> Any:
    """Return a column of nothing but fills and gaps, in the type that suits the fills."""
    values = _own_array(fill)
    if len(values) == length:
        return values
    if values.dtype.kind in "bi":  # NumPy's own types of these cannot hold a gap
        values = pd.array(values)
    return pd.api.extensions.take(values, fill.sources(length), allow_fill=True)


def _own_array(fill: Fill) -> Any:
    values = fill.array()
    if fill.codec.is_text:
        return _array(pd.Series(values, dtype=str))
    if values.dtype == "M8[D]":
        return values.astype("M8[us]")
    return _zoned(values, fill.codec.zone)
