import json
import math
from pathlib import Path
from unittest.mock import patch

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faircut_app.service.http import json_bodies
from faircut_app.service.http.refusals import Unprocessable
from faircut_app.service.settings import Settings

TEXTS = st.lists(st.sampled_from(["},{", "]", "[", '"', "\\", "é", "records"]), max_size=4).map(
    "".join
)
VALUES = st.recursive(
    st.none() | st.integers() | st.floats(allow_nan=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=6,
)
RECORDS = st.lists(st.dictionaries(TEXTS, VALUES, max_size=3), max_size=12)
REQUESTS = st.dictionaries(st.sampled_from(["before", "records", "after"]), RECORDS, min_size=1)


def depth(value):
    if isinstance(value, dict | list):
        return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)
    return 0


@settings(max_examples=50)
@given(REQUESTS, st.sampled_from([None, 1]), st.integers(1, 60))
def test_json_is_read_alike_wherever_it_is_cut(request_, indent, piece):
    body = json.dumps(request_, indent=indent).encode().ljust(3000)
    with patch.object(json_bodies, "_PIECE_BYTES", piece):
        assert json.dumps(json_bodies.parse_json(body, Settings(Path()))) == json.dumps(request_)


@pytest.mark.parametrize("value", [2**64, -(2**63) - 1, 10**30, math.nan, math.inf, -0.0, 5e-324])
def test_a_number_in_the_middle_of_a_large_batch_is_read_exactly(value):
    others = [{"x": 1.5}] * 4000
    body = json.dumps({"records": [*others, {"x": value}, *others]}).encode()
    assert json.dumps(json_bodies.parse_json(body, Settings(Path()))).encode() == body


@settings(max_examples=50)
@given(REQUESTS, st.sampled_from([0, 3000]))
def test_depth_is_measured_exactly_whatever_the_strings_hold(request_, size):
    body = json.dumps(request_).encode().ljust(size)
    assert json_bodies.parse_json(body, Settings(Path(), max_depth=depth(request_))) == request_
    with pytest.raises(Unprocessable, match="deeper"):
        json_bodies.parse_json(body, Settings(Path(), max_depth=depth(request_) - 1))


@pytest.mark.parametrize("record", ["{}", "1"])
@pytest.mark.parametrize("depth", [33, 5000])
def test_many_flat_records_do_not_hide_one_deep_value(record, depth):
    deep = "[" * (depth - 1) + "]" * (depth - 1)
    body = f'{{"records": [{",".join([record] * 6000)}], "x": {deep}}}'
    with pytest.raises(Unprocessable, match="deeper"):
        json_bodies.parse_json(body.encode(), Settings(Path()))


def test_a_large_batch_is_never_parsed_in_one_call():
    request = {"seed": 1, "records": [{"x": row} for row in range(20_000)], "draws": 2}
    with (
        patch.object(json_bodies, "from_json", wraps=json_bodies.from_json) as exact,
        patch.object(orjson, "loads", wraps=orjson.loads) as quick,
    ):
        assert json_bodies.parse_json(json.dumps(request).encode(), Settings(Path())) == request
    assert max(len(call.args[0]) for call in exact.mock_calls + quick.mock_calls) < 40_000


def test_a_fault_in_a_large_batch_is_placed_in_the_whole_body():
    lines = ['{"records": [', *['{"x": 1},'] * 20_000, "{}]}"]
    lines[12_344] = '{"x": oops},'
    with pytest.raises(Unprocessable, match="line 12345 column 7"):
        json_bodies.parse_json("\n".join(lines).encode(), Settings(Path()))
