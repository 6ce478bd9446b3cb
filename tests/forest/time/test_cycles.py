"""Which cycles of a date are taken for evidence."""

import numpy as np
import pandas as pd
import pytest

from faircut.forest.time.dates.arrays import MONTH
from faircut.forest.time.dates.cycles import CYCLE_SECONDS, has_effect, standard_scores


def month_tells(days, values):
    seconds = days.to_numpy("M8[s]").astype(float)
    scores = standard_scores(np.array(values, float)[:, None], np.zeros(1, np.int32), [0])
    return has_effect(seconds, days.month.to_numpy(float) - 1, CYCLE_SECONDS[MONTH], scores)


@pytest.mark.parametrize("first", ["2021-01-01", "2021-04-15", "2021-07-01"])
def test_a_rise_through_each_year_is_a_cycle_and_a_rise_through_all_is_none(first):
    days = pd.date_range(first, periods=1200)
    noise = np.random.default_rng(0).normal(size=1200)
    assert month_tells(days, days.month)
    assert month_tells(days, days.month + 3 * noise)
    assert not month_tells(days, np.arange(1200))
    assert not month_tells(days, np.arange(1200) + 100 * noise)
    assert not month_tells(days, noise)


def test_a_season_must_come_back_to_count():
    for count, expected in ((365, False), (730, True)):
        days = pd.date_range("2021-01-01", periods=count)
        assert month_tells(days, np.cos(days.day_of_year / 58)) == expected
