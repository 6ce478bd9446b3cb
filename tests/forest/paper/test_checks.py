"""Damaged arrays are refused, or give finite answers."""

import numpy as np
import pytest

from faircut.errors import ModelFileError
from faircut.forest.paper import restore
from tests.forest.paper.samples import (
    MIXED,
    filled,
    grow,
    probabilities,
    related,
    shape_of,
    with_gaps,
)

LEVELS = MIXED * 6  # more than one group of columns
SHAPE = shape_of(LEVELS)
TRAINING = with_gaps(related(40, LEVELS))
NAN_BITS = 0x7FC00000


@pytest.fixture(scope="module")
def sound():
    return grow(TRAINING, LEVELS, trees=2).forest.arrays


@pytest.fixture
def arrays(sound):
    return {name: array.copy() for name, array in sound.items()}


@pytest.mark.parametrize(
    "reshape",
    [
        lambda array: array[:0],
        lambda array: array[..., None],
        lambda array: array.ravel()[0].reshape(()),
        lambda array: array.astype(np.int64),
        lambda array: array.astype(array.dtype.newbyteorder()),
        lambda array: np.hstack([array, array[:, :1]]) if array.ndim == 2 else array[:0],
    ],
)
def test_every_array_must_have_its_form(arrays, reshape):
    for name, array in arrays.items():
        with pytest.raises(ModelFileError, match="damaged"):
            restore(arrays | {name: np.asarray(reshape(array))}, SHAPE)


def test_no_array_may_be_missing(arrays):
    for name in arrays:
        with pytest.raises(ModelFileError, match=f"{name} is missing"):
            restore({other: arrays[other] for other in arrays if other != name}, SHAPE)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("scales", (0, 0), np.inf),
        ("scales", (0, 1), 0),
        ("scales", (0, 2), 1e9),
        ("roots", 0, 10_000),
        ("roots", 0, -10_000),
        ("splits", (1, 0), 1),
        ("splits", (1, 1), 0),
        ("splits", (1, 1), -10_000),
        ("splits", (1, 9), len(LEVELS)),
        ("leaves", (0, 0), -1),
        ("leaves", (0, 0), 10_000),
        ("leaves", (0, 1), NAN_BITS),
        ("leaves", (0, 2), -1),
        ("holders", (0, 0), 1),
        ("holders", (2, 0), 2),
        ("holders", (2, 0), -1),
        ("holders", (-1, 4), -1),
        ("holders", (0, 2), 2**31 - 1),
        ("holders", (0, 6), -1),
        ("means", 0, np.nan),
        ("tallies", 0, -1),
        ("tallies", 0, 100_000),
        ("votes", (0, 0), -1),
        ("votes", (0, 0), 7),
        ("votes", (0, 1), NAN_BITS),
    ],
)
def test_loops_stray_indices_and_weights_that_are_no_numbers_are_refused(
    arrays, name, place, value
):
    arrays[name][place] = value
    with pytest.raises(ModelFileError, match=name):
        restore(arrays, SHAPE)


def test_seeded_mutations_are_refused_or_give_answers_within_range(sound):
    random, accepted = np.random.default_rng(0), 0
    asked = with_gaps(TRAINING, 0.5, seed=1)
    for _ in range(1500):
        name = random.choice(list(sound))
        damaged = sound[name].copy()
        for _ in range(random.integers(1, 4)):
            raw = damaged.reshape(-1).view(np.uint8)
            raw[random.integers(len(raw))] = random.choice([0, 0x7F, 0xFF, random.integers(256)])
        try:
            forest = restore({**sound, name: damaged}, SHAPE)
        except ModelFileError:
            continue
        accepted += 1
        answers = filled(forest, asked)
        assert np.isfinite(answers).all()
        assert np.isin(answers[:, 2], range(3)).all()
        for column in (4, 5):
            np.testing.assert_allclose(probabilities(forest, asked, column).sum(axis=1), 1)
    assert 300 < accepted < 1400
