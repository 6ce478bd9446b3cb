"""`impute` gives the library's values, intervals and draws, and says what it did."""

import io
import json
import re

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from faircut_app.files.filling import filler as filling
from faircut_app.files.formats.delimited import reader as delimited
from tests.cli.running import refusal, run, trained, write


@pytest.fixture(scope="module")
def table(loans):
    return pl.from_pandas(loans.head(60))


@pytest.fixture
def impute(table, default_path, monkeypatch):
    """Runs on `table` as CSV, in several chunks, and reads the output back."""
    monkeypatch.setattr(delimited, "CHUNK_CHARACTERS", 1500)
    monkeypatch.setattr(delimited, "CHUNK_ROWS", 1)
    monkeypatch.setattr(filling, "rows_in_chunk", lambda _: 10)

    def impute(*flags):
        result = run("impute", default_path, "-", *flags, stdin=table.write_csv().encode())
        return pl.read_csv(io.BytesIO(result.data), infer_schema_length=None)

    return impute


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_dtypes=False, check_exact=True)


def test_values_are_the_library_s_and_marks_flag_the_gaps(impute, table, default_model):
    found = impute("--mark")
    assert_same(found.select(table.columns), default_model.impute(table))
    assert_same(found.drop(table.columns), table.select(pl.all().is_null().name.suffix("_imputed")))


def test_only_the_named_columns_are_filled(impute, table, default_model):
    filled = table.with_columns(default_model.impute(table)["JOB"])
    assert_same(
        impute("--column", "job", "--mark"), filled.with_columns(JOB_imputed=table["JOB"].is_null())
    )


def test_intervals_are_the_library_s(impute, table, default_model):
    found, numbers = impute("--interval", 0.8), table.drop("JOB", "REASON").columns
    assert found.width == table.width + 2 * len(numbers)
    for end, expected in zip(("lower", "upper"), default_model.intervals(table, 0.8), strict=True):
        ends = found.select(pl.col(f"{name}_{end}").alias(name) for name in numbers)
        assert_same(ends, expected.select(numbers))


def test_probabilities_are_the_library_s(impute, table, default_model):
    expected = default_model.probabilities(table, "JOB").select(pl.all().name.prefix("JOB="))
    assert_same(impute("--probabilities", "JOB").drop(table.columns), expected)


def test_draws_are_the_library_s_whatever_the_pieces(impute, table, default_model):
    found = impute("--draws", 3, "--seed", 7)
    assert found["draw"].to_list() == [1, 2, 3] * len(table)
    for draw, expected in enumerate(default_model.sample(table, 3, seed=7), 1):
        assert_same(found.filter(draw=draw).drop("draw"), expected)


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet", "xlsx"])
def test_added_columns_reach_every_format(format, default_path, tmp_path):
    flags = ["--mark", "--interval", 0.9, "--probabilities", "JOB", "--draws", 2]
    data = write(tmp_path / "in.jsonl", '{"LOAN": 9000}\n')
    run("impute", default_path, data, "-o", first := tmp_path / f"first.{format}", *flags)
    found, expected = (
        [json.loads(line) for line in run("impute", default_path, *more).text.splitlines()]
        for more in ((first, "--format", "jsonl"), (data, *flags))
    )
    assert [list(record) for record in found] == [list(record) for record in expected]
    for name in ("VALUE", "VALUE_lower", "JOB=Office", "draw"):
        assert [float(record[name]) for record in found] == [record[name] for record in expected]


def test_mistakes_are_named(default_path, loans_csv, tmp_path):
    def refused(*flags, data=loans_csv, model=default_path):
        return refusal("impute", model, data, *flags)

    assert "between 0 and 1" in refused("--interval", 90)
    assert '--column: there is no column "WAGE"' in refused("--column", "WAGE")
    assert "have intervals" in refused("--probabilities", "VALUE")
    assert "would overwrite the model" in refused("-o", default_path)
    assert "ends in .xlsx" in refused("-o", tmp_path / "out.xls")
    assert 'none of the model\'s columns. It has "a", "b"' in refused(
        data=write(tmp_path / "other", "a,b\n1,2\n")
    )
    marked = write(tmp_path / "marked", "LOAN,LOAN_imputed\n1,2\n")
    assert 'already has a column "LOAN_imputed"' in refused("--mark", data=marked)
    paper = trained(tmp_path, loans_csv.read_text())
    for flags in (("--interval", 0.9), ("--draws", 2)):
        assert "Train with the default preset" in refused(*flags, model=paper)


