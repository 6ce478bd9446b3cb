"""`train`, and what `inspect` and `evaluate` say of its model."""

import io
import json

import pytest
from rich.console import Console

import faircut
from faircut_app.cli import report
from tests.cli.running import QUICK, refusal, run, trained, write
from tests.tables import make_loans


def described(model):
    return json.loads(run("inspect", model, "--json").text)


def line_of(name, text, occurrence=0):
    return [line.split() for line in text.splitlines() if line.startswith(f"{name} ")][occurrence]


def test_the_command_writes_the_library_s_file(loans_csv, default_path, tmp_path):
    run(
        "train",
        loans_csv,
        "-o",
        model := tmp_path / "new" / "loans.fcf",
        "--trees",
        8,
        "--threads",
        2,
    )
    assert model.read_bytes() == default_path.read_bytes()


def test_every_option_reaches_the_library(loans, loans_csv, tmp_path):
    flags = "--preset paper-small --seed 3 --target bad --ignore CLNO --ignore NINQ"
    flags += " --kind DEROG=category --missing 1100"
    settings = "--set trees=3 --set max-depth=4 --set min_gain=.1 --set weigh_by_rows=False"
    run("train", loans_csv, "-o", model := tmp_path / "m.fcf", *flags.split(), *settings.split())
    expected = faircut.train(
        loans.assign(DEROG=loans["DEROG"].map(str, na_action="ignore")),
        "paper-small",
        seed=3,
        target="BAD",
        ignore=["CLNO", "NINQ"],
        missing=["1100"],
        trees=3,
        max_depth=4,
        min_gain=0.1,
        weigh_by_rows=False,
    )
    assert described(model) == expected.describe()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--preset best", "Use one of default, fast, accurate"),
        ("--set leaves=3", "has no parameter 'leaves'. It has trees"),
        ("--set trees=many", "trees must be a whole number"),
        ("--set trees", "as in trees=64"),
        ("--trees 0", "trees must be a whole number"),
        ("--kind JOB", "as in JOB=category"),
        ("--kind JOB=text", "Use one of number, integer"),
        ("--kind JOB=number", 'column "JOB"'),
        ("--target GOOD", '--target: there is no column "GOOD"'),
        ("--ignore GOOD", '--ignore: there is no column "GOOD"'),
        ("--separator ab", "takes one mark"),
        ("--encoding klingon", "is not an encoding"),
        ("--header-row 9999", "no column names stand here"),
    ],
)
def test_a_wrong_option_is_named(flags, expected, loans_csv, tmp_path):
    message = refusal(
        "train", loans_csv, "-o", tmp_path / "m.fcf", "--preset", "paper-mid", *flags.split()
    )
    assert expected in message
    assert not list(tmp_path.iterdir())


def test_wrong_paths_are_named(loans_csv, tmp_path):
    model = tmp_path / "m.fcf"
    assert "does not exist" in refusal("train", tmp_path / "none.csv", "-o", model, *QUICK)
    assert "is a folder" in refusal("train", tmp_path, "-o", model, *QUICK)
    assert "is a folder" in refusal("train", loans_csv, "-o", tmp_path, *QUICK)
    assert "is not a folder" in refusal("train", loans_csv, "-o", loans_csv / "m.fcf", *QUICK)
    assert "names the model to write" in refusal("train", loans_csv, "-o", loans_csv, *QUICK)
    assert "no rows of data" in refusal("train", "-", "-o", model, *QUICK, stdin=b"a,b\n,\n")


@pytest.mark.parametrize(
    "damage",
    [
        None,
        lambda data: b"",
        lambda data: data[:-99],
        lambda data: data[:999] + b"?!" + data[1001:],
    ],
)
def test_a_bad_model_file_is_named_by_every_command(damage, loans_path, loans_csv, tmp_path):
    model = tmp_path / "bad.fcf"
    if damage:
        write(model, damage(loans_path.read_bytes()))
    for command in (
        ["inspect"],
        ["evaluate", loans_csv],
        ["impute", loans_csv, "-o", tmp_path / "out"],
    ):
        assert f"{model} cannot be loaded" in refusal(command[0], model, *command[1:])
    assert not (tmp_path / "out").exists()


