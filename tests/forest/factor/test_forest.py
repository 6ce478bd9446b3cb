import numpy as np
import pytest

from faircut import forest
from faircut.errors import ModelFileError
from faircut.forest.contract import Shape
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


def test_threads_change_nothing_and_a_seed_does(rng):
    table = with_gaps(mixed(3000, rng), rng)
    one, two, other = (
        grow(table, MIXED_LEVELS, trees=6, threads=threads, seed=seed).forest.arrays
        for threads, seed in ((1, 0), (2, 0), (2, 1))
    )
    assert all(one[name].tobytes() == two[name].tobytes() for name in one)
    assert one["forests.0.trees.leaves"].tobytes() != other["forests.0.trees.leaves"].tobytes()


def test_an_answer_depends_on_its_row_alone(grown, rng):
    rows = with_gaps(mixed(300, rng), rng, 0.4)
    together = filled(grown, rows)
    assert np.array_equal(filled(grown, rows[::-1])[::-1], together)
    row, fill = grown.forest.row_filler()
    for given, answer in zip(rows, together, strict=True):
        row[:] = given
        fill()
        assert np.array_equal(row, answer)


@pytest.mark.parametrize("rows", [1, 2, 3, 49, 50])
@pytest.mark.parametrize("trees", [1, 24])
def test_tiny_tables_give_answers_in_range(rows, trees, rng):
    table = mixed(rows, rng)
    grown = grow(table, MIXED_LEVELS, trees=trees)
    asked = with_gaps(mixed(50, rng), rng, 0.5)
    for answers in (filled(grown, asked), *drawn(grown, asked, 2)):
        inside = (table.min(axis=0) <= answers) & (answers <= table.max(axis=0))
        assert inside[np.isnan(asked) & np.equal(MIXED_LEVELS, 0)].all()
        assert np.isfinite(answers).all()
    assert (grown.held_out is not None) == (rows >= 50)


def test_the_held_out_error_is_what_new_rows_get(grown, rng):
    patterns = np.tile(np.isnan(grown.held_out.given), (3, 1))
    truth = mixed(len(patterns), rng)
    asked = np.where(patterns, np.nan, truth)
    hidden, gaps = ~np.isnan(grown.held_out.truth[:, 3]), np.isnan(asked[:, 3])
    gaps &= np.tile(hidden, 3)
    reported = rmse(grown.held_out.filled[hidden, 3], grown.held_out.truth[hidden, 3])
    assert reported == pytest.approx(rmse(filled(grown, asked)[gaps, 3], truth[gaps, 3]), rel=0.15)


def test_a_target_is_neither_a_rule_nor_measured(rng):
    table = rng.normal(size=(1000, 3))
    table[:, 2] = table[:, 0]
    grown = grow(table, target=2, trees=8, constraints=True)
    assert np.isnan(grown.held_out.truth[:, 2]).all()
    assert rmse(filled(grown, without(table, 0, 2))[:, 0], table[:, 0]) > 0.9


def test_chosen_parameters_are_used(rng):
    chosen = {"rank": 2, "leaf_rows": 200, "smoothing": 3.0, "temperature": 0.1, "visits": 16}
    grown = grow(mixed(1000, rng), MIXED_LEVELS, trees=4, corrector=False, **chosen)
    assert chosen.items() <= grown.parameters.items()
    arrays = grown.forest.arrays
    assert (arrays["forests.0.trees.routes"] > 0).sum() == 16
    assert len(arrays["forests.0.trees.nodes"]) <= 1 + 4 * 3
    assert not len(arrays["forests.0.corrector.first"])


def test_the_regression_starts_a_linear_table_and_the_overview_a_curved_one(rng):
    angles, noise = rng.uniform(0, 2 * np.pi, (2000, 1)), rng.normal(0, 0.1, (2000, 6))
    line, curve = angles * np.arange(1, 7) + noise, np.sin(angles * np.arange(1, 7)) + noise
    straight, curved = (grow(table, corrector=False).forest.arrays for table in (line, curve))
    assert len(straight["forests.0.trees.regression"])
    assert not len(curved["forests.0.trees.regression"])


@pytest.mark.parametrize(("shape", "value"), [((34, 32), np.nan), ((33, 32), 0), ((34, 16), 0)])
def test_a_damaged_regression_is_refused(grown, shape, value):
    def restore(regression):
        arrays = grown.forest.arrays | {"forests.0.trees.regression": regression}
        forest.restore("factor", arrays, Shape(np.array(MIXED_LEVELS, np.int32)))

    restore(np.zeros((34, 32), np.float32))
    with pytest.raises(ModelFileError, match="damaged"):
        restore(np.full(shape, value, np.float32))


def test_repeated_forests_are_averaged_and_one_of_them_draws(rng):
    table, truth = mixed(600, rng), mixed(2000, rng)
    one, three = (grow(table, MIXED_LEVELS, trees=4, repeats=n, corrector=False) for n in (1, 3))
    assert [member.scope.drawn.sum() for member in three.forest.model.members] == [0, 0, 8]
    asked = without(truth, 3, 4)
    assert rmse(filled(three, asked), truth) < rmse(filled(one, asked), truth)
    assert drawn(three, asked)[0].std(axis=0) == pytest.approx(truth.std(axis=0), rel=0.15)


def test_megabytes_bound_the_trees(rng):
    grown = grow(mixed(8000, rng), MIXED_LEVELS, megabytes=0.5, corrector=False)
    assert sum(array.nbytes for array in grown.forest.arrays.values()) < 0.6e6


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("forests.0.trees.nodes", (1, 4), 1),  # a node that is its own child
        ("forests.0.trees.nodes", (1, 5), -(2**30)),
        ("forests.0.trees.nodes", (1, 2), 0xFFFF),
        ("forests.0.trees.routes", (0, 5), 2**30),
        ("forests.0.scope.columns", 7, 8),
        ("forests.0.scope.weights", 0, 0),
        ("maps.knot_stops", 0, 2**20),
        ("maps.stratum_starts", 1, 2**20),
        ("encoding.level_slots", 0, 11),
        ("encoding.slot_levels", 0, 3),
        ("encoding.feature_starts", 1, 99),
        ("encoding.warps", (0, 0), 0),
        ("forests.0.corrector.first", (0, 0), 0x7FC00000),  # NaN
    ],
)
def test_a_damaged_array_is_refused(grown, name, place, value):
    arrays, shape = dict(grown.forest.arrays), Shape(np.array(MIXED_LEVELS, np.int32))
    forest.restore("factor", arrays, shape)
    arrays[name] = arrays[name].copy()
    arrays[name].view(np.int32)[place] = value
    with pytest.raises(ModelFileError, match="damaged"):
        forest.restore("factor", arrays, shape)
