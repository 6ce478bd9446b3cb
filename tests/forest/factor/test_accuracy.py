"""Tables of the kinds that trip imputers, each with an answer that is known."""

import numpy as np
import pytest

from tests.forest.factor.samples import filled, grow, rmse, with_gaps, without

EXACT = {"constraints": True, "trees": 8, "corrector": False}


@pytest.mark.parametrize(("parts", "others"), [(1, 3), (3, 5), (6, 30), (12, 2)])
def test_an_exact_sum_is_recovered_either_way(parts, others, rng):
    table = rng.lognormal(size=(2500, 1 + parts + others))
    table[:, 0] = 5 + table[:, 1 : 1 + parts] @ rng.uniform(0.5, 3, parts)
    grown, test = grow(with_gaps(table[:2000], rng), **EXACT), table[2000:]
    test = test[(test < table[:1000].max(axis=0)).all(axis=1)]
    for column in (0, 1):
        guess = filled(grown, without(test, column))[:, column]
        assert rmse(guess, test[:, column]) < 0.02 * table[:, column].std()


def test_a_sum_may_have_a_flag_among_its_terms(rng):
    table = rng.normal(size=(2500, 5))
    table[:, 1] = table[:, 1] > 1
    table[:, 0] = table[:, 2] - 3 * table[:, 1]
    grown = grow(with_gaps(table[:2000], rng), [0, 2, 0, 0, 0], **EXACT)
    guess = filled(grown, without(table[2000:], 0))[:, 0]
    assert rmse(guess, table[2000:, 0]) < 0.02 * table[:, 0].std()


@pytest.mark.parametrize("towns", [6, 60, 600])
def test_a_category_that_another_determines(towns, rng):
    town = rng.integers(towns, size=9000)
    table = np.column_stack([town, rng.permutation(towns)[town] % 5, rng.normal(size=(9000, 4))])
    grown = grow(with_gaps(table[:8000], rng), [towns, 5, 0, 0, 0, 0], **EXACT)
    assert np.mean(filled(grown, without(table[8000:], 1))[:, 1] == table[8000:, 1]) >= 0.99


@pytest.mark.parametrize(("rows", "columns"), [(300, 10), (3000, 6), (1000, 60)])
def test_noise_gets_its_mean(rows, columns, rng):
    training, test = (
        with_gaps(rng.normal(size=(rows, columns)), rng),
        rng.normal(size=(4000, columns)),
    )
    asked = with_gaps(test, rng)
    gaps, means = np.isnan(asked), np.tile(np.nanmean(training, axis=0), (len(test), 1))
    assert rmse(filled(grow(training), asked)[gaps], test[gaps]) < 1.02 * rmse(
        means[gaps], test[gaps]
    )


def related(rows, rng):
    return rng.normal(size=(rows, 1)) + 0.3 * rng.normal(size=(rows, 5))


@pytest.mark.parametrize("trouble", ["wild value", "heavy tail", "mostly zero"])
def test_a_troubled_column_spares_its_neighbours(trouble, rng):
    table = related(3000, rng)
    if trouble == "heavy tail":
        table[:, 0] = rng.standard_cauchy(3000)
    if trouble == "mostly zero":
        table[:, 0] = rng.lognormal(5, 2, 3000) * (rng.random(3000) < 0.03)
    training, test = with_gaps(table[:2000], rng), table[2000:]
    if trouble == "wild value":
        training[5, 0] = 1e12
    guess = filled(grow(training), without(test, 1))[:, 1]
    assert rmse(guess, test[:, 1]) < 0.37  # the best possible is 0.345 from three neighbours


def test_a_wild_value_spares_its_own_column_and_its_own_record(rng):
    training, test = with_gaps(related(2000, rng), rng), related(1000, rng)
    training[5, 0] = 1e12
    grown = grow(training)
    assert rmse(filled(grown, without(test, 0))[:, 0], test[:, 0]) < 0.37
    asked = without(test, 1)
    asked[:, 2] = 1e50
    assert rmse(filled(grown, asked)[:, 1], test[:, 1]) < 1.5


@pytest.mark.parametrize(("keys", "rows"), [(60, 3000), (3000, 30_000)])
def test_a_panel_is_told_by_its_key(keys, rows, rng):
    key, year = rng.integers(keys, size=rows), rng.uniform(size=rows)
    value = rng.normal(size=keys)[key] + year + 0.1 * rng.normal(size=rows)
    table, cut = np.column_stack([key, year, value]), rows - 1000
    grown = grow(with_gaps(table[:cut], rng), [keys, 0, 0], trees=12)
    assert rmse(filled(grown, without(table[cut:], 2))[:, 2], value[cut:]) < 0.35 * value.std()


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_category_tells_a_number(seed, rng):
    land = rng.integers(2, size=200)
    table = np.column_stack([land, 100 * land + rng.integers(10, size=200)])
    guess = filled(grow(table, [2, 0], trees=8, seed=seed), [[0, np.nan], [1, np.nan]])
    assert guess[:, 1] == pytest.approx([4.5, 104.5], abs=3)


def test_a_sharp_border(rng):
    table = rng.normal(size=(5000, 7))
    table[:, 0] = (table[:, 1] > 0.3) & (table[:, 2] > -0.5)
    grown = grow(with_gaps(table[:4000], rng), [2] + [0] * 6)
    assert np.mean(filled(grown, without(table[4000:], 0))[:, 0] == table[4000:, 0]) > 0.97


def test_ratings_that_are_nearly_all_gaps(rng):
    table = rng.normal(size=(400, 2)) @ rng.normal(size=(2, 600)) + rng.normal(size=(400, 600))
    training = with_gaps(table, rng, 0.9)
    gaps = np.isnan(training)
    by_mean = np.where(gaps, np.nanmean(training, axis=0), training)
    guess = filled(grow(training), training)
    assert rmse(guess[gaps], table[gaps]) < 0.7 * rmse(by_mean[gaps], table[gaps])