def test_warnings_name_their_columns_and_rows(loans_path):
    result = run("impute", loans_path, "-", stdin=b"LOAN,JOB\n9000,Office\n\n1,Pilot\n9000,Poet\n")
    assert re.search(r'2 cells with a category .* "JOB" \(first in row 4\)', result.said)
    assert '1 cell with a value outside the training range, kept as it is: "LOAN"' in result.said
    assert 'lacks "BAD", "MORTDUE"' in result.said
    assert result.said.endswith("Filled 33 gaps in 3 rows.\n")
    assert [line.split(",")[1] for line in result.text.splitlines()] == [
        "JOB",
        "Office",
        "Pilot",
        "Poet",
    ]


def test_a_target_is_passed_through_and_never_filled(loans_csv, tmp_path):
    model = trained(tmp_path, loans_csv.read_text(), "--target", "BAD")
    lines = run("impute", model, "-", stdin=b"BAD,LOAN\n,9000\n0,9000\n1,9000\nodd,9000\n").text
    labels, rest = zip(*(line.split(",", 1) for line in lines.splitlines()[1:]), strict=True)
    assert (labels, len(set(rest))) == (("", "0", "1", "odd"), 1)


def column(*cells):
    return "x,y\n" + "".join(f"{cell},{at % 2}\n" for at, cell in enumerate(cells))


BIG = 2**63 + 11
NANOSECONDS = "2024-01-01T00:00:00.123456789Z"


@pytest.mark.parametrize(
    ("training", "given", "expected"),
    [
        pytest.param(column("", "", ""), "", {""}, id="all gaps"),
        pytest.param(column(7.25, 7.25, 7.25), "", {"7.25"}, id="constant"),
        pytest.param(column("", 3, "", ""), "", {"3"}, id="known once"),
        pytest.param(column("", 3, "", 8), "", {"3", "8"}, id="known twice"),
        pytest.param(column("a"), "", {"a"}, id="one row"),
        pytest.param(column("None", "None", "NA"), "NA", {"None"}, id="None is text"),
        pytest.param(column("007", "007"), "", {"007"}, id="a code"),
        pytest.param(column("a", "b"), "new", {"new"}, id="unseen"),
        pytest.param(
            column("caf\u00e9", "caf\u00e9", "cafe\u0301"), "", {"caf\u00e9"}, id="two forms"
        ),
        pytest.param(column(1, 2, 4), "", {"1", "2", "3", "4"}, id="integers"),
        pytest.param(column(1e300, 1e300), "", {"1e+300"}, id="huge"),
        pytest.param(column(1e-300, 3e-300), "", {"1e-300", "3e-300"}, id="tiny"),
        pytest.param(
            column(BIG, BIG + 1, BIG + 2), "", {str(BIG + n) for n in range(3)}, id="last digits"
        ),
        pytest.param(column(1, 2, 4), str(BIG), {str(BIG)}, id="past 2^53"),
        pytest.param(column(NANOSECONDS, NANOSECONDS), "", {NANOSECONDS}, id="nanoseconds"),
    ],
)
def test_awkward_columns(training, given, expected, tmp_path):
    model, data = trained(tmp_path, training), write(tmp_path / "in.csv", column(given))
    assert run("impute", model, data).text.splitlines()[1].split(",")[0] in expected
    record = json.loads(run("impute", model, data, "--format", "jsonl").text)
    assert ("" if record["x"] is None else str(record["x"])) in expected


def test_tied_categories_give_one_answer_and_5000_levels_are_modelled(tmp_path):
    model = trained(tmp_path, "x\na\nb\n")
    assert len(set(run("impute", model, "-", stdin=b"x\n" + b'""\n' * 9).text.split()[1:])) == 1
    levels = [f"k{number}" for number in range(5000)]
    model = trained(tmp_path, column(*levels, *levels))
    assert run("impute", model, "-", stdin=b"y\n1\n").text.split(",")[-1].strip() in levels


def test_more_columns_than_rows_and_exact_copies(tmp_path):
    names = ",".join(f"c{number}" for number in range(40))
    model = trained(
        tmp_path, f"{names}\n" + "".join(",".join([cell] * 40) + "\n" for cell in "159")
    )
    _, *filled = run("impute", model, "-", stdin=b"c3\n9\n").text.splitlines()[1].split(",")
    assert len(filled) == 39
    assert len(set(filled)) == 1
    assert 1 <= int(filled[0]) <= 9
