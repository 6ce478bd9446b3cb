"""How intervals, probabilities and draws reach tables and records. Calibration is the forest's."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from faircut import DataError, FaircutWarning, OptionError
from faircut.filling import Batch, RecordFiller
from faircut.imputer import Imputer
from faircut.options import Options
from tests.library.conftest import quietly, train
from tests.tables import make_loans

ORDERED = ["amount", "count", "day", "moment", "pair", "constant"]


@pytest.fixture(scope="module")
def table(mixed):
    return mixed.drop(columns="empty")


def test_intervals_hold_the_fill_and_leave_all_else_as_given(mixed_model, table):
    lower, upper = quietly(mixed_model.intervals, table)
    filled = quietly(mixed_model.impute, table)
    assert ((lower[ORDERED] <= filled[ORDERED]) & (filled[ORDERED] <= upper[ORDERED])).all(
        axis=None
    )
    assert (lower["amount"] < upper["amount"]).equals(table["amount"].isna())
    for ends in (lower, upper):
        pd.testing.assert_frame_equal(ends[table.columns].mask(table.isna()), table)
        assert ends["colour"].equals(table["colour"])


def test_a_two_valued_interval_holds_each_value_that_is_likely_enough(mixed_model, table):
    lower, upper = quietly(mixed_model.intervals, table, 0.8)
    shares = quietly(mixed_model.probabilities, table, "pair")
    np.testing.assert_array_equal(lower["pair"] == 2.5, shares[2.5] > 0.1)
    np.testing.assert_array_equal(upper["pair"] == 7.5, shares[7.5] > 0.1)


def test_evaluation_reports_the_coverage_that_intervals_have(loans_model):
    new = make_loans(seed=5, gaps=0)
    hidden = np.random.default_rng(1).random(new.shape) < 0.2
    ends = loans_model.intervals(new.mask(hidden))
    names = ["LOAN", "MORTDUE", "VALUE", "YOJ", "CLAGE", "CLNO", "DEBTINC"]
    within = (ends[0][names] <= new[names]) & (new[names] <= ends[1][names])
    seen = within.to_numpy()[pd.DataFrame(hidden, columns=new.columns)[names]].mean()
    scores = {column["name"]: column["coverage"] for column in loans_model.evaluate(new)["columns"]}
    assert np.mean([scores[name] for name in names]) == pytest.approx(seen, abs=0.03)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_probabilities_have_a_column_for_each_category(loans_model, loans, convert):
    shares = loans_model.probabilities(convert(loans), "job")
    assert type(shares) is type(convert(loans))
    shares = pa.table(shares).to_pandas()
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-5)
    assert shares.idxmax(axis=1).tolist() == loans_model.impute(loans)["JOB"].tolist()
    assert (shares.max(axis=1)[loans["JOB"].notna()] == 1).all()


def test_draws_are_seeded_and_differ_between_draws_and_rows(loans_model):
    same = pd.DataFrame({"LOAN": [9000] * 600})
    first, second = loans_model.sample(same, draws=2, seed=1, threads=1)
    assert first.equals(loans_model.sample(same, draws=1, seed=1, threads=2)[0])
    assert first["VALUE"].nunique() > 500
    assert (first["VALUE"] != second["VALUE"]).mean() > 0.9
    assert not first.equals(loans_model.sample(same, draws=1, seed=2)[0])


def test_records_get_what_tables_get_even_in_pieces(loans_model, loans_path, loans):
    frame, filler = loans[:40], RecordFiller(Imputer.open(loans_path))
    options = Options(interval=0.8, probabilities=True, draws=2, seed=3)
    answer = filler.many(frame[25:].to_dict("records"), options, first_row=25)
    ends, draws = loans_model.intervals(frame, 0.8), loans_model.sample(frame, 2, 3)
    jobs = loans_model.probabilities(frame, "JOB")
    for at, row in enumerate(range(25, 40)):
        gaps = answer["imputed"][at]
        numbers = [name for name in gaps if name not in ("JOB", "REASON")]
        assert answer["intervals"][at] == {n: [end.loc[row, n] for end in ends] for n in numbers}
        assert answer["draws"][at] == [draw.loc[row, gaps].to_dict() for draw in draws]
        expected = jobs.loc[row].to_dict() if "JOB" in gaps else None
        assert answer["probabilities"][at].get("JOB") == expected
    assert any("JOB" in gaps for gaps in answer["imputed"])


def test_many_draws_of_a_large_table_keep_only_its_gaps(loans_model):
    table = make_loans(2000, gaps=0).astype({"YOJ": float})
    table.loc[::50, "YOJ"] = None
    batch = Batch(loans_model._imputer, table, options=Options(draws=400), threads=1)
    loans_model.sample(table[:1], 1)  # so that no kernel is compiled while memory is traced
    tracemalloc.start()
    try:
        draws = batch.predict().draws
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [len(draw["YOJ"].rows) for draw in draws] == [40] * 400
    assert peak < 400 * batch.matrix.nbytes / 2


@pytest.mark.parametrize("convert", [pd.DataFrame, list])
def test_every_method_takes_columns_and_invalid(loans_model, convert):
    table = convert([{"LOAN": "12k", "VALUE": None, "YOJ": None, "JOB": "Self"}])
    options = {"columns": ["loan", "VALUE"], "invalid": "impute"}
    for method in (
        lambda **given: [loans_model.impute(table, **given)],
        lambda **given: loans_model.intervals(table, **given),
        lambda **given: loans_model.sample(table, **given),
        lambda **given: [
            [loans_model.impute_record(pd.DataFrame(table).iloc[0].to_dict(), **given)]
        ],
    ):
        with pytest.raises(DataError, match='invalid="impute"'):
            method()
        with pytest.warns(FaircutWarning, match='taken as gaps in "LOAN"') as caught:
            answers = method(**options)
        assert caught[0].filename == __file__
        for answer in answers:
            (row,) = pd.DataFrame(answer).to_dict("records")
            assert row.keys() == {"LOAN", "VALUE", "YOJ", "JOB"}
            assert (float(row["LOAN"]) > 0, row["VALUE"] > 0, row["YOJ"]) == (True, True, None)
    shares = quietly(loans_model.probabilities, table, "JOB", **options)
    assert pd.DataFrame(shares)["Self"].tolist() == [1]


def test_no_rows_have_no_uncertainty(loans_model, loans):
    assert [len(ends) for ends in loans_model.intervals(loans[:0])] == [0, 0]
    assert loans_model.probabilities(loans[:0], "JOB").shape == (0, 6)
    assert [len(draw) for draw in loans_model.sample(loans[:0], draws=1)] == [0]


def test_constants_are_certain():
    model = train([{"x": 1.5, "name": "Ann"}])
    assert model.intervals([{}]) == ([{"x": 1.5}], [{"x": 1.5}])
    assert model.probabilities([{}], "name") == [{"Ann": 1}]
    assert model.sample([{}], draws=1) == [[{"x": 1.5, "name": "Ann"}]]


def test_what_a_model_cannot_give_is_refused(loans_model, loans):
    paper = train(loans, preset="paper-small")
    for ask, message in [
        (lambda: paper.intervals(loans), "default"),
        (lambda: paper.sample(loans), "default"),
        (lambda: loans_model.intervals(loans, 90), "between 0 and 1"),
        (lambda: loans_model.probabilities(loans, "VALUE"), "the others have intervals"),
        (lambda: loans_model.probabilities(loans, ["JOB"]), "one column, not a list"),
    ]:
        with pytest.raises(OptionError, match=message):
            ask()
