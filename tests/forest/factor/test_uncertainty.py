import numpy as np
import pytest

from tests.forest.factor.samples import (
    MIXED_LEVELS,
    bounds,
    filled,
    mixed,
    probabilities,
    with_gaps,
    without,
)

NUMBERS = np.equal(MIXED_LEVELS, 0)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_intervals_cover_what_they_say(grown, level, rng):
    truth = mixed(6000, rng)
    asked = with_gaps(truth, rng)
    lower, upper = bounds(grown, asked, level)
    inside = (lower <= truth) & (truth <= upper)
    assert inside[np.isnan(asked) & NUMBERS].mean() == pytest.approx(
        level, abs=0.3 * (1 - level) ** 0.7 / 2
    )
    values = filled(grown, asked)
    assert ((lower <= values) & (values <= upper))[:, NUMBERS].all()


def test_intervals_narrow_as_a_record_says_more(grown, rng):
    truth, widths = mixed(500, rng), []
    for gaps in (range(8), range(1, 7), (1, 3, 4), (3,)):
        lower, upper = bounds(grown, without(truth, *gaps), 0.9)
        widths.append(np.mean(upper[:, 3] - lower[:, 3]))
    assert widths == sorted(widths, reverse=True)
    assert widths[-1] < widths[0] / 2


def test_probabilities_are_calibrated(grown, rng):
    truth = mixed(6000, rng)
    chances = probabilities(grown, without(with_gaps(truth, rng), 7), 7)
    assert chances.sum(axis=1) == pytest.approx(1)
    happened = truth[:, [7]] == np.arange(7)
    for low in (0.0, 0.2, 0.4, 0.6):
        band = (low <= chances) & (chances < low + 0.2)
        assert happened[band].mean() == pytest.approx(chances[band].mean(), abs=0.07)
