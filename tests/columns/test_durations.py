import re
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import faircut
from faircut.columns import Unreadable
from faircut.columns.text import durations
from faircut.filling import RecordFiller
from tests.columns.test_inference import infer
from tests.library.conftest import train

LONG = np.arange(200) % 2 == 1
MINUTES = 100 + 900 * LONG + np.arange(200) % 7


@pytest.fixture(scope="module")
def waits():
    return train({"long": LONG, "wait": pd.to_timedelta(MINUTES, "m")})


def is_long(wait):
    return timedelta(minutes=700) <= wait <= timedelta(minutes=1006) and not wait.seconds % 60


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("PT1H30M", 5400),
        ("P2W", 14 * 86_400),
        ("P0DT1H40M0S", 6000),
        ("-PT0,5S", -0.5),
        ("PT-5M", -300),
        ("P-1DT23H0M0S", -3600),
        ("PT1.5H", 5400),
        ("0 days 01:40:00", 6000),
        ("-1 days +23:00:00", -3600),
        ("1 day, 2:00:00", 93_600),
        ("-0:00:01.5", -1.5),
        (timedelta(days=-1, hours=23), -3600),
        (pd.Timedelta(1500, "ns"), 1.5e-6),
        (np.timedelta64(2, "W"), 14 * 86_400),
    ],
)
def test_the_usual_spellings_are_read(cell, seconds):
    assert durations.read_duration(cell) == round(seconds * 1e9)


@pytest.mark.parametrize("cell", ["P", "PT", "P1M", "P1Y", "P1DT", "1:30", "1:60:00", 90, True])
def test_what_has_no_one_length_is_refused(cell):
    with pytest.raises(Unreadable, match="not a duration"):
        durations.read_duration(cell)


@given(
    st.integers(-(10**20), 10**20), st.sampled_from([None, "0 days 01:40:00", "3 days", "1:00:00"])
)
def test_a_duration_is_written_so_that_it_reads_back(nanoseconds, layout):
    assert durations.read_duration(durations.to_layout(nanoseconds, layout)) == nanoseconds


def test_a_duration_is_filled_and_is_evidence(fill, waits):
    by_flag, by_wait = fill(waits, [{"long": True}, {"wait": timedelta(minutes=101)}])
    assert is_long(by_flag["wait"])
    assert by_wait["long"] is False


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_typed_columns_keep_their_unit(waits, unit):
    lengths = np.array([6000, "NaT"], "m8[s]").astype(f"m8[{unit}]")
    frame = pd.DataFrame({"long": [False, True], "wait": lengths})
    for table in (frame, pa.table(frame), pl.DataFrame(pa.table(frame))):
        before, after = (pa.table(x)["wait"] for x in (table, waits.impute(table)))
        assert (after.type, after[0]) == (before.type, before[0])
        assert is_long(after[1].as_py())


def test_an_array_of_durations():
    array = np.array([[5, 7], ["NaT", 7]], "m8[s]")
    assert train(array).impute(array).tolist() == [[timedelta(0, 5), timedelta(0, 7)]] * 2


def test_nanoseconds_survive():
    model = train({"wait": np.array([1001, 1001], "m8[ns]")})
    assert model.impute_record({}) == {"wait": np.timedelta64(1001, "ns")}


def test_json_has_iso_text(waits):
    described = waits.describe()["columns"][1]
    assert (described["kind"], described["min"], described["max"]) == (
        "duration",
        "PT1H40M",
        "PT16H46M",
    )
    record, _, _ = RecordFiller(waits._imputer, json=True).fill({"long": True})
    assert re.fullmatch(r"PT1\dH(\d+M)?", record["wait"])


@pytest.mark.parametrize(
    ("known", "pattern"),
    [
        ("PT1H40M", r"PT1\dH(\d+M)?"),
        ("0 days 01:40:00", r"0 days 1\d:\d\d:00"),
        ("1:40:00", r"1\d:\d\d:00"),
    ],
)
def test_a_fill_in_text_is_spelled_like_its_column(waits, known, pattern):
    table = pd.DataFrame({"long": [False, True], "wait": [known, None]})
    assert re.fullmatch(pattern, waits.impute(table)["wait"][1])


def test_a_clock_is_a_duration_only_if_the_user_says_so():
    clocks = ["10:00:00", "11:30:00", "12:00:00"]
    assert infer(clocks, from_file=True).column.kind == "category"
    assert infer(["30 days", "60 days"], from_file=True).column.kind == "category"
    assert infer(clocks, kind="duration").column.step == 60 * 10**9
    assert infer(["PT1M", "PT2M", "?"], from_file=True).column.kind == "duration"


def test_text_in_a_frame_is_pointed_out_and_the_advice_works():
    table = pd.DataFrame({"long": LONG, "wait": [f"PT{n}M" for n in MINUTES]})
    with pytest.warns(faircut.FaircutWarning, match="set its kind to duration"):
        faircut.train(table, trees=1)
    model = faircut.train(table, trees=8, kinds={"wait": "duration"})
    assert is_long(model.impute_record({"long": True})["wait"])


def test_a_length_that_no_table_can_hold_is_refused():
    with pytest.raises(faircut.DataError, match="292,000 years"):
        infer([timedelta.max, timedelta()])
