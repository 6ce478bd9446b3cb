"""Training on a table that no one machine holds.

The driver trains on an even sample of the rows. Executors then look through all rows for what the
sample lacks, such as a column's true extremes and its rare categories, and each such *witness* row
joins the sample. So the model has the ranges and levels of the whole table.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Window, functions
from pyspark.sql.types import StructType

from faircut import model
from faircut.columns import (
    FEATURE,
    GAP,
    KINDS,
    MAX_LEVELS,
    UNREADABLE,
    UNSEEN_CATEGORY,
    Cells,
    Codec,
    Column,
    Markers,
    as_coded,
    codec_for,
    infer_column,
    pick_name,
    read_missing,
)
from faircut.errors import OptionError
from faircut.options import as_list, check_seed, whole_number
from faircut.spark.names import positional_names
from faircut.tables.arrow import ArrowTable, cells_of

_MOST_ROWS = 500_000
_MOST_CELLS = 20_000_000  # of the default sample: 160 MB as numbers

Witness = tuple[int, str, float]
"""A row, what it shows of a column, and a score by which the best row to show that is chosen."""


def train(
    dataframe: DataFrame,
    preset: str = "default",
    *,
    max_rows: int | None = None,
    seed: int = 0,
    **options: Any,
) -> model.Model:
    """Train on a Spark data frame of any length. The driver's memory does not grow with it.

    The frame is read three times, so cache one that is costly to compute.

    Args:
        dataframe: The training table.
        preset: As for `faircut.train`.
        max_rows: The size of the even sample. By default it is 500,000 rows, or as many as have
            20 million cells. Rows that hold an extreme or a rare category are added to it.
        seed: Chooses the sample and seeds training. The sample also depends on the partitions.
        **options: Any other keyword of `faircut.train`.
    """
    names = dataframe.columns
    if max_rows is None:
        max_rows = max(min(_MOST_ROWS, _MOST_CELLS // max(len(names), 1)), 1)
    max_rows = whole_number("max_rows", max_rows, 1, 2**31 - 1)
    frame = dataframe.toDF(*positional_names(len(names)))
    rows = frame.count()
    if rows <= max_rows:
        return model.train(_collect(frame, names), preset, seed=seed, **options)
    sample = _collect(frame.sample(max_rows / rows, check_seed(seed)), names)
    if len(sample) > max_rows:
        sample = sample.take(
            np.sort(np.random.default_rng(seed).permutation(len(sample))[:max_rows])
        )
    markers, columns = _infer(sample, options)
    while columns:
        sample = pa.concat_tables([sample, _collect(_witnesses(frame, columns, markers), names)])
        # A column that the sample had left empty now has a value, and so a range to look beyond.
        empty = [position for position, column in columns.items() if column.is_empty]
        columns = _infer(sample, options)[1] if empty else {}
        columns = {at: columns[at] for at in empty if at in columns and not columns[at].is_empty}
    return model.train(sample, preset, seed=seed, **options)


def _collect(frame: DataFrame, names: list[str]) -> Any:
    """Collect the rows as an Arrow table, with timestamps in the session's zone."""
    table = frame.toArrow()
    zone = frame.sparkSession.conf.get("spark.sql.session.timeZone")
    arrays = [
        array.cast(pa.timestamp(array.type.unit, zone))
        if getattr(array.type, "tz", None)
        else array
        for array in table.columns
    ]
    return pa.Table.from_arrays(arrays, names)


