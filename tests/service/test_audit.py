"""The audit of live records, on real servers, and its alert under promtool."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest

import faircut
from tests.service.prometheus import firing, needs_promtool, scrape
from tests.service.running import Server, wait_for
from tests.tables import make_loans

ALERT = "FaircutNeedsRetraining"
HELD_BACK = 4 * 13  # the most cells of a loans model that a worker has not yet published


def records_of(table):
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))


def make_sales(days, seed):
    """Prices that rise with time."""
    random = np.random.default_rng(seed)
    day = np.sort(random.integers(*days, 1500))
    size = random.normal(size=len(day))
    return pd.DataFrame(
        {
            "day": np.datetime64("2024-01-01") + day.astype("m8[D]"),
            "area": (80 + 10 * size).round(1),
            "rooms": (3 + size + random.normal(0, 0.3, len(day))).round(2),
            "price": (200 + 20 * size + day / 10 + random.normal(0, 3, len(day))).round(1),
        }
    )


@pytest.fixture(scope="module")
def auditing(loans_path, paper_path, tmp_path_factory):
    """A server that audits every record. Each test has a model of its own name."""
    folder = tmp_path_factory.mktemp("audited")
    for name in ("routes", "figures", "feed", "labels", "wild"):
        shutil.copyfile(loans_path, folder / f"{name}.fcf")
    shutil.copyfile(paper_path, folder / "paper.fcf")
    faircut.train(make_sales((0, 400), seed=0), trees=8).save(folder / "sales.fcf")
    with Server(folder, "--access-log", audit_rate=1) as server:
        yield server


def await_audit(server, model, cells):
    wait_for(
        lambda: server.metric("faircut_audit_cells_total", model=model) >= cells - HELD_BACK, 60
    )


def send(server, model, table):
    """Send a table's rows, and wait for their audit."""
    before = server.metric("faircut_audit_cells_total", model=model)
    response = server.client.post(
        f"/v1/models/{model}/impute/batch", json={"records": records_of(table)}
    )
    assert response.status_code == 200
    await_audit(server, model, before + len(table) - HELD_BACK)
    return response.json()


def alerts_after(server, model, table, folder):
    """Return the columns for which the alert fires, a quarter of an hour after this traffic."""

    def own_series():
        return {k: v for k, v in scrape(server).items() if "audit" in k and f'"{model}"' in k}

    before = own_series()
    send(server, model, table)
    found = firing(folder, [before] * 5 + [own_series()] * 15)
    return {column for name, column in found if name == ALERT}


@needs_promtool
@pytest.mark.parametrize("model", ["feed", "paper"])
def test_a_changed_unit_fires_the_alert_and_unchanged_traffic_does_not(auditing, model, tmp_path):
    live = make_loans(2000, seed=7)
    assert alerts_after(auditing, model, live, tmp_path) == set()
    in_thousands = live.assign(VALUE=live["VALUE"] / 1000)
    assert "VALUE" in alerts_after(auditing, model, in_thousands, tmp_path)


@needs_promtool
def test_codes_that_changed_their_meaning_fire_the_alert(auditing, tmp_path):
    live = make_loans(2000, seed=8)
    swapped = live.assign(REASON=live["REASON"].map({"HomeImp": "DebtCon", "DebtCon": "HomeImp"}))
    assert "REASON" in alerts_after(auditing, "labels", swapped, tmp_path)


@needs_promtool
def test_later_records_are_held_to_the_figures_for_later_rows(auditing, tmp_path):
    later = auditing.client.get("/v1/models/sales").json()["quality"]["later"]
    (price,) = [entry for entry in later if entry["name"] == "price"]
    labels = {"model": "sales", "column": "price"}
    assert auditing.metric("faircut_audit_expected_error", **labels) == price["error"]
    assert auditing.metric("faircut_audit_expected_coverage", **labels) == price["coverage"]
    assert alerts_after(auditing, "sales", make_sales((400, 480), seed=1), tmp_path) == set()


def test_the_sums_give_the_error_that_the_library_makes(auditing, loans, loans_model):
    live = make_loans(1000, seed=9, gaps=0)[["VALUE"]]
    filled = send(auditing, "figures", live)["records"]
    assert filled == loans_model.impute(records_of(live))

    def total(name):
        return auditing.metric(f"faircut_audit_{name}_total", model="figures", column="VALUE")

    blank = live.head(1) * np.nan
    guess = loans_model.impute(blank)["VALUE"][0]
    lower, upper = (ends["VALUE"][0] for ends in loans_model.intervals(blank, 0.9))
    assert total("cells") == total("intervals") == len(live)
    assert total("error") == pytest.approx(((live["VALUE"] - guess) ** 2).sum())
    baseline = ((live["VALUE"] - loans["VALUE"].median()) ** 2).sum()
    assert total("baseline_error") == pytest.approx(baseline, rel=0.02)
    assert total("covered") == live["VALUE"].between(lower, upper).sum()


def test_every_route_is_audited_and_filled_cells_are_not(auditing):
    one = "/v1/models/routes/impute"
    post = auditing.client.post
    tensor = {"name": "YOJ", "shape": [50], "datatype": "FP64", "data": [3.5] * 50}
    for _ in range(25):
        post(one, json={"record": {"loan": 11000}})
        post(one, json={"record": {"LOAN": 11000}, "interval": 0.5, "draws": 200})
    post(f"{one}/batch", json={"records": [{"VALUE": 90000}] * 50})
    for column, accept in (("CLNO", "application/json"), ("CLAGE", "text/csv")):
        headers = {"Content-Type": "text/csv", "Accept": accept}
        post(f"{one}/batch", content=f"{column}\n" + "20\n" * 50, headers=headers)
    post("/v2/models/routes/infer", json={"inputs": [tensor]})

    def cells(**labels):
        return auditing.metric("faircut_audit_cells_total", model="routes", **labels)

    sent = "LOAN", "VALUE", "CLNO", "CLAGE", "YOJ"
    wait_for(lambda: min(cells(column=name) for name in sent) > 45, 60)
    assert cells() <= 250


def test_no_value_shows_and_a_wild_one_does_not_swamp_the_sums(auditing):
    one = "/v1/models/wild/impute"
    auditing.client.post(one, json={"record": {"VALUE": 987654321e80}})
    send(auditing, "wild", pd.DataFrame({"LOAN": [11000] * 200}))
    assert auditing.metric("faircut_audit_error_total", model="wild", column="VALUE") == 0
    send(auditing, "wild", pd.DataFrame({"VALUE": [90000] * 200}))
    assert 0 < auditing.metric("faircut_audit_error_total", model="wild", column="VALUE") < 1e17
    assert "987654321" not in auditing.output + auditing.client.get("/metrics").text
    assert not auditing.logs("audit_failed")


def test_by_default_a_hundredth_of_the_records_is_audited(server):
    before = server.metric("faircut_audit_cells_total", model="paper", column="YOJ")
    request = {"records": [{"YOJ": 3}] * 30_000, "columns": []}
    assert server.client.post("/v1/models/paper/impute/batch", json=request).status_code == 200
    audited = wait_for(
        lambda: max(
            server.metric("faircut_audit_cells_total", model="paper", column="YOJ") - before - 150,
            0,
        ),
        60,
    )
    assert audited + 150 == pytest.approx(300, abs=6 * math.sqrt(300))


def test_a_rate_of_zero_exports_nothing(serve, loans_path):
    server = serve(loans_path, "--audit-rate", 0)
    assert server.client.post("/v1/models/loans/impute", json={"record": {"YOJ": 3}}).is_success
    assert not [name for name in scrape(server) if "audit" in name]
