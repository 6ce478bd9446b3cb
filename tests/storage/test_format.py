"""Files written by a release must give the same answers for good."""

import json
from pathlib import Path

import pytest

from faircut.columns.text.dates import is_date, read_moment
from faircut.filling import RecordFiller
from faircut.imputer import Imputer
from faircut.storage.layout import FORMAT
from tests.storage.fixtures.make import RECORDS, answers, draws

_FIRST_KINDS = {"number", "integer", "boolean", "category", "date", "datetime"}
KINDS = {1: _FIRST_KINDS, 2: _FIRST_KINDS | {"duration"}}
FIXTURES = sorted(Path(__file__).with_name("fixtures").glob("*.fcf"))


def flat(node, path=()):
    if not isinstance(node, dict | list):
        return {path: node}
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return {key: leaf for at, child in children for key, leaf in flat(child, (*path, at)).items()}


def name_of(path):
    return path.stem


@pytest.mark.parametrize("path", FIXTURES, ids=name_of)
def test_a_released_file_gives_its_recorded_answers(path):
    imputer = Imputer.open(path)
    assert {column.kind for column in imputer.schema.modelled} == KINDS[imputer.format]
    assert f"format-{imputer.describe()['format']}-" in path.name
    compare(answers(imputer), path.with_suffix(".json"))


@pytest.mark.parametrize("path", [path for path in FIXTURES if "factor" in path.name], ids=name_of)
def test_a_released_file_gives_its_recorded_draws(path):
    compare(draws(Imputer.open(path)), path.with_suffix(".draws.json"))


@pytest.mark.parametrize("path", FIXTURES, ids=name_of)
def test_one_record_gets_from_a_released_file_what_a_batch_does(path):
    imputer = Imputer.open(path)
    filler = RecordFiller(imputer, json=True)
    alone = [filler.fill(record)[0] for record in RECORDS[imputer.format]]
    assert alone == answers(imputer)["records"]


def test_the_newest_format_has_a_fixture_of_each_method():
    assert {f"format-{FORMAT}-factor", f"format-{FORMAT}-paper"} <= set(map(name_of, FIXTURES))


def compare(given, path):
    found, recorded = flat(given), flat(json.loads(path.read_text()))
    assert found.keys() == recorded.keys()
    for key, value in recorded.items():
        # Another CPU adds in another order, which can move the last digits that are kept.
        if isinstance(value, float):
            margin = 1e-4 if key[0] == "probabilities" else 1e-204
            assert found[key] == pytest.approx(value, rel=1e-3, abs=margin), key
        elif "moment" in key and is_date(value):
            moments = (read_moment(text).nanoseconds / 1e9 for text in (found[key], value))
            assert next(moments) == pytest.approx(next(moments), abs=10), key
        else:
            assert found[key] == value, key
