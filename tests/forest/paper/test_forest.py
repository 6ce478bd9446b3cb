from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from faircut.errors import OptionError
from faircut.forest.paper import filling, restore
from faircut.options import Options
from tests.forest.paper.samples import (
    MIXED,
    filled,
    grow,
    probabilities,
    related,
    shape_of,
    with_gaps,
)


@pytest.fixture(scope="module")
def forest():
    # Whole numbers, so that rows fall exactly on thresholds; more trees than walk side by side.
    return grow(with_gaps(related(300, MIXED).round()), MIXED, trees=150).forest


@pytest.fixture(scope="module")
def asked():
    return with_gaps(related(5000, MIXED, seed=1).round().clip(-9, [9, 9, 2, 9, 6, 1]), seed=1)


def test_a_rows_answer_does_not_depend_on_its_batch(forest, asked):
    whole = filled(forest, asked)
    pieces = np.split(asked, [0, 1, 3, 50, 179, 4500])
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(lambda piece: filled(forest, piece), pieces))
    np.testing.assert_array_equal(np.vstack(parts), whole)

    row, fill = forest.row_filler()
    for given, expected in zip(asked[:1000], whole, strict=False):
        row[:] = given
        fill()
        assert row.tolist() == expected.tolist()


def test_one_pass_gives_fills_and_probabilities_and_leaves_the_matrix_alone(forest, asked):
    before = asked.copy()
    prediction = forest.predict(asked, Options(), [2, 4, 5])
    np.testing.assert_array_equal(asked, before)
    np.testing.assert_array_equal(prediction.filled, filled(forest, asked))
    for column in (2, 4, 5):
        found = prediction.probabilities[column]
        np.testing.assert_allclose(found.sum(axis=1), 1)
        np.testing.assert_array_equal(found.argmax(axis=1), prediction.filled[:, column])
        assert (found[~np.isnan(asked[:, column])].max(axis=1) == 1).all()
    assert probabilities(forest, asked[:0], 4).shape == (0, 7)


def test_probabilities_do_not_depend_on_the_block(forest, asked, monkeypatch):
    whole = probabilities(forest, asked[:200], 4)
    monkeypatch.setattr("faircut.forest.paper.forest._BLOCK_ROWS", 30)
    np.testing.assert_array_equal(probabilities(forest, asked[:200], 4), whole)


def test_intervals_and_draws_point_to_the_default_preset(forest, asked):
    with pytest.raises(OptionError, match=r"intervals.*Train with the default preset"):
        forest.predict(asked, Options(interval=0.9))
    with pytest.raises(OptionError, match=r"draws.*Train with the default preset"):
        forest.predict(asked, Options(draws=1))


def test_a_restored_forest_copies_nothing_and_compiles_nothing(forest, asked):
    expected = filled(forest, asked[:100])
    compiled = len(filling.fill_block.signatures)
    mapped = {
        name: np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
        for name, array in forest.arrays.items()
    }
    restored = restore(mapped, shape_of(MIXED))
    np.testing.assert_array_equal(filled(restored, asked[:100]), expected)
    assert all(np.shares_memory(array, mapped[name]) for name, array in restored.arrays.items())
    assert len(filling.fill_block.signatures) == compiled