def test_the_summary_says_what_each_column_was_taken_for(tmp_path):
    rows = "".join(
        f"u{n},{n / 4},{n},{'NA' if n < 3 else n % 2 == 0},0{n % 3},2024-01-{n % 9 + 1:02},\n"
        for n in range(60)
    )
    data = write(tmp_path / "data.csv", f"id,rate,count,ok,code,day,none\n{rows}")
    result = run("train", data, "-o", tmp_path / "m.fcf", *QUICK)
    assert line_of("rate", result.text) == ["rate", "number", "0", "to", "14.75"]
    assert line_of("ok", result.text)[1:3] == ["boolean", "5.0%"]
    assert line_of("code", result.text) == ["code", "category", "3:", "00,", "01,", "02"]
    assert line_of("day", result.text) == ["day", "date", "2024-01-01", "to", "2024-01-09"]
    assert "identifier:" in line_of("id", result.text)
    for notice in (
        '"NA" was read as a gap in 3 cells',
        'never filled: "id"',
        'No value is known in "none"',
        'Dates in "day"',
    ):
        assert notice in result.said


def test_inspect_shows_the_stored_quality(default_model, default_path):
    description, text = default_model.describe(), run("inspect", default_path).text
    assert described(default_path) == description
    assert f"version {default_model.version}" in text
    assert "trees=8" in text
    found = {entry["name"]: entry for entry in description["quality"]["columns"]}
    job, value = found["JOB"], found["VALUE"]
    assert line_of("JOB", text, 1)[1:3] == [f"{job['error']:.1%}", f"{job['baseline']:.1%}"]
    assert line_of("VALUE", text, 1)[1::4] == [f"{value['error']:,.0f}", f"{value['coverage']:.0%}"]


def test_a_table_too_small_to_measure_says_so(tmp_path):
    model = trained(tmp_path, "a,b\n1,2\n3,4\n")
    assert "Quality is not measured" in run("inspect", model).text
    assert "Quality is not measured" in run("evaluate", model, tmp_path / "training.csv").text


def test_evaluate_measures_new_data_as_the_library_does(default_model, default_path, tmp_path):
    new = make_loans(300, seed=5)
    new.to_csv(data := tmp_path / "new.csv", sep=";", decimal=",", index=False)
    quality = json.loads(run("evaluate", default_path, data, "--json", "--seed", 2).text)
    assert quality == default_model.evaluate(new, seed=2)
    text = run("evaluate", default_path, data).text
    assert "on 300 rows" in text
    assert int(line_of("MORTDUE", text)[3].rstrip("%")) > 20


def test_users_text_is_shown_as_text_within_80_columns(tmp_path):
    name, level = "[bold]\x1b[31m" + "長" * 60, "\x1b]0;title\x07:smile:"
    rows = "".join(f"{level}{n % 40},{n * 1e298},2024-01-01T00:00:00.{n:09}Z\n" for n in range(400))
    model = trained(tmp_path, f"{name},x,when\n{rows}")
    console = Console(width=80, file=io.StringIO())
    report.print_model(console, "m.fcf", described(model))
    shown = console.file.getvalue()
    assert "[bold]\\x1b[...長" in shown
    assert "40: \\x1b]0;title\\x07:smile:0" in shown
    assert not set(shown) & set("\x1b\x07…")
    assert "\x1b" not in run("impute", model, "-", stdin=b"\x1b[2J\n1\n", status=1).said


def test_a_column_of_numbers_and_many_words_is_pointed_out(tmp_path):
    cells = "".join(f"{n}\n" if n % 4 else f"about {n}\n" for n in range(1, 30))
    data = write(tmp_path / "data.csv", f"my size\n{cells * 2}")
    said = run("train", data, "-o", tmp_path / "m.fcf", *QUICK).said
    assert "but for words in rows 5, 9, 13" in said
    assert "--kind 'my size=number'" in said


def test_a_spreadsheets_day_numbers_are_pointed_out(tmp_path):
    rows = "".join(f"{45000 + n},{45000 + 2 * n},{n}\n" for n in range(30))
    data = write(tmp_path / "data.csv", f"OrderDate,updated salary,days to date\n{rows}")
    command = ("train", data, "-o", tmp_path / "m.fcf", *QUICK)
    assert 'day numbers: "OrderDate". To' in run(*command).said
    assert "Format the cells as dates" in refusal(*command, "--kind", "OrderDate=date")


def test_rough_figures_are_called_so(tmp_path):
    model = trained(tmp_path, make_loans(150).to_csv(index=False))
    assert "Every column had under 100 different cells" in run("inspect", model).text
