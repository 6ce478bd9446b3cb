"""Whole models tell the truth about records that are later than training, or about someone new."""

import pickle

import numpy as np
import pandas as pd
import pytest

import faircut
from tests.forest.constraints.samples import train
from tests.tables import hide

pytestmark = pytest.mark.filterwarnings("ignore::faircut.FaircutWarning")


def reported(model, name, part="columns"):
    return next(column for column in model.describe()["quality"][part] if column["name"] == name)


def measured(model, table, name):
    """The RMSE and the coverage of one column, hidden in every row."""
    asked = table.assign(**{name: np.nan})
    lower, upper = model.intervals(asked)
    errors = model.impute(asked)[name] - table[name]
    return np.sqrt((errors**2).mean()), table[name].between(lower[name], upper[name]).mean()


def test_a_later_delivery_follows_its_order_and_tells_how_it_was_shipped():
    rng = np.random.default_rng(1)

    def orders(first, days, rows):
        placed = pd.Timestamp(first) + pd.to_timedelta(rng.integers(0, days, rows), "D")
        ship = rng.choice(["air", "sea"], rows)
        wait = pd.to_timedelta(1 + rng.poisson(np.where(ship == "air", 10, 45)), "D")
        return pd.DataFrame({"placed": placed, "ship": ship, "delivered": placed + wait})

    model, later = train(orders("2022-01-01", 730, 1000)), orders("2024-03-01", 90, 500)
    asked = later.assign(delivered=pd.NaT)
    for answer in [model.impute(asked), *model.sample(asked, draws=2)]:
        assert (answer.delivered >= answer.placed).all()
    lower, upper = model.intervals(asked)
    assert later.delivered.between(lower.delivered, upper.delivered).mean() >= 0.85
    assert (upper.delivered - lower.delivered).dt.days.mean() < 25
    assert (model.impute(later.assign(ship=None)).ship != later.ship).mean() <= 0.02


def test_a_value_that_each_day_sets_is_not_certain_on_a_new_day():
    rng = np.random.default_rng(0)
    day, rates = np.sort(rng.integers(300, size=2000)), rng.normal(100, 10, 300).round(2)
    date = pd.Timestamp("2023-01-01") + pd.to_timedelta(day, "D")
    table = pd.DataFrame({"date": date, "rate": rates[day], "guests": rng.poisson(3, 2000)})
    model = train(table[day < 200])
    assert measured(model, table[day < 200], "rate")[0] < 1
    error, coverage = measured(model, table[day >= 200], "rate")
    assert error < 12
    assert coverage > 0.8
    assert reported(model, "rate", "later")["error"] == pytest.approx(error, rel=0.3)
    assert "rate" in str(model.describe()["quality"]["drift"])


