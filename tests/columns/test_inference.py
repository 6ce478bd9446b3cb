from datetime import date, time

import numpy as np
import pytest

from faircut.columns.cells import from_array, from_objects
from faircut.columns.inference import infer_column
from faircut.columns.kinds.category import MAX_LEVELS
from faircut.columns.markers import Markers
from faircut.columns.text.notation import learn
from faircut.errors import DataError


def infer(cells, *, from_file=False, kind=None, markers=None):
    notation = learn(cells) if from_file else None
    cells = from_array(cells) if isinstance(cells, np.ndarray) else from_objects(cells)
    return infer_column("x", cells, kind, notation, markers or Markers())


@pytest.mark.parametrize(
    ("cells", "in_frame", "in_file"),
    [
        ([1.0, None, 3.0, 4.0], "integer", "integer"),
        ([1.5, 2, 3], "number", "number"),
        ([1e300, 2e300, 3e300], "number", "number"),
        (["1", "2.0", "?"], "category", "integer"),
        (["1,5", "2", "NULL"], "category", "number"),
        (["007", "12", "13"], "category", "category"),
        (["1", "2", "3+"], "category", "category"),
        ([*map(str, range(30)), *["unknown"] * 30], "category", "integer"),  # then reported
        ([*map(str, range(30)), *"abcde"] * 2, "category", "category"),
        (["yes", "No", ""], "category", "boolean"),
        (["t", "f"], "category", "category"),
        ([True, None, False], "boolean", "boolean"),
        ([1, "2", "?", 3], "integer", "integer"),
        (["2024-01-01", "2024-01-03"], "category", "date"),
        (["2024-01-01", "2024-01-03 10:00"], "category", "datetime"),
        ([date(2024, 1, 1), None], "date", "date"),
    ],
)
def test_text_stays_text_in_a_frame_and_is_read_in_a_file(cells, in_frame, in_file):
    assert infer(cells).column.kind == in_frame
    assert infer(cells, from_file=True).column.kind == in_file


@pytest.mark.parametrize(
    ("cells", "role"),
    [
        ([f"a-{n}" for n in range(100)], "identifier"),
        ([f"the roof of house {n % 70} leaks" for n in range(100)], "free text"),
        ([[1], [2]], "unsupported"),
        ([time(1), time(2)], "unsupported"),
        (list(range(100)), "feature"),
        ([f"a-{n % 50}" for n in range(100)], "feature"),
        (["Ann", "Bo", "Cy"], "feature"),
    ],
)
def test_only_what_cannot_be_modelled_is_left_out(cells, role):
    assert infer(cells).column.role == role


def test_a_kind_that_is_asked_for_is_given_within_limits():
    names = [f"a-{n}" for n in range(MAX_LEVELS + 1)]
    assert len(infer(names[:100], kind="category").column.levels) == 100
    assert infer([3.0, 1.0, 2.0], kind="category").column.levels == (1, 2, 3)
    with pytest.raises(DataError, match="at most 30,000"):
        infer(names, kind="category")
    with pytest.raises(DataError, match="no integers"):
        infer([1.5, 2], kind="integer")


def test_markers_are_counted_and_their_case_matters_only_among_categories():
    numbers = infer(["1", "NA", "na", "?", "", "2"], from_file=True)
    assert (numbers.markers, numbers.column.known) == ({"NA": 2, "?": 1}, 2)
    elements = infer(["Na", "NA", "None", "K"], from_file=True)
    assert (elements.markers, elements.column.levels) == ({"NA": 1}, ("K", "Na", "None"))


@pytest.mark.parametrize("cells", [[1, -999.0, 2], ["1", "-999", "2"], ["1", "-999,0", "2"]])
def test_a_marker_may_be_a_number(cells):
    found = infer(cells, from_file=True, markers=Markers(["-999"]))
    assert (found.markers, found.column.axis.low) == ({"-999": 1}, 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_precision_is_that_of_the_values_as_written(dtype):
    axis = infer(np.array([0.1, 0.25, 17.3], dtype)).column.axis
    assert (axis.low, axis.high, axis.decimals) == (0.1, 17.3, 2)


@pytest.mark.parametrize("values", [[2**60, 2**61, 2**62], [1e50, 1e60, 1e70]])
def test_extreme_numbers_get_the_same_axis_as_text_and_typed(values):
    values = values + values[:1] * 9
    assert infer(np.array(values)).column == infer([*map(str, values)], from_file=True).column


def test_a_category_of_mostly_numbers_is_reported_with_the_rows_of_its_words():
    def words(cells):
        return [(notice.code, notice.rows) for notice in infer(cells, from_file=True).notices]

    assert words(["1.5", "2.5", "n.d.", "3.5"]) == [("mostly_numbers", (2,))]
    assert words(["007", *(f"{n}.5" for n in range(30))] * 2) == [("mostly_numbers", ())]
    assert words([f"{n:03}" for n in range(30)] * 2) == []
