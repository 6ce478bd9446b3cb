"""Replays a real server's scrapes to the shipped alert rules, with promtool."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yaml"

needs_promtool = pytest.mark.skipif(
    not shutil.which("promtool"), reason="promtool is not installed"
)


def scrape(server):
    """Return each series' value, by its name and labels as PromQL writes them."""
    series = {}
    for family in text_string_to_metric_families(server.client.get("/metrics").text):
        for sample in family.samples:
            labels = ",".join(f"{key}={json.dumps(text)}" for key, text in sample.labels.items())
            series[f"{sample.name}{{{labels}}}"] = sample.value
    return series


def firing(folder, scrapes):
    """Return the alerts, each with its column, that fire after these scrapes of one a minute.

    A series that a scrape lacks is absent for that minute, as it would be in Prometheus.
    """
    series = [
        {"series": name, "values": " ".join(str(found.get(name, "_")) for found in scrapes)}
        for name in scrapes[-1]
    ]
    series.append({"series": 'up{job="faircut"}', "values": f"1x{len(scrapes)}"})
    query = (
        'count by (alertname, column) (ALERTS{alertstate="firing", alertname!="FaircutHasNoModel"})'
    )
    # promtool can only compare, so it is told to expect what cannot be, and says what it got.
    check = {"expr": query, "eval_time": f"{len(scrapes) - 1}m", "exp_samples": [{"labels": "x"}]}
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (folder / "replay.json").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    command = ["promtool", "test", "rules", "replay.json"]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    _, said, got = (output.stdout + output.stderr).partition("got:")
    assert said, output
    return set(re.findall(r'alertname="(\w+)"(?:, column="(.*?)")?', got))
