import subprocess
import sys

import jsonschema
import pytest

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]


@pytest.fixture(scope="module")
def document(server):
    return server.client.get("/openapi.json").json()


def test_routes_and_json_keys_are_kept(document):
    assert {f"{method} {path}" for path, item in document["paths"].items() for method in item} == {
        "post /v1/models/{name}/impute",
        "post /v1/models/{name}/impute/batch",
        "get /v1/models",
        "get /v1/models/{name}",
        "get /health/live",
        "get /health/ready",
        "get /metrics",
    }
    options = {"interval", "probabilities", "draws", "seed", "balanced", "columns", "invalid"}
    batch = document["paths"]["/v1/models/{name}/impute/batch"]["post"]
    request = batch["requestBody"]["content"]["application/json"]["schema"]
    assert set(request["properties"]) == options | {"records"}
    assert {p["name"] for p in batch["parameters"]} == options | {"name", "decimal", "day_first"}
    single = document["paths"]["/v1/models/{name}/impute"]["post"]
    assert single["parameters"] == batch["parameters"]
    added = {"imputed", "model", "intervals", "probabilities", "draws", "warnings"}
    schemas = document["components"]["schemas"]
    assert set(schemas["RecordAnswer"]["properties"]) == added | {"record"}
    assert set(schemas["BatchAnswer"]["properties"]) == added | {"records"}


@pytest.mark.parametrize("route", ["impute", "impute/batch"])
def test_examples_run_and_answers_with_every_option_fit_the_schema(server, document, route):
    operation = document["paths"][f"/v1/models/{{name}}/{route}"]["post"]
    example = operation["requestBody"]["content"]["application/json"]["example"]
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    name = operation["parameters"][0]["example"]
    assert server.client.post(f"/v1/models/{name}/{route}", json=example).status_code == 200
    request = example | {"interval": 0.9, "probabilities": True, "draws": 2}
    answer = server.client.post(f"/v1/models/mixed/{route}", json=request).json()
    jsonschema.validate(answer, schema | {"components": document["components"]})


def test_schemathesis_finds_no_failure_and_no_answer_outside_the_schema(server, tmp_path):
    pytest.importorskip("schemathesis")
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.name" = "mixed"\n')
    before = server.metric("faircut_records_total", model="mixed")
    command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as s; s()", "run"]
    command += [f"{server.url}/openapi.json", "--checks", ",".join(CHECKS), "--seed", "0"]
    command += ["--max-examples", "30", "--phases", "examples,coverage,fuzzing"]
    command += ["--suppress-health-check", "all", "--request-timeout", "120"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert server.metric("faircut_records_total", model="mixed") > before + 10
