"""The rules for values, on the cases that trip other imputers, at every entrance."""

import unicodedata
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from faircut import DataError, FaircutWarning
from tests.library.conftest import quietly, train

CAFE, CAFE_DECOMPOSED = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))
SIDE = np.tile([0, 1], 100)
NOISE = np.random.default_rng(0).integers(10, size=200)


@cache
def sided(low, high):
    """A model in which "x" is `low` on the left side and `high` on the right."""
    return train({"side": np.array(["left", "right"])[SIDE], "x": [low, high] * 100})


@pytest.fixture(scope="module")
def sizes():
    return train({"size": np.array(["small", "large"])[SIDE], "weight": 1000 * SIDE + NOISE})


def test_an_empty_record_and_a_column_that_had_no_gaps_are_filled(fill, loans_model, loans):
    (filled,) = fill(loans_model, [{}])
    assert filled.keys() == set(loans)
    assert loans["LOAN"].min() <= filled["LOAN"] <= loans["LOAN"].max()
    assert filled["JOB"] in set(loans["JOB"].dropna())


def test_a_complete_record_and_an_empty_batch_come_back_as_they_are(fill, sizes):
    record = {"size": "small", "weight": 1003.25}
    assert fill(sizes, [record]) == [record]
    assert fill(sizes, []) == []


def test_a_pattern_of_gaps_never_seen_in_training_is_filled_from_what_is_known(fill, sizes):
    by_size, by_weight = fill(sizes, [{"size": "large"}, {"weight": 3}])
    assert by_size["weight"] > 900
    assert by_weight["size"] == "small"


def test_constant_rare_copied_and_empty_columns(fill):
    once, twice = [7.5] + [None] * 199, [1, 9] + [None] * 198
    table = {"a": SIDE, "copy": SIDE, "same": "k", "once": once, "twice": twice, "never": np.nan}
    with pytest.warns(FaircutWarning, match='stay gaps in "never"'):
        (filled,) = fill(train(table), [{"a": 1}])
    assert filled.pop("twice") in (1, 9)
    assert filled == {"a": 1, "copy": 1, "same": "k", "once": 7.5, "never": None}


def test_one_column(fill):
    assert fill(train({"x": ["a", "b", "b", None, "b"]}), [{"x": None}]) == [{"x": "b"}]


def test_one_row(fill):
    row = {"x": 1.5, "name": "Ann", "ok": True}
    assert fill(train([row]), [{}]) == [row]


def test_more_columns_than_rows(fill):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 40))).add_prefix("c")
    (filled,) = fill(train(table), [{"c0": 0.0}])
    assert all(table[name].min() <= filled[name] <= table[name].max() for name in table.columns[1:])


def test_an_unseen_category_is_kept_and_is_no_evidence(fill, sizes):
    with pytest.warns(FaircutWarning, match='never saw .* "size"'):
        unseen, unknown = fill(sizes, [{"size": "huge"}, {"size": None}])
    assert unseen == {"size": "huge", "weight": unknown["weight"]}


@pytest.fixture(scope="module")
def towns():
    town = np.concatenate([np.arange(10_000) % 5000, np.zeros(3000, int)])
    return train({"town": [f"t{n}" for n in town], "north": town == 0})


def test_five_thousand_levels(fill, towns):
    assert len(towns.describe()["columns"][0]["categories"]) == 5000
    assert fill(towns, [{"north": True}, {"town": "t4999"}]) == [
        {"town": "t0", "north": True},
        {"town": "t4999", "north": False},
    ]


def test_tied_categories_give_the_same_answer_every_time(fill):
    models = [train({"x": ["a", "b"] * 20}) for _ in range(2)]
    answers = [record["x"] for model in models for record in fill(model, [{"x": None}] * 3)]
    assert answers == [models[0].impute_record({})["x"]] * 6


@pytest.mark.parametrize(
    ("low", "high"),
    [
        ("1", "7"),
        ("007", "7"),
        ("None", "Nan"),
        (False, True),
        (-2.5, 7.25),
        (2**53 + 1, 2**53 + 3),
        (date(1999, 12, 31), date(2024, 2, 29)),
    ],
)
def test_a_column_of_two_values_gets_one_of_them_as_it_was(fill, low, high):
    records = [{"side": "left"}, {"side": "right"}, {"x": low}, {"x": high}]
    filled = fill(sided(low, high), records)
    assert [record["side"] for record in filled] == ["left", "right"] * 2
    assert [record["x"] for record in filled] == [low, high] * 2
    assert {type(record["x"]) for record in filled} == {type(low)}


def test_a_number_finds_the_category_that_spells_it(fill):
    assert fill(sided("1", "7"), [{"x": 7}]) == [{"x": 7, "side": "right"}]


def test_one_category_in_two_unicode_forms(fill):
    drinks = [CAFE, "tea", CAFE_DECOMPOSED, "tea"] + [CAFE, "tea"] * 98
    model = train({"drink": drinks, "cold": SIDE == 1})
    assert model.describe()["columns"][0]["categories"] == [CAFE, "tea"]
    assert fill(model, [{"drink": CAFE_DECOMPOSED}]) == [{"drink": CAFE_DECOMPOSED, "cold": False}]


