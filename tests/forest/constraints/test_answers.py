"""Fills, draws, intervals and probabilities obey what training found."""
# ruff: noqa: RUF001

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.forest.constraints.samples import REGIONS, counts_of_broken, make_orders, train
from tests.tables import hide

pytestmark = pytest.mark.filterwarnings("ignore::faircut.FaircutWarning")


def without(table, *names):
    return table.assign(**dict.fromkeys(names, np.nan))


def answers(model, table, draws=2):
    return [model.impute(table), *model.sample(table, draws=draws)]


def listed(model):
    return [entry["text"] for entry in model.describe().get("constraints", [])]


def test_the_model_lists_what_it_found_in_words(orders_model):
    assert listed(orders_model) == [
        "seats = a + b + c",
        "total = price × quantity",
        "exactly one of north, east, south and west is 1",
        "paid ≤ billed",
        "town determines county",
        "smoker is no exactly when tobacco is 0",
        "stars is 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5 or 5",
        "term is 12, 36 or 60",
        "limit goes in steps of 500",
    ]
    first = orders_model.describe()["constraints"][0]
    assert (first["kind"], first["columns"]) == ("sum", ["seats", "a", "b", "c"])


@pytest.mark.parametrize("share", [0.15, 0.5, 0.9])
def test_every_fill_and_draw_keeps_every_constraint(orders_model, new_orders, share):
    asked = hide(new_orders, share)
    balanced = orders_model.sample(asked, draws=2, balanced=True)
    for answer in [*answers(orders_model, asked), *balanced]:
        assert counts_of_broken(answer) == {}
        assert (answer.eq(asked) | asked.isna()).all(axis=None)


def test_a_record_gets_the_answer_that_it_gets_in_a_table(orders_model, new_orders):
    asked = hide(new_orders[:60], 0.4)
    records = [row.dropna().to_dict() for _, row in asked.iterrows()]
    with ThreadPoolExecutor(3) as pool:
        alone = pd.DataFrame(pool.map(orders_model.impute_record, records))[asked.columns]
    pd.testing.assert_frame_equal(alone, orders_model.impute(asked), check_dtype=False)


def test_an_exact_rule_outranks_the_training_range():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.integers(10, 100, (300, 2)), columns=["food", "drink"])
    model = train(table.assign(total=table.food + table.drink))
    asked = pd.DataFrame({"food": [10, 150], "drink": [10, 150], "total": np.nan})
    for answer in [*answers(model, asked), *model.intervals(asked)]:
        assert answer.total.tolist() == [20, 300]


@pytest.mark.parametrize("name", ["price", "quantity", "total", "b", "seats", "west", "county"])
def test_a_single_gap_that_follows_is_exact(orders_model, new_orders, name):
    asked = without(new_orders, name)
    assert (orders_model.impute(asked)[name] == new_orders[name]).all()
    if name in ("total", "quantity", "b"):
        for ends in orders_model.intervals(asked):
            assert (ends[name] == new_orders[name]).all()


def test_interval_ends_stay_within_what_the_known_cells_allow(orders_model, new_orders):
    asked = without(new_orders, "a", "b", "paid", "term", "limit", "tobacco")
    filled, (lower, upper) = orders_model.impute(asked), orders_model.intervals(asked, 0.9)
    assert (upper.paid <= asked.billed).all()
    assert (upper.a <= asked.seats - asked.c).all()
    assert (upper.tobacco[asked.smoker == "no"] == 0).all()
    for ends in (lower, upper):
        assert ends.term.isin([12, 36, 60]).all()
        assert (ends.limit % 500 == 0).all()
    for name in ("a", "b", "paid", "term", "limit"):
        assert filled[name].between(lower[name], upper[name]).all()
        assert new_orders[name].between(lower[name], upper[name]).mean() > 0.8


def test_a_known_value_rules_out_the_keys_that_give_another(orders_model, new_orders):
    chances = orders_model.probabilities(without(new_orders, "town"), "town")
    in_avon = chances[[f"town {number:02}" for number in (0, 3, 6, 9)]].sum(axis=1)
    np.testing.assert_allclose(in_avon, new_orders.county == "Avon", atol=1e-6)


def test_known_cells_that_break_a_constraint_stay(orders_model, new_orders):
    wrong = {"north": 1, "east": 1, "seats": 3, "c": 10, "term": 42, "paid": 9e5, "billed": 1}
    asked = without(new_orders[:20], "south", "west", "a", "b").assign(**wrong)
    for answer in answers(orders_model, asked):
        assert (answer[list(wrong)] == pd.Series(wrong)).all(axis=None)
        assert (answer[["south", "west"]] == 0).all(axis=None)
        assert (answer.a + answer.b == -7).all()


