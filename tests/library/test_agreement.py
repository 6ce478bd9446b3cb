"""Over random schemas and cells, every fast path gives what the codec's plain rules give."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from faircut import training
from faircut.columns.status import GAP, KNOWN
from faircut.filling import Batch, RecordFiller

VALUES = [
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(-1e-290, 1e-290),
    st.integers(-5000, 5000).map(lambda cents: cents / 100),
    st.integers(0, 2),
    st.sampled_from([0.0, 1.0]),
    st.integers(-(2**63), 2**63 - 1),
    st.integers(2**60, 2**60 + 50),
    st.booleans(),
    st.sampled_from(["a", "A", " a", "b", "é", "e\u0301", "1", "None", "?", ""]),
    st.dates(),
    st.datetimes(),
    st.datetimes(datetime(2024, 1, 1), datetime(2024, 1, 2)),
]


@st.composite
def tables(draw):
    """Training records, and new records of the same kinds."""
    kinds = draw(st.lists(st.sampled_from(VALUES), min_size=1, max_size=5))
    record = st.fixed_dictionaries({f"c{n}": st.none() | kind for n, kind in enumerate(kinds)})
    return [draw(st.lists(record, min_size=1, max_size=most)) for most in (25, 6)]


def by_the_rules(imputer, records):
    """The filled records and the warnings, one cell at a time."""
    schema, answers, warnings = imputer.schema, [], set()
    for index, record in enumerate(records):
        row, gaps = imputer.blank(1), []
        for name in schema.feature_names:
            place, status = schema.codecs[name].read(record[name])
            if status == GAP and not schema.codecs[name].column.is_empty:
                gaps.append(name)
            elif status != KNOWN:
                warnings.add((index, name, "empty_column" if status == GAP else status))
            if name in schema.positions:
                row[0, schema.positions[name]] = place
        imputer.forest.fill(row)
        fills = {
            name: schema.codecs[name].writer()(row.item(schema.positions.get(name, 0)))
            for name in gaps
        }
        answers.append(record | fills)
    return answers, warnings


def comparable(records):
    """A day is the same day in a column of moments."""
    return [
        {
            name: datetime(*cell.timetuple()[:3]) if type(cell) is date else cell
            for name, cell in record.items()
        }
        for record in records
    ]


def as_set(warnings):
    return {tuple(warning.values()) for warning in warnings}


def fit(table):
    return training.fit(table, "default", {"trees": 2, "examples": 1000}, threads=1).imputer


@settings(max_examples=100)
@given(tables())
def test_all_paths_agree_and_known_values_never_change(drawn):
    seen, records = drawn
    imputer = fit(seen)
    expected, warnings = by_the_rules(imputer, records)
    filler = RecordFiller(imputer)
    answer = filler.many([record.copy() for record in records])
    assert repr(answer["records"]) == repr(expected)
    assert as_set(answer.get("warnings", [])) == warnings
    assert [filler.fill(record)[0] for record in records] == expected

    arrow = pa.Table.from_pylist(records)
    for table, to_records in [
        (records, list),
        (arrow, pa.Table.to_pylist),
        (pl.DataFrame(arrow), pl.DataFrame.to_dicts),
        (pd.DataFrame(records, dtype=object), lambda frame: frame.to_dict("records")),
    ]:
        batch = Batch(imputer, table)
        answer = batch.predict()
        assert comparable(to_records(batch.table(answer.fills))) == comparable(expected)
        assert {(row, f.column, f.code) for f in answer.flags for row in f.rows} == warnings


@settings(max_examples=25)
@given(tables())
def test_every_type_of_table_trains_the_same_model(drawn):
    records = drawn[0]
    arrow = pa.Table.from_pylist(records)
    others = [arrow, pl.DataFrame(arrow), arrow.to_pandas(types_mapper=pd.ArrowDtype)]
    assert {fit(table).checksum for table in others} == {fit(records).checksum}


@settings(max_examples=50)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=12))
def test_numbers_as_text_are_the_same_numbers(numbers):
    imputer = fit([{"x": number} for number in numbers])
    as_text = Batch(imputer, [{"x": repr(number)} for number in numbers])
    as_numbers = Batch(imputer, np.array([numbers]).T)
    np.testing.assert_array_equal(as_text.matrix, as_numbers.matrix)
    assert as_text.flags == as_numbers.flags == []
