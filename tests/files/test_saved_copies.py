"""A table gives the same model file and the same values, however it was saved."""

import csv
import gzip
import io
import json
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pytest

import faircut
from tests.cli.running import QUICK, run, write

NAMES = ["price", "count", "town", "code", "sold", "day", "moment"]


def make_rows():
    rng = np.random.default_rng(0)
    for size in rng.uniform(0, 1, 120).tolist():
        row = [
            round(3000 * size - 40, 2),
            int(50_000 * size),
            ["Zürich", "Rome, IT", 'The "Hague"', "None"][int(4 * size)],
            f"{int(9 * size):03}",
            size > 0.5,
            date(2024, 1, 1) + timedelta(int(300 * size)),
            datetime(2024, 3, 1, tzinfo=UTC) + timedelta(seconds=int(4e6 * size)),
        ]
        yield [None if rng.random() < 0.15 else cell for cell in row]


ROWS = list(make_rows())
FRAME = pl.DataFrame(ROWS, NAMES, orient="row")
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]


def text(separator=",", gap="", quoting=csv.QUOTE_MINIMAL, end="\n", rows=None, **spell):
    """`spell` has a function for each column that is not written as `str` would."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=end)
    spelled = [
        [gap if cell is None else spell.get(name, str)(cell) for name, cell in record.items()]
        for record in RECORDS
    ]
    writer.writerows((rows or list)([NAMES, *spelled]))
    return stream.getvalue()


def grouped(thousands, point):
    return lambda number: f"{number:,}".translate({ord(","): thousands, ord("."): point})


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def workbook(above=(), left=0, cover=False):
    book = openpyxl.Workbook()
    sheet = book.active
    if cover:
        sheet.append(["See the next sheet."])
        sheet = book.create_sheet("Sales")
    cells = [[*row[:-1], row[-1] and row[-1].isoformat()] for row in ROWS]
    for row in [*above, NAMES, *cells[:5], [], *cells[5:]]:
        sheet.append([None] * left + row)
    return saved(book.save)


def arrow_stream(**options):
    table = FRAME.to_arrow()
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        writer.write_table(table, max_chunksize=25)
    return sink.getvalue().to_pybytes()


def json_lines(records=RECORDS):
    return "".join(json.dumps(record, default=str) + "\n" for record in records)


INDIA = timezone(timedelta(hours=5, minutes=30))
COPIES = {
    "gzip.csv.gz": lambda: gzip.compress(text().encode()),
    "gzip without its suffix": lambda: gzip.compress(text().encode()),
    "byte-order mark.csv": lambda: text().encode("utf-8-sig"),
    "utf-16.txt": lambda: text("\t", end="\r\n").encode("utf-16"),
    "utf-16 unmarked.csv": lambda: text().encode("utf-16-be"),
    "windows-1252.csv": lambda: text().encode("cp1252"),
    "semicolons.csv": lambda: text(";"),
    "tabs.tsv": lambda: text("\t"),
    "bars.txt": lambda: text("|"),
    "sep line.csv": lambda: "sep=;\r\n" + text(";", end="\r\n"),
    "decimal commas.csv": lambda: text(";", price=grouped("", ",")),
    "quoted decimal commas.csv": lambda: text(price=grouped("", ",")),
    "thousands commas.csv": lambda: text(price=grouped(",", "."), count=grouped(",", ".")),
    "thousands points.csv": lambda: text(";", price=grouped(".", ","), count=grouped(".", ",")),
    "thousands spaces.csv": lambda: text(";", price=grouped("\u00a0", ",")),
    "money.csv": lambda: text(price=lambda x: f"${x:,}" if x > 0 else f"(${-x:,})"),
    "exponents and points.csv": lambda: text(price="{:.8e}".format, count="{}.0".format),
    "old mac line ends.csv": lambda: text(end="\r"),
    "mixed line ends.csv": lambda: text().replace("\n", "\r\n", 40).rstrip("\n"),
    "all quoted.csv": lambda: text(quoting=csv.QUOTE_ALL),
    "spaces after separators.csv": lambda: text("|", quoting=csv.QUOTE_ALL).replace("|", ", "),
    "padded.csv": lambda: text(";").replace(";", " ; "),
    "title.csv": lambda: "Sales, by town\nExported 2024-05-01\n\n" + text(),
    "padded title.csv": lambda: "Sales,,,,,,\n,,,,,,\n" + text(),
    "empty rows.csv": lambda: text().replace("\n", "\n\n  \n", 3) + ",,,,,,\n,,,,,,\n\n",
    "trailing columns.csv": lambda: text(end=",,\n"),
    "trailing separator below the header.csv": lambda: text(end=",\n").replace(",\n", "\n", 1),
    "index.csv": lambda: text(rows=lambda rows: [[n or "", *x] for n, x in enumerate(rows)]),
    "row names of R.tsv": lambda: text(
        "\t", "NA", rows=lambda rows: [[n, *x] if n else x for n, x in enumerate(rows)]
    ),
    "markers.csv": lambda: text(gap="#N/A"),
    "yes and no.csv": lambda: text(sold=lambda sold: "yes" if sold else "no"),
    "capitals.csv": lambda: text(sold=lambda sold: str(sold).upper()),
    "day first.csv": lambda: text(day="{:%d/%m/%Y}".format),
    "month first.csv": lambda: text(day=lambda day: f"{day.month}/{day.day}/{day.year}"),
    "dotted dates.csv": lambda: text(day="{:%d.%m.%Y}".format),
    "month names.csv": lambda: text(day="{:%d %b %Y}".format),
    "another zone.csv": lambda: text(moment=lambda moment: moment.astimezone(INDIA).isoformat()),
    "lines.jsonl": json_lines,
    "lines without gaps.ndjson": lambda: json_lines(
        {name: cell for name, cell in record.items() if cell is not None} for record in RECORDS
    ),
    "bare NaN.jsonl": lambda: "\ufeff" + json_lines().replace("null", "NaN"),
    "array.json": lambda: json.dumps(RECORDS, default=str, indent=2),
    "wrapped.json": lambda: json.dumps({"records": RECORDS}, default=str),
    "numbers as strings.json": lambda: json.dumps(list(csv.DictReader(io.StringIO(text())))),
    "table.parquet": lambda: saved(FRAME.write_parquet),
    "indexed.parquet": lambda: saved(FRAME.to_pandas().set_axis(["a"] * len(ROWS)).to_parquet),
    "file.arrow": lambda: saved(FRAME.write_ipc),
    "stream.arrows": lambda: arrow_stream(compression="zstd"),
    "sheet.xlsx": workbook,
    "title and margin.xlsx": lambda: workbook(above=[[], ["Sales"], []], left=2, cover=True),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The model's file and the filled table that the library gives for the data frame."""
    path = tmp_path_factory.mktemp("clean") / "clean.fcf"
    with pytest.warns(faircut.FaircutWarning, match="holds dates"):
        model = faircut.train(FRAME, "paper-mid", trees=2)
    model.save(path)
    return path, model.impute(FRAME)


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_gives_the_same_model_and_values(name, clean, tmp_path):
    (model, filled), data = clean, write(tmp_path / name, COPIES[name]())
    run("train", data, "-o", tmp_path / "copy.fcf", *QUICK)
    assert (tmp_path / "copy.fcf").read_bytes() == model.read_bytes()

    run("impute", model, data, "-o", tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet").select(NAMES).cast(FRAME.schema).equals(filled)

    # What is written in the copy's own spelling reads back as the same values.
    own = tmp_path / f"filled {name}"
    run("impute", model, data, "-o", own)
    assert "Filled 0 gaps" in run("impute", model, own, "-o", tmp_path / "out.parquet").said
    assert pl.read_parquet(tmp_path / "out.parquet").select(NAMES).cast(FRAME.schema).equals(filled)


FORMATS = [
    "gzip.csv.gz",
    "lines.jsonl",
    "array.json",
    "table.parquet",
    "stream.arrows",
    "sheet.xlsx",
]


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_streams_from_standard_input(name, clean, tmp_path, small_chunks):
    (model, filled), data = clean, write(tmp_path / name, COPIES[name]()).read_bytes()
    run("train", "-", "-o", tmp_path / "copy.fcf", *QUICK, stdin=data)
    assert (tmp_path / "copy.fcf").read_bytes() == model.read_bytes()
    written = run("impute", model, "-", "--format", "arrow", stdin=data).data
    assert pa.ipc.open_stream(written).read_all().to_pylist() == filled.to_dicts()


@pytest.mark.parametrize("suffix", ["csv", "tsv.gz", "jsonl", "json", "parquet", "arrow", "xlsx"])
@pytest.mark.parametrize(
    "name", ["thousands points.csv", "lines.jsonl", "file.arrow", "sheet.xlsx"]
)
def test_any_format_is_written_from_any_other(name, suffix, clean, tmp_path, small_chunks):
    (model, filled), between = clean, tmp_path / f"between.{suffix}"
    run("impute", model, write(tmp_path / name, COPIES[name]()), "-o", between)
    assert "Filled 0 gaps" in run("impute", model, between, "-o", tmp_path / "out.parquet").said
    assert pl.read_parquet(tmp_path / "out.parquet").equals(filled)


def test_a_sample_does_not_depend_on_format_or_pieces(tmp_path, request):
    def sampled(name):
        data, model = write(tmp_path / name, COPIES[name]()), tmp_path / "sample.fcf"
        said = run("train", data, "-o", model, "--max-rows", 40, *QUICK).said
        assert "40 of its 120 rows" in said
        return model.read_bytes()

    whole = sampled("tabs.tsv")
    request.getfixturevalue("small_chunks")
    assert {sampled(name) for name in FORMATS} == {whole}