def test_gaps_and_dirty_rows_in_training_hide_no_constraint(orders_model, new_orders):
    table, rng = make_orders(2500), np.random.default_rng(0)
    for name in ("total", "seats", "paid", "north", "term", "limit", "tobacco", "stars"):
        dirty = rng.random(len(table)) < 0.01
        wrong = table[name] * 2 + rng.integers(1, 50, len(table))
        table.loc[dirty, name] = 1 - table[name] if name == "north" else wrong
    model = train(hide(table, 0.2))
    for answer in answers(model, hide(new_orders, 0.4)):
        assert counts_of_broken(answer) == {}


def test_the_parameter_switches_it_off_and_the_kind_number_frees_a_column(new_orders):
    table = make_orders(400)[["wealth", "term", "stars"]]
    asked = without(new_orders[table.columns], "term", "stars")
    off = train(table, constraints=False)
    assert "constraints" not in off.describe()
    assert not off.impute(asked).term.isin([12, 36, 60]).all()
    filled = train(table, kinds={"term": "number"}).impute(asked)
    assert filled.term.nunique() > 10
    assert (filled.stars * 2 % 1 == 0).all()


def test_dates_keep_their_order_their_difference_and_their_weekday():
    rng = np.random.default_rng(0)

    def stays(first, rows):
        arrival = pd.Timestamp(first) + pd.to_timedelta(7 * rng.integers(0, 100, rows), "D")
        nights = rng.geometric(0.1, rows)
        return pd.DataFrame(
            {
                "booked": arrival - pd.to_timedelta(rng.geometric(0.03, rows) - 1, "D"),
                "arrival": arrival,
                "nights": nights,
                "departure": arrival + pd.to_timedelta(nights, "D"),
            }
        )

    model = train(stays("2022-01-01", 600))
    assert listed(model) == [
        "departure = arrival + nights, in days",
        "booked ≤ arrival",
        "arrival goes in steps of 7 days",
    ]
    for answer in answers(model, hide(stays("2025-01-04", 300), 0.4)):
        assert (answer.booked <= answer.arrival).all()
        assert ((answer.departure - answer.arrival).dt.days == answer.nights).all()
        assert (answer.arrival.dt.day_name() == "Saturday").all()


def test_an_invoice_of_linked_equations_adds_up_whatever_is_missing():
    rng = np.random.default_rng(0)

    def invoices(rows):
        table = pd.DataFrame(rng.lognormal(4, 0.8, (rows, 3)).round(2), columns=["x", "y", "z"])
        table["goods"] = (table.x + table.y).round(2)
        table["net"] = (table.goods + table.z).round(2)
        table["tax"] = (0.19 * table.net).round(2)
        return table.assign(gross=(table.net + table.tax).round(2))

    model = train(invoices(600))
    assert len(listed(model)) == 4
    for answer in answers(model, hide(invoices(1000), 0.5)):
        assert (answer.x + answer.y - answer.goods).abs().max() < 1e-6
        assert (answer.goods + answer.z - answer.net).abs().max() < 1e-6
        assert (answer.net + answer.tax - answer.gross).abs().max() < 1e-6
        assert (0.19 * answer.net - answer.tax).abs().max() < 0.00501
        assert (answer >= 0).all(axis=None)


def test_a_ratio_is_exact_to_its_rounding_and_its_interval_shows_that():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"height": rng.normal(1.7, 0.1, 900).round(2)})
    table["weight"] = (table.height**2 * rng.normal(25, 4, 900)).round(1)
    table["bmi"] = (table.weight / table.height**2).round(1)
    model, new = train(table[:600]), table[600:]
    assert listed(model) == ["bmi = weight ÷ height²"]
    assert (model.impute(without(new, "bmi")).bmi - new.bmi).abs().mean() < 0.001
    assert (model.impute(without(new, "height")).height == new.height).all()
    lower, upper = model.intervals(without(new, "weight"))
    assert new.weight.between(lower.weight, upper.weight).all()
    assert (upper.weight - lower.weight).max() < 0.51


def test_a_logarithm_and_a_product_kept_in_32_bits_lie_within_their_intervals():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.lognormal(3, 1, (700, 2)), columns=["pay", "hours"])
    table = table.assign(rate=table.pay / table.hours, logged=np.log(table.pay))
    table = table.astype(np.float32).astype(float)
    model, new = train(table[:400]), table[400:]
    assert [entry["kind"] for entry in model.describe()["constraints"]] == ["product", "logarithm"]
    for names in (["rate"], ["logged"], ["pay", "rate"]):
        lower, upper = (ends[names] for ends in model.intervals(without(new, *names)))
        assert ((lower <= new[names]) & (new[names] <= upper)).all(axis=None)
        np.testing.assert_allclose(lower, upper, rtol=1e-4, atol=1e-5)
    for answer in answers(model, without(new, "pay", "rate", "logged")):
        np.testing.assert_allclose(np.log(answer.pay), answer.logged, atol=1e-5)


