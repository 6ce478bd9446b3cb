import numpy as np
import pytest

from faircut import forest
from faircut.forest.paper import PRESETS, trees
from tests.forest.paper.samples import (
    MIXED,
    NUMBERS,
    filled,
    grow,
    probabilities,
    related,
    with_gaps,
)

NAN = np.nan


def content(grown):
    return {name: array.tobytes() for name, array in grown.forest.arrays.items()}


def size(grown):
    return sum(array.nbytes for array in grown.forest.arrays.values())


@pytest.mark.parametrize(
    ("preset", "count", "trials", "max_depth", "rows"),
    [
        ("paper-large", 500, 20, 39, 6000),
        ("paper-mid", 100, 10, 13, 6000),
        ("paper-small", 100, 10, 13, 5000),
    ],
)
def test_presets_are_the_papers(preset, count, trials, max_depth, rows):
    assert forest.settle(preset, {})["trees"] == count
    assert grow(related(6000, NUMBERS), NUMBERS, preset=preset, trees=1).parameters == {
        "trees": 1,
        "trials": trials,
        "max_depth": max_depth,
        "depth_factor": PRESETS[preset]["depth_factor"].default,
        "rows_per_tree": rows,
        "split_columns": 3,
        "min_known": 3,
        "min_gain": 0.0,
        "weigh_by_rows": True,
    }


def test_the_seed_decides_the_forest_and_the_thread_count_does_not():
    training = with_gaps(related(500, MIXED))
    one, three = (grow(training, MIXED, trees=9, rows_per_tree=300, threads=n) for n in (1, 3))
    assert content(one) == content(three)
    np.testing.assert_array_equal(one.held_out.filled, three.held_out.filled)
    assert content(one) != content(grow(training, MIXED, trees=9, rows_per_tree=300, seed=1))


def test_the_parameters_reported_grow_the_same_forest():
    training = with_gaps(related(100, MIXED))
    grown = grow(training, MIXED)
    assert content(grow(training, MIXED, **grown.parameters)) == content(grown)


def test_each_tree_takes_rows_per_tree_rows():
    grown = grow(related(500, NUMBERS), NUMBERS, rows_per_tree=20, max_depth=100)
    assert len(grown.forest.arrays["leaves"]) == 4 * 20


def test_progress_rises_to_one():
    shares = []
    grow(related(100, MIXED), MIXED, progress=lambda phase, share: shares.append(share))
    assert shares == sorted(set(shares))
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("training", "levels", "expected"),
    [
        ([[4.5, 2]], (0, 3), [4.5, 2]),
        ([[0.1, 1]] * 50, (0, 2), [0.1, 1]),
        ([[1, NAN], [3, NAN], [NAN, 1]], (0, 2), [2, 1]),
        ([[0], [1]], (2,), [0]),
    ],
    ids=["one row", "constant", "fewer than min_known", "tie"],
)
def test_tables_with_nothing_to_learn_give_their_means_and_modes(training, levels, expected):
    grown = grow(np.array(training, float), levels)
    assert filled(grown.forest, [[NAN] * len(levels)]).tolist() == [expected]


def test_a_tree_that_met_no_value_of_a_column_uses_the_whole_tables():
    training = related(400, NUMBERS)
    training[:, 0] = NAN
    training[:3, 0] = 1, 2, 9
    grown = grow(training, NUMBERS, rows_per_tree=5)
    assert filled(grown.forest, training[3:])[:, 0] == pytest.approx(4)


@pytest.mark.parametrize(("factor", "shift"), [(1e99, 0), (1e-300, 0), (1, 1e9)])
def test_units_do_not_matter(factor, shift):
    training = with_gaps(related(100, NUMBERS))
    plain = filled(grow(training, NUMBERS, max_depth=3).forest, training)
    moved = training * factor + shift
    answers = filled(grow(moved, NUMBERS, max_depth=3).forest, moved)
    np.testing.assert_allclose((answers - shift) / factor, plain, atol=1e-4)


