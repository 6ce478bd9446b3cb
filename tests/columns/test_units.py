"""Numbers that share a unit of measure."""

import numpy as np
import pandas as pd
import pytest

import faircut
from faircut.columns import Markers, codec_for, learn
from tests.columns.test_inference import infer

BIG = np.arange(200) % 2 == 1
POWERS = [f"{value:g} bhp" for value in 50 + 100 * BIG + np.arange(200) % 11 / 2]


def test_a_file_has_numbers_and_a_marker_with_the_unit_is_a_gap():
    cells = [*POWERS, "null bhp", " bhp", "60"]
    found = infer(cells, from_file=True)
    assert (found.column.kind, found.column.known, found.markers) == ("number", 201, {"null": 1})
    codec = codec_for(found.column, Markers())
    assert [codec.value_of(cell, learn(cells)) for cell in cells[-4:]] == [150.5, None, None, 60]


def test_a_frame_is_pointed_out_and_then_fills_get_the_unit():
    table = pd.DataFrame({"big": BIG, "power": POWERS})
    with pytest.warns(faircut.FaircutWarning, match="set its kind to number"):
        faircut.train(table, trees=1)
    model = faircut.train(table, trees=8, kinds={"power": "number"})
    number = model.impute_record({"big": True})["power"]
    assert 120 <= number <= 155
    given = pd.DataFrame({"big": [True, None], "power": ["null bhp", "51bhp"]})
    assert model.impute(given).to_numpy().tolist() == [[True, f"{number:g} bhp"], [False, "51bhp"]]
    with pytest.raises(faircut.DataError, match='"51 kW" is not a number'):
        model.impute_record({"power": "51 kW"})


def test_a_singular_is_the_same_unit():
    cells = ["1 year", *(f"{n} years" for n in range(2, 20))]
    codec = codec_for(infer(cells, from_file=True).column, Markers())
    assert codec.texts(np.array([1.0, 2.0]), learn(cells)) == cells[:2]


@pytest.mark.parametrize(
    "cells",
    [
        ["36 months", "60 months"],
        [f"{n}th" for n in range(4, 20)],
        [f"{n} {unit}" for n in range(20) for unit in ("kg", "lb")],
        [*(f"{n} ms" for n in range(20)), "1 m"],
        [*(f"{n} g" for n in range(20)), "1 kg"],
        [f"{n:03}A" for n in range(15)],
    ],
)
def test_labels_and_mixed_units_stay_categories(cells):
    assert infer(cells * 2, from_file=True).column.kind == "category"
