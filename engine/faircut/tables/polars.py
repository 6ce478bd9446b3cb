"""polars data frames."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from faircut.columns.cells import Array, Cells, Coded, Mask, Rows, Times, from_array, from_objects
from faircut.columns.column import Level
from faircut.columns.fill import Fill
from faircut.columns.text.notation import PLAIN, write_text

_TEXT = (pl.String, pl.Categorical, pl.Enum)
_BEYOND_NUMPY = (pl.Decimal, pl.Int128, pl.UInt128)


class PolarsTable:
    def __init__(self, frame: pl.DataFrame) -> None:
        # Without their names, which polars would read as patterns if they were like "^a$".
        self._columns = [series.alias("") for series in frame.get_columns()]
        self.labels: Sequence[Hashable] = frame.columns
        self.length = frame.height

    def cells(self, position: int) -> Cells:
        series = self._columns[position]
        if isinstance(series.dtype, _TEXT):
            return _coded(series)
        if typed := _typed(series):
            return Times(typed[0], _zone(series)) if _zone(series) else from_array(*typed)
        return from_objects(series.to_list())

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> pl.DataFrame:
        columns = dict(zip(map(str, self.labels), self._columns, strict=True))
        for position, fill in changed.items():
            columns[str(fill.label)] = _patch(self._columns[position], fill)
        return pl.DataFrame(
            columns | {str(fill.label): _fresh(fill, self.length) for fill in added}
        )

    def take(self, rows: Rows) -> pl.DataFrame:
        taken = (series.gather(rows) for series in self._columns)
        return pl.DataFrame(dict(zip(map(str, self.labels), taken, strict=True)))

    def beside(self, levels: Sequence[Level], values: Array) -> pl.DataFrame:
        return pl.from_numpy(values, [write_text(level, PLAIN) for level in levels], orient="row")


def _coded(series: pl.Series) -> Coded:
    distinct = series.unique(maintain_order=True).drop_nulls().cast(pl.String)
    codes = series.cast(pl.String).cast(pl.Enum(distinct)).to_physical().cast(pl.Int32)
    return Coded(
        [*distinct.to_list(), None], codes.fill_null(-1).to_numpy(), series.dtype != pl.String
    )


def _zone(series: pl.Series) -> str | None:
    return getattr(series.dtype, "time_zone", None)


def _typed(series: pl.Series) -> tuple[Array, Mask | None] | None:
    """Return the values and nulls of a series that NumPy has a type for."""
    dtype = series.dtype
    exact = (dtype.is_integer() or dtype == pl.Boolean) and not isinstance(dtype, _BEYOND_NUMPY)
    if not (exact or dtype.is_float() or isinstance(dtype, pl.Date | pl.Datetime | pl.Duration)):
        return None
    nulls = series.is_null().to_numpy() if series.null_count() else None
    if exact and nulls is not None:
        series = series.fill_null(strategy="zero")
    return series.to_numpy(), nulls


def _patch(series: pl.Series, fill: Fill) -> pl.Series:
    dtype = series.dtype
    if isinstance(dtype, pl.Enum):
        texts = dict.fromkeys([*dtype.categories, *fill.texts()])
        return _patch_text(series, fill).cast(pl.Enum(texts.keys()))
    if isinstance(dtype, _TEXT):
        return _patch_text(series, fill).cast(dtype)
    if (typed := _typed(series)) and (merged := fill.into(*typed, bool(_zone(series)))):
        values, nulls = merged
        patched = _zoned(pl.Series(values), _zone(series))
        if nulls is not None and nulls.any():
            patched = patched.scatter(np.flatnonzero(nulls), None)
        return patched
    if dtype == pl.Object:
        objects = np.fromiter(series, object, len(series))
        objects[fill.rows] = fill.values()
        return pl.Series(objects.tolist(), dtype=dtype)
    if isinstance(dtype, _BEYOND_NUMPY):
        with suppress(pl.exceptions.InvalidOperationError):
            return _patch_text(series, fill).cast(dtype)
    if fill.leaves_no_value(series.is_null().to_numpy()):
        return _fresh(fill, len(series))
    return _patch_text(series, fill)


def _patch_text(series: pl.Series, fill: Fill) -> pl.Series:
    texts = pl.Series(fill.texts(), dtype=pl.String)
    return series.cast(pl.String).clone().scatter(fill.rows, texts)


def _fresh(fill: Fill, length: int) -> pl.Series:
    """Return a column of nothing but fills and gaps, in the type that suits the fills."""
    values, zone = fill.array(), fill.codec.zone
    if values.dtype.kind == "O":
        series = pl.Series(fill.texts(), dtype=pl.String)
    else:
        is_offset = zone and zone[0] in "+-"  # polars knows zones only by their names
        series = _zoned(pl.Series(values, nan_to_null=True), "UTC" if is_offset else zone)
    if len(series) == length:
        return series
    return series.append(series.clear(1)).gather(fill.sources(length))


def _zoned(series: pl.Series, zone: str | None) -> pl.Series:
    return series.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else series
