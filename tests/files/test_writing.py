"""Output keeps the input's dialect and known text, and appears whole or not at all."""

import gzip
import json
import os
import resource
import stat
from datetime import datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from faircut_app.files.output import open_output
from tests.cli.running import refusal, run, trained, write

ALL = ("--column", "size", "--column", "town")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("id,size,town\n007,1.50,\n008,NA,x\n", "id,size,town\n007,1.50,Zürich\n008,1234.5,x\n"),
        (
            "sep=;\r\nsize;town\r\n1.000,50;\r\n;x\r\n",
            "sep=;\r\nsize;town\r\n1.000,50;Zürich\r\n1234,5;x\r\n",
        ),
        ('size,town\n"1,5",\n,x\n', 'size,town\n"1,5",Zürich\n"1234,5",x\n'),
        ('"size","town"\n1,"x"\n2,NA\n', '"size","town"\n1,"x"\n2,"Zürich"\n'),
        ("size, town\n1,  x \n2, \n", "size, town\n1,  x \n2, Zürich\n"),
        (
            "Sales\n\n,SIZE\ttown".replace(",", "\t") + "\n0\t\tx\n",
            "Sales\n\n\tSIZE\ttown\n0\t1234.5\tx\n",
        ),
        ("size;note\r0,5;a\r", "size;note;town\r0,5;a;Zürich\r"),
        ("town;rate\nx;\n", "town;rate;size\nx;;1234.5\n"),
        ("size\n1\n\n2\n", "size,town\n1,Zürich\n1234.5,Zürich\n2,Zürich\n"),
        ("size,town\n", "size,town\n"),
        ("size,town\n,\n", "size,town\n1234.5,Zürich\n"),
        (
            '{"id":[1.0],"size":1.50,"n":18446744073709551617}\n{"town":null,"size":"2"}\n{}\n',
            '{"id":[1.0],"size":1.50,"n":18446744073709551617,"town":"Zürich"}\n'
            '{"town":"Zürich","size":"2"}\n{"size":1234.5,"town":"Zürich"}\n',
        ),
        ('{"":1,"size":2}', '{"":1,"size":2,"town":"Zürich"}\n'),
        ("[]", "[]\n"),
        ("size,town\n$2.50,x\n($3.00),x\n,x\n", "size,town\n$2.50,x\n($3.00),x\n$1234.5,x\n"),
    ],
)
def test_only_the_gaps_change(given, expected, constant):
    assert run("impute", constant, "-", *ALL, stdin=given.encode()).text == expected


