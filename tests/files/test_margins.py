"""More header rows, totals and footnotes are passed through, and no record is taken for them."""

import json

import openpyxl
import pytest

from tests.cli.running import QUICK, refusal, run, write

HEADER = "name,town,size,staff\n"
RECORDS = "".join(f"shop {n},x,{10 * n},{n}\n" for n in range(1, 9))  # they add up to 360 and 36
LONG = RECORDS * 40
FLAGS = ("--column", "size", "--column", "town")
GAP, FILLED = "new,,,\n", "new,Zürich,1234.5,\n"


def impute(model, text, *flags):
    return run("impute", model, "-", *FLAGS, *flags, stdin=text.encode())


@pytest.mark.parametrize(
    "rows",
    [
        'Name,,How large is it?,Who works there?\n"{""Id"":1}",,"{""Id"":3}","{""Id"":4}"\n',
        ",,m²,people\n",
        ",,(m²),\n",
        ",,Size,\n",
        "-,,$,-\n",
        ",x,Open-Ended Response,\n",
        "Total,,360,36\n",
    ],
)
def test_rows_below_the_header_are_passed_through(rows, constant):
    result = impute(constant, HEADER + rows + GAP + RECORDS)
    assert result.text == HEADER + rows + FILLED + RECORDS
    assert "--skip-rows 0" in result.said


@pytest.mark.parametrize(
    ("records", "rows"),
    [
        (RECORDS, "Total,,360,36\n"),
        (RECORDS, "Gesamt:,,,36\n"),
        (RECORDS, ",,360,36\n"),
        (RECORDS, "World,,360.1,36\n"),
        (RECORDS, "All shops,,,36\n"),
        (LONG, 'Total 2024,,"14,400",1440\n'),
        (LONG, ",,14400,1440\n"),
        (RECORDS, "Total,,360,36\nAverage,,45,4.5\n"),
        (RECORDS, "\nAverage,,45,4.5\n"),
        (LONG, "Grand total,,14400,\n,,,\nSource: the census\n* provisional,,,\n"),
        (RECORDS, "\nFigures are rounded to tens.\n:,not available\n"),
        (RECORDS, "Extracted on 3 May from the register,,,\n"),
        (RECORDS, "\n(9 rows affected)\n"),
    ],
    ids=lambda text: text[:20],
)
def test_totals_and_notes_are_passed_through(records, rows, constant, small_chunks):
    result = impute(constant, HEADER + GAP + records + rows)
    assert result.text == HEADER + FILLED + records + rows
    assert "--skip-footer 0" in result.said


@pytest.mark.parametrize(
    "row",
    [
        "Ann,,NA,unknown\n",
        "Bo,,,\n",
        "Bosnia and Herzegovina,,,\n",
        "Total Recall,,70,5\n",
        "All Saints,,70,5\n",
        "Max,,70,5\n",
        "giant,,9000,900\n",
        "chance,,70,36\n",
        ",,70,5\n",
        "*NSYNC,,70,5\n",
    ],
)
def test_an_odd_record_is_a_record_at_either_end(row, constant):
    for text in (HEADER + row + RECORDS, HEADER + RECORDS + row):
        result = impute(constant, text)
        assert "Zürich" in result.text
        assert "--skip" not in result.said


def test_total_is_a_record_where_it_is_a_category(constant):
    result = impute(constant, HEADER + "Total,,3,1\nmen,x,1,1\nTotal,,4,2\n")
    assert result.text.count("Zürich") == 2


def test_the_options_overrule_it(constant):
    text = HEADER + "Total,,1,1\n" + RECORDS + "Sum,,1,1\n"
    assert impute(constant, text, "--skip-rows", 0, "--skip-footer", 0).text.count("Zürich") == 2
    text = HEADER + GAP + "\n" + GAP + GAP + GAP
    result = impute(constant, text, "--skip-rows", 2, "--skip-footer", 1)
    assert result.text == HEADER + GAP + "\n" + GAP + FILLED + GAP
    assert "too few rows" in refusal(
        "impute", constant, "-", "--skip-footer", 5, stdin=text.encode()
    )


def test_another_format_gets_them_if_it_can_and_else_that_is_said(constant, tmp_path):
    text = HEADER + ",,m²,people\n" + RECORDS + "Total,,360,36\n"
    assert impute(constant, text, "--format", "tsv").text == text.replace(",", "\t")
    result = impute(constant, text, "--format", "json")
    assert len(json.loads(result.text)) == 8
    assert "JSON has no place for the 2 rows that are not records" in result.said


def test_a_statistics_offices_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Summary"
    book.active.append(["Employment by region", "updated in May"])
    records = [[f"region {n}", ":" if n == 3 else 50.5 + n, 60.5 + n] for n in range(30)]
    rows = [["Employment", None, None], [None] * 3, ["GEO", "2020", "2021"], *records]
    rows += [[None] * 3, ["Special value", None, None], [":", "not available", None]]
    sheet = book.create_sheet("Sheet 1")
    for row in rows:
        sheet.append(row)
    book.save(data := tmp_path / "office.xlsx")
    command = ("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    assert "--missing :" in refusal(*command)
    result = run(*command, "--missing", ":")
    assert "trained on 30 rows" in result.text
    assert '"Sheet 1" was read' in result.said
    run("impute", model, data, "-o", filled := tmp_path / "filled.xlsx")
    found = [list(row) for row in openpyxl.load_workbook(filled).active.values]
    records[3][1] = pytest.approx(65, abs=15)
    assert found == rows


def test_margins_are_left_out_of_training(tmp_path):
    text = HEADER + "Name,Town,How large?,How many?\n" + RECORDS + "Total,,360,36\n"
    result = run("train", write(tmp_path / "in.csv", text), "-o", tmp_path / "m.fcf", *QUICK)
    assert "trained on 8 rows" in result.text
    assert "10 to 80" in result.text
