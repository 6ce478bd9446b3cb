"""The page and the API docs in a real browser."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import faircut
from tests.conftest import PRESET
from tests.service.proxy import needs_nginx, nginx
from tests.service.running import Server, free_port, put, wait_for

MARKUP = "<img src=x onerror=alert(1)>"
QUOTED = "it's $(id) `id`"
LOANS = "/?model=loans"
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True}


@pytest.fixture(scope="module")
def odd_server(tmp_path_factory):
    """Serves `odd #1`, whose names are markup, shell and JavaScript, and `wide`."""
    folder, chance = tmp_path_factory.mktemp("odd"), np.random.default_rng(0)
    size = chance.normal(size=600).round(2)
    odd = {
        MARKUP: np.where(size > 0, MARKUP, QUOTED),
        "__proto__": size,
        "constructor": [f"town {row % 60}" for row in range(600)],
        "long " * 30: size * 2,
    }
    faircut.train(pd.DataFrame(odd), PRESET, trees=4).save(folder / "odd #1.fcf")
    wide = pd.DataFrame(chance.normal(size=(12, 300))).add_prefix("gene ")
    faircut.train(wide, preset="paper-mid", trees=2).save(folder / "wide.fcf")
    with Server(folder) as server:
        yield server


def control(page, name):
    return page.get_by_label(name, exact=True)


def row(page, name):
    return page.locator(".field", has=control(page, name))


def expect_filled(page, filled, of):
    expect(page.locator("#status")).to_have_text(f"Filled {filled} of {of} columns")


def run_curl(page, **variables):
    if not shutil.which("curl"):
        pytest.skip("needs curl")
    line = page.locator("#curl").text_content()
    environment = os.environ | {"no_proxy": "127.0.0.1"} | variables
    return json.loads(subprocess.check_output(["sh", "-c", line], env=environment))


def test_blank_fields_fill_as_one_types_by_keyboard(visit, server, loans_model):
    page = visit(server, LOANS)
    expect_filled(page, 13, 13)
    page.get_by_role("button", name="Clear").focus()
    for key in ["Tab", "Tab", "Tab", *"90000", "Tab", "Tab", "Tab", "M"]:
        page.keyboard.press(key)

    expect_filled(page, 11, 13)
    request = {
        "record": {"MORTDUE": 90000, "JOB": "Manager"},
        "interval": 0.9,
        "probabilities": True,
    }
    answer = server.client.post("/v1/models/loans/impute", json=request).json()
    expect(control(page, "LOAN")).to_have_attribute("placeholder", str(answer["record"]["LOAN"]))
    low, high = answer["intervals"]["LOAN"]
    expect(row(page, "LOAN").locator(".caption")).to_have_text(f"{low} to {high}")
    expect(row(page, "LOAN").locator(".interval")).to_be_visible()
    reason = answer["record"]["REASON"]
    share = answer["probabilities"]["REASON"][reason]
    expect(row(page, "REASON").locator(".caption")).to_contain_text(f"{reason}: {share:.0%}")
    expect(row(page, "REASON").locator("option:checked")).to_have_text(reason)

    page.get_by_role("button", name="Clear").press("Enter")
    expect_filled(page, 13, 13)


def test_a_records_draws_are_shown_as_the_service_gives_them(visit, server):
    page = visit(server, LOANS)
    control(page, "LOAN").fill("11000")
    expect_filled(page, 12, 13)
    answer = run_curl(page)
    expect(page.locator("#draws thead th")).to_have_text(answer["imputed"])
    position = answer["imputed"].index("VALUE") + 2
    values = [cells["VALUE"] for cells in (answer["record"], *answer["draws"])]
    assert len(set(values)) > 4
    shown = page.locator(f"#draws tbody td:nth-child({position})")
    expect(shown).to_have_text([f"{value:.0f}" for value in values])
    expect(row(page, "VALUE").locator(".draw")).to_have_count(8)
    expect(row(page, "LOAN").locator(".draw")).to_have_count(0)


def test_a_cell_that_cannot_be_read_is_marked_and_the_rest_still_fill(visit, server):
    page = visit(server, LOANS)
    control(page, "VALUE").fill("12k")
    control(page, "LOAN").fill("99999999")
    expect(control(page, "VALUE")).to_have_attribute("aria-invalid", "true")
    expect(row(page, "LOAN")).to_contain_text("Outside the training range")
    expect(row(page, "MORTDUE").locator(".interval")).to_be_visible()


def test_the_chart_shows_each_columns_error_against_the_median(visit, server, loans_model):
    page = visit(server, LOANS)
    scores = {score["name"]: score for score in loans_model.describe()["quality"]["columns"]}
    expect(page.locator("#quality li")).to_have_count(len(scores))
    bars = page.locator("#quality li", has_text="VALUE")
    ours, theirs = (bars.locator(bar).bounding_box()["width"] for bar in (".ours", ".theirs"))
    assert ours / theirs == pytest.approx(
        scores["VALUE"]["error"] / scores["VALUE"]["baseline"], 0.02
    )


def test_every_kind_of_column_and_a_paper_model_can_be_picked(visit, server):
    page = visit(server, LOANS)
    control(page, "Model").select_option("mixed")
    day = server.client.post("/v1/models/mixed/impute", json={"record": {}}).json()["record"]["day"]
    expect(control(page, "day")).to_have_attribute("placeholder", day)
    expect(row(page, "moment").locator(".interval")).to_be_visible()
    expect(row(page, "empty")).to_contain_text("no value in training")
    control(page, "flag").press("f")
    expect(page.locator("#curl")).to_contain_text('"flag": false')

    control(page, "Model").select_option("paper")
    expect(page.locator("#legend")).to_contain_text("no intervals")
    expect_filled(page, 13, 13)
    expect(page.locator(".interval")).to_have_count(0)
    expect(page.locator("#draws-card")).to_be_hidden()
    page.reload()
    expect(control(page, "Model")).to_have_value("paper")


def test_a_dropped_file_comes_back_filled(visit, server, loans_csv):
    page = visit(server, LOANS)
    expect_filled(page, 13, 13)
    make = (
        "text => { const d = new DataTransfer(); d.items.add(new File([text], 'a.csv')); return d }"
    )
    files = page.evaluate_handle(make, loans_csv.read_text())
    with page.expect_download() as download:
        page.dispatch_event("#drop", "drop", {"dataTransfer": files})
        status = page.locator("#file-status")
        expect(status).to_have_text(re.compile(r"^Saved|^a\.csv:"))  # a refusal shows at once
        assert status.text_content() == "Saved as a-filled.csv.", server.output

    assert download.value.suggested_filename == "a-filled.csv"
    before, after = pd.read_csv(loans_csv), pd.read_csv(download.value.path())
    assert before.isna().any(axis=None)
    assert after.notna().all(axis=None)
    pd.testing.assert_frame_equal(after.where(before.notna()), before, check_dtype=False)

    bad = {"name": "b.csv", "mimeType": "text/csv", "buffer": b"LOAN,VALUE\n1,2\n3,12k\n"}
    page.set_input_files("#file", bad)
    expect(page.locator("#file-status")).to_contain_text(re.compile(r"b\.csv.*VALUE.*12k"))


def test_names_stay_text_in_the_page_and_in_the_copied_line(visit, odd_server):
    page = visit(odd_server, permissions=["clipboard-read", "clipboard-write"])
    control(page, "__proto__").fill("2")
    expect_filled(page, 3, 4)
    expect(row(page, MARKUP).locator("label")).to_have_text(MARKUP)
    expect(row(page, MARKUP).locator("option:checked")).to_have_text(MARKUP)
    expect(row(page, MARKUP).locator(".caption")).to_contain_text(MARKUP)
    expect(page.locator("#quality")).to_contain_text(MARKUP)
    expect(page.locator("#draws")).to_contain_text(MARKUP)
    expect(page.locator("main img")).to_have_count(0)

    control(page, MARKUP).press("i")
    control(page, "constructor").fill("town 7")
    expect(page.locator("datalist option")).to_have_count(60)
    page.get_by_role("button", name="Copy as curl").click()
    expect(page.locator("#copy")).to_have_text("Copied")
    assert page.evaluate("navigator.clipboard.readText()") == page.locator("#curl").text_content()
    typed = {MARKUP: QUOTED, "__proto__": 2, "constructor": "town 7"}
    assert typed.items() < run_curl(page)["record"].items()


def test_hundreds_of_columns_can_be_searched_and_keep_what_was_typed(visit, odd_server):
    page = visit(odd_server, "/?model=wide")
    expect(page.locator(".field")).to_have_count(24)
    control(page, "Find a column").fill("GENE 299")
    expect(page.locator(".field.filled")).to_have_count(1)
    control(page, "gene 299").fill("0.5")
    control(page, "Find a column").fill("")
    page.get_by_role("button", name="Show more").click()
    expect(control(page, "gene 24")).to_be_focused()
    expect(page.locator(".field.filled")).to_have_count(124)
    expect_filled(page, 299, 300)


def test_a_dark_phone_needs_no_sideways_scrolling(visit, odd_server):
    page = visit(odd_server, color_scheme="dark", **PHONE)
    expect_filled(page, 4, 4)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert max(map(int, re.findall(r"\d+", background))) < 64


def test_it_follows_a_service_from_locked_and_empty_to_stopped(
    visit, serve, tmp_path, loans_path, paper_path
):
    server = serve(tmp_path, ready=False, api_key="s3cret", max_draws=0)
    page = visit(server)
    control(page, "API key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("not accepted")).to_be_visible()
    control(page, "API key").fill("s3cret")
    page.keyboard.press("Enter")
    expect(page.get_by_text("No model yet")).to_be_visible()
    assert server.client.get("/v2/health/ready").status_code == 503

    put(loans_path, tmp_path / "loans.fcf")
    expect_filled(page, 13, 13)
    assert "s3cret" not in page.content()
    assert run_curl(page, FAIRCUT_API_KEY="s3cret")["model"]["name"] == "loans"

    put(paper_path, tmp_path / "loans.fcf")
    wait_for(lambda: not server.client.get("/v1/models/loans").json()["uncertainty"])
    control(page, "LOAN").fill("1100")
    expect(page.locator("#facts")).to_contain_text("paper-mid")
    expect_filled(page, 12, 13)
    expect(control(page, "LOAN")).to_have_value("1100")

    server.stop()
    control(page, "LOAN").fill("1200")
    expect(page.locator("#trouble")).to_contain_text("does not answer")


def test_the_docs_load_offline_and_their_examples_run(visit, server):
    page = visit(server, "/docs")
    operations = page.locator(".opblock-post")
    expect(operations).to_have_count(2)
    for operation in operations.all():
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Execute").click()
        result = operation.locator(".live-responses-table tbody")
        expect(result.locator(".response-col_status")).to_have_text("200")
        expect(result).to_contain_text("imputed")


@pytest.mark.parametrize("file", ["nothing.js", "..%2F__init__.py", "index.html"])
def test_only_the_pages_own_files_are_served(server, file):
    assert server.client.get(f"/static/{file}").status_code == 404


@needs_nginx
@pytest.mark.parametrize("upstream", ["http://faircut/", "http://faircut"], ids=["removed", "left"])
def test_the_page_and_the_docs_work_behind_a_proxys_prefix(visit, prefixed, tmp_path, upstream):
    manual = (Path(__file__).parents[3] / "docs" / "operations.md").read_text()
    location = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1]
    location = location.replace("http://faircut/", upstream).replace(" /faircut/", " /ml/faircut/")
    with nginx(tmp_path, [free_port(), prefixed.port, prefixed.port], location) as url:
        page = visit(SimpleNamespace(url=f"{url}/ml/faircut"), "")
        page.get_by_label("API key").fill("s3cret")
        page.get_by_role("button", name="Continue").click()
        expect_filled(page, 13, 13)
        assert run_curl(page, FAIRCUT_API_KEY="s3cret")["imputed"]
        page.get_by_role("link", name="API docs").click()
        operation = page.locator(".opblock-get", has_text="/health/ready")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".live-responses-table tbody")).to_contain_text('"ready"')
