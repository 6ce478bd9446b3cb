"""What `train` finds about a whole table is shown in words, and its options reach the model."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import faircut
from faircut_app.cli.report import print_model
from tests.cli.running import refusal, run
from tests.cli.test_advice import advice


def train(table, folder, *flags):
    table.to_csv(data := folder / "data.csv", index=False)
    result = run("train", data, "-o", model := folder / "m.fcf", "--trees", 4, *flags)
    return result, model, data


def frame_of(result):
    return pd.read_csv(io.StringIO(result.text))


def words(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def houses():
    random = np.random.default_rng(0)
    price, rooms = random.integers(100, 900, 400), random.integers(1, 9, 400)
    pool = random.choice(["none", "indoor"], 400)
    grade = np.where(pool == "none", None, random.choice(["fair", "good"], 400))
    columns = {"price": price, "rooms": rooms, "total": price * rooms, "pool": pool, "grade": grade}
    return pd.DataFrame(columns)


def test_constraints_are_listed_and_cells_that_do_not_apply_can_be_kept(houses, tmp_path):
    result, model, data = train(houses, tmp_path)
    for text in (result.text, run("inspect", model).text):
        assert "total = price \u00d7 rooms" in text
        assert "grade is never known when pool is none" in text
        assert "--not-applicable keep" in words(text)
    ascii_only = Console(file=io.TextIOWrapper(shown := io.BytesIO(), "ascii"))
    print_model(ascii_only, "m.fcf", faircut.load(model).describe())
    assert b"total = price * rooms" in shown.getvalue()
    filled = run("impute", model, data)
    assert frame_of(filled)["grade"].notna().all()
    assert f"{houses['grade'].isna().sum()} cells with a gap that seems not to apply" in filled.said

    assert "seem not to apply" not in train(houses, tmp_path, *advice(result.said, "apply"))[0].said
    kept = run("impute", model, data, "--mark")
    assert frame_of(kept)["grade"].isna().equals(houses["grade"].isna())
    assert not frame_of(kept)["grade_imputed"].any()
    assert "left empty" in kept.said


def test_later_rows_get_figures_of_their_own_and_drift_is_named(tmp_path):
    random = np.random.default_rng(0)
    year, size = np.repeat(np.arange(1990, 2020), 30), random.normal(size=900)
    level = random.normal(0, 5, 30).cumsum().repeat(30)
    table = pd.DataFrame({"year": year, "size": size.round(2), "price": (level + size).round(2)})
    result, model, _ = train(table, tmp_path, "--time", "YEAR")
    quality = faircut.load(model).describe()["quality"]
    within, later = (
        next(entry for entry in quality[key] if entry["name"] == "price")
        for key in ("columns", "later")
    )
    assert "year is the time, from 1990 to 2019" in result.text
    figures = [line for line in result.text.splitlines() if line.startswith("price ")][-1].split()
    assert figures[1] == f"{within['error']:.3g}"
    assert figures[-2:] == [f"{later['error']:.3g}", f"{later['coverage']:.0%}"]
    assert '"price"' in words(result.text).partition("These columns drift")[2]


def test_near_copies_are_pointed_out_with_the_group_to_pass(tmp_path):
    random = np.random.default_rng(0)
    people = pd.DataFrame(random.normal(size=(200, 5)).round(2), columns=list("abcde"))
    people["who"] = [f"p{number}" for number in range(200)]
    visits = pd.concat([people] * 4)
    visits["e"] = (visits["e"] + random.normal(0, 0.05, 800)).round(2)
    result, _, _ = train(visits, tmp_path, "--ignore", "who")
    flags = advice(result.said, "near copies")
    assert flags == ["--group", "who"]
    grouped, model, _ = train(visits, tmp_path, "--ignore", "who", *flags)
    assert "near copies" not in grouped.said
    assert "who says whom a row is about" in grouped.text
    assert all(x["error"] > 0.8 for x in faircut.load(model).describe()["quality"]["columns"])


def test_a_wide_table_shows_its_groups(tmp_path):
    random = np.random.default_rng(0)
    feeds = random.normal(size=(400, 8)).repeat(8, axis=1) + random.normal(0, 0.4, (400, 64))
    names = [f"{feed}{number}" for feed in "abcdefgh" for number in range(8)]
    table = pd.DataFrame(feeds.round(2), columns=names)
    settings = "--set", "constraints=false", "--set", "groups=true"
    result, model, _ = train(table, tmp_path, "--preset", "fast", *settings)
    assert "These are 60 of the columns" in result.text
    described, text = faircut.load(model).describe(), words(run("inspect", model).text)
    groups = [group for group in described["groups"] if not group["whole"]]
    assert described["preset"] == "fast"
    assert len(groups) > 1
    for group in groups:
        assert ", ".join(group["columns"]) in text
        assert ", ".join(group["evidence"]) in text


def test_a_lost_feed_is_measured_as_the_library_does(default_model, default_path, loans, loans_csv):
    flags = ("--hide", "value", "--hide", "MORTDUE")
    quality = json.loads(run("evaluate", default_path, loans_csv, "--json", *flags).text)
    assert quality == default_model.evaluate(loans, hide=["VALUE", "MORTDUE"])
    assert "--hide: there is no column" in refusal(
        "evaluate", default_path, loans_csv, "--hide", "x"
    )


def test_balanced_draws_are_the_librarys(default_model, default_path, loans):
    table = loans.head(20)
    command = ("impute", default_path, "-", "--balanced")
    drawn = frame_of(run(*command, "--draws", 4, stdin=table.to_csv(index=False).encode()))
    for number, expected in enumerate(default_model.sample(table, 4, balanced=True), 1):
        found = drawn[drawn["draw"] == number].drop(columns="draw").reset_index(drop=True)
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert "Pass --draws" in refusal(*command)


def test_long_findings_are_wrapped_and_cut(default_model):
    groups = [{"columns": ["LOAN"] * 20, "evidence": ["JOB"], "whole": at == 0} for at in range(5)]
    console = Console(width=80, file=io.StringIO())
    print_model(console, "m.fcf", default_model.describe() | {"groups": groups}, most=8)
    shown = console.file.getvalue()
    assert "the whole table, with a share in 20 columns" in shown
    assert "LOAN; leans on JOB\n  and 3 more, which" in shown
