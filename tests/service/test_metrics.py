import shutil
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from faircut_app.service.metrics.shared import SharedCounters, totals

ONE = "/v1/models/loans/impute"


def test_names_and_labels_are_kept(server):
    server.client.post(ONE, json={"record": {}})
    families = text_string_to_metric_families(server.client.get("/metrics").text)
    found = {sample.name: set(sample.labels) for family in families for sample in family.samples}
    request, cell = {"route", "model", "status"}, {"model", "column"}
    audit = cell | {"measure"}
    assert found == {
        "faircut_requests_total": request,
        "faircut_request_duration_seconds_bucket": request | {"le"},
        "faircut_request_duration_seconds_count": request,
        "faircut_request_duration_seconds_sum": request,
        "faircut_records_total": {"model"},
        "faircut_model_info": {"model", "version"},
        "faircut_model_stale": {"model"},
        "faircut_model_reloads_total": {"model", "outcome"},
        "faircut_cells_filled_total": cell,
        "faircut_unseen_categories_total": cell,
        "faircut_values_out_of_range_total": cell,
        "faircut_cells_unreadable_total": cell,
        "faircut_audit_cells_total": audit,
        "faircut_audit_error_total": audit,
        "faircut_audit_baseline_error_total": audit,
        "faircut_audit_intervals_total": audit,
        "faircut_audit_covered_total": audit,
        "faircut_audit_expected_error": audit,
        "faircut_audit_expected_coverage": audit,
    }


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_prometheus_finds_no_fault_in_the_text(server):
    server.client.post(ONE, json={"record": {}})
    text = server.client.get("/metrics").text
    assert 'le="5e-05"' in text
    result = subprocess.run(
        ["promtool", "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


BROKEN = {"job": "Astronaut", "LOAN": -5, "YOJ": 3}


@pytest.mark.parametrize(
    ("path", "request_", "records"),
    [
        (ONE, {"record": BROKEN}, 1),
        (ONE, {"record": BROKEN, "probabilities": True}, 1),
        (f"{ONE}/batch", {"records": [BROKEN] * 700}, 700),
    ],
)
def test_a_broken_feed_shows_in_its_columns(server, path, request_, records):
    def read():
        return [
            server.metric("faircut_records_total", model="loans"),
            server.metric("faircut_cells_filled_total", model="loans", column="VALUE"),
            server.metric("faircut_unseen_categories_total", model="loans", column="JOB"),
            server.metric("faircut_values_out_of_range_total", model="loans", column="LOAN"),
            server.metric("faircut_cells_filled_total", model="loans", column="YOJ"),
        ]

    *before, known = read()
    assert server.client.post(path, json=request_).status_code == 200
    assert read() == [*(count + records for count in before), known]


def test_a_successor_carries_on_after_a_half_written_index(tmp_path):
    SharedCounters(tmp_path, 0).block(("a",), 2)[1] += 3
    SharedCounters(tmp_path, 1).block(("a",), 2)[1] += 4
    with (tmp_path / "0.index").open("ab") as index:
        index.write(b'\n[2,3,["cut')
    successor = SharedCounters(tmp_path, 0)
    successor.block(("a",), 2)[1] += 5
    successor.block(("b",), 1)[0] += 6
    assert {key: block.tolist() for key, block in totals(tmp_path).items()} == {
        ("a",): [0, 12],
        ("b",): [6],
    }
