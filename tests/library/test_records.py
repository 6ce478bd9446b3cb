import gc
import json
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

from faircut import FaircutWarning, OptionError
from faircut.errors import CellError
from faircut.filling import RecordFiller
from faircut.imputer import Imputer
from faircut.options import Options
from tests.library.conftest import train


@pytest.fixture(scope="module")
def filler(mixed_path):
    return RecordFiller(Imputer.open(mixed_path), json=True)


def codes(answer):
    return [tuple(warning.values()) for warning in answer.get("warnings", [])]


def test_an_answer_names_what_was_filled_and_is_ready_for_json(filler):
    record = {"id": 7, "Amount": None, "count": 20, "flag": "yes", "empty": "x"}
    answer = filler.one(MappingProxyType(record))
    assert answer["imputed"] == ["amount", "colour", "day", "moment", "pair", "constant"]
    assert list(answer["record"]) == [*record, *answer["imputed"][1:]]
    assert json.loads(json.dumps(answer)) == answer
    assert filler.fill(record) == (answer["record"], answer["imputed"], [])
    assert record["Amount"] is None


def test_warnings_name_the_record_and_the_column(filler):
    records = [{"COLOUR": "mauve", "amount": 1e6, "empty": 1}, {"other": 1}]
    assert codes(filler.many(records, first_row=10)) == [
        (10, "amount", "out_of_range"),
        (10, "colour", "unseen_category"),
        (11, None, "no_known_columns"),
        (11, "empty", "empty_column"),
    ]


def test_a_record_of_strangers_warns_in_python(loans_model):
    with pytest.warns(FaircutWarning, match="None of a record's keys") as caught:
        assert loans_model.impute_record({"other": 1}) == {"other": 1} | loans_model.impute_record(
            {}
        )
    assert caught[0].filename == __file__


def test_the_first_twenty_faults_are_listed(filler):
    with pytest.raises(CellError) as raised:
        filler.many([{"amount": {"a": 1}, "colour": ["red"], "day": "\x1b[2J"}] * 10, first_row=5)
    error = pickle.loads(pickle.dumps(raised.value))
    assert (len(error.faults), error.count) == (20, 30)
    assert [(fault.index, fault.column, fault.message) for fault in error.faults[:3]] == [
        (5, "amount", "a nested object is not a number"),
        (5, "colour", "a list is not a category"),
        (5, "day", '"\\u001b[2J" is not a date'),
    ]


def test_a_bad_cell_can_be_taken_for_a_gap(filler):
    answer = filler.one({"amount": "12k", "empty": 1}, Options(invalid="impute"))
    assert answer["record"] == filler.one({"empty": 1})["record"]
    assert codes(answer) == [(0, "amount", "unreadable")]


def test_only_the_columns_asked_for_are_filled(filler):
    answer = filler.one({"amount": 60, "count": None}, Options(columns=["Colour"]))
    colour = filler.one({"amount": 60})["record"]["colour"]
    assert answer == {
        "record": {"amount": 60, "count": None, "colour": colour},
        "imputed": ["colour"],
    }
    with pytest.raises(OptionError, match='no column "weight"'):
        filler.one({}, Options(columns=["weight"]))


@pytest.mark.parametrize(
    "options",
    [
        {"interval": 1},
        {"interval": "0.9"},
        {"draws": 0},
        {"seed": -1},
        {"invalid": "skip"},
        {"balanced": "yes"},
    ],
)
def test_options_are_checked(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        Options(**options)


def test_names_and_levels_never_become_code():
    names = ['"]); raise SystemExit #', "{n}", "cell0", "a\nb", "\\"]
    table = [dict.fromkeys(names, level) for level in names]
    model = train(table)
    assert model.impute(table) == table
    assert model.impute_record({}).keys() == set(names)


@pytest.mark.parametrize("cell", [20, 20.0, np.int8(20), np.float32(20), Decimal(20), "20"])
def test_a_number_of_any_type_is_the_same_evidence(loans_model, cell):
    expected = loans_model.impute(pd.DataFrame({"CLNO": [20]})).iloc[0].to_dict()
    assert loans_model.impute_record({"CLNO": cell}) == expected | {"CLNO": cell}


def test_threads_share_a_model(loans_model, loans):
    records = loans.to_dict("records")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(loans_model.impute_record, records)) == loans_model.impute(records)


def test_a_model_is_freed_without_the_garbage_collector(mixed_path):
    gc.disable()
    try:
        imputer = Imputer.open(mixed_path)
        imputer.warm()
        RecordFiller(imputer).one({"amount": "12k"}, Options(invalid="impute"))
        RecordFiller(imputer).fill({})
        mapping = weakref.ref(imputer.data.obj)
        del imputer
        assert mapping() is None
    finally:
        gc.enable()
