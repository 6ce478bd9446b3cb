import re
import subprocess
from pathlib import Path

import pytest
import typer
import yaml

from faircut_app.cli import app
from tests.service.prometheus import firing, needs_promtool, scrape

DEPLOY = Path(__file__).parents[2] / "deploy"


@needs_promtool
@pytest.mark.parametrize("job", ["check rules alerts.yaml", "test rules alerts.test.yaml"])
def test_alert_rules_are_valid_and_fire_when_they_should(job):
    result = subprocess.run(["promtool", *job.split()], cwd=DEPLOY, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_alert_rules_use_metrics_that_exist(server):
    used = set(re.findall(r"faircut_\w+", (DEPLOY / "alerts.yaml").read_text()))
    assert used
    assert used <= set(re.findall(r"^\w+", server.client.get("/metrics").text, re.MULTILINE))


FAIL_ON_REQUEST = """
import orjson
def dumps(value, dumps=orjson.dumps):
    if "fail" in str(value) and "imputed" in value:
        raise RuntimeError("Zanzibar")
    return dumps(value)
orjson.dumps = dumps
"""


@needs_promtool
def test_a_first_burst_between_two_scrapes_fires_its_alert(serve, loans_path, tmp_path):
    server = serve(loans_path, prelude=FAIL_ON_REQUEST)
    one, infer = "/v1/models/loans/impute", "/v2/models/loans/infer"
    server.client.post(one, json={"record": {}})
    before = scrape(server)
    assert firing(tmp_path, [before] * 10) == set()

    for _ in range(20):
        assert server.client.post(one, json={"record": {"fail": 1}}).status_code == 500
        assert server.client.post(infer, json={"inputs": []}).status_code == 400
    after = scrape(server)
    alerts = {name for name, _ in firing(tmp_path, [before] * 6 + [after] * 4)}
    assert alerts == {"FaircutFailsRequests", "FaircutCallersAreRefused"}
    assert server.logs("request_failed")[0]["error"] == "RuntimeError"
    assert "Zanzibar" not in server.output


def test_every_status_that_an_alert_watches_starts_at_zero(prefixed):
    rules = (DEPLOY / "alerts.yaml").read_text()
    statuses = set("|".join(re.findall(r'status=~?"(.*?)"', rules)).split("|"))
    assert len(statuses) > 2
    series = scrape(prefixed)
    for route in (
        "/v1/models/{name}/impute",
        "/v1/models/{name}/impute/batch",
        "/v2/models/{name}/infer",
    ):
        for status in statuses:
            assert (
                f'faircut_requests_total{{model="loans",route="{route}",status="{status}"}}'
                in series
            )


def test_the_deployment_uses_real_variables_and_probes(server):
    documents = {d["kind"]: d for d in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    pod = documents["Deployment"]["spec"]["template"]
    assert documents["Service"]["spec"]["selector"] == pod["metadata"]["labels"]
    (container,) = pod["spec"]["containers"]
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert server.client.get(container[probe]["httpGet"]["path"]).status_code == 200
    variables = {entry["name"]: entry.get("value") for entry in container["env"]}
    known = {option.envvar for option in typer.main.get_command(app).commands["serve"].params}
    assert variables.keys() - known == {"FAIRCUT_API_KEY"}
    stopping = int(variables["FAIRCUT_DRAIN_SECONDS"]) + int(variables["FAIRCUT_GRACE_SECONDS"])
    assert stopping < pod["spec"]["terminationGracePeriodSeconds"]
