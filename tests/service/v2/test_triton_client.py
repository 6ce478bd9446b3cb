"""Triton's own client against a real server."""

import re
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

import faircut
from tests.conftest import PRESET

MODES = pytest.mark.parametrize("binary", [True, False], ids=["binary", "json"])


def connect(server):
    return closing(triton.InferenceServerClient(f"127.0.0.1:{server.port}", network_timeout=240))


@pytest.fixture
def client(server):
    with connect(server) as client:
        yield client


def infer(client, model, arrays, binary=True, outputs=None, **keywords):
    inputs = [
        triton.InferInput(name, array.shape, np_to_triton_dtype(array.dtype)).set_data_from_numpy(
            array, binary_data=binary
        )
        for name, array in arrays.items()
    ]
    asked = [triton.InferRequestedOutput(name, binary_data=binary) for name in outputs or ()]
    return client.infer(model, inputs, outputs=asked, **keywords)


def values(result, name):
    cells = result.as_numpy(name).ravel().tolist()
    return [cell.decode() if isinstance(cell, bytes) else cell for cell in cells]


def texts(*cells):
    return np.array(cells, dtype=object)


def records_of(table):
    """As JSON has them: dates as text, gaps as None."""
    cells = table.astype(object).where(table.notna(), None)
    return [
        {
            name: cell.isoformat() if hasattr(cell, "isoformat") else cell
            for name, cell in row.items()
        }
        for row in cells.to_dict("records")
    ]


@MODES
def test_a_mixed_table_gets_the_same_values_as_from_v1(server, client, mixed, binary):
    records = records_of(mixed.head(300))
    answer = server.client.post("/v1/models/mixed/impute/batch", json={"records": records}).json()
    declared = {
        one["name"]: one["datatype"] for one in client.get_model_metadata("mixed")["inputs"]
    }
    arrays = {
        name: np.array([[record[name]] for record in records], float if kind == "FP64" else object)
        for name, kind in declared.items()
    }

    result = infer(client, "mixed", arrays, binary, outputs=None if binary else declared)

    assert {name for names in answer["imputed"] for name in names} >= declared.keys() - {"empty"}
    for name, datatype in declared.items():
        output = result.get_output(name)
        assert (output["datatype"], output["shape"]) == (datatype, [300, 1])
        assert ("data" in output) is not binary
        got = [None if pd.isna(cell) or cell == "" else cell for cell in values(result, name)]
        assert got == [record[name] for record in answer["records"]], name


def test_health_and_metadata(server, client):
    current = server.client.get("/v1/models/loans").json()["version"]
    assert client.is_server_live()
    assert client.is_server_ready()
    assert client.is_model_ready("loans")
    assert client.is_model_ready("loans", current)
    assert not client.is_model_ready("loans", "1")
    assert not client.is_model_ready("nobody")
    assert client.get_server_metadata() == {
        "name": "faircut",
        "version": version("faircut"),
        "extensions": ["binary_tensor_data"],
    }
    metadata = client.get_model_metadata("loans", current)
    assert list(metadata) == ["name", "versions", "platform", "inputs", "outputs"]
    assert (metadata["name"], metadata["versions"]) == ("loans", [current])
    assert {"name": "JOB", "datatype": "BYTES", "shape": [-1, 1]} in metadata["inputs"]
    assert {"name": "LOAN", "datatype": "FP64", "shape": [-1, 1]} in metadata["outputs"]


@MODES
def test_inputs_keep_their_names_types_and_values(client, loans_model, binary):
    arrays = {
        "id": texts("None", "é"),
        "weight": np.array([0.5, 2], np.float16),
        "loan": np.array([1100, 2**60 + 1]),
        "YOJ": np.array([2.5, np.nan], np.float32),
    }
    result = infer(client, "loans", arrays, binary, request_id="r-1")

    response = result.get_response()
    datatypes = {output["name"]: output["datatype"] for output in response["outputs"]}
    assert response["id"] == "r-1"
    assert list(datatypes.items())[:4] == [
        ("id", "BYTES"),
        ("weight", "FP16"),
        ("loan", "INT64"),
        ("YOJ", "FP64"),
    ]
    for name in ("id", "weight", "loan"):
        assert values(result, name) == arrays[name].tolist()
    expected = loans_model.impute_record({"LOAN": 1100, "YOJ": 2.5})
    assert len(datatypes) == len(expected) + 2
    assert [values(result, name)[0] for name in ("JOB", "VALUE", "YOJ")] == [
        expected[name] for name in ("JOB", "VALUE", "YOJ")
    ]


