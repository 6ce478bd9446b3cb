"""Filling a Spark data frame."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from faircut.columns import Codec, Fill
from faircut.errors import DataError, quoted
from faircut.filling import Batch
from faircut.model import Model
from faircut.spark.names import positional_names
from faircut.tables.arrow import patch

# Shares of a column's range: both ends, and points between them that are as unround as can be.
_SHARES = np.append(np.arange(16) * (5**0.5 - 1) / 2 % 1, 1)


def impute(model: Model, dataframe: DataFrame) -> DataFrame:
    """Fill a data frame's gaps lazily, and append the model's columns that it lacks.

    The model is broadcast once. A column keeps its type if that holds every value in the
    column's training range.
    """
    session, given = dataframe.sparkSession, dataframe.schema
    schema = _filled_schema(model, given, _no_rows(session, given))
    arrow_types = _no_rows(session, schema).schema.types
    retyped = {at: arrow_types[at] for at, field in enumerate(schema) if field not in given.fields}
    shipped = session.sparkContext.broadcast(model)

    stand_ins = positional_names(len(schema))
    names, given_names = schema.names, given.names

    def fill(batches: Iterator[Any]) -> Iterator[Any]:
        for batch in batches:
            named = pa.RecordBatch.from_arrays(batch.columns, given_names)
            filled = shipped.value.impute(named, threads=1)  # Spark runs a task on each core
            types = dict(enumerate(batch.schema.types)) | retyped
            arrays = [_cast(array, types[at], names[at]) for at, array in enumerate(filled.columns)]
            yield pa.RecordBatch.from_arrays(arrays, stand_ins)

    fields = [
        StructField(stand_in, field.dataType, field.nullable, field.metadata)
        for stand_in, field in zip(stand_ins, schema, strict=True)
    ]
    renamed = dataframe.toDF(*stand_ins[: len(given)])
    return renamed.mapInArrow(fill, StructType(fields)).toDF(*names)


def _cast(array: Any, dtype: Any, name: str) -> Any:
    """Spark's times end at microseconds. Nothing else may be lost."""
    is_time = pa.types.is_timestamp(dtype) or pa.types.is_duration(dtype)
    try:
        return array.cast(dtype, safe=not is_time)
    except pa.ArrowInvalid as error:
        raise DataError(
            f"A fill of column {quoted(name)} lies beyond the training range, and does not fit the "
            f"type {_spark_type(dtype).simpleString()}. Cast the column to a wider type first."
        ) from error


def _no_rows(session: SparkSession, schema: StructType) -> Any:
    """Return an empty Arrow table, typed as Spark would hand such columns over."""
    return session.createDataFrame([], schema).limit(0).toArrow()


def _filled_schema(model: Model, given: StructType, no_rows: Any) -> StructType:
    """Spark wants the result's types before it has read a row."""
    batch = Batch(model._imputer, no_rows)
    added = list(batch.table(batch.predict().fills).schema)[len(given) :]
    schema = model._imputer.schema
    names = {label: name for name, label in schema.match(given.names).items()}
    fields = []
    for field, dtype in zip(given, no_rows.schema.types, strict=True):
        codec = schema.codecs[names[field.name]] if field.name in names else None
        if codec and not codec.column.is_empty:
            widest = _widest(dtype, codec)
            if widest != dtype:
                field = StructField(field.name, _spark_type(widest), field.nullable, field.metadata)
        fields.append(field)
    return StructType(fields + [StructField(new.name, _spark_type(new.type)) for new in added])


def _widest(dtype: Any, codec: Codec) -> Any:
    """Return the type that a column has after values from all over its range are filled in."""
    if axis := codec.column.axis:
        low, high = axis.encode_array(np.array([axis.low, axis.high]))
        encoded = np.array([low, high]) if axis.two_valued else low + _SHARES * (high - low)
    else:
        encoded = np.arange(len(codec.column.levels), dtype=np.float64)
    fill = Fill(codec, codec.column.name, np.arange(len(encoded)), encoded)
    spare_rows = 0 if pa.types.is_null(dtype) else 1  # stands for the known cells
    return patch(pa.nulls(len(encoded) + spare_rows, dtype), fill).type


def _spark_type(dtype: Any) -> Any:
    return from_arrow_type(dtype, prefer_timestamp_ntz=True)