def _infer(sample: Any, options: Mapping[str, Any]) -> tuple[Markers, dict[int, Column]]:
    """Return the markers, and by position each column that a model of the sample would read."""
    names = sample.column_names

    def by_name(given: Mapping[Hashable, Any], option: str) -> dict[str, Any]:
        return {pick_name(names, label, option): value for label, value in given.items()}

    kinds = options.get("kinds") or {}
    if not isinstance(kinds, Mapping) or not all(kind in KINDS for kind in kinds.values()):
        raise OptionError(f"kinds is a dict from columns to one of {', '.join(KINDS)}.")
    kinds = by_name(kinds, "kinds")
    ignored = by_name(dict.fromkeys(as_list(options.get("ignore") or ())), "ignore")
    markers, own_markers = read_missing(options.get("missing"))
    own = by_name(own_markers, "missing")
    columns = {}
    for position, name in enumerate(names):
        if name not in ignored:
            cells = cells_of(sample.column(position))
            columns[position] = infer_column(
                name,
                cells,
                kinds.get(name),
                None,
                markers,
                own_markers=own.get(name, ()),
                clamped=False,
            ).column
    return markers, {at: column for at, column in columns.items() if column.role == FEATURE}


def _witnesses(frame: DataFrame, columns: dict[int, Column], markers: Markers) -> DataFrame:
    """Return the few rows that show all that these columns lack. Each row comes once."""
    numbered = frame.withColumn("row", functions.monotonically_increasing_id())
    schema = StructType(numbered.schema.fields[:])
    schema.add("column", "long").add("shows", "string").add("score", "double")

    def search(batches: Iterator[Any]) -> Iterator[Any]:
        codecs = {at: codec_for(_spread_out(column), markers) for at, column in columns.items()}
        for batch in batches:
            view = ArrowTable(batch)
            found = [
                (row, position, shows, score)
                for position, codec in codecs.items()
                for row, shows, score in _search(codec, view.cells(position), columns[position])
            ]
            if found:
                rows, *facts = zip(*found, strict=True)
                arrays = [*view.take(np.array(rows)).columns, *map(pa.array, facts)]
                yield pa.RecordBatch.from_arrays(arrays, schema.names)

    best = Window.partitionBy("column", "shows").orderBy(functions.desc("score"), "row")
    in_column = Window.partitionBy("column").orderBy("row")
    return (
        numbered.mapInArrow(search, schema)
        .withColumn("rank", functions.row_number().over(best))
        .where("rank = 1")
        .withColumn("rank", functions.row_number().over(in_column))
        .where(f"rank <= {MAX_LEVELS}")  # with more, the column is an identifier anyway
        .dropDuplicates(["row"])
        .orderBy("row")
        .select(*frame.columns)
    )


def _spread_out(column: Column) -> Column:
    """Give a column an encoding that tells all values apart, even if the sample had two."""
    return replace(column, axis=replace(column.axis, two_valued=False)) if column.axis else column


def _search(codec: Codec, cells: Cells, sampled: Column) -> Iterator[Witness]:
    """Give the rows of one batch that show something which the sampled column lacks."""
    read = codec.read_column(cells)
    for row in read.rows.get(UNREADABLE, [])[:1]:
        yield int(row), "unreadable", 0.0
    if UNSEEN_CATEGORY in read.rows:
        coded, rows = as_coded(cells), read.rows[UNSEEN_CATEGORY]
        codes, first = np.unique(coded.codes[rows], return_index=True)
        for code, row in zip(codes.tolist(), rows[first].tolist(), strict=True):
            yield row, f"level {coded.distinct[code]}", 0.0
    if sampled.is_empty:
        for row in np.setdiff1d(np.arange(len(read.encoded)), read.rows.get(GAP, []))[:1]:
            yield int(row), "value", 0.0
    rows = (~np.isnan(read.encoded)).nonzero()[0]
    if sampled.axis is None or not len(rows):
        return
    values = read.encoded[rows]
    low, high = map(sampled.axis.offset, (sampled.axis.low, sampled.axis.high))
    inside = (low < values) & (values < high)
    for shows, scores in (
        ("least", np.where(values < low, -values, -np.inf)),
        ("greatest", np.where(values > high, values, -np.inf)),
        ("third value", np.where(inside & sampled.axis.two_valued, 0, -np.inf)),
        ("finer value", np.where(inside & (values != codec.rounded(values)), 0, -np.inf)),
    ):
        if scores.max() > -np.inf:
            yield int(rows[scores.argmax()]), shows, float(scores.max())
