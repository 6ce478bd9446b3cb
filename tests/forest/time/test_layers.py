"""The two layers around a forest whose answers are plain, so that theirs can be worked out."""

import numpy as np
import pytest

from faircut.errors import ModelFileError
from faircut.forest import time
from faircut.forest.contract import Prediction, Scale, Shape
from faircut.forest.stored import pack
from faircut.forest.time.dates import arrays as dates
from faircut.forest.time.drift import arrays as drift
from faircut.forest.time.drift import history
from faircut.options import Options

NAN = np.nan
START, END, TIMED, TIMELESS, KIND, DISTANCE = range(6)
SCALES = [Scale("moment", 0.0, 86_400.0, 1.0), Scale("moment", 86_400.0, 3600.0, 1.0)]
SHAPE = Shape(np.array([0, 0, 0, 0, 2], np.int32), scales=[*SCALES, Scale(), Scale(), Scale()])


class Plain:
    """Fills 1 where it knows the start and 0 where not, within ±1, and keeps what it was given."""

    arrays, piece_rows, not_applicable = {}, 64, ()

    def __init__(self):
        self.calls = []

    def fill(self, matrix):
        self.calls.append(matrix.copy())
        matrix[:] = np.where(np.isnan(matrix), ~np.isnan(matrix[:, [START]]), matrix)

    def row_filler(self):
        matrix = np.empty((1, 9))
        return matrix[0], lambda: self.fill(matrix)

    def predict(self, matrix, options, categories=(), first_row=0):
        filled, gaps = matrix.copy(), np.isnan(matrix)
        self.fill(filled)
        chances = {at: np.eye(2)[filled[:, at].astype(int)] for at in categories}
        draws = np.stack([filled - gaps, filled + gaps])
        return Prediction(filled, filled - gaps, filled + gaps, chances, draws)


def stored():
    distances = np.array([(START, END, -24.0, 24.0, 1, 1)], dates.DISTANCE)
    cycles = np.array([(END, kind, 86_400.0, 3600.0) for kind in range(3)], dates.CYCLE)
    columns = np.zeros(9, drift.COLUMN)
    columns["low"], columns["high"] = -1e100, 1e100
    columns["slope"][[START, END, TIMED]] = 1, 24, 2
    columns["is_time"][[START, END]] = 1
    columns["timeless"][[START, TIMED, TIMELESS, KIND]] = -1, -1, 1, 1
    columns["widening"][TIMELESS], columns["low"][TIMELESS] = 2, -2.5
    times = np.array([(START, 0, 100, 0.25), (END, 0, 2400, 0.25)], drift.TIME)
    layers = dates.Derived(distances, cycles), drift.Drift(times, columns, np.array([10.0]))
    links = np.array([(TIMED, TIMELESS, 0, 2, 0.5, 0.25)], history.LINK)
    levels = history.History(links, np.array([7.0, 150.0]), np.array([11.0, 31.0]))
    own = pack(dates.PREFIX, layers[0]) | pack(drift.PREFIX, layers[1])
    return own | pack(history.PREFIX, levels)


def restored(arrays=None):
    inner = Plain()
    return time.restore(arrays or stored(), SHAPE, lambda shape: inner), inner


def test_derived_cells_agree_with_the_calendar():
    forest, inner = restored()
    hours = np.random.default_rng(0).integers(-17_000_000, 70_000_000, 20_000)
    hours[:2000] = np.arange(2000) * 24 + 250_000  # each day around the leap day of 2000
    matrix = np.zeros((len(hours), 5))
    matrix[:, START], matrix[:, END] = 3, hours
    forest.fill(matrix)
    moments = (hours + 24).astype("M8[h]")
    distance, weekday, hour, month = inner.calls[0][:, DISTANCE:].T
    assert (distance == hours + 24 - 3 * 24).all()
    assert weekday.tolist() == [moment.weekday() for moment in moments.tolist()]
    assert hour.tolist() == [moment.hour for moment in moments.tolist()]
    assert month.tolist() == [moment.month - 1 for moment in moments.tolist()]


