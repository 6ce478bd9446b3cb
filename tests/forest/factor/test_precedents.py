import numpy as np
import pytest

from faircut import forest
from faircut.errors import ModelFileError
from faircut.forest.contract import Shape
from tests.forest.factor.samples import (
    VISIT_LEVELS,
    bounds,
    drawn,
    filled,
    grow,
    probabilities,
    rmse,
    visits,
    with_gaps,
    without,
)


def pairs(grown):
    return {(key, column) for key, column, *_ in grown.forest.arrays["precedents.links"].tolist()}


def test_a_key_tells_what_its_rows_mostly_held(keyed, rng):
    truth = visits(4000, rng)
    guess = filled(keyed, without(truth, 1, 2))
    assert pairs(keyed) == {(0, 1), (0, 2)}
    assert rmse(guess[:, 1], truth[:, 1]) < 0.3  # 0.2 is noise
    assert np.mean(guess[:, 2] == truth[:, 2]) > 0.88  # of a possible 0.92


def test_they_are_as_sure_as_they_are_right(keyed, rng):
    truth = visits(4000, rng)
    asked = without(with_gaps(truth, rng), 1, 2)
    has_key = ~np.isnan(asked[:, 0])
    lower, upper = (ends[:, 1] for ends in bounds(keyed, asked, 0.9))
    inside = (lower <= truth[:, 1]) & (truth[:, 1] <= upper)
    assert inside[has_key].mean() == pytest.approx(0.9, abs=0.04)
    assert inside[~has_key].mean() == pytest.approx(0.9, abs=0.08)
    assert np.mean((upper - lower)[has_key]) < 0.4 * np.mean((upper - lower)[~has_key])
    chances = probabilities(keyed, asked[has_key], 2)
    right = chances.argmax(axis=1) == truth[has_key, 2]
    assert chances.max(axis=1).mean() == pytest.approx(right.mean(), abs=0.07)
    draw = drawn(keyed, asked)[0]
    miss = rmse(filled(keyed, asked)[has_key, 1], truth[has_key, 1])
    assert rmse(draw[has_key, 1], truth[has_key, 1]) == pytest.approx(2**0.5 * miss, rel=0.12)


def test_a_key_that_tells_nothing_is_not_kept(rng):
    table = visits(3000, rng)
    table[:, 0] = rng.permutation(table[:, 0])
    assert pairs(grow(table, VISIT_LEVELS, trees=8)) == set()


@pytest.mark.parametrize("options", [{"precedents": False}, {"target": 0}, {"megabytes": 0.01}])
def test_none_are_kept_if_refused_or_from_a_target_or_without_room(options, rng):
    grown = grow(visits(2000, rng), VISIT_LEVELS, trees=8, corrector=False, **options)
    assert not grown.parameters["precedents"]
    assert not len(grown.forest.arrays["precedents.keys"])


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("links", (0, 0), 4),
        ("links", (0, 1), 3),
        ("links", (0, 2), 4),
        ("links", (0, 4), 10**6),
        ("keys", 0, np.nan),
        ("effects", (slice(None), 0), 5),  # no slot
        ("effects", (slice(None), 0), 1),  # one slot many times
        ("effects", (0, 1), 0),
    ],
)
def test_damaged_precedents_are_refused(keyed, name, place, value):
    arrays, shape = dict(keyed.forest.arrays), Shape(np.array(VISIT_LEVELS, np.int32))
    forest.restore("factor", arrays, shape)
    arrays[f"precedents.{name}"] = damaged = arrays[f"precedents.{name}"].copy()
    damaged[place] = value
    with pytest.raises(ModelFileError, match="precedents"):
        forest.restore("factor", arrays, shape)
