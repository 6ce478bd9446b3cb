"""Aligned text, the files of statistical packages, and formats that are only named."""

import json
import os
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

from tests.cli.running import QUICK, refusal, run, trained, write

SURVEY = pd.DataFrame({"sex": [1.0, 2, 1, 2], "mood": [1.0, 3, 5, 3], "age": [40.0, None, 40, 40]})
LABELS = {"sex": {1: "male", 2: "female"}, "mood": {1: "bad", 5: "good"}}


def records(model, data, *flags):
    return json.loads(run("impute", model, data, "--format", "json", *flags).text)


def model_of(data, *flags):
    run("train", data, "-o", model := data.with_name("m.fcf"), *QUICK, *flags)
    return model


@pytest.mark.parametrize(
    "text",
    [
        '  34.6   6   ?      "a b"\n   9.5   8   118.5\t"c"\n',
        "34.6 6 ? 1\n9.5 8 118.5 2\n",
        "   34.6    6    ?   a\r\n    9.5    8    118.5   b\r\n",
    ],
)
def test_columns_apart_by_spaces_keep_their_spaces(text, tmp_path):
    model = trained(tmp_path, text, "--header-row", 0)
    result = run("impute", model, tmp_path / "training.csv")
    assert result.text == text.replace("?", "118.5")
    assert "Runs of spaces" in result.said


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("size town ok\n", "{size} Bern no\n"),
        ('"size" "town" "ok"\n', '"{number}" {size} "New York" "no"\n'),
        ("# Sizes, as measured\n# by the town\nsize   town   ok\n", "{size}   Bern   no\n"),
        ("Sizes\nBern, Switzerland\n size  n  m\n (cm)\n", " {size}   2   3\n"),
    ],
)
def test_spaces_are_found_below_a_header_and_a_title(top, row, constant):
    def text(last):
        sizes = enumerate([*range(30), last], 1)
        return top + "".join(row.format(number=number, size=size) for number, size in sizes)

    result = run("impute", constant, "-", "--column", "size", stdin=text("NA").encode())
    assert result.text.split() == text(1234.5).split()


@pytest.mark.parametrize(
    ("name", "cell"), [("full name", "Ann Lee"), ("street", "12 High Street"), ("at home", "1 a b")]
)
def test_words_with_spaces_are_one_column(name, cell, tmp_path):
    model = trained(tmp_path, f"{name}\n" + f"{cell}\n" * 20)
    assert records(model, tmp_path / "training.csv") == [{name: cell}] * 20


def test_statas_narrow_numbers_keep_their_digits(tmp_path):
    table = pd.DataFrame({"length": [5.1, None]}, dtype="float32")
    table.to_stata(data := tmp_path / "in.dta", write_index=False)
    assert run("impute", model_of(data), data).text == "length\n5.1\n5.1\n"


@pytest.mark.parametrize("format", ["dta", "sav"])
def test_value_labels_are_read_where_every_value_has_one(format, tmp_path):
    save = getattr(pyreadstat, f"write_{format}")
    data = tmp_path / "survey"
    save(SURVEY, str(data), variable_value_labels=LABELS, column_labels={"age": "Age in years"})
    assert records(model_of(data), data)[1] == {"sex": "female", "mood": 3, "age": 40}
    model = model_of(data, "--kind", "mood=category", "--kind", "sex=integer")
    assert [(x["sex"], x["mood"]) for x in records(model, data)[:2]] == [(1, "bad"), (2, "3")]
    assert "ends in .parquet" in refusal("impute", model, data, "-o", tmp_path / f"out.{format}")
    assert "lose the input's labels" in refusal("impute", model, data, "-o", data)
    run("impute", model, data, "-o", filled := tmp_path / "out.parquet")
    assert pq.read_schema(filled).field("age").metadata == {b"label": b"Age in years"}


