"""What is ambiguous or broken is named, with its row and the option that settles it."""

import csv
import gzip
import io
import json

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faircut_app.files.opening import open_table
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from tests.cli.running import QUICK, refusal, run, write

MOSCOW = "Москва"
NUMBERS = "".join(f"{number},a\n" for number in range(100, 160))


def read(content, name="table", **options):
    source = Source(name, content.encode() if isinstance(content, str) else content)
    return pl.concat(chunk.cells for chunk in open_table(source, ReadOptions(**options)).chunks())


def parquet():
    stream = io.BytesIO()
    pl.DataFrame({"size": range(100)}).write_parquet(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("size,town,size\n1,a,2\n", 'row 1: columns 1 and 3 are both named "size"'),
        ("size,town\n1,a\n\n2,b,c\n3,c\n", "row 4 has 3 cells, where the table has 2"),
        ("size,town,ok\n1,a,no\n2,b\n3,c,no\n", "row 3 has 2 cells, where the table has 3"),
        ('size,town\n1,"a\nb"\n2,"c\n3,d\n', "row 3: a quote opens here and never closes"),
        (
            "1.5,a\n2.5,b\n",
            "row 1: this looks like data, not like the columns' names. Pass --header-row 0",
        ),
        ("39,a\n50,a\n", "row 1: this looks like data"),
        (f"size,town\n{NUMBERS}12k,a\n", 'row 62, column "size": "12k" is not a number'),
        (f"size,town\n{NUMBERS}inf,a\n", 'row 62, column "size": "inf" is not a finite number'),
        (
            "day\n01/02/2024\n03/04/2024\n",
            "in rows 2 and 3. Pass --day-first or --month-first.",
        ),
        (f'size,town\n{NUMBERS}1.5,a\n2.5,a\n"3,5",a\n', "not spelled as the rest of its column"),
        ("size\ttown\n1,234\ta\n", "Pass --decimal point or --decimal comma."),
        ("size;town\n7;a\n1.234;a\n", 'row 3, column "size": the point in "1.234" may mark'),
        (f"size,town\n1,{MOSCOW}\n".encode("cp1251"), "line 2: this is not UTF-8"),
        ("size,town\n1,Zürich\n".encode() + b"2,Gen\xe8ve\n", "line 3: this is not UTF-8"),
        ('{"size": 1}\n{"size": 2,}\n', "line 2: not valid JSON"),
        ('[{"size": 1},\n {"size": 2}', "line 2: not valid JSON"),
        ('[{"size": 1}, 2]', "record 2 is not an object"),
        ('{"size": 1, "size": 2}\n', 'line 1: the key "size" stands twice'),
        ('{"size": {"0": 1}, "town": {"0": "a"}}', 'orient="records"'),
        ('{"size": 1, "town": "\\ud800"}', "half of a surrogate pair"),
        ('{"size": ' + "[" * 100_000, "nested too deeply"),
        ("", "is empty"),
        (",,\n,,\n", "is empty"),
        (gzip.compress(NUMBERS.encode())[:-9], "a gzip file that is cut off"),
        (parquet()[:-20], "cannot be read as Parquet"),
        (b"\xff\xff\xff\xff\x10\0\0\0cut", "cannot be read as Arrow"),
        (b"PK\x03\x04" + bytes(40), "not a workbook"),
        (b"\xfd7zXZ\0\0", "Unpack it"),
        (bytes(range(16)) * 40, "is not a table"),
    ],
    ids=lambda value: ascii(value)[:40] if isinstance(value, str) else None,
)
def test_a_fault_is_named_by_every_command(content, expected, constant, tmp_path):
    data = write(tmp_path / "data", content)
    for command in (
        ("train", data, "-o", tmp_path / "new.fcf", *QUICK),
        ("impute", constant, data),
        ("evaluate", constant, data),
    ):
        message = refusal(*command)
        assert message.startswith(str(data))
        assert expected in message
    assert list(tmp_path.iterdir()) == [data]


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("day\n01/02/2024\n", ["--day-first"], {"day": "2024-02-01"}),
        ("day\n01/02/2024\n", ["--month-first"], {"day": "2024-01-02"}),
        ("size;town\n1.234;a\n", ["--decimal", "comma"], {"size": 1234}),
        ("size;town\n1.234;a\n", ["--decimal", "point"], {"size": 1.234}),
        ("size\n1,5\n", ["--separator", ";"], {"size": 1.5}),
        ('size town\n2 "New York"\n', ["--separator", "space"], {"town": "New York"}),
        (f"town\n{MOSCOW}\n".encode("cp1251"), ["--encoding", "cp1251"], {"town": MOSCOW}),
        ("made,by\nsize,town\n2,a\n", ["--header-row", 2], {"size": 2}),
        ("size,town\n-,a\n", ["--missing", "-"], {"size": 1234.5}),
        ("size,town\n-999.0,a\n", ["--missing", "-999"], {"size": 1234.5}),
        ("size,town\n12k,a\n", ["--invalid", "impute"], {"size": 1234.5}),
    ],
)
def test_an_option_settles_it(content, flags, expected, constant, tmp_path):
    data = write(tmp_path / "data.csv", content)
    record = json.loads(run("impute", constant, data, "--format", "jsonl", *flags).text)
    assert record.items() >= expected.items()


def test_the_last_row_can_settle_how_the_first_is_read(constant, tmp_path, small_chunks):
    content = "size;day;town\n" + "1.234;01/02/2024;a\n" * 300 + "0,5;31/12/2024;Genève\n"
    data = write(tmp_path / "data.csv", content.encode("cp1252"))
    records = json.loads(run("impute", constant, data, "--format", "json").text)
    assert records[0] == {"size": 1234, "day": "2024-02-01", "town": "a", "ok": True}
    assert records[-1] == {"size": 0.5, "day": "2024-12-31", "town": "Genève", "ok": True}