@pytest.mark.parametrize("kind", ["integer", "category"])
def test_the_later_report_looks_up_no_key_that_came_later(kind):
    rng = np.random.default_rng(0)
    order = np.arange(200).repeat(5)
    date = pd.Timestamp("2023-01-01") + pd.to_timedelta(order // 3, "D")
    table = pd.DataFrame({"date": date, "order": order, "price": rng.lognormal(size=1000).round(2)})
    table["shop"] = rng.choice(list("abcde"), 200)[order]
    table["product"] = rng.integers(20, size=1000)
    table["aisle"] = rng.choice(list("abcde"), 20)[table["product"]]
    model = train(table, kinds={"order": kind})
    assert reported(model, "shop")["error"] < 0.3
    assert reported(model, "shop", "later")["error"] == pytest.approx(0.8, abs=0.1)  # a guess
    assert reported(model, "aisle", "later")["error"] < 0.2
    assert "shop" in model.describe()["quality"]["drift"]


def test_a_trend_goes_on_and_brings_values_that_training_never_had():
    rng = np.random.default_rng(0)
    year = rng.integers(2000, 2020, 1500)
    table = pd.DataFrame({"year": year, "index": (100 + 3.7 * (year - 2000) + year % 3).round(1)})
    table["price"] = (5 * (year - 2000) + rng.normal(0, 3, 1500)).round(1)
    model, later = train(table[year < 2016], time="year"), table[year >= 2016]
    assert model.describe()["timing"]["trending"] == ["index", "price"]
    assert measured(model, later, "index")[0] < 3.5
    error, coverage = measured(model, later, "price")
    assert error < 5
    assert coverage > 0.84


def test_the_last_year_is_tested_even_if_it_has_most_of_the_rows():
    year = np.repeat([2021, 2022, 2023], [40, 120, 240])
    price = np.random.default_rng(0).normal(50 * (year == 2023), 1).round(2)
    model = train(pd.DataFrame({"year": year, "price": price}), time="year")
    assert reported(model, "price", "later")["error"] == pytest.approx(50, rel=0.02)
    assert model.describe()["quality"]["drift"] == ["price"]


@pytest.fixture(scope="module")
def towns():
    """A panel in which each town's size takes a random walk, and the model of its earlier years."""
    rng = np.random.default_rng(0)
    sizes = rng.normal(500, 100, 80) + rng.normal(0, 8, (25, 80)).cumsum(axis=0)
    table = pd.DataFrame(
        {
            "year": np.repeat(np.arange(2000, 2025), 80),
            "town": np.tile([f"town {number}" for number in range(80)], 25),
            "size": sizes.ravel().round(1),
            "rain": rng.normal(size=2000).round(2),
        }
    )
    return train(table[table.year < 2020], time="year"), table[table.year >= 2020]


def test_a_subject_is_filled_with_its_latest_level(towns):
    model, later = towns
    assert model.describe()["timing"]["carried"] == {"size": "town"}
    error, coverage = measured(model, later, "size")
    assert error < 17  # the last value itself errs by 8 √3
    assert coverage >= 0.84
    lower, upper = model.intervals(later.assign(size=np.nan))
    assert (upper["size"] - lower["size"]).mean() < 110  # a third of the spread between towns
    assert measured(model, later.assign(town="a new one"), "size")[1] > 0.75


def test_a_later_record_gets_the_answer_that_it_gets_in_a_table(towns):
    model, later = towns
    asked = hide(later[::8], 0.3)
    copy = pickle.loads(pickle.dumps(model))
    alone = pd.DataFrame(
        [copy.impute_record(row.dropna().to_dict()) for _, row in asked.iterrows()]
    )
    expected = model.impute(asked).reset_index(drop=True)
    pd.testing.assert_frame_equal(alone[asked.columns], expected, check_dtype=False)


def people(rng, count):
    table = pd.DataFrame(rng.normal(size=(count, 4)).round(2), columns=list("abcd"))
    return table.assign(weight=(70 + 5 * table.a + rng.normal(0, 10, count)).round(1))


@pytest.mark.parametrize("repeated", ["twice", "by a bootstrap", "as visits"])
def test_repeated_rows_do_not_flatter_the_report(repeated):
    rng = np.random.default_rng(1)
    once, new = people(rng, 500), people(rng, 2000)
    if repeated == "as visits":
        visits = pd.concat([once.assign(person=once.index)] * 5, ignore_index=True)
        visits["weight"] = (visits.weight + rng.normal(0, 1, len(visits))).round(1)
        with pytest.warns(faircut.FaircutWarning, match='group="person"'):
            faircut.train(visits, trees=2, corrector=False, ignore=["person"])
        model = train(visits, group="person", ignore=["person"])
    elif repeated == "twice":
        model = train(pd.concat([once, once]))
    else:
        model = train(once.sample(frac=1, replace=True, random_state=0))
    error, coverage = measured(model, new, "weight")
    assert reported(model, "weight")["error"] == pytest.approx(error, rel=0.1)
    assert coverage >= 0.86


def test_many_levels_do_not_flatter_the_report():
    found = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        effects, shop = rng.normal(size=250), rng.integers(250, size=3750)
        table = pd.DataFrame({"shop": [f"s{number}" for number in shop]})
        table["y"] = effects[shop] + rng.normal(size=len(shop))
        model = train(table[:750])
        fresh = next(c for c in model.evaluate(table[750:])["columns"] if c["name"] == "y")
        found.append([reported(model, "y")["error"], fresh["error"], fresh["coverage"]])
    said, error, coverage = np.mean(found, axis=0)
    assert said == pytest.approx(error, rel=0.1)
    assert coverage >= 0.86