def test_a_rate_and_a_balance_close_equations_whose_totals_are_coarse():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"people": rng.integers(500, 9000, 900), "cases": rng.poisson(9, 900) + 1})
    table["rate"] = 1000 * table.cases / table.people
    table["loan"] = 500 * rng.integers(2, 80, 900)
    table["repaid"] = (table.loan * rng.random(900)).round(2)
    table["balance"] = (table.loan - table.repaid).round(2)
    model = train(table[:500])
    for answer in answers(model, hide(table[500:], 0.5)):
        np.testing.assert_allclose(answer.repaid + answer.balance, answer.loan)
        assert (answer.loan % 500 == 0).all()
    for answer in answers(model, without(table[500:], "cases", "rate")):
        np.testing.assert_allclose(1000 * answer.cases / answer.people, answer.rate)


def test_a_missing_number_that_is_a_key_agrees_with_the_value_that_it_gives():
    rng = np.random.default_rng(0)
    route, miles = rng.integers(200, size=2000), 100 + rng.permutation(3000)[:200]
    table = pd.DataFrame({"route": route, "miles": miles[route], "fare": rng.normal(size=2000)})
    table["miles"] = table.miles.where(route >= 2, miles[0])
    for answer in answers(train(table), without(table[route >= 2][:200], "route")):
        assert (miles[answer.route.astype(int)] == answer.miles).all()


def test_a_smooth_curve_is_filled_from_its_neighbours():
    rng = np.random.default_rng(0)
    waves = np.sin(np.outer(np.arange(1, 7), np.linspace(0, 1, 24)) + rng.random((6, 1)))
    table = pd.DataFrame(rng.normal(size=(700, 6)) @ waves + rng.normal(0, 1e-3, (700, 24)))
    model, new = train(table[:500]), table[500:]
    assert [entry["kind"] for entry in model.describe()["constraints"]] == ["approximation"]
    asked = new.mask(np.arange(24) == rng.integers(1, 23, (200, 1)))
    gaps, (lower, upper) = asked.isna().to_numpy(), model.intervals(asked)
    assert np.abs((model.impute(asked) - new).to_numpy()[gaps]).mean() < 0.01
    assert ((lower <= new) & (new <= upper)).to_numpy()[gaps].mean() > 0.88


def test_a_cell_that_does_not_apply_is_reported():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"sex": rng.choice(["F", "M"], 300), "age": rng.integers(18, 70, 300)})
    model = train(table.assign(births=np.where(table.sex == "F", rng.poisson(2, 300), np.nan)))
    text = "births is never known when sex is M"
    finding = {"column": "births", "when": "sex", "values": ["M"], "text": text}
    assert model.describe()["not_applicable"] == [finding]
    assert model.impute(table.assign(births=np.nan)).births.notna().all()
    assert model.impute_record({"sex": "F", "age": 30})["births"] >= 0


def test_the_probabilities_of_a_missing_group_add_up_to_one(orders_model, new_orders):
    asked = without(new_orders, *REGIONS)
    chances = np.column_stack([orders_model.probabilities(asked, name)[1] for name in REGIONS])
    assert chances.sum(axis=1) == pytest.approx(1)
    assert (
        chances.argmax(axis=1) == orders_model.impute(asked)[REGIONS].to_numpy().argmax(1)
    ).all()


def test_draws_of_a_missing_group_keep_each_members_share(orders_model, new_orders):
    drawn = pd.concat(orders_model.sample(without(new_orders, *REGIONS), draws=3))
    np.testing.assert_allclose(drawn[REGIONS].mean(), make_orders()[REGIONS].mean(), atol=0.05)


def test_a_pickled_model_keeps_its_constraints(orders_model, new_orders):
    asked = hide(new_orders[:50], 0.4)
    copy = pickle.loads(pickle.dumps(orders_model))
    pd.testing.assert_frame_equal(copy.impute(asked), orders_model.impute(asked))


def test_a_key_that_no_lookup_fits_is_not_filled_with_a_value_never_seen():
    rng = np.random.default_rng(0)
    month = rng.integers(1, 31, 1500)
    adverts = rng.permutation(np.arange(40, 340, 7))[month]
    table = pd.DataFrame({"month": month, "adverts": adverts, "x": month + rng.normal(0, 3, 1500)})
    model = train(table)
    assert "lookup" in {entry["kind"] for entry in model.describe()["constraints"]}
    for asked in (without(table, "month", "adverts"), without(table, "month").assign(adverts=41)):
        assert model.impute(asked)["month"].between(1, 30).all()


def test_a_product_passes_a_zero_only_to_a_column_that_comes_near_zero():
    rng = np.random.default_rng(0)
    depth, width = rng.normal(60, 1.5, 800).round(1), rng.lognormal(1, 0.8, 800).round(2)
    model = train(pd.DataFrame({"depth": depth, "width": width, "area": (depth * width).round(2)}))
    assert model.impute_record({"depth": 61.0, "width": 0.0})["area"] == 0
    assert 50 < model.impute_record({"width": 2.0, "area": 0.0})["depth"] < 70
