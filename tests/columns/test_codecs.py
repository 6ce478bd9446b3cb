"""What every kind tells the commands and the service, so that they need not know its name."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from faircut.columns import KINDS, PLAIN, Fill, Markers, Notation, codec_for, learn
from faircut.columns.cells import from_objects
from tests.columns.test_inference import infer

PARIS = ["2024-01-05 00:00+01:00", "2024-07-05 00:00+02:00"]
# A file's cells, the kind that is named, and the first cell as a plain value and in JSON.
CASES = [
    (["1,5", "2"], None, 1.5, 1.5),
    (["7", "8"], None, 7, 7),
    (["7 kg", "8 kg"], "integer", 7, 7),
    (["No", "Yes"], None, False, False),
    (["007", "8"], None, "007", "007"),
    (["13.01.2024", "14.01.2024"], None, date(2024, 1, 13), "2024-01-13"),
    (["20240113", "20240114"], "date", 20240113, 20240113),
    (["2024-01-13 9:30", "2024-01-14"], None, datetime(2024, 1, 13, 9, 30), "2024-01-13T09:30:00"),
    (["0 days 01:30:00", "1 days"], None, timedelta(minutes=90), "PT1H30M"),
]


def codec_of(cells, kind=None):
    return codec_for(infer(cells, from_file=True, kind=kind).column, Markers())


def test_the_cases_cover_every_kind():
    assert {codec_of(cells, kind).column.kind for cells, kind, *_ in CASES} == set(KINDS)


@pytest.mark.parametrize(("cells", "kind", "plain", "in_json"), CASES)
def test_known_text_and_fills_have_the_same_values(cells, kind, plain, in_json):
    codec, notation = codec_of(cells, kind), learn(cells)
    fill = Fill(codec, "x", np.array([0]), np.array([codec.read(cells[0], notation)[0]]), notation)
    for as_json, expected in ((False, plain), (True, in_json)):
        assert [codec.value_of(cells[0], notation, as_json)] == fill.values(as_json) == [expected]
    assert type(in_json) is codec.json_type
    assert fill.texts() == cells[:1]
    assert codec.value_of("?", notation) is None
    assert codec.keeps_spelling(notation, as_json=False) == (cells[0] in ("No", "7 kg"))
    times = codec.times_of([cells[0], None], notation)
    is_time = isinstance(plain, date | timedelta)
    assert (times and times.values.tolist()) == ([plain, None] if is_time else None)


@pytest.mark.parametrize(("cells", "kind"), [case[:2] for case in CASES])
def test_a_column_that_contradicts_its_kind_is_refused(cells, kind):
    column = codec_of(cells, kind).column
    with pytest.raises(ValueError, match="contradicts"):
        codec_for(replace(column, levels=("a", "a")), Markers())


@pytest.mark.parametrize(
    ("trained", "texts", "expected", "zone"),
    [
        (["2024-01-13"], ["2024-01-13 09:30"], "2024-01-13T09:30:00.000000", None),
        (["2024-01-13"], ["2024-01-13 00:00Z"], "2024-01-13T00:00:00.000000", "UTC"),
        (["2024-01-13"], ["2024-01-13 0:00:00.000000001"], "2024-01-13T00:00:00.000000001", None),
        (PARIS, ["2024-07-05"], "2024-07-04T22:00:00.000000", "Europe/Paris"),
    ],
)
def test_known_times_keep_what_training_never_saw(trained, texts, expected, zone):
    times = codec_of(trained).times_of(texts, PLAIN)
    assert (str(times.values[0]), times.zone) == (expected, zone)


@pytest.mark.parametrize("text", ["soon", "9999-01-01 00:00:00.000000001"])
def test_times_that_no_array_holds_stay_text(text):
    assert codec_of(["2024-01-13"]).times_of([text], PLAIN) is None


@pytest.mark.parametrize(
    ("trained", "cell", "notation", "reason"),
    [
        ("1.5", "1,234", PLAIN, "decimal_mark"),
        ("1.5", "1,5", Notation(decimal="."), "other_spelling"),
        ("1.5", "12k", PLAIN, None),
        ("2024-01-13", "01/02/2024", PLAIN, "day_order"),
        ("2024-01-13", "13/02/2024", Notation(day_first=False), "other_spelling"),
        ("2024-01-13", "45292", PLAIN, "serial_date"),
        ("2024-01-13", "soon", PLAIN, None),
    ],
)
def test_a_fault_says_what_lies_behind_it(trained, cell, notation, reason):
    (fault,) = codec_of([trained]).read_column(from_objects([cell]), notation).faults
    assert fault.reason == reason
