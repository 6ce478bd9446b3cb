"""Days that come as local midnights, as digits, or in two spellings."""

from datetime import date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import faircut
from faircut.columns import Column, Markers, codec_for, learn
from faircut.columns.cells import from_objects
from faircut.tables import open_table
from tests.columns.test_inference import infer
from tests.library.conftest import train

WINTER = np.arange(200) % 2 == 1
DAYS = pd.Timestamp("2023-07-01") + pd.to_timedelta(180 * WINTER + np.arange(200) % 21, "D")
ZONES = ["Europe/Paris", "America/New_York", "UTC", timezone(timedelta(hours=5, minutes=30))]


@pytest.fixture(scope="module")
def paris():
    return train({"winter": WINTER, "day": DAYS.tz_localize("Europe/Paris")})


@pytest.mark.parametrize("zone", ZONES, ids=str)
@pytest.mark.parametrize("convert", [pd.DataFrame, pa.table])
def test_local_midnights_are_filled_with_local_midnights(convert, zone):
    frame = pd.DataFrame({"winter": WINTER, "day": DAYS.tz_localize(zone)})
    model = train(convert(frame))
    given = convert(frame.assign(day=frame["day"].mask(frame.index < 2)))
    for table in (model.impute(given), *model.intervals(given), *model.sample(given, 3)):
        assert pa.table(table).schema.types == pa.table(given).schema.types
        days = pa.table(table).to_pandas()["day"]
        assert (days == days.dt.normalize()).all()
    added = pa.table(model.impute(pl.DataFrame({"winter": [True]})))["day"][0].as_py()
    assert added == model.impute_record({"winter": True})["day"]


def test_a_day_is_the_same_day_however_it_is_given(paris):
    codec = paris._imputer.schema.codecs["day"]
    midnight = datetime(2023, 7, 5, tzinfo=ZoneInfo("Europe/Paris"))
    cells = [
        midnight,
        "2023-07-04T22:00:00Z",
        "2023-07-05T00:00:00+09:00",
        "2023-07-05T23:30:00+02:00",
        date(2023, 7, 5),
    ]
    expected = codec.read(midnight)[0]
    assert [codec.read(cell)[0] for cell in cells] == [expected] * len(cells)
    moments = pd.Series([midnight])
    local_elsewhere = moments.dt.tz_localize(None).dt.tz_localize("Asia/Tokyo")
    for series in (
        moments,
        moments.dt.tz_convert("UTC"),
        moments.dt.tz_localize(None),
        local_elsewhere,
    ):
        assert codec.read_column(open_table(series.to_frame()).cells(0)).encoded[0] == expected


def test_a_column_without_a_zone_gets_the_local_day(paris):
    day = paris.impute_record({"winter": True})["day"].date()
    table = pa.table({"winter": [True], "day": pa.array([None], pa.date32())})
    assert paris.impute(table)["day"].to_pylist() == [day]
    texts = pd.DataFrame({"winter": [False, True], "day": ["2023-07-05", None]})
    assert paris.impute(texts)["day"][1] == day.isoformat()


def test_text_with_changing_offsets_finds_its_zone():
    texts = [str(day) for day in DAYS.tz_localize("Europe/Paris")]
    model = train({"winter": WINTER, "day": texts}, kinds={"day": "date"})
    assert infer(texts, from_file=True).column.zone == "Europe/Paris"
    table = pd.DataFrame({"winter": [False, True, False], "day": [texts[0], None, None]})
    filled = model.impute(table)["day"]
    assert [text[10:] for text in filled[1:]] == [" 00:00:00+01:00", " 00:00:00+02:00"]
    assert model.describe()["columns"][1]["min"] == "2023-07-01T00:00:00+02:00"


def test_a_day_may_begin_at_one_where_the_clocks_skip_midnight():
    zone = ZoneInfo("America/Sao_Paulo")
    days = [datetime(2017, 10, 14, tzinfo=zone), datetime(2017, 10, 15, 1, tzinfo=zone)]
    assert infer(days).column.zone == "America/Sao_Paulo"


def test_other_moments_stay_moments_unless_days_are_asked_for():
    moments = list((DAYS + pd.Timedelta("30min")).tz_localize("Europe/Paris"))
    assert infer(moments).column.kind == "datetime"
    assert infer(moments, kind="date").column.axis == infer(list(DAYS)).column.axis
    assert infer(["2024-01-01T14:00Z", "2024-01-02T14:00Z"], from_file=True).column.zone is None


def test_a_zone_that_the_machine_lacks_is_named():
    entry = infer(list(DAYS.tz_localize("Europe/Paris"))).column.to_header()
    column = Column.from_header(entry | {"levels": [], "zone": "Mars/Olympus"})
    with pytest.raises(faircut.ModelFileError, match=r"Mars/Olympus.*tzdata"):
        codec_for(column, Markers())


@pytest.fixture(scope="module")
def in_digits():
    """A model that was trained as the notice about its column advises."""
    table = pd.DataFrame({"winter": WINTER, "day": DAYS.strftime("%Y%m%d").astype(int)})
    with pytest.warns(faircut.FaircutWarning, match="20230701.*set its kind to date"):
        faircut.train(table, trees=1)
    return faircut.train(table, trees=8, kinds={"day": "date"})


def test_dates_in_digits_are_pointed_out_and_then_filled_with_real_dates(in_digits, fill):
    by_season, by_day = fill(in_digits, [{"winter": True, "day": None}, {"day": 20230704}])
    assert date(2023, 11, 1) <= date.fromisoformat(str(by_season["day"])) <= date(2024, 1, 17)
    assert by_day == {"winter": False, "day": 20230704}


def test_dates_in_digits_follow_the_type_of_the_table():
    model = train({"day": [20240229.0, np.nan]}, kinds={"day": "date"})
    for known, expected in [
        (20240101.0, 20240229.0),
        ("20240101", "20240229"),
        ("2024/01/13", "2024/02/29"),
        (date(2024, 1, 1), date(2024, 2, 29)),
    ]:
        assert model.impute(pa.table({"day": [known, None]}))["day"].to_pylist() == [
            known,
            expected,
        ]
    assert model.describe()["columns"][0]["max"] == "2024-02-29"
    with pytest.raises(faircut.DataError, match="20227396 is not a date"):
        model.impute_record({"day": 20227396})


def test_dates_that_a_spreadsheet_half_reformatted_are_one_column():
    cells = ["5/15/2013", "01-01-12", "07-08-13", "7/29/2013"]
    codec = codec_for(infer(cells, from_file=True).column, Markers())
    assert codec.value_of("07-08-13", learn(cells)) == date(2013, 7, 8)
    assert not codec.read_column(from_objects(cells), learn(cells)).faults
    (fault,) = codec.read_column(from_objects(["15-08-13"]), learn(cells)).faults
    assert fault.cell == "15-08-13"


@pytest.mark.parametrize(
    "cells", [["01-01-12", "07-08-13"], ["2013-05-15", "12-01-01", "13-07-08"]]
)
def test_short_dashed_dates_are_not_guessed_at(cells):
    assert infer(cells, from_file=True).column.kind == "category"
