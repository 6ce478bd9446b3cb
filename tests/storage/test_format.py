"""Files written by the first release must give the same answers for good."""

import json
from pathlib import Path

import pytest

from faircut.columns.text.dates import is_date, read_moment
from faircut.imputer import Imputer
from tests.storage.fixtures.make import answers

KINDS = {"number", "integer", "boolean", "category", "date", "datetime"}
FIXTURES = sorted(Path(__file__).with_name("fixtures").glob("*.fcf"))


def flat(node, path=()):
    if not isinstance(node, dict | list):
        return {path: node}
    children = node.items() if isinstance(node, dict) else enumerate(node)
    return {key: leaf for at, child in children for key, leaf in flat(child, (*path, at)).items()}


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_a_released_file_gives_its_recorded_answers(path):
    imputer = Imputer.open(path)
    assert {column.kind for column in imputer.schema.modelled} == KINDS
    assert f"format-{imputer.describe()['format']}-" in path.name
    found = flat(answers(imputer))
    recorded = flat(json.loads(path.with_suffix(".json").read_text()))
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