def test_names_and_categories_match_in_another_case_form_or_spacing(fill_by_name):
    model = train({CAFE: np.array(["Tea", "Milk"])[SIDE], "Cold": SIDE == 1})
    record = {f" {CAFE_DECOMPOSED.upper()}": "milk ", "cold": None, "id": 5}
    assert fill_by_name(model, [record]) == [record | {"cold": True}]


def test_a_match_that_is_ambiguous_is_not_made(fill):
    model = sided("ab", "AB")
    assert fill(model, [{"x": "AB"}])[0]["side"] == "right"
    with pytest.warns(FaircutWarning, match="never saw"):
        fill(model, [{"x": "Ab"}])


@cache
def stepped(start, step):
    values = [start + step * int(n) for n in 1000 * SIDE + NOISE]
    return train([{"side": bool(side), "x": x} for side, x in zip(SIDE, values, strict=True)])


@pytest.mark.parametrize(
    ("start", "step"),
    [(0, 1), (1e300, 1e297), (0.0, 1e-300), (-1.7e308, 1e305), (1e12, 0.25), (2**62 + 1, 2)],
)
def test_extreme_numbers_keep_their_type_range_and_last_digits(fill, start, step):
    known = start + 1003 * step
    low, high, back = fill(stepped(start, step), [{"side": False}, {"side": True}, {"x": known}])
    assert start <= low["x"] <= start + 100 * step
    assert start + 900 * step <= high["x"] <= start + 1009 * step
    assert type(low["x"]) is type(known)
    assert back == {"side": True, "x": known}


def test_integers_beyond_64_bits_come_back_intact():
    filled = stepped(10**25, 1).impute_record({"side": True})["x"]
    assert 10**25 + 900 <= filled <= 10**25 + 1009


def test_nothing_leaves_the_training_range(fill, loans_model, loans):
    for filled in fill(loans_model, [{"VALUE": 1e300}, {"VALUE": -1e300}]):
        assert loans["MORTDUE"].min() <= filled["MORTDUE"] <= loans["MORTDUE"].max()


def test_a_fill_has_its_columns_precision(fill, loans_model):
    (filled,) = fill(loans_model, [{"LOAN": 20_000}])
    assert [filled["YOJ"], filled["CLAGE"]] == [round(filled["YOJ"], 1), round(filled["CLAGE"], 2)]


@pytest.mark.parametrize("gap", [None, float("nan"), "", "  ", "NA", "n/a", "?", "null"])
def test_gaps_have_many_spellings(fill, sizes, gap):
    (filled,) = fill(sizes, [{"size": "large", "weight": gap}])
    assert int(filled["weight"]) == sizes.impute_record({"size": "large"})["weight"]


@pytest.mark.parametrize("gap", [pd.NA, pd.NaT, np.float32("nan"), np.datetime64("NaT", "s")])
def test_pandas_and_numpy_nulls_are_gaps_in_every_kind(mixed_model, gap):
    record = dict.fromkeys(set(mixed_model.columns) - {"empty"}, gap)
    expected = quietly(mixed_model.impute_record, {})
    assert quietly(mixed_model.impute_record, record) == expected
    frame = quietly(mixed_model.impute, pd.DataFrame([record], dtype=object))
    assert frame.loc[0, list(record)].tolist() == [expected[name] for name in record]


def test_markers_can_be_replaced(fill):
    table = {"land": np.array(["NA", "ZA"])[SIDE], "code": [-999, *(100 * SIDE + NOISE)[1:]]}
    model = train(table, missing=[-999], trees=24)
    (filled,) = fill(model, [{"land": "NA", "code": -999}])
    assert filled["land"] == "NA"
    assert 0 <= filled["code"] < 20


def test_a_number_sent_as_text_is_read_and_kept(fill, sizes):
    assert fill(sizes, [{"weight": " 1.003e3"}]) == [{"weight": " 1.003e3", "size": "large"}]


@pytest.mark.parametrize("cell", ["12k", float("inf"), "1,234", True])
def test_a_cell_that_is_no_number_is_named(fill, sizes, cell):
    with pytest.raises(DataError, match=r'Row 0, column "weight": .*number'):
        fill(sizes, [{"weight": cell}])


def test_under_a_paper_preset_a_late_date_counts_as_the_last_one(fill):
    days = np.datetime64("2024-01-01") + 300 * SIDE + NOISE
    model = train({"day": days, "x": 1000 * SIDE + NOISE}, preset="paper-small")
    asked = [date(2999, 1, 1), days.max().item(), days.min().item()]
    late, last, first = fill(model, [{"day": day} for day in asked])
    assert late["x"] == last["x"] != first["x"]


@pytest.fixture(scope="module")
def model_with_target(loans):
    return train(loans, target="BAD")


def test_a_target_is_never_filled_or_read(fill_by_name, model_with_target):
    model = model_with_target
    records = [{"LOAN": 9000, "BAD": label} for label in (0, 1, None)]
    filled = fill_by_name(model, records)
    assert [record.pop("BAD") for record in filled] == [0, 1, None]
    assert filled == fill_by_name(model, [{"LOAN": 9000}]) * 3
