"""Each notice comes where it should, and the option that it names settles it."""

import numpy as np
import pandas as pd
import pytest

import faircut
from tests.columns.test_inference import infer
from tests.library.conftest import quietly, train

RANDOM = np.random.default_rng(0)
BELL = RANDOM.normal(size=500)
SKEWED = RANDOM.lognormal(size=500)


def notices(values, **options):
    return [(notice.code, notice.data.get("marker")) for notice in infer(values, **options).notices]


def with_cells(values, *extremes):
    return np.concatenate([values, np.repeat(extremes, 20)])


@pytest.mark.parametrize(
    ("values", "markers"),
    [
        ((2 + BELL / 2).round(1), [-200]),
        ((10 * BELL).round(1), [-999]),
        ((300 * SKEWED).round(), [-200]),
        ((50 + 10 * BELL).round(), [9999]),
        ((50 + 10 * BELL).round(1), [999.9]),
        ((120 + 20 * BELL).round(), [0]),
        (RANDOM.integers(1, 6, 500), [98, 99]),
        (RANDOM.integers(1, 3, 500), [9]),
        ((50 + 10 * BELL).round(), [-999, 999]),
    ],
)
def test_a_frequent_far_off_extreme_is_pointed_out(values, markers):
    values = with_cells(values, *markers)
    expected = [("sentinel", str(marker)) for marker in markers]
    assert notices(values) == notices(values.astype(np.float32)) == expected
    assert notices([f"{value:g}".replace(".", ",") for value in values], from_file=True) == expected


@pytest.mark.parametrize(
    "values",
    [
        with_cells((1000 * SKEWED).round(), 0),
        with_cells((60 + 20 * BELL).round().clip(18, 98), 99),
        with_cells(RANDOM.choice([12, 36, 60], 500), 360),
        RANDOM.choice([-1, 0, 1], 500),
        RANDOM.choice([0, 1000], 500),
        RANDOM.choice([95, 96, 97], 500),
        np.append(BELL, -999),
        with_cells(RANDOM.integers(50, 55, 500), 0),
        np.arange(1900, 2000),
        np.tile([20_230_145, 20_240_199], 9),
        np.tile([202_313, 202_401], 9),
        np.tile([202_301, 202_306, 202_312], 9),
        np.sort(RANDOM.integers(10**6, 10**7, 500)),
    ],
)
def test_ordinary_numbers_get_no_notice(values):
    assert notices(values) == []


@pytest.fixture(scope="module")
def marked():
    """A model that was trained as the notice about its column advises."""
    table = pd.DataFrame(
        {"co": with_cells((2 + BELL / 2).round(1), -200), "change": np.tile([-200, 200], 260)}
    )
    with pytest.warns(faircut.FaircutWarning, match='pass missing={"co": -200}'):
        faircut.train(table, trees=1)
    return faircut.train(table, trees=8, missing={"co": -200})


def test_a_marker_may_hold_for_one_column(marked, fill):
    (filled,) = fill(marked, [{"co": -200.0, "change": -200}])
    assert filled["change"] == -200
    assert 0 < filled["co"] < 4
    assert marked.describe()["columns"][0]["missing"] == ["-200"]
    assert "NA" in marked.describe()["missing"]


def test_markers_of_the_model_and_of_columns_can_be_mixed():
    table = pd.DataFrame({"a": ["x", "-", "none", "NA"], "b": ["x", "-", "none", "NA"]})
    described = faircut.train(table, trees=1, missing=["-", {"A": ["none"]}]).describe()
    categories = [column["categories"] for column in described["columns"]]
    assert categories == [["NA", "x"], ["NA", "none", "x"]]
    with pytest.raises(faircut.OptionError, match='missing: there is no column "c"'):
        faircut.train(table, missing={"c": 0})


def test_a_spelling_that_may_be_a_word_is_a_category_with_a_notice():
    table = pd.DataFrame({"element": ["K", "Na", "n/a", "nan", "NULL", "K"]})

    def categories(**options):
        return faircut.train(table, trees=1, **options).describe()["columns"][0]["categories"]

    with pytest.warns(faircut.FaircutWarning, match='pass missing={"element": "Na"}'):
        assert categories() == ["K", "Na"]
    assert categories(missing={"element": "Na"}) == ["K"]
    assert categories(kinds={"element": "category"}) == ["K", "Na"]


@pytest.mark.parametrize(
    ("name", "numbers"),
    [("customerId", RANDOM.permutation(5000)[:100]), ("customer", 500_100 + 7 * np.arange(100))],
)
def test_integers_that_look_like_identifiers_are_pointed_out(name, numbers):
    table = pd.DataFrame({name: numbers, "x": BELL[:100]})
    with pytest.warns(faircut.FaircutWarning, match="look like identifiers"):
        faircut.train(table, trees=1)
    assert faircut.train(table, trees=1, ignore=name).columns == ["x"]
    assert faircut.train(table, trees=1, kinds={name: "integer"}).columns == [name, "x"]


def test_dates_need_no_notice_unless_they_are_clamped():
    table = pd.DataFrame({"born": pd.date_range("1950", periods=30, freq="400D"), "x": BELL[:30]})
    faircut.train(table, trees=1)
    with pytest.warns(faircut.FaircutWarning, match="Later ones will count as the last"):
        faircut.train(table, "paper-small", trees=1)


@pytest.mark.parametrize(("cell", "kind"), [(np.inf, "number"), ("x", "date"), ("x", "boolean")])
def test_a_column_in_which_nothing_can_be_read_is_never_filled(cell, kind):
    table = pd.DataFrame({"bad": [cell] * 3, "some": [5, np.inf, 7]})
    with pytest.raises(faircut.DataError, match='column "bad"'):
        faircut.train(table, kinds={"bad": kind})
    model = train(table, kinds={"bad": kind}, invalid="impute")
    assert quietly(model.impute_record, {})["bad"] is None
    assert model.describe()["columns"][1]["min"] == 5


def test_day_numbers_are_pointed_out_under_the_name_of_a_date():
    table = pd.DataFrame({"StartDate": [45292, 45300, 45411], "salary": [45292, 45300, 45411]})
    with pytest.warns(faircut.FaircutWarning, match='"StartDate" looks like.*convert it first.$'):
        faircut.train(table, trees=1)
