"""Gaps in a column that does not apply to their row are warned of, or kept, at every entrance."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import faircut
from faircut import FaircutWarning, OptionError
from faircut.filling import Batch, RecordFiller
from faircut.options import Options
from tests.library.conftest import quietly, train

GARAGE = ["garage_area", "garage_type"]


@pytest.fixture(scope="module")
def houses():
    """A pool's grade is decided by a category, and a garage's columns by a count of 0."""
    rng = np.random.default_rng(0)
    size = rng.normal(size=900)
    pool = size + rng.normal(size=900) > 0
    cars = np.digitize(size + rng.normal(size=900), [-0.5, 0.5, 1.5, 2.5])
    return pd.DataFrame(
        {
            "size": size.round(2),
            "pool": np.where(pool, "yes", "no"),
            "pool_grade": pd.Series((5 + size + rng.normal(size=900)).round(1)).where(pool),
            "cars": cars,
            "garage_area": pd.Series((20 * cars + rng.normal(size=900)).round(1)).where(cars > 0),
            "garage_type": pd.Series(rng.choice(["built", "port"], 900)).where(cars > 0),
        }
    )


@pytest.fixture(scope="module")
def keeping(houses):
    return faircut.train(houses, trees=4, examples=2000, not_applicable="keep")


@pytest.fixture(scope="module")
def asked(houses):
    """Rows in which the deciding cells are often gaps too."""
    return houses[:150].mask(np.random.default_rng(1).random((150, 6)) < 0.4)


def assert_gaps_are_where_they_belong(completed, given):
    """A known value stays, even where it does not apply."""
    for name, absent in [("pool_grade", completed["pool"] == "no")] + [
        (name, completed["cars"] == 0) for name in GARAGE
    ]:
        assert completed[name].isna().tolist() == (absent & given[name].isna().to_numpy()).tolist()


def test_by_default_they_are_filled_with_a_warning_that_names_the_option(houses):
    with pytest.warns(FaircutWarning, match='never known where "pool" is "no".*="keep"'):
        model = faircut.train(houses, trees=4, examples=2000)
    record = houses.dropna().iloc[0].to_dict() | {"pool_grade": None}
    assert model.impute_record(record)["pool_grade"] > 0
    for fill in (model.impute_record, lambda one: model.impute(pd.DataFrame([one])).iloc[0]):
        with pytest.warns(FaircutWarning, match='in "pool_grade".*not_applicable="keep"'):
            assert fill(record | {"pool": "no"})["pool_grade"] > 0


def test_kept_gaps_stay_gaps_at_every_entrance(keeping, asked, fill):
    records = asked.astype(object).where(asked.notna(), None).to_dict("records")
    assert_gaps_are_where_they_belong(pd.DataFrame(fill(keeping, records)), asked)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_an_absent_column_is_appended_with_its_gaps(keeping, convert):
    filled = pa.table(keeping.impute(convert({"pool": ["no", "yes"], "cars": [0, 0]})))
    assert filled["pool_grade"].to_pylist()[0] is None
    assert filled["pool_grade"].to_pylist()[1] > 0
    assert filled["garage_type"].null_count == filled["garage_area"].null_count == 2


def test_each_draw_is_judged_by_its_own_row(keeping, asked):
    draws = keeping.sample(asked, 4)
    for draw in draws:
        assert_gaps_are_where_they_belong(draw, asked)
    assert not draws[0]["pool_grade"].isna().equals(draws[1]["pool_grade"].isna())
    for table in (asked, asked.to_dict("records")):
        clash = keeping.average(
            lambda t: (pd.DataFrame(t)["pool"] == "no") != pd.DataFrame(t)["pool_grade"].isna(),
            table,
        )
        assert not clash[asked["pool_grade"].isna()].any()


def test_kept_gaps_have_no_interval_and_no_probabilities(keeping, asked):
    kept = keeping.impute(asked).isna()
    for ends in keeping.intervals(asked):
        assert ends["garage_area"].isna().equals(kept["garage_area"])
    probabilities = keeping.probabilities(asked, "garage_type")
    assert probabilities.isna().all(axis=1).equals(kept["garage_type"])


@pytest.mark.parametrize("columns", [None, ["pool_grade", "garage_type"]])
def test_records_and_tables_agree(keeping, asked, columns):
    options = Options(interval=0.9, probabilities=True, draws=3, columns=columns)
    answer = RecordFiller(keeping._imputer).many(asked.to_dict("records"), options)
    table = Batch(keeping._imputer, asked, options=options).predict()
    assert {tuple(warning.values()) for warning in answer["warnings"]} == {
        (row, flag.column, flag.code) for flag in table.flags for row in flag.rows
    }
    for name, fill in table.fills.items():
        extra = "intervals" if name in table.lower else "probabilities"
        for key in ("imputed", extra):
            assert [row for row, each in enumerate(answer[key]) if name in each] == list(fill.rows)
        for at, draw in enumerate(table.draws):
            drawn = {row: each[at].get(name) for row, each in enumerate(answer["draws"])}
            assert {row: value for row, value in drawn.items() if value is not None} == dict(
                zip(draw[name].rows, draw[name].values(), strict=True)
            )


def test_values_that_training_never_saw_decide_nothing(keeping, fill_by_name):
    (filled,) = quietly(fill_by_name, keeping, [{"size": -3.0, "pool": "shared", "cars": 0.25}])
    assert None not in filled.values()


def test_the_choice_is_checked(houses):
    with pytest.raises(OptionError, match='"fill" or "keep", not "drop"'):
        train(houses, not_applicable="drop")
    with pytest.raises(OptionError, match="knows nothing of cells that are not applicable"):
        train(houses, preset="paper-small", not_applicable="keep")
