"""Arrow columns of every type pass through unharmed, and filled ones keep their type."""

import uuid
from datetime import time
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from faircut.columns import Fill
from faircut.tables import ColumnTable, open_table
from tests.library.conftest import quietly, train

INTERVALS = pa.array(pd.arrays.IntervalArray.from_tuples([(0, 5), None, (0, 5)]))
ORDERED = pa.DictionaryArray.from_arrays(
    pa.array([2, None, 2], pa.uint8()), ["low", "unused", "high"], ordered=True
)
FILLED = {
    "seconds": pa.array([10, None, 10], pa.timestamp("s")),
    "offset": pa.array([10, None, 10], pa.timestamp("ms", "+05:30")),
    "year 9999": pa.array([253402214400, None, 253402214400], pa.timestamp("s", "UTC")),
    "date64": pa.array([86_400_000, None, 86_400_000], pa.date64()),
    "duration": pa.array([7, None, 7], pa.duration("ns")),
    "half": pa.array(np.array([1.5, 0, 1.5], np.float16), mask=np.array([False, True, False])),
    "decimal": pa.array([Decimal("1.50"), None, Decimal("1.50")], pa.decimal256(40, 2)),
    "ordered": ORDERED,
    "numbered": pa.array([5, None, 5]).dictionary_encode(),
    "view": pa.array(["a", None, "a"], pa.string_view()),
    "runs": pa.RunEndEncodedArray.from_arrays(pa.array([1, 2, 3], pa.int16()), [4, None, 4]),
}
UNSUPPORTED = {
    "time32": pa.array([time(1), None, time(1)], pa.time32("s")),
    "binary": pa.array([b"a", None, b"a"]),
    "uuid": pa.array([uuid.UUID(int=1).bytes, None, uuid.UUID(int=1).bytes], pa.uuid()),
    "interval": INTERVALS,
    "list": pa.array([[1], None, []]),
    "struct": pa.array([{"a": 1}, None, {"a": 2}]),
    "far list": pa.array([[10**7], None, []], pa.list_(pa.date32())),
    "union": pa.UnionArray.from_sparse(
        pa.array([0, 1, 0], pa.int8()), [pa.array([b"a"] * 3), pa.array([[1]] * 3)]
    ),
}


@pytest.mark.parametrize("name", FILLED)
def test_a_filled_column_keeps_its_type(name):
    table = pa.table({name: FILLED[name]})
    for given in (table, pa.concat_tables([table[:2], table[2:]])):
        filled = train(given).impute(given)
        assert filled.schema == table.schema
        assert filled[name].to_pylist() == FILLED[name][:1].to_pylist() * 3


def test_an_ordered_dictionary_keeps_its_unused_levels():
    table = pa.table({"x": ORDERED})
    assert train(table).impute(table)["x"].chunk(0).dictionary == ORDERED.dictionary


def test_columns_that_are_not_filled_are_the_very_same():
    table = pa.table(UNSUPPORTED | {"x": [1, None, 1]})
    model = train(table)
    assert model.columns == ["x"]
    assert model.impute(table).drop_columns("x").equals(table.drop_columns("x"))


@pytest.mark.parametrize("name", ["time32", "binary", "uuid"])
def test_a_category_of_another_type_is_filled_with_its_own_cells(name):
    table = pa.table({name: UNSUPPORTED[name]})
    model = train(table, kinds={name: "category"})
    assert model.impute(table).equals(table.take([0, 0, 2]))


def test_a_decimal_gains_the_digits_that_a_fill_needs():
    table = pa.table({"x": pa.array([Decimal("1.5"), None], pa.decimal128(2, 1))})
    filled = train({"x": [123.25]}).impute(table)["x"]
    assert filled.to_pylist() == [Decimal("1.5"), Decimal("123.25")]


def test_rows_of_any_type_can_be_taken():
    table = pa.table(FILLED | {"list": UNSUPPORTED["list"]})
    taken = open_table(table).take(np.array([2, 1, 1]))
    assert taken.schema == table.schema
    assert taken.to_pylist() == [table.to_pylist()[row] for row in (2, 1, 1)]


def as_records(table):
    if isinstance(table, pd.DataFrame):
        return table.astype(object).where(table.notna(), None).to_dict("records")
    return table if isinstance(table, list) else pa.table(table).to_pylist()


@pytest.mark.parametrize("rows", [[1], []])
@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pl.DataFrame, pa.table, ColumnTable, lambda x: pa.table(x).to_pylist()],
)
def test_a_new_column_may_be_filled_in_only_some_rows(mixed_model, convert, rows):
    view = open_table(convert({"id": [1, 2]}))
    codecs = mixed_model._imputer.schema.codecs
    names = ["amount", "count", "flag", "colour", "moment"]
    fills = [Fill(codecs[name], name, np.array(rows, int), np.ones(len(rows))) for name in names]
    first, second = as_records(view.patched({}, fills))
    assert first == {"id": 1} | dict.fromkeys(names)
    assert second == {"id": 2} | {fill.label: [*fill.values(), None][0] for fill in fills}
    assert as_records(view.take(np.array([1, 1, 0]))) == [{"id": 2}, {"id": 2}, {"id": 1}]


def test_a_column_whose_type_cannot_hold_a_fill_becomes_text():
    model = train({"x": ["word"]})
    for known, text in [(pa.scalar(time(1), pa.time32("s")), "01:00:00"), (pa.scalar(b"a"), "a")]:
        table = pa.table({"x": pa.array([known.as_py(), None], known.type)})
        assert quietly(model.impute, table)["x"].to_pylist() == [text, "word"]
    numbered = pa.table({"x": pa.array([5, None]).dictionary_encode()})
    assert quietly(model.impute, numbered)["x"].to_pylist() == ["5", "word"]


def test_rows_of_a_masked_array_can_be_taken():
    taken = open_table(np.ma.masked_equal([[4, 0], [0, 9]], 0)).take(np.array([1, 1]))
    assert taken.tolist() == [[None, 9]] * 2
