"""Where a forest bounds its own fills, a column only keeps them within what its type can hold."""

import json
import math
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faircut.columns import KNOWN, OUT_OF_RANGE, Column, Fill, Markers, codec_for
from faircut.columns.cells import from_array, from_objects
from faircut.tables import open_table
from tests.columns.test_inference import infer

DAYS = [date(2024, 1, day) for day in (1, 2, 9)]
COLUMNS = [
    [22, 30, 41],
    [2**62, 2**62 + 5, 2**62 + 9],
    [10**25, 10**25 + 1, 10**25 + 5],
    [0.25, 1.5, 7.75],
    [math.pi, math.e, 1 / 3],
    [1e300, 2e300, 5e300],
    DAYS,
    [datetime(2024, 1, 1, hour, tzinfo=UTC) for hour in (1, 2, 9)],
    [timedelta(minutes=n) for n in (1, 2, 9)],
]


def codec_of(cells, **fields):
    return codec_for(replace(infer(cells).column, **{"clamped": False} | fields), Markers())


@pytest.mark.parametrize(
    ("cells", "beyond"),
    [([22, 30, 41], 20), ([0.25, 1.5, 7.75], 300.01), (DAYS, date(2031, 5, 6))],
)
def test_a_value_beyond_the_training_range_survives_unless_the_column_is_clamped(cells, beyond):
    codec = codec_of(cells)
    encoded, _ = codec.read(beyond)
    assert codec.writer()(encoded) == beyond
    assert codec_of(cells, clamped=True).writer()(encoded) in (cells[0], cells[-1])


@pytest.mark.parametrize("cells", COLUMNS, ids=lambda cells: repr(cells[0]))
@given(st.floats(allow_nan=False) | st.floats(-1e6, 1e6))
def test_any_encoded_value_gives_one_readable_fill_on_every_path(cells, encoded):
    codec = codec_of(cells)
    value = codec.writer()(encoded)
    assert codec.values(np.array([encoded])) == [value]
    array = codec.array(np.array([encoded]))
    assert codec.read_column(from_array(array)).encoded[0] == codec.read(value)[0]
    assert codec.read(codec.writer(as_json=True)(encoded)) == codec.read(value)


@pytest.mark.parametrize(
    ("cells", "fields", "earlier", "later", "status"),
    [
        (DAYS, {}, date(2020, 1, 1), date(2030, 1, 1), KNOWN),
        (DAYS, {"clamped": True}, date(2020, 1, 1), date(2030, 1, 1), OUT_OF_RANGE),
        ([2019, 2020, 2021], {"is_time": True}, 2000, 2030, KNOWN),
        ([2019, 2020, 2021], {}, 2000, 2030, OUT_OF_RANGE),
    ],
)
def test_being_later_earns_no_warning(cells, fields, earlier, later, status):
    codec = codec_of(cells, **fields)
    assert [codec.read(cell)[1] for cell in (earlier, later)] == [OUT_OF_RANGE, status]
    typed = np.array([earlier, later], "M8[D]" if cells is DAYS else float)
    outside = codec.read_column(from_array(typed)).rows[OUT_OF_RANGE]
    assert outside.tolist() == ([0] if status == KNOWN else [0, 1])


def test_infinity_is_no_later_time():
    codec = codec_of([2019, 2020, 2021], is_time=True)
    assert codec.read_column(from_objects([math.inf])).faults


def test_nanoseconds_give_way_to_a_fill_past_2262():
    codec = codec_of(DAYS)
    fill = Fill(codec, "x", np.array([1]), np.array([codec.read(date(2500, 1, 1))[0]]))
    frame = pd.DataFrame({"x": np.array(["2024-01-01", "NaT"], "M8[ns]")})
    assert open_table(frame).patched({0: fill}, [])["x"].dt.year.tolist() == [2024, 2500]


def test_a_header_has_the_new_fields_only_where_they_are_used():
    column = infer([22, 30, 41]).column
    assert list(column.to_header()) == [
        "name",
        "kind",
        "role",
        "known",
        "levels",
        "axis",
        "step",
        "zoned",
    ]
    changed = replace(column, clamped=False, markers=("-1",), units=(" kg",))
    entry = json.loads(json.dumps(changed.to_header()))
    assert Column.from_header(entry) == changed
    for damage in ({"clamped": 0}, {"markers": "x"}, {"units": [1]}, {"zone": 5}):
        with pytest.raises(ValueError, match="malformed"):
            Column.from_header(entry | damage)


def test_a_scale_gives_back_the_value():
    for cells, value in [([2.5, 7.5], 7.5), (DAYS, 1_704_758_400), (COLUMNS[-1], 540)]:
        codec = codec_of(cells)
        scale = codec.scale
        assert scale["offset"] + scale["factor"] * codec.read(cells[-1])[0] == value
        assert not scale["continuous"]
    assert codec_for(infer([1, 2, 3], kind="number").column, Markers()).scale["continuous"]


@pytest.mark.parametrize("trained", [[0, 1], [-2.5, 7.5], [0.25, 1.5, 7.75], [22, 30, 41]])
@pytest.mark.parametrize("stray", [math.nan, -0.0, 0.75, 1e200])
def test_an_array_is_read_as_its_cells_are_and_is_left_unchanged(trained, stray):
    codec, cells = codec_of(trained), [*trained, math.nan, stray]
    array = np.array(cells)
    column = codec.read_column(from_array(array))
    encoded, statuses = zip(*map(codec.read, cells), strict=True)
    np.testing.assert_array_equal(column.encoded, encoded)
    found = {row: status for status, rows in column.rows.items() for row in rows}
    assert tuple(found.get(row, KNOWN) for row in range(len(cells))) == statuses
    np.testing.assert_array_equal(array, cells)
