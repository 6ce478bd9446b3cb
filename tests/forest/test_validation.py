import numpy as np
import pytest

from faircut.forest.contract import Scale, Shape
from faircut.forest.validation import find_clusters, hold_out
from faircut.training.near_copies import find_near_copies


def people(count, seed=0):
    rng = np.random.default_rng(seed)
    traits = rng.normal(size=(count, 4)).round(2)
    return np.column_stack([traits, (70 + 5 * traits[:, 0] + rng.normal(0, 10, count)).round(1)])


def visits(count, each):
    rows = np.tile(people(count), (each, 1))
    rows[:, -1] += np.random.default_rng(1).normal(size=len(rows)).round(1)
    return np.column_stack([rows, np.repeat(np.arange(each), count)])


def numbers(matrix):
    return Shape(np.zeros(matrix.shape[1], np.int32))


def test_copies_share_a_cluster_whatever_their_gaps_and_zeros_look_like():
    rows = people(300)
    rows[::3, 1], rows[::5, 2] = np.nan, 0.0
    copies = np.where(np.isnan(rows), -np.nan, np.where(rows == 0, -0.0, rows))
    clusters = find_clusters(np.vstack([rows, copies]), None)
    assert (clusters[:300] == clusters[300:]).all()
    assert sorted(clusters[:300]) == list(range(300))


def test_one_measurement_is_enough_to_tell_a_copy():
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.integers(2, size=300), rng.random(300)])
    assert find_clusters(np.vstack([rows, rows]), None).max() == 299


@pytest.mark.parametrize(("levels", "columns"), [(2, 3), (4, 6), (300, 1), (30, 2)])
def test_equal_rows_of_discrete_columns_are_independent_draws(levels, columns):
    rows = np.random.default_rng(0).integers(levels, size=(2000, columns)).astype(float)
    with_regions = np.column_stack([rows, rows // 2, rows // 3])
    assert len(np.unique(rows, axis=0)) < 1700
    for matrix in (rows, with_regions):
        assert len(set(find_clusters(matrix, None))) >= 1990


def test_a_common_row_is_a_state_and_not_a_copy():
    rows = people(500)
    rows[:100] = 0.0
    assert len(set(find_clusters(rows, None))) == 500


def test_a_copy_joins_the_groups_that_it_lies_in():
    rows = people(300)
    rows[10], rows[20] = rows[0], rows[11]
    clusters = find_clusters(rows, np.arange(300) // 10 * 7)
    assert len(set(clusters[:30])) == 1
    assert len(set(clusters)) == 28


@pytest.mark.parametrize(
    ("sizes", "least", "most"),
    [
        ([1] * 49, 0, 0),
        ([1] * 50, 10, 10),
        ([1] * 30_000, 2000, 2000),
        ([5] * 200, 200, 200),
        ([700] + [1] * 300, 200, 200),
        ([3000] * 100, 30_000, 30_000),
        ([100] * 3, 100, 100),
        ([1, 150, 149], 150, 150),
        ([100], 0, 0),
    ],
)
def test_whole_clusters_are_held_out(sizes, least, most):
    clusters = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    for seed in range(4):
        held = hold_out(clusters, seed)
        assert least <= held.sum() <= most
        assert not np.isin(clusters[held], clusters[~held]).any()


def test_the_seed_chooses_the_held_out_rows():
    first, again, other = (hold_out(np.arange(500), seed) for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(("count", "each"), [(500, 2), (500, 5), (8000, 5)])
def test_visits_are_noticed_with_the_columns_that_tell_a_person(count, each):
    rows = visits(count, each)
    found = find_near_copies(rows, numbers(rows))
    assert found.rows >= 0.8 * len(rows)
    assert sorted(found.columns) == [0, 1, 2, 3]


def test_visits_are_not_noticed_once_they_are_grouped():
    rows = visits(500, 5)
    assert find_near_copies(rows, numbers(rows), np.arange(2500) % 500) is None


def test_rows_that_differ_a_little_in_every_column_name_no_column():
    rng = np.random.default_rng(0)
    rows = np.tile(rng.normal(size=(300, 8)), (3, 1)) + rng.normal(0, 0.03, (900, 8))
    assert find_near_copies(rows, numbers(rows)).columns == ()


def test_a_date_is_no_subject():
    rows = visits(500, 5)
    shape = Shape(np.zeros(6, np.int32), scales=[Scale("moment"), *[Scale()] * 5])
    assert sorted(find_near_copies(rows, shape).columns) == [1, 2, 3]


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_tables_have_no_near_copies(seed):
    rng = np.random.default_rng(seed)
    curve = np.sin(rng.random((1000, 1)) * np.arange(1, 9)) + rng.normal(0, 0.01, (1000, 8))
    gappy = np.where(rng.random((1000, 5)) < 0.4, np.nan, people(1000, seed))
    discrete = rng.integers(4, size=(1000, 6)).astype(float)
    twice = np.tile(people(500, seed), (2, 1))
    for rows in (people(1000, seed), people(60), curve, curve[:, :1], gappy, discrete, twice):
        assert find_near_copies(rows, numbers(rows)) is None


def test_the_held_out_rows_of_a_short_table_are_like_the_rest():
    matrix, clusters = np.random.default_rng(0).normal(size=(300, 3)), np.arange(300)
    matrix[::7, 0] = np.nan
    misses = []
    for rows in (None, matrix):
        held = [matrix[hold_out(clusters, seed, rows)] for seed in range(30)]
        assert {len(part) for part in held} == {60}
        misses.append(np.std([np.nanvar(part, axis=0) for part in held], axis=0).mean())
    assert misses[1] < 0.6 * misses[0]
