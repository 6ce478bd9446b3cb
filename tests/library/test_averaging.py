import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from faircut import DataError, FaircutWarning, OptionError
from faircut.filling import averaging
from tests.library.conftest import train


def ratio(table):
    """A score that is not linear, for a table of any type."""
    frame = pd.DataFrame(table) if isinstance(table, list) else pa.table(table).to_pandas()
    return (frame["MORTDUE"] / frame["VALUE"]).to_numpy(float) ** 2 + (frame["JOB"] == "Self")


@pytest.fixture(scope="module")
def rows(loans):
    return loans[100:160]


@pytest.fixture(scope="module")
def expected(loans_model, rows):
    draws = loans_model.sample(rows, 8, seed=3, balanced=True)
    return np.mean([ratio(draw) for draw in draws], axis=0)


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pl.DataFrame, pa.table, lambda frame: frame.to_dict("records")],
    ids=["pandas", "polars", "arrow", "dicts"],
)
@pytest.mark.parametrize("most_cells", [10**6, 1000])
def test_it_is_the_mean_over_balanced_draws(
    loans_model, rows, expected, convert, most_cells, monkeypatch
):
    monkeypatch.setattr(averaging, "_MOST_CELLS", most_cells)
    monkeypatch.setattr(averaging, "_MOST_CELLS_IN_DICTS", most_cells)
    table, given = convert(rows), []
    found = loans_model.average(lambda t: given.append(t) or ratio(t), table, draws=8, seed=3)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert {type(stack) for stack in given} == {type(table)}
    assert sum(map(len, given)) == 8 * len(rows)
    assert max(map(len, given)) * 13 <= most_cells


def test_draws_are_stacked_with_the_index_repeated(loans_model, rows):
    table, given = rows.assign(note="kept").drop(columns="YOJ"), []
    loans_model.average(lambda t: given.append(t) or np.zeros(len(t)), table, draws=3)
    pd.testing.assert_frame_equal(given[0], pd.concat(loans_model.sample(table, 3, balanced=True)))


def test_a_record_gets_the_same_score_alone_and_in_any_batch(loans_model, rows, expected):
    records = rows.to_dict("records")
    alone = [loans_model.average(ratio, record, draws=8, seed=3) for record in records]
    assert {mean.shape for mean in alone} == {(1,)}
    np.testing.assert_allclose(np.concatenate(alone), expected, rtol=1e-12)
    backwards = loans_model.average(ratio, rows[::-1], draws=8, seed=3)
    np.testing.assert_allclose(backwards[::-1], expected, rtol=1e-12)


def test_an_array_gives_arrays_and_answers_may_have_columns(loans):
    numbers = loans[["LOAN", "VALUE", "MORTDUE"]].to_numpy()
    model = train(numbers)
    found = model.average(lambda array: array[:, :2], numbers[:30], draws=4)
    draws = model.sample(numbers[:30], 4, balanced=True)
    np.testing.assert_allclose(found, np.mean(draws, axis=0)[:, :2])


@pytest.mark.parametrize("convert", [pd.DataFrame, list])
def test_other_gaps_stay_and_keys_keep_their_spelling(loans_model, convert):
    table, given = convert([{"value": None, "YOJ": None, "LOAN": "12k"}]), []
    with pytest.warns(FaircutWarning, match='taken as gaps in "LOAN"') as caught:
        loans_model.average(
            lambda t: given.append(t) or np.zeros(len(t)), table, columns="VALUE", invalid="impute"
        )
    stack = pd.DataFrame(given[0])
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert list(stack) == ["value", "YOJ", "LOAN"]
    assert stack["value"].nunique() > 8
    assert stack["YOJ"].isna().all()


def test_no_rows_have_no_scores(loans_model, loans):
    for table in (loans[:0], []):
        assert loans_model.average(lambda t: np.zeros((len(t), 2)), table).shape == (0, 2)


def test_mistakes_are_named(loans_model, rows, monkeypatch):
    for function, table, message in [
        (lambda t: 0.5, rows, r"given 960 rows, and its answer has the shape \(\)"),
        (lambda t: t["JOB"], rows, "answers with numbers"),
        (rows, ratio, "the function first"),
    ]:
        with pytest.raises(OptionError, match=message):
            loans_model.average(function, table)
    monkeypatch.setattr(averaging, "_MOST_CELLS", 1000)
    with pytest.raises(DataError, match='Row 59, column "LOAN"'):
        loans_model.average(ratio, rows.assign(LOAN=[*rows["LOAN"][:-1], "12k"]))