def test_a_late_fault_has_its_own_row(constant, tmp_path, small_chunks):
    data = write(tmp_path / "data.csv", f"Title\nsize,town\n{NUMBERS * 9}\n12k,a\n")
    message = refusal("impute", constant, data, "-o", tmp_path / "out.csv")
    assert message.startswith(f'{data}, row 544, column "size": "12k" is not a number.')


def test_the_advice_on_stray_words_works_and_keeps_the_usual_markers(tmp_path):
    data = write(tmp_path / "data.csv", f"size,town\n{NUMBERS}NA,a\nn.a.,b\n")
    command = ("train", data, "-o", tmp_path / "model.fcf", *QUICK)
    assert "--missing n.a. --missing NA to read" in refusal(*command)
    assert "100 to 159" in run(*command, "--missing", "n.a.", "--missing", "NA").text


@pytest.mark.parametrize(
    ("content", "columns", "first"),
    [
        ("name\nSmith\nLee\n", ["name"], ("Smith",)),
        ("a,b\nx|y|z,w\nx|y|z,w\n", ["a", "b"], ("x|y|z", "w")),
        ("a, net;b\n1,5;2\n", ["a, net", "b"], ("1,5", "2")),
        ('a,b\n5" disk,"x"y\n3" disk,z\n', ["a", "b"], ('5" disk', '"x"y')),
        ('"a\nb",c\r\n"x\r\ny",\r\n', ["a\nb", "c"], ("x\r\ny", None)),
        ("town,2023,2024\nOslo,1,2\n", ["town", "2023", "2024"], ("Oslo", "1", "2")),
        ("0,1\n0.5,1.5\n", ["0", "1"], ("0.5", "1.5")),
        (",x\n0,a\n", ["Unnamed: 0", "x"], ("0", "a")),
        ("a,,c\nx,y,z\nx,y,z\n", ["a", "Unnamed: 1", "c"], ("x", "y", "z")),
        (
            "a,b,,\n1,2,,\n3,4,see,me\n",
            ["a", "b", "Unnamed: 2", "Unnamed: 3"],
            ("1", "2", None, None),
        ),
        ("Exported,2024-05-01,\na,b,c\n1,2,3\n", ["a", "b", "c"], ("1", "2", "3")),
        ("[id],[name]\n1,x\n", ["[id]", "[name]"], ("1", "x")),
        ("\ufeff\ufeffa,b\r\r\n1,2\r\r\n", ["a", "b"], ("1", "2")),
        ("PAR1,PAR2\n1,2\n", ["PAR1", "PAR2"], ("1", "2")),
    ],
)
def test_odd_but_honest_tables_are_read(content, columns, first):
    frame = read(content)
    assert (frame.columns, frame.row(0)) == (columns, first)


def test_a_table_without_a_header_has_the_columns_of_an_array():
    assert read("1.5,a\n2.5,b\n", header_row=0).to_dict(as_series=False) == {
        "0": ["1.5", "2.5"],
        "1": ["a", "b"],
    }


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.text('ab,;|\t"\r\n é', max_size=5)] * 3), min_size=1, max_size=8),
    st.sampled_from(",;|\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_what_the_csv_module_writes_is_read_back(rows, separator, end):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=end, quoting=csv.QUOTE_ALL)
    writer.writerows([["x", "y", "z"], *rows])
    found = read(stream.getvalue(), header_row=1).rows()
    assert found == [tuple(cell or None for cell in row) for row in rows]


def test_quoted_line_breaks_may_straddle_pieces(small_chunks):
    notes = ["line\n" * count + '"end"' for count in range(0, 600, 50)]
    assert read(pl.DataFrame({"id": "x", "note": notes}).write_csv())["note"].to_list() == notes


def test_a_workbook_keeps_every_digit_beside_text_and_offers_its_sheets(constant, tmp_path):
    book = openpyxl.Workbook()
    for sheet, sizes in (
        (book.active, [1, 2]),
        (book.create_sheet("More"), [1.234e-12, "NA", 1.234]),
    ):
        for row in [["size", "town"], *([size, "a"] for size in sizes)]:
            sheet.append(row)
    book.save(data := tmp_path / "book.xlsx")
    assert '"Sheet" was read. See --sheet.' in run("impute", constant, data).said
    result = run(
        "impute", constant, data, "--sheet", "More", "--format", "json", "--decimal", "comma"
    )
    assert [row["size"] for row in json.loads(result.text)] == [1.234e-12, 1234.5, 1.234]
    assert 'no sheet "Less". It has "Sheet", "More"' in refusal(
        "impute", constant, data, "--sheet", "Less"
    )
    assert "other sheets" in refusal("impute", constant, data, "-o", data)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("town,size\na,1\nb,2\nTotal,3\n", "Row 4 looks like totals"),
        ("Ann,Paris\nBo,Paris\n", "pass --header-row 0"),
        ("1,2,3\n4,5,6\n", "pass --header-row 0"),
        ("Sales\nsize,town\n1,a\n2,b\n", "Row 2 was taken as the header"),
        ("size,town\n1,5,a\n2,5,b\n", "the first column is taken as an index"),
        ("size,town\n1,Genève\n".encode("cp1252"), "read as Windows-1252"),
    ],
)
def test_what_is_assumed_is_said(content, notice, tmp_path):
    data = write(tmp_path / "data.csv", content)
    assert notice in run("train", data, "-o", tmp_path / "m.fcf", *QUICK).said


def test_a_long_json_text_may_straddle_blocks(small_chunks):
    note = 'a "quoted" \\ text ' * 60
    assert read(json.dumps([{"note": note}] * 3))["note"].to_list() == [note] * 3
