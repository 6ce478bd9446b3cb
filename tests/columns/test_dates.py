from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faircut.columns.status import Unreadable
from faircut.columns.text import dates


def nanoseconds(iso):
    return int(np.datetime64(iso, "ns").astype(np.int64))


@pytest.mark.parametrize(
    ("cell", "day_first", "iso", "zoned"),
    [
        ("2024-02-01", True, "2024-02-01", False),
        ("2024/2/1 9:05", None, "2024-02-01T09:05", False),
        ("2024-02-01T10:00:00.123456789Z", None, "2024-02-01T10:00:00.123456789", True),
        ("2024-02-01 10:00:00+05:30", None, "2024-02-01T04:30", True),
        ("2024-02-01 10:00:00 -0800", None, "2024-02-01T18:00", True),
        ("01/02/2024", True, "2024-02-01", False),
        ("01/02/2024", False, "2024-01-02", False),
        ("31/12/99", None, "1999-12-31", False),
        ("03/03/2024", None, "2024-03-03", False),
        ("01.02.2024", None, "2024-02-01", False),
        ("12/31/2024 12:30 AM", None, "2024-12-31T00:30", False),
        ("1-Feb-24", None, "2024-02-01", False),
        ("February 1, 2024 3:00 pm", None, "2024-02-01T15:00", False),
        (date(1969, 12, 31), None, "1969-12-31", False),
        (datetime(2024, 2, 1, tzinfo=timezone(timedelta(hours=2))), None, "2024-01-31T22", True),
        (
            pd.Timestamp("2024-02-01 00:00:00.000000007"),
            None,
            "2024-02-01T00:00:00.000000007",
            False,
        ),
        (np.datetime64("2024-02"), None, "2024-02-01", False),
    ],
)
def test_the_usual_spellings_are_read(cell, day_first, iso, zoned):
    assert dates.read_moment(cell, day_first) == (nanoseconds(iso), zoned)


@pytest.mark.parametrize(
    ("cell", "day_first", "code"),
    [
        ("01/02/2024", None, "ambiguous"),
        ("13/02/2024", False, "unreadable"),
        *((cell, None, "unreadable") for cell in ("2023-02-29", "1.2.10", "1 Foo 2024", 20240201)),
    ],
)
def test_day_and_month_are_never_guessed(cell, day_first, code):
    with pytest.raises(Unreadable) as raised:
        dates.read_moment(cell, day_first)
    assert raised.value.code == code


@pytest.mark.parametrize(
    ("layout", "day_first", "text"),
    [
        ("31/12/2023 10:00", True, "01/02/2024 15:04"),
        ("1/31/23 9:00 AM", False, "2/1/24 3:04 PM"),
        ("05-Jan-2023 10:00:00", None, "01-Feb-2024 15:04:00"),
        ("2023-01-05 10:00:00+02:00", None, "2024-02-01 17:04:00+02:00"),
        ("2023-01-05", None, None),  # would lose the time
        ("31/12/2023 10:00", None, None),  # would be ambiguous
    ],
)
def test_a_fill_copies_a_layout_that_can_hold_it(layout, day_first, text):
    assert dates.to_layout(nanoseconds("2024-02-01T15:04"), layout, day_first) == text


@given(
    st.integers(dates.EARLIEST, dates.LATEST),
    st.sampled_from([*dates.STEPS.values()]),
    st.booleans(),
)
def test_iso_text_reads_back(moment, step, zoned):
    moment -= moment % step
    assert dates.read_moment(dates.to_iso(moment, step, zoned)) == (moment, zoned)


def outcome(text):
    try:
        return dates.read_moment(text)
    except Unreadable as error:
        return error.code


@given(
    st.sampled_from(["0000", "0001", "1969", "2024", "9999"]),
    st.sampled_from(["-01-01", "-02-29", "-12-31", "-13-01", "-04-00"]),
    st.sampled_from(["", "T00:00", " 23:59:59", "T24:00", " 10:60", "T10:00:60", "T01:02:03.045"]),
    st.sampled_from(["", "Z", "+05:30", "-23:59", "+24:00", "+01:60", "-00:00"]),
)
def test_the_quick_way_to_read_iso_text_agrees_with_the_general_one(year, day, time, zone):
    text = year + day + time + zone
    assert outcome(text) == outcome(f" {text}")  # the space leads past the quick way