@pytest.mark.parametrize(
    ("known", "filled"),
    [
        ("31/12/2024,No", "01/02/2024,Yes"),
        ("12/31/2024,FALSE", "02/01/2024,TRUE"),
        ("9 Jan 2024,0", "1 Feb 2024,1"),
    ],
)
def test_dates_and_booleans_are_spelled_like_their_column(known, filled, constant):
    given = f"day,ok,size,town\n{known},1,x\n,,1,x\n"
    assert run("impute", constant, "-", stdin=given.encode()).text.endswith(f"\n{filled},1,x\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_is_kept(encoding, constant, small_chunks):
    given = "size,town\n" + "1,Genève\n2,\n" * 200
    written = run("impute", constant, "-", *ALL, stdin=given.encode(encoding)).data
    assert written == given.replace("2,\n", "2,Zürich\n").encode(encoding)


def test_a_fill_that_the_encoding_lacks_is_refused(tmp_path):
    model = trained(tmp_path, "size,town\n1,東京\n")
    given = "size,town\n1,Genève\n2,\n".encode("cp1252")
    assert "Save it as UTF-8" in refusal("impute", model, "-", stdin=given)


@pytest.mark.parametrize(
    ("choice", "sizes"), [("auto", "1 1234.5 2"), ("fill", "1 1234.5 2 1234.5"), ("skip", "1 2")]
)
def test_rows_of_bare_separators(choice, sizes, constant):
    given = b"size,town\n1,x\n,\n\n2,x\n,\n"
    result = run("impute", constant, "-", "--empty-rows", choice, stdin=given)
    assert [line.split(",")[0] for line in result.text.splitlines()[1:]] == sizes.split()
    assert ("--empty-rows" in result.said) == (choice == "auto")


def test_text_in_a_workbook_stays_text_and_numbers_keep_their_digits(tmp_path):
    texts = ["=1+1", "{=A1}", "+1", "@x", "https://example.com", "<r>x</r>", "007"]
    model = trained(tmp_path, "size,=town\n1.5,=cmd()\n")
    frame = pl.DataFrame({"=town": [*texts, None], "size": 0.1 + 0.2, "id": 2**53 + 1})
    frame.write_parquet(tmp_path / "in.parquet")
    run("impute", model, tmp_path / "in.parquet", "-o", tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    found = [(cell.value, cell.data_type, cell.hyperlink) for cell in sheet["A"]]
    assert found == [(text, "s", None) for text in ["=town", *texts, "=cmd()"]]
    assert (sheet["B2"].value, sheet["C2"].value) == (0.1 + 0.2, "9007199254740993")


def test_a_workbook_keeps_its_title_and_its_cells_types(constant, tmp_path):
    rows = [
        ("Sales", None, None, None),
        ("size", "town", "day", "ok"),
        ("5", 7, datetime(2020, 1, 1), "no"),
    ]
    book = openpyxl.Workbook()
    for row in [*rows, (1, None, None, None)]:
        book.active.append(row)
    book.save(path := tmp_path / "book.xlsx")
    run("impute", constant, path, "-o", path)
    filled = (1, "Zürich", datetime(2024, 2, 1), "yes")
    assert list(openpyxl.load_workbook(path).active.values) == [*rows, filled]


def test_columns_that_the_model_does_not_know_pass_through_with_their_types(constant, tmp_path):
    table = pa.table(
        {
            "size": pa.array([0.1, None], pa.float32()),
            "money": [Decimal("1.10"), None],
            "tags": [["a"], []],
            "when": pa.array([1_700_000_000_123_456_789, None], pa.timestamp("ns", "Europe/Paris")),
            "id": pa.array([2**64 - 1, 0], pa.uint64()),
        }
    )
    pq.write_table(table, data := tmp_path / "in.parquet")
    run("impute", constant, data, "-o", tmp_path / "out.parquet", "--column", "size")
    expected = pl.from_arrow(table).with_columns(pl.col("size").fill_null(1234.5))
    found = pl.read_parquet(tmp_path / "out.parquet")
    assert (found.schema, found.rows()) == (expected.schema, expected.rows())
    assert run("impute", constant, data, "--column", "size", "--format", "jsonl").text.splitlines()[
        0
    ] == (
        '{"size":0.1,"money":1.10,"tags":["a"],"when":"2023-11-14T23:13:20.123456789+01:00",'
        '"id":18446744073709551615}'
    )


def test_a_late_piece_may_widen_a_type_or_add_a_key(tmp_path, small_chunks):
    model = trained(tmp_path, "size\n1\n")
    records = [{"size": 1}] * 100 + [{"size": 1.5, "id": 7}]
    run(
        "impute",
        model,
        write(tmp_path / "in.json", json.dumps(records)),
        "-o",
        tmp_path / "out.arrow",
    )
    assert pl.read_ipc(tmp_path / "out.arrow").rows() == [(1.0, None)] * 100 + [(1.5, 7)]


def test_a_file_is_replaced_through_its_link_with_its_permissions(constant, tmp_path):
    data = write(tmp_path / "data.csv.gz", gzip.compress(b"size,town\n,x\n"))
    data.chmod(0o600)
    (link := tmp_path / "link.csv.gz").symlink_to(data)
    run("impute", constant, link, "-o", link, *ALL)
    assert gzip.decompress(data.read_bytes()) == b"size,town\n1234.5,x\n"
    assert link.is_symlink()
    assert stat.S_IMODE(data.stat().st_mode) == 0o600


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_late_failure_leaves_the_old_file(suffix, constant, tmp_path, small_chunks):
    content = "size,town\n" + ",x\n" * 1000 + "12k,x\n"
    data = write(tmp_path / "data.csv", content)
    refusal("impute", constant, data, "-o", data, "--format", suffix)
    assert (data.read_text(), list(tmp_path.iterdir())) == (content, [data])


def test_a_named_pipe_is_written_into_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with open_output(pipe) as stream:
        stream.write(b"filled")
    assert (os.read(reader, 10), pipe.is_fifo()) == (b"filled", True)
    os.close(reader)


def test_a_workbook_with_formulas_is_not_overwritten(constant, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["size", "twice"])
    book.active.append([2, "=2*A2"])
    book.save(path := tmp_path / "book.xlsx")
    assert "its formulas" in refusal("impute", constant, path, "-o", path)


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "xlsx"])
def test_any_format_can_be_zipped(suffix, constant, tmp_path):
    run(
        "impute",
        constant,
        "-",
        "-o",
        path := tmp_path / f"out.{suffix}.gz",
        *ALL,
        stdin=b"size\n1\n",
    )
    assert path.read_bytes().startswith(b"\x1f\x8b")
    assert run("impute", constant, path, *ALL).text == "size,town\n1,Zürich\n"


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet", "arrow"])
def test_a_full_disk_is_a_message(format, constant, tmp_path):
    data = write(tmp_path / "in.csv", "size,id\n" + "".join(f",{n**5}\n" for n in range(3000)))
    most = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, most[1]))
    try:
        message = refusal("impute", constant, data, "-o", tmp_path / "out", "--format", format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, most)
    assert "File too large" in message
    assert list(tmp_path.iterdir()) == [data]


def test_a_long_arrow_stream_is_written_in_batches(constant, small_chunks):
    towns = pl.Series([f"t{number // 9}" for number in range(500)], dtype=pl.Categorical)
    given = pl.DataFrame({"size": 1.5, "town": towns})
    data = given.write_ipc_stream(None).getvalue()
    written = run("impute", constant, "-", "--format", "arrow", *ALL, stdin=data).data
    batches = list(pa.ipc.open_stream(written))
    assert len(batches) > 1
    assert [row for batch in batches for row in batch.to_pylist()] == given.to_dicts()
