"""Draws look like the real values, alone and together, and give valid multiple imputation."""

import numpy as np
import pytest

from tests.forest.factor.samples import drawn, filled, grow, mixed, with_gaps, without


@pytest.mark.parametrize("balanced", [False, True])
def test_draws_keep_the_spread_and_the_ties_between_gaps(grown, balanced, rng):
    truth = mixed(2000, rng)
    rows = np.vstack(drawn(grown, without(truth, 2, 3, 4, 6, 7), 8, balanced=balanced))
    assert rows.std(axis=0) == pytest.approx(truth.std(axis=0), rel=0.15)
    assert np.corrcoef(rows.T) == pytest.approx(np.corrcoef(truth.T), abs=0.2)


def test_draws_keep_a_spike_and_the_mean_and_follow_the_kind_of_record(rng):
    def claims(rows):
        risk = rng.normal(size=rows)
        happens = rng.random(rows) < 1 / (1 + np.exp(1.5 - 1.5 * risk))
        return np.column_stack([risk, happens * rng.lognormal(7, 0.6, rows).round()])

    grown, truth = grow(claims(5000)), claims(20_000)
    draws = drawn(grown, without(truth, 1), 2)[..., 1]
    assert draws.mean() == pytest.approx(truth[:, 1].mean(), rel=0.1)
    assert np.mean(draws == 0) == pytest.approx(np.mean(truth[:, 1] == 0), abs=0.03)
    low, high = truth[:, 0] < -0.5, truth[:, 0] > 0.5
    found, real = (
        (x[..., low] == 0).mean() - (x[..., high] == 0).mean() for x in (draws, truth[:, 1])
    )
    assert 0.6 * real < found < 1.1 * real  # the strata's noise flattens it, as methods.md says


def test_eight_balanced_draws_do_the_work_of_thirty_two(grown, rng):
    asked = without(mixed(400, rng), 3, 6)

    def noise(draws, balanced):
        """How much the mean of a function that is not linear moves with the seed."""
        each = (drawn(grown, asked, draws, seed=seed, balanced=balanced) for seed in range(8))
        return np.var([np.tanh(rows[..., 3]).mean(axis=0) for rows in each], axis=0).mean()

    assert noise(8, True) < 1.1 * noise(32, False)


def test_balanced_draws_depend_on_the_record_and_the_seed_alone(grown, rng):
    asked = with_gaps(mixed(50, rng), rng, 0.4)
    together = drawn(grown, asked, 8, balanced=True)
    assert np.array_equal(drawn(grown, asked[::-1], 8, balanced=True)[:, ::-1], together)
    assert np.array_equal(drawn(grown, asked[7:8], 8, balanced=True), together[:, 7:8])
    assert not np.array_equal(drawn(grown, asked, 8, balanced=True, seed=1), together)


def test_columns_never_known_together_are_independent_given_the_rest(rng):
    age = rng.normal(size=(2000, 1))
    table = np.hstack([age, 0.4 * age + rng.normal(size=(2000, 2))])
    table[:1000, 1] = table[1000:, 2] = np.nan
    grown = grow(table)
    found = [np.corrcoef(rows[:, 1:].T)[0, 1] for rows in drawn(grown, table, 16)]
    assert np.mean(found) == pytest.approx(0.16 / 1.16, abs=0.04)  # all of it through age
    assert np.array_equal(
        filled(grown, table)[:1000, 1], filled(grown, without(table, 2))[:1000, 1]
    )


def test_rubins_rules_cover_a_slope_when_gaps_depend_on_a_known_column():
    slopes, covered = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, z, noise = rng.normal(size=(3, 400))
        y = np.where(rng.random(400) < 1 / (1 + np.exp(0.5 - 1.5 * x)), np.nan, x + z / 2 + noise)
        table = np.column_stack([x, z, y])
        draws = drawn(grow(table, seed=seed, threads=1), table, 16, seed=seed)[..., 2]
        design = np.column_stack([x, z, np.ones(400)])
        fits, squares, _, _ = np.linalg.lstsq(design, draws.T)
        within = squares.mean() / 397 * np.linalg.inv(design.T @ design)[0, 0]
        slopes.append(fits[0].mean())
        covered.append(abs(slopes[-1] - 1) < 2.05 * np.sqrt(within + 17 / 16 * fits[0].var(ddof=1)))
    assert np.mean(slopes) == pytest.approx(1, abs=0.045)
    assert np.mean(covered) >= 0.85