def test_declared_gaps_are_gaps(tmp_path):
    spss, stata = tmp_path / "survey.sav", tmp_path / "survey.dta"
    pyreadstat.write_sav(
        SURVEY.fillna(99),
        str(spss),
        missing_ranges={"age": [99]},
        variable_value_labels={"age": {99: "refused"}},
        row_compress=True,
    )
    ages = SURVEY.assign(age=[40, "a", 40, 40])
    pyreadstat.write_dta(ages, str(stata), missing_user_values={"age": ["a"]})
    for data in (spss, stata):
        assert [record["age"] for record in records(model_of(data), data)] == [40] * 4


@pytest.mark.parametrize("format", ["xport", "por", "dta", "sav"])
def test_a_long_statistical_file_is_read_in_chunks(format, tmp_path, small_chunks):
    table = pd.DataFrame({"N": range(296), "SIZE": [None] * 200 + [2.5] * 96, "TOWN": "x"})
    getattr(pyreadstat, f"write_{format}")(table, str(data := tmp_path / "data"))
    assert records(model_of(data), data) == table.fillna(2.5).to_dict("records")
    write(data, data.read_bytes()[:300])
    assert "Write it again" in refusal("train", data, "-o", tmp_path / "cut.fcf")


def test_a_statistical_file_is_read_from_standard_input(tmp_path):
    SURVEY.to_stata(data := tmp_path / "survey.dta", write_index=False)
    model = model_of(data)
    assert (
        run("impute", model, "-", stdin=data.read_bytes()).text == run("impute", model, data).text
    )


@pytest.mark.parametrize("module", [None, ModuleType("pyreadstat")], ids=["absent", "too old"])
def test_without_the_extra_it_is_named(module, constant, tmp_path, monkeypatch):
    SURVEY.to_stata(data := tmp_path / "survey.dta", version=114)
    monkeypatch.setitem(sys.modules, "pyreadstat", module)
    assert "a file of Stata, which needs an extra" in refusal("impute", constant, data)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("% made up\n@relation demo\n@attribute a numeric\n@data\n1\n", "Weka ARFF.*as CSV"),
        (b"RDX3\nX\n\0\0\0\3", "R data file.*write.csv"),
        (pickle.dumps([1]), "pickle.*to_parquet"),
        (b"SQLite format 3\0" + bytes(99), "SQLite database.*as CSV"),
        ("<html><table></table></html>", "HTML or XML.*as xlsx"),
    ],
)
def test_a_known_format_is_named_with_what_to_export(content, expected, constant, tmp_path):
    assert re.search(expected, refusal("impute", constant, write(tmp_path / "data.csv", content)))


def test_numbers_stored_as_text_come_out_in_one_type(tmp_path):
    book = openpyxl.Workbook()
    for row in [["age", "income"], [47, "2,422.44"], [21, None], [30, "2,422.44"]]:
        book.active.append(row)
    book.save(data := tmp_path / "in.xlsx")
    model = model_of(data)
    assert [record["income"] for record in records(model, data)] == [2422.44] * 3
    run("impute", model, data, "-o", data)
    incomes = [income for _, income in openpyxl.load_workbook(data).active.values]
    assert incomes[1:] == ["2,422.44", "2422.44", "2,422.44"]


def test_a_label_that_codes_share_is_told_apart(tmp_path):
    labels = {"sex": {1: "other", 2: "other"}}
    pyreadstat.write_sav(SURVEY, str(data := tmp_path / "in.sav"), variable_value_labels=labels)
    found = records(model_of(data, "--encoding", "utf-8"), data)
    assert [record["sex"] for record in found[:2]] == ["other (1)", "other (2)"]


def test_what_a_workbook_cannot_be_or_hold_is_named(constant, tmp_path):
    openpyxl.Workbook().save(empty := tmp_path / "empty.xlsx")
    assert "is empty" in refusal("impute", constant, empty)
    long = f"size,note\n1,{'x' * 40_000}\n".encode()
    assert "Row 2 has a text longer" in refusal("impute", constant, "-", "-o", empty, stdin=long)


def test_a_named_pipe_is_read(constant, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pipe.write_text, "size,town\n,x\n")
        assert records(constant, pipe)[0]["size"] == 1234.5
