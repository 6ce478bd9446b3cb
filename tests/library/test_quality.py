"""What training, `evaluate` and the audit say of a model is true of new rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import faircut
from faircut import DataError, FaircutWarning, OptionError
from faircut.quality.audit import Auditor
from tests.library.conftest import quietly, train
from tests.tables import make_loans

FORMAT_1 = Path(__file__).parents[1] / "storage/fixtures/format-1-factor.fcf"


def by_name(scores):
    return {score["name"]: score for score in scores}


def visits(people, each, seed):
    """People keep their traits from visit to visit, and the traits tell little of each other."""
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(people, 6)).repeat(each, axis=0)
    table = pd.DataFrame(traits + 0.01 * rng.normal(size=traits.shape), columns=list("abcdef"))
    return table.assign(person=[f"p{row // each}" for row in table.index])


def test_near_copies_are_noticed_and_the_advice_makes_the_report_true():
    table = visits(250, 5, seed=0)
    with pytest.warns(FaircutWarning, match='near copies.*pass group="person"'):
        flattered = faircut.train(table, trees=8, ignore="person")
    model = faircut.train(table, trees=8, ignore="person", group="person")
    real, grouped, ungrouped = (
        np.mean([score["error"] for score in quality["columns"]])
        for quality in (
            model.evaluate(visits(600, 1, seed=1)),
            model.describe()["quality"],
            flattered.describe()["quality"],
        )
    )
    assert grouped == pytest.approx(real, rel=0.15)
    assert ungrouped < 0.85 * real
    assert model.describe()["group"] == "person"


def test_near_copies_with_no_column_for_their_subject_ask_for_one():
    with pytest.warns(FaircutWarning, match="add a column that names each row's subject"):
        faircut.train(visits(100, 5, seed=0).drop(columns="person"), trees=1)


def test_the_group_may_be_an_identifier_with_gaps_in_any_type_of_table(loans):
    names = [None if row % 9 == 0 else f"p{min(row, 190)}" for row in range(200)]
    table = loans[:200].assign(person=names)
    model = faircut.train(table, trees=1, group="person")
    assert model.describe()["left_out"] == [{"name": "person", "reason": "identifier"}]
    assert faircut.train(table.to_dict("records"), trees=1, group="person").version == model.version


def test_the_report_has_later_rows_and_names_the_column_that_drifts():
    rng = np.random.default_rng(0)
    week, size = np.arange(2000) // 10, rng.normal(size=2000)
    slope = np.where(week < 160, 1, -1)  # a change that no trend could foretell
    table = pd.DataFrame(
        {
            "week": week,
            "size": size,
            "steady": size + 0.2 * rng.normal(size=2000),
            "also_steady": size + 0.2 * rng.normal(size=2000),
            "turning": slope * size + 0.2 * rng.normal(size=2000),
        }
    )
    model = train(table, time="week")
    quality = model.describe()["quality"]
    within, later = by_name(quality["columns"]), by_name(quality["later"])
    assert later["turning"]["error"] > 1.5 * within["turning"]["error"]
    assert "turning" in quality["drift"]
    assert train(table[:1600], time="week").describe()["quality"]["drift"] == []
    assert model.describe()["time"] == "week"
    assert model.impute_record({"week": 260, "size": 1.0}).keys() == set(table)


def test_without_time_there_are_no_later_rows(loans_model):
    quality = loans_model.describe()["quality"]
    assert (quality["later"], quality["drift"]) == (None, [])


def test_an_outage_is_scored_as_its_fills_would_be(loans_model):
    new, feed = make_loans(300, seed=5), ["VALUE", "MORTDUE", "JOB"]
    scores = by_name(loans_model.evaluate(new, hide=["value", "MORTDUE", "JOB"])["columns"])
    filled = loans_model.impute(new.drop(columns=feed))
    assert scores.keys() == set(feed)
    assert scores["VALUE"]["cells"] == new["VALUE"].count()
    rmse = np.sqrt(((filled["VALUE"] - new["VALUE"]) ** 2).mean())
    assert scores["VALUE"]["error"] == pytest.approx(rmse)
    wrong = (filled["JOB"] != new["JOB"])[new["JOB"].notna()].mean()
    assert scores["JOB"]["error"] == pytest.approx(wrong)


def test_an_outage_names_columns_that_vary(mixed_model, mixed):
    with pytest.raises(OptionError, match='hide: there is no column "weight"'):
        mixed_model.evaluate(mixed, hide="weight")
    with pytest.raises(OptionError, match='at most one value in "constant"'):
        mixed_model.evaluate(mixed, hide="constant")
    with pytest.raises(DataError, match="no value in the columns to hide"):
        mixed_model.evaluate(mixed.drop(columns="amount"), hide="amount")


def test_values_that_a_model_cannot_give_count_as_errors(mixed_model, mixed):
    new = mixed.assign(colour="mauve", pair=100.0, amount=[*mixed["amount"][1:], "12k"])
    scores = by_name(mixed_model.evaluate(new, invalid="impute")["columns"])
    assert (scores["colour"]["cells"], scores["colour"]["error"]) == (len(new), 1)
    assert scores["pair"]["error"] == 1


def test_later_dates_are_scored_as_they_are_by_a_model_that_clamps_them(mixed):
    model, new = faircut.load(FORMAT_1), mixed.dropna(subset="day")
    new = new.assign(day=new["day"] + pd.Timedelta(days=1000))
    (score,) = model.evaluate(new, hide="day")["columns"]
    misses = (quietly(model.impute, new.drop(columns="day"))["day"] - new["day"]).dt.days
    assert (score["unit"], score["coverage"]) == ("days", 0)
    assert score["error"] == pytest.approx(np.sqrt((misses**2).mean()))
    assert model.describe()["format"] == 1


def audited(model, table):
    auditor = Auditor(model._imputer, seed=0)
    return {audit.column: audit for audit in auditor.check(auditor.read(table.to_dict("records")))}


def test_the_audit_finds_the_reported_quality_until_a_unit_changes(loans_model):
    new = make_loans(5000, seed=5, gaps=0.2)
    audits = audited(loans_model, new)
    reported = by_name(loans_model.evaluate(new)["columns"])
    assert sum(audit.cells for audit in audits.values()) == len(new)
    age, job = audits["CLAGE"], audits["JOB"]
    assert np.sqrt(age.baseline / age.cells) == pytest.approx(
        reported["CLAGE"]["baseline"], rel=0.1
    )
    assert np.sqrt(age.error / age.cells) == pytest.approx(reported["CLAGE"]["error"], rel=0.25)
    assert age.covered / age.intervals == pytest.approx(reported["CLAGE"]["coverage"], abs=0.06)
    assert (job.intervals, job.error < job.baseline) == (0, True)
    changed = audited(loans_model, new.assign(CLAGE=new["CLAGE"] * 30))["CLAGE"]
    assert changed.covered / changed.intervals < 0.1


def test_the_audit_takes_any_record_and_no_cell_swamps_it(loans_model, loans):
    records = [{"YOJ": 1e90}, {"YOJ": "12k"}, {"JOB": "Pilot"}, {}, {"yoj": [1]}]
    auditor, before = Auditor(loans_model._imputer), repr(records)
    (audit,) = auditor.check(auditor.read(records))
    assert (audit.column, audit.cells, audit.covered) == ("YOJ", 1, 0)
    assert audit.error == pytest.approx((100 * (loans["YOJ"].max() - loans["YOJ"].min())) ** 2)
    assert repr(records) == before
    assert auditor.check(auditor.read([])) == []


def test_the_audit_never_hides_what_tells_the_time(mixed_model, mixed):
    assert {"day", "moment"} <= audited(mixed_model, mixed).keys()
    assert "day" not in audited(mixed_model, mixed.drop(columns="moment"))
    assert audited(train(mixed[["count", "amount"]], time="count"), mixed).keys() == {"amount"}
    assert {"day", "moment", "label"}.isdisjoint(Auditor(faircut.load(FORMAT_1)._imputer).columns)
    assert audited(train({"x": [1, 1]}), pd.DataFrame({"x": [1]})) == {}
