import numpy as np
import pandas as pd
import polars as pl
import pytest

import faircut
from faircut import DataError, FaircutWarning, OptionError, training
from faircut.columns import learn
from faircut.errors import CellError
from tests.library.conftest import SMALL, train
from tests.tables import make_loans


def fit_text(table, **options):
    notations = {column.name: learn(column) for column in table}
    return training.fit(table, "default", {"trees": 8}, notations=notations, **options)


def test_the_file_depends_on_the_seed_but_not_on_threads_or_blank_rows(loans):
    version = train(loans, threads=1).version
    assert train(loans, threads=3).version == version
    assert train(loans.reindex(range(-5, len(loans)))).version == version
    assert train(loans, seed=1).version != version


def test_a_table_as_text_in_any_notation_gives_the_same_file(mixed, mixed_model):
    text = pl.DataFrame(mixed).with_columns(
        pl.col("amount", "pair").cast(pl.String).str.replace(".", ",", literal=True),
        pl.col("count", "constant", "empty").cast(pl.String).fill_null("N/A"),
        pl.col("flag").replace_strict({True: "Yes", False: "No"}),
        pl.col("day").dt.strftime("%d/%m/%Y"),
        pl.col("moment").dt.convert_time_zone("America/Lima").dt.strftime("%F %T%z"),
        colour=" " + pl.col("colour"),
    )
    trained = fit_text(text)
    assert trained.imputer.version == mixed_model.version
    assert trained.markers["count"] == {"N/A": mixed["count"].isna().sum()}


def test_stray_words_are_reported_with_their_rows():
    cells = [str(number) for number in range(100)]
    cells[13], cells[40] = "12k", "unknown"
    with pytest.raises(CellError, match='Row 13, column "x": "12k" is not a number') as raised:
        fit_text(pl.DataFrame({"x": cells}))
    assert [(fault.index, fault.code) for fault in raised.value.faults] == [
        (13, "stray"),
        (40, "stray"),
    ]
    mended = fit_text(pl.DataFrame({"x": cells}), missing=["12k", "unknown"])
    assert mended.imputer.describe()["columns"][0]["known"] == 98


def test_every_faulty_column_is_listed_at_once_and_the_advice_works():
    table = pd.DataFrame({"age": np.arange(100.0), "pay": 5.0 + np.arange(100)}, dtype=object)
    mended = table.copy()
    table.loc[:29, "age"], mended.loc[:29, "age"] = np.inf, None
    table.loc[99, "pay"], mended.loc[99, "pay"] = "lots", None
    listing = r'"age" \(30, such as inf\), "pay" \(1, such as "lots"\).*invalid="impute"'
    with pytest.raises(CellError, match=listing):
        train(table)
    with pytest.warns(FaircutWarning, match='"age" was trained with gaps.*30 in all.*"pay"'):
        model = faircut.train(table, **SMALL, invalid="impute")
    assert model.version == train(mended).version


def test_dates_that_may_be_swapped_are_refused():
    with pytest.raises(CellError, match="day or the month first"):
        fit_text(pl.DataFrame({"day": ["01/02/2024", "03/04/2024"]}))


def test_numbers_in_a_frames_text_column_stay_text_but_not_silently():
    frame = pd.DataFrame({"x": [str(n % 30) for n in range(90)] + ["many"]})
    with pytest.warns(FaircutWarning, match="look like numbers.* row 90"):
        faircut.train(frame, trees=1)
    model = train(frame, kinds={"x": "integer"}, missing="many")
    assert model.describe()["columns"] == [
        {"name": "x", "kind": "integer", "known": 90, "min": 0, "max": 29}
    ]


def test_dates_and_empty_columns_are_warned_of(mixed):
    with pytest.warns(FaircutWarning) as caught:
        faircut.train(mixed[:20], "paper-small", trees=1)
    dates, empty = (str(warning.message) for warning in caught)
    assert dates.startswith('Column "day" holds dates')
    assert dates.endswith('Likewise "moment".')
    assert empty.startswith('Column "empty" has no known value')


def test_what_is_left_out_is_named_and_passed_through(loans):
    table = loans.assign(id=[f"a-{n}" for n in loans.index])
    with pytest.warns(FaircutWarning, match='"id" is left out'):
        model = faircut.train(table, trees=1, ignore="yoj", target="BAD")
    assert model.describe()["left_out"] == [
        {"name": "BAD", "reason": "target"},
        {"name": "YOJ", "reason": "ignored"},
        {"name": "id", "reason": "identifier"},
    ]
    assert model.impute(table)["YOJ"].equals(table["YOJ"])
    assert model.impute_record({}).keys() == set(loans) - {"BAD", "YOJ"}