@pytest.mark.parametrize("algorithm", ["gzip", "deflate"])
def test_compressed_requests_are_read(client, loans_model, algorithm):
    arrays = {"LOAN": np.full(50, 1100.0)}
    result = infer(client, "loans", arrays, request_compression_algorithm=algorithm)
    assert values(result, "VALUE") == [loans_model.impute_record({"LOAN": 1100})["VALUE"]] * 50


@MODES
def test_only_the_outputs_asked_for_come_back_also_for_no_rows(client, binary):
    result = infer(client, "loans", {"LOAN": np.empty(0)}, binary, outputs=["JOB", "LOAN"])
    outputs = result.get_response()["outputs"]
    assert [(one["name"], one["shape"]) for one in outputs] == [("JOB", [0]), ("LOAN", [0])]


def test_a_bad_cell_is_named_or_on_request_filled(client, loans_model):
    arrays = {"VALUE": texts("61000", "12k")}
    with pytest.raises(InferenceServerException, match=r"422.*'VALUE', row 1: \"12k\""):
        infer(client, "loans", arrays)
    result = infer(client, "loans", arrays, parameters={"invalid": "impute"})
    assert values(result, "VALUE")[0] == "61000"
    assert float(values(result, "VALUE")[1]) == loans_model.impute_record({})["VALUE"]
    assert result.get_response()["parameters"] == {"unreadable": 1}


def test_gaps_key_limits_and_metrics(serve, tmp_path):
    table = pd.DataFrame({"cover": ["None", "Full", "Full"] * 9, "town": ["a", "b", "b"] * 9})
    faircut.train(table, PRESET, trees=2).save(tmp_path / "cars.fcf")
    server = serve(tmp_path, api_key="s3cret", max_records=3, max_cells=12)
    key = {"Authorization": "Bearer s3cret"}
    arrays = {"cover": texts("None", np.nan, "Full"), "town": texts(None, "b", "Paris")}
    with connect(server) as client:
        assert client.is_server_ready()
        with pytest.raises(InferenceServerException, match=r"401.*Authorization"):
            client.get_model_metadata("cars")
        with pytest.raises(InferenceServerException, match=r"401.*Authorization"):
            infer(client, "cars", arrays)
        with pytest.raises(InferenceServerException, match=r"413.*--max-records"):
            infer(client, "cars", {"cover": texts(*"abcd")}, headers=key)
        with pytest.raises(InferenceServerException, match=r"413.*--max-cells"):
            infer(client, "cars", arrays | dict.fromkeys("xyz", np.zeros(3)), headers=key)
        result = infer(client, "cars", arrays, headers=key)

    assert values(result, "cover")[::2] == ["None", "Full"]
    assert values(result, "cover")[1] in ("None", "Full")
    assert values(result, "town")[0] in ("a", "b")
    route = "/v2/models/{name}/infer"
    assert server.metric("faircut_requests_total", route=route, model="cars", status="200") == 1
    assert server.metric("faircut_records_total", model="cars") == 3
    assert server.metric("faircut_cells_filled_total", column="cover") == 1
    assert server.metric("faircut_unseen_categories_total", column="town") == 1


def test_the_manuals_example(server, loans_model):
    manual = (Path(__file__).parents[3] / "docs/integrations.md").read_text()
    example = re.search(r"```py\n(import numpy.*?)```", manual, re.DOTALL)[1]
    exec(example.replace(":8000", f":{server.port}"), names := {})
    filled = loans_model.impute_record({"JOB": "Office"})["VALUE"]
    assert values(names["result"], "VALUE") == [98000, filled]