def test_wild_values_leave_answers_finite_and_in_range():
    training = with_gaps(related(200, NUMBERS)) * [1, 1, 1e-300, 1]
    training[:2, :3] = [[1e100], [-1e100]]
    asked = with_gaps(np.vstack([training, np.full((8, 4), 1e100)]), seed=1)
    answers = filled(grow(training, NUMBERS).forest, asked)
    inside = (np.nanmin(training, axis=0) <= answers) & (answers <= np.nanmax(training, axis=0))
    assert inside[np.isnan(asked)].all()


def test_thousands_of_levels_cost_no_more_room_than_a_few():
    def table(levels):
        codes = np.random.default_rng(0).integers(levels, size=(6000, 1))
        return np.hstack([codes, codes % 2, related(6000, (0,))])

    few, many = (grow(table(levels), (levels, 2, 0), max_depth=40) for levels in (10, 5000))
    assert size(many) < 2 * size(few)
    assert filled(many.forest, [[NAN, 1, 0.0]])[0, 0] % 2 == 1


def test_a_shallow_tree_keeps_every_level_that_it_saw():
    levels = (500,) * 3
    training = with_gaps(np.random.default_rng(0).integers(500, size=(2000, 3)), 0.0)
    training[:, 0] = np.arange(2000) % 500
    shallow = grow(training, levels, max_depth=0).forest
    assert probabilities(shallow, np.full((1, 3), NAN), 0) == pytest.approx(1 / 500)


def test_a_tree_that_outgrows_its_room_is_grown_again_with_more(monkeypatch):
    training = with_gaps(related(200, MIXED))
    roomy = grow(training, MIXED)
    monkeypatch.setattr(trees, "_guess_capacity", lambda *_: (1, 1, 1))
    assert content(grow(training, MIXED)) == content(roomy)


def test_inherited_values_are_not_copied():
    levels = (0,) * 2000
    training = with_gaps(related(100, levels), 0.95)
    training[0] = 0.0
    arrays = grow(training, levels, max_depth=100).forest.arrays
    assert len(arrays["means"]) < 0.1 * len(arrays["leaves"]) * len(levels)


def test_held_out_cells_are_filled_by_trees_that_never_saw_them():
    """In pure noise, only a tree that saw a row can know its cells."""
    noise = np.random.default_rng(0).normal(size=(300, 6))
    grown = grow(noise, (0,) * 6, trees=12, max_depth=50, min_known=1, split_columns=1)
    held_out, asked = grown.held_out, with_gaps(noise, 0.2)
    assert np.sqrt(np.mean((filled(grown.forest, asked) - noise)[np.isnan(asked)] ** 2)) < 0.8
    assert np.sqrt(np.nanmean((held_out.filled - held_out.truth) ** 2)) > 0.95
    assert np.isin(held_out.truth[~np.isnan(held_out.truth)], noise).all()
    assert (~np.isnan(held_out.truth)).sum() == 60 * 6


def test_copies_of_a_row_do_not_flatter_the_measure():
    noise = np.random.default_rng(0).normal(size=(100, 6)).repeat(4, axis=0)
    held_out = grow(noise, (0,) * 6, trees=12, max_depth=50, min_known=1, split_columns=1).held_out
    assert np.sqrt(np.nanmean((held_out.filled - held_out.truth) ** 2)) > 0.9 * noise.std()


def test_a_small_table_is_not_measured():
    assert grow(related(49, NUMBERS), NUMBERS).held_out is None


def test_a_target_shapes_the_trees_but_is_neither_stored_nor_measured():
    training = related(200, MIXED)
    grown = grow(training, MIXED, target=2)
    arrays = grown.forest.arrays
    assert (arrays["splits"][:, 3::3] % 2**16 == 2).any()
    assert not (arrays["holders"][:, 1] & 1 << 2).any()
    assert np.isnan(grown.held_out.truth[:, 2]).all()
    assert np.isfinite(np.delete(filled(grown.forest, [[NAN] * 6]), 2)).all()