@pytest.mark.parametrize(
    ("table", "options", "error", "message"),
    [
        ({"x": []}, {}, DataError, "no rows"),
        (pd.DataFrame(index=[0]), {}, DataError, "no columns"),
        ({"x": [1, np.inf]}, {}, DataError, 'Row 1, column "x": inf is not a finite number'),
        ({"x": [np.inf]}, {}, DataError, "not a finite number"),
        ({"x": ["a"]}, {"kinds": {"x": "date"}}, DataError, '"a" is not a date'),
        ({"x": ["a"]}, {"kinds": {"x": "number"}}, DataError, '"a" is not a number'),
        ({1: [1], "1": [2]}, {}, DataError, 'More than one column is named "1"'),
        ({"x": [1]}, {"ignore": ["x"]}, DataError, "No column is left"),
        ({"x": [1]}, {"ignore": ["y"]}, OptionError, 'ignore: there is no column "y"'),
        ({"x": [1]}, {"kinds": {"x": "text"}}, OptionError, 'no kind "text"'),
        ({"x": [1], "y": [1]}, {"target": "y"}, OptionError, "fewer than two values"),
        ({"x": [1]}, {"preset": "best"}, OptionError, "Unknown preset"),
        ({"x": [1]}, {"tress": 3}, OptionError, "no parameter 'tress'"),
        ({"x": [1]}, {"invalid": "skip"}, OptionError, '"error" or "impute"'),
        ({"x": [1]}, {"missing": {"y": 0}}, OptionError, 'missing: there is no column "y"'),
        ({"x": [1]}, {"time": "y"}, OptionError, 'time: there is no column "y"'),
        ({"x": [1]}, {"time": "x"}, OptionError, "cannot be the time: it has fewer than two"),
        ({"x": ["a", "b"]}, {"time": "x"}, OptionError, "category, which has no order"),
        ({"x": [1], "y": [1]}, {"time": "x", "ignore": "x"}, OptionError, "time: it is ignored"),
        ({"x": [1, 2]}, {"time": "x", "preset": "paper-mid"}, OptionError, "nothing of time"),
        ({"x": [1, 2], "y": [5, 5]}, {"group": "y"}, OptionError, "one value in every row"),
        ({"x": [1]}, {"threads": 0}, OptionError, "threads must be"),
    ],
)
def test_mistakes_are_named(table, options, error, message):
    with pytest.raises(error, match=message):
        train(table, **options)


def test_a_target_beside_constants_needs_no_forest():
    assert train({"x": [5, 5], "y": [0, 1]}, target="y").impute_record({}) == {"x": 5}


def test_progress_only_advances(loans):
    shares = []
    training.fit(loans, "default", {"trees": 4}, progress=lambda _, share: shares.append(share))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, pytest.approx(1))


def test_the_report_foretells_the_error_on_new_data(loans_model):
    new = make_loans(seed=5)
    reported, measured = (
        {column["name"]: column for column in quality["columns"]}
        for quality in (loans_model.describe()["quality"], loans_model.evaluate(new))
    )
    assert reported["VALUE"]["error"] == pytest.approx(measured["VALUE"]["error"], rel=0.3)
    assert measured["VALUE"]["error"] < 0.8 * measured["VALUE"]["baseline"]
    assert measured["VALUE"]["cells"] == new["VALUE"].count()


def test_baselines_are_the_training_median_and_mode(loans_model, loans):
    new = make_loans(seed=5)
    scores = {column["name"]: column for column in loans_model.evaluate(new)["columns"]}
    by_median = np.sqrt(((new["YOJ"] - round(loans["YOJ"].median(), 1)) ** 2).mean())
    by_mode = (new["JOB"].dropna() != loans["JOB"].mode()[0]).mean()
    assert (scores["YOJ"]["measure"], scores["YOJ"]["baseline"]) == (
        "rmse",
        pytest.approx(by_median),
    )
    assert (scores["JOB"]["measure"], scores["JOB"]["baseline"]) == ("error_rate", by_mode)


def test_a_table_too_small_to_measure_says_so(loans, loans_model):
    for quality in (train(loans[:6]).describe()["quality"], loans_model.evaluate(loans[:6])):
        assert (quality["measured"], quality["columns"]) == (False, [])
        assert "too small" in quality["note"]


def test_quality_that_rests_on_few_cells_says_so(loans, loans_model):
    assert loans_model.evaluate(loans)["note"] is None
    for quality in (train(loans[:300]).describe()["quality"], loans_model.evaluate(loans[:60])):
        assert quality["measured"]
        assert quality["note"].startswith("Every column had under 100 different cells")
    sparse = loans.assign(YOJ=loans["YOJ"][:60])
    assert loans_model.evaluate(sparse)["note"].startswith('"YOJ" had under 100')


@pytest.mark.parametrize(("days", "fate"), [(5, "is a category"), (28, "is left out")])
def test_dates_that_a_frame_holds_as_text_are_pointed_out(days, fate):
    table = pd.DataFrame({"day": [f"2024-02-{n + 1:02}" for n in range(days)], "x": range(days)})
    with pytest.warns(FaircutWarning, match=f"{fate}, though its cells look like dates"):
        faircut.train(table, trees=2)


def test_options_of_the_wrong_type_are_named(loans):
    for options, expected in (
        ({"preset": loans["BAD"]}, "as target="),
        ({"target": loans["BAD"]}, "one column, not a Series"),
        ({"target": ["BAD"]}, "one column, not a list"),
        ({"kinds": ["JOB"]}, "kinds is a dict"),
    ):
        with pytest.raises(OptionError, match=expected):
            faircut.train(loans, **options)


def test_a_marker_may_hold_for_one_column_alone():
    model = train({"co": [-200, 5, 5], "depth": [-200, -200, -200]}, missing={"co": -200})
    assert model.impute_record({"co": -200, "depth": None}) == {"co": 5, "depth": -200}


def test_a_table_of_too_many_columns_is_refused(monkeypatch):
    monkeypatch.setattr("faircut.training.MAX_COLUMNS", 1)
    with pytest.raises(DataError, match="2 columns that vary, and a model takes at most 1"):
        train({"x": [1, 2], "y": [1, 2]})


def test_a_long_cell_is_cut_short_in_a_message(loans_model):
    with pytest.raises(DataError, match=r'"x{60}\.\.\." is not a number'):
        loans_model.impute_record({"LOAN": "x" * 5000})