@pytest.mark.parametrize(
    ("row", "filled", "passes"),
    [
        ([100, 0, NAN, NAN, NAN], [100, 0, 1, 1, 1], 1),
        ([110, 0, NAN, 5, 0], [110, 0, 21, 5, 0], 1),
        ([110, 0, NAN, 7, 0], [110, 0, 26, 7, 0], 1),
        ([110, 0, NAN, 200, 0], [110, 0, 21, 200, 0], 1),
        ([100, 0, NAN, 7, 0], [100, 0, 1, 7, 0], 1),
        ([110, 0, 0.1, NAN, NAN], [110, 0, 0.1, 0, 0], 1),
        ([110, 0, NAN, NAN, NAN], [110, 0, 21, 0, 0], 2),
        ([110, NAN, 0, NAN, 0], [110, 109 * 24, 0, 0, 0], 1),
        ([NAN, 2640, NAN, 0, 0], [111, 2640, 20, 0, 0], 1),
        ([NAN, NAN, 0, 0, 0], [0, -24, 0, 0, 0], 1),
    ],
)
def test_every_way_in_gives_one_answer_in_the_fewest_passes(row, filled, passes):
    forest, inner = restored()
    matrix, (single, fill) = np.array([row], float), forest.row_filler()
    assert forest.predict(matrix, Options()).filled.tolist() == [filled]
    single[:] = row
    fill()
    forest.fill(matrix)
    assert matrix[0].tolist() == single.tolist() == filled
    assert len(inner.calls) == 3 * passes


def test_a_later_record_is_put_just_past_the_last_day():
    forest, inner = restored()
    forest.fill(np.array([[110, 2700, 50, 0, 0.0]]))
    assert inner.calls[0][0, :3].tolist() == [100.25, 2460.25, 30]


def test_uncertainty_comes_from_the_pass_of_each_column_and_grows_with_the_horizon():
    forest, _ = restored()
    matrix = np.array([[day, NAN, NAN, NAN, NAN] for day in (100, 110, 160)])
    found = forest.predict(matrix, Options(interval=0.9, draws=2), [KIND])
    assert found.probabilities[KIND].tolist() == [[0, 1], [1, 0], [1, 0]]
    for lower, upper in ((found.lower, found.upper), found.draws):
        assert lower[:, TIMELESS].tolist() == [0, -2.5, -2.5]
        assert upper[:, TIMELESS] == pytest.approx([2, 3, 1 + 2 * np.sqrt(0.3 + 0.7 * 6)])
        assert upper[:, TIMED].tolist() == [2, 22, 122]
        assert (lower[:, END] == (matrix[:, START] - 1) * 24).all()
        assert (upper[:, START] == matrix[:, START]).all()


def test_intervals_and_draws_go_with_a_fill_towards_its_subjects_level():
    forest, _ = restored()
    matrix = np.array([[110, 0, NAN, subject, 0] for subject in (150, 8)])
    found = forest.predict(matrix, Options(interval=0.9, draws=2))
    for lower, upper in ((found.lower, found.upper), found.draws):
        assert lower[:, TIMED].tolist() == [35.75, 20]
        assert upper[:, TIMED].tolist() == [36.25, 22]


def test_no_rows_and_wrong_matrices():
    forest, _ = restored()
    assert forest.predict(np.empty((0, 5)), Options(draws=2)).draws.shape == (2, 0, 5)
    for matrix in (np.zeros((2, 4)), np.zeros((2, 5), np.float32), np.zeros((5, 2)).T):
        with pytest.raises(TypeError):
            forest.fill(matrix)


def test_a_damaged_file_is_refused_or_still_safe():
    """Each stored value in turn is replaced by others."""
    cells = [NAN, 0.0, 1.0, 150.0, 1e100, -1e100]
    matrix = np.random.default_rng(0).choice(cells, (40, 5))
    matrix[:, KIND] = np.where(matrix[:, KIND] > 0, 1.0, NAN)
    refused = 0
    for name, array in stored().items():
        for at in range(array.size):
            for value in (-1.0, 0.5, 4.0, 9.0, 1e30, 1e100, NAN):
                arrays = stored()
                arrays[name].flat[at] = value
                try:
                    forest, inner = restored(arrays)
                except ModelFileError:
                    refused += 1
                    continue
                assert (arrays["time.dates.distances"][:, :2] < 4).all()
                assert (arrays["time.drift.times"][:, 0] < 9).all()
                found = forest.predict(matrix, Options(interval=0.9, draws=2))
                assert all((np.abs(part) <= 1e100).all() for part in (*found[:3], found.draws))
                assert not any((np.abs(seen) > 1e100).any() for seen in inner.calls)
    assert refused > 250


@pytest.mark.parametrize("name", stored())
def test_an_array_of_another_size_is_refused(name):
    arrays = stored()
    for wrong in (arrays[name][:0], arrays[name][..., :-1], arrays[name].view(np.int64)):
        with pytest.raises(ModelFileError):
            restored(arrays | {name: wrong})
