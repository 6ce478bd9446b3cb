"""The protocol on the wire: what its specification allows, and what breaks it."""

import json
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

INFER = "/v2/models/loans/infer"


def tensor(name="LOAN", datatype="FP64", shape=(1,), **rest):
    return {"name": name, "datatype": datatype, "shape": list(shape), **(rest or {"data": [1100]})}


def binary(size, **keywords):
    return tensor(**keywords, parameters={"binary_data_size": size})


def post(server, header, tail=b"", length=None):
    text = json.dumps(header).encode()
    headers = {"Inference-Header-Content-Length": length or str(len(text))} if tail else {}
    return server.client.post(INFER, content=text + tail, headers=headers)


def test_health_has_the_bodies_of_the_specification(server):
    get = server.client.get
    assert get("/v2/health/live").json() == {"live": True}
    assert get("/v2/health/ready").json() == {"live": True, "ready": True}
    assert get("/v2/models/loans/ready").json() == {"name": "loans", "ready": True}
    assert get("/v2/").json() == get("/v2").json()


def test_nested_data_null_and_foreign_parameters_are_taken(server, loans_model):
    loan = tensor(datatype="INT32", shape=(2, 1), data=[[15000], [None]], parameters={"x": "np"})
    request = {"id": "7", "parameters": {"content_type": "pd"}, "inputs": [loan], "outputs": [loan]}
    assert post(server, request).json() == {
        "model_name": "loans",
        "model_version": loans_model.version,
        "id": "7",
        "outputs": [
            tensor("LOAN", "INT32", (2, 1), data=[15000, loans_model.impute_record({})["LOAN"]])
        ],
    }


def test_a_datatype_that_cannot_hold_a_filled_value_is_widened(server, loans_model):
    inputs = [tensor("VALUE", "INT8", data=[None]), tensor("JOB", "FP64", data=[None])]
    value, job = post(server, {"inputs": inputs}).json()["outputs"][:2]
    expected = loans_model.impute_record({})
    assert value == tensor("VALUE", "FP64", data=[expected["VALUE"]])
    assert job == tensor("JOB", "BYTES", data=[expected["JOB"]])


def test_an_output_overrides_the_requests_choice_of_binary(server):
    request = {
        "parameters": {"binary_data_output": True},
        "inputs": [tensor("id", "BYTES", data=["é"]), binary(8)],
        "outputs": [{"name": "LOAN", "parameters": {"binary_data": False}}, {"name": "id"}],
    }
    response = post(server, request, struct.pack("<d", 1100))
    length = int(response.headers["Inference-Header-Content-Length"])
    assert response.headers["Content-Type"] == "application/octet-stream"
    assert json.loads(response.content[:length])["outputs"] == [
        tensor(),
        binary(6, name="id", datatype="BYTES"),
    ]
    assert response.content[length:] == b"\x02\0\0\0\xc3\xa9"


@pytest.mark.parametrize(
    ("inputs", "tail", "status", "cause"),
    [
        (None, b"", 400, "At inputs"),
        ([], b"", 400, "no inputs"),
        ([3], b"", 400, "should be an object"),
        ([tensor(datatype="FP8")], b"", 400, "inputs.0.datatype"),
        ([tensor(shape=[-1])], b"", 400, "inputs.0.shape"),
        ([tensor(shape=[1, 13])], b"", 400, "one tensor a column"),
        ([tensor(shape=[2])], b"", 400, "2 plain values"),
        ([tensor(data=[{}])], b"", 400, "plain values"),
        ([tensor(data=None)], b"", 400, "either data or"),
        ([tensor(), tensor()], b"", 400, "listed 2 times"),
        ([tensor(), tensor("YOJ", shape=[2])], b"", 400, "2 rows"),
        ([tensor("input-0")], b"", 400, "LOAN"),
        ([tensor(data=[float("inf")])], b"", 422, "'LOAN', row 0"),
        ([tensor(shape=[10**12])], b"", 413, "--max-records"),
        ([binary(8)], b"1234", 400, "4 follow"),
        ([binary(4)], b"1234", 400, "not 1 FP64"),
        ([binary(5, datatype="BYTES")], b"\xff\xff\xff\xffa", 400, "not 1 BYTES"),
        ([binary(6, datatype="BYTES")], b"\x01\0\0\0ab", 400, "not 1 BYTES"),
        ([binary(5, datatype="BYTES")], b"\x01\0\0\0\xff", 400, "UTF-8"),
    ],
)
def test_a_bad_request_is_told_its_fault(server, inputs, tail, status, cause):
    response = post(server, {"inputs": inputs}, tail)
    assert response.status_code == status
    assert list(response.json()) == ["error"]
    assert cause in response.json()["error"]


def test_every_error_has_the_protocols_shape(server):
    responses = [
        (400, post(server, {"inputs": [binary(8)]}, b"12345678", length="-1")),
        (400, post(server, {"inputs": [tensor()], "outputs": [{"name": "price"}]})),
        (404, server.client.get("/v2/models/nobody")),
        (404, server.client.post("/v2/models/loans/versions/1/infer")),
        (404, server.client.get("/v2/repository")),
        (405, server.client.get(INFER)),
        (422, server.client.post(INFER, content="{")),
    ]
    for status, response in responses:
        assert (response.status_code, list(response.json())) == (status, ["error"])


CELLS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)
TENSORS = st.builds(
    tensor,
    st.sampled_from(["LOAN", "JOB", "YOJ", "BAD", "id"]),
    st.sampled_from(["BOOL", "UINT8", "UINT64", "INT64", "FP16", "FP64", "BYTES"]),
    data=st.lists(CELLS, min_size=1, max_size=1),
)


@settings(max_examples=75, derandomize=True, deadline=None)
@given(inputs=st.lists(TENSORS, min_size=1, max_size=3), as_binary=st.booleans())
def test_no_value_in_any_datatype_fails_the_service(server, inputs, as_binary):
    parameters = {"binary_data_output": as_binary, "invalid": "impute"}
    assert post(server, {"inputs": inputs, "parameters": parameters}).status_code in (200, 400)
