"""Wide tables: finding groups of related columns, and answering from their forests."""

import numpy as np
import pytest

from faircut.forest.factor.training.groups.clustering import find_groups
from faircut.forest.factor.training.groups.dependence import measure_dependence
from tests.forest.factor.samples import (
    MIXED_LEVELS,
    drawn,
    filled,
    grow,
    mixed,
    rmse,
    with_gaps,
    without,
)

FEEDS, WIDTH = 5, len(MIXED_LEVELS)
QUICK = {"trees": 16, "examples": 20_000}


def feeds(rows, rng):
    return np.hstack([mixed(rows, rng) for _ in range(FEEDS)])


@pytest.fixture(scope="module")
def training():
    return feeds(2500, np.random.default_rng(0))


@pytest.fixture(scope="module")
def wide(training):
    return grow(training, MIXED_LEVELS * FEEDS, **QUICK)


def test_groups_follow_curves_and_categories_through_gaps_in_any_order(training, rng):
    order = rng.permutation(training.shape[1])
    rows, levels = with_gaps(training, rng)[:, order], np.array(MIXED_LEVELS * FEEDS)[order]
    _, *groups = find_groups(rows, measure_dependence(rows, levels), -1, True)
    owned = [order[group.columns[group.is_own]] for group in groups]
    assert sorted(np.concatenate(owned)) == list(range(len(order)))
    assert all(set(np.bincount(own // WIDTH)) <= {0, WIDTH} for own in owned)


def test_a_feed_is_filled_as_well_beside_others_as_alone(training, wide, rng):
    truth = feeds(3000, rng)
    asked = with_gaps(truth, rng)
    alone = filled(grow(training[:, :WIDTH], MIXED_LEVELS, **QUICK), asked[:, :WIDTH])
    beside = filled(wide, asked)
    numbers = np.flatnonzero(np.equal(MIXED_LEVELS, 0))
    ratios = [rmse(beside[:, n], truth[:, n]) / rmse(alone[:, n], truth[:, n]) for n in numbers]
    assert np.mean(ratios) < 1.05


def test_a_record_runs_only_the_forest_that_its_gap_needs(wide, rng):
    filled(wide, without(feeds(1, rng), 3))
    visits = [work.record.counts["visits"][0] for work in wide.forest.workspace().forests]
    assert len(visits) > 2
    assert np.count_nonzero(visits) == 1


def test_draws_stay_joint_across_groups(rng):
    def walks(rows):
        return rng.normal(size=(rows, 40)).cumsum(axis=1)

    def steps(rows):
        """Columns 40 apart share nothing, and neighbours share much."""
        walked = walks(rows)
        return np.sin(walked / 2) + 0.1 * rng.normal(size=walked.shape)

    grown, truth = grow(steps(3000), **QUICK), steps(1500)
    assert grown.parameters["groups"]
    rows = drawn(grown, np.full_like(truth, np.nan))[0]
    neighbours = [np.diag(np.corrcoef(table.T), 1) for table in (rows, truth)]
    assert neighbours[0] == pytest.approx(neighbours[1], abs=0.25)


def test_a_narrow_table_and_one_of_shared_factors_stay_one_forest(grown, rng):
    table = rng.normal(size=(1500, 6)) @ rng.normal(size=(6, 50)) + 2 * rng.normal(size=(1500, 50))
    assert not grown.parameters["groups"]
    assert not grow(table, **QUICK).parameters["groups"]
