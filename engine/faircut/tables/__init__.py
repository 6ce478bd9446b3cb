"""Users' tables, one module for each library. None is imported until one of its tables is seen."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from faircut.columns.schema import Schema
from faircut.errors import DataError
from faircut.tables.contract import TableView
from faircut.tables.dicts import DictTable, as_record
from faircut.tables.lists import ColumnTable
from faircut.tables.numpy import ArrayTable

__all__ = ["ColumnTable", "TableView", "as_record", "open_table"]


def open_table(table: Any, schema: Schema | None = None) -> TableView:
    """Open a table of any type. An array's columns are those of the schema, by position."""
    if _is(table, "pandas", "DataFrame"):
        from faircut.tables.pandas import PandasTable

        return PandasTable(table)
    if _is(table, "polars", "DataFrame"):
        from faircut.tables.polars import PolarsTable

        return PolarsTable(table)
    if _is(table, "pyarrow", "Table") or _is(table, "pyarrow", "RecordBatch"):
        from faircut.tables.arrow import ArrowTable

        return ArrowTable(table)
    if isinstance(table, np.ndarray):
        return ArrayTable(table, schema)
    if isinstance(table, ColumnTable):
        return table
    if isinstance(table, list):
        return DictTable(table)
    hint = " Call collect() on it first." if _is(table, "polars", "LazyFrame") else ""
    if isinstance(table, dict):
        hint = " For one record, use impute_record, or put it in a list."
    raise DataError(
        "A table is a pandas or polars data frame, an Arrow table, a 2-D array or a list of dicts, "
        f"not a {type(table).__name__}.{hint}"
    )


def _is(table: object, module: str, name: str) -> bool:
    return isinstance(table, getattr(sys.modules.get(module), name, ()))
