"""Files, frames and both routes agree for any schema, and change no known value."""

import csv
import io
import json
import warnings
from datetime import UTC, date, datetime

import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import faircut
from tests.cli.running import run, write
from tests.service.running import Server, put, wait_for

ARROW = "application/vnd.apache.arrow.stream"
WORDS = ["red", "None", "a,b", 'say "x"', "two\nlines", "é", "=1+1", "x;y", "日本"]
MOMENTS = st.datetimes(datetime(1950, 1, 1), datetime(2050, 1, 1))
KINDS = [
    (pl.Float64, st.floats(-1e6, 1e6).map(lambda number: round(number, 2) + 0.125)),
    (pl.Float64, st.floats(-1e300, 1e300).filter(lambda number: abs(number) % 1)),
    (pl.Int64, st.integers(-5, 20)),
    (pl.Int64, st.integers(2**60, 2**60 + 100)),
    (pl.Boolean, st.booleans()),
    (pl.String, st.sampled_from(WORDS)),
    (pl.String, st.sampled_from(["007", "010", "099"])),
    (pl.Date, st.dates(date(1950, 1, 1), date(2050, 1, 1))),
    (pl.Datetime("us"), MOMENTS.map(lambda moment: moment.replace(second=1))),
    (pl.Datetime("us", "UTC"), MOMENTS.map(lambda moment: moment.replace(tzinfo=UTC))),
]
NAMES = ["size", "Größe", "a b", "a,b", 'q"', "x.y", "^.*$", "*"]


@st.composite
def tables(draw):
    """A table to train on, and one to fill: other values, in columns of another order."""
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))
    trained, asked, lengths = [], [], (draw(st.integers(1, 40)), draw(st.integers(1, 6)))
    for name in names:
        dtype, values = draw(st.sampled_from(KINDS))
        cells = [
            draw(st.lists(st.one_of(values, values, st.none()), min_size=length, max_size=length))
            for length in lengths
        ]
        trained.append(pl.Series(name, [draw(values), *cells[0]], dtype))
        asked.append(pl.Series(name, [*cells[1], None], dtype))
    return pl.DataFrame(trained), pl.DataFrame(draw(st.permutations(asked)))


def as_csv(table, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows([table.columns, *table.rows()])
    return stream.getvalue()


def as_json(value):
    return json.dumps(value, default=lambda moment: moment.isoformat())


def as_arrow(table):
    return table.write_ipc_stream(None).getvalue()


def parsed(records, schema):
    """Rows of values from records of text or JSON, by Python's own rules for each type."""

    def value(cell, dtype):
        if dtype == pl.Boolean:
            return {"true": True, "false": False}[str(cell).lower()]
        kind = dtype.to_python()
        return kind.fromisoformat(cell) if kind in (date, datetime) else kind(cell)

    return [tuple(value(record[name], schema[name]) for name in schema) for record in records]


def from_csv(text, schema, separator=","):
    return parsed(csv.DictReader(io.StringIO(text, newline=""), delimiter=separator), schema)


@pytest.fixture(scope="module")
def server(loans_path, tmp_path_factory):
    folder = tmp_path_factory.mktemp("entrances")
    put(loans_path, folder / "random.fcf")
    with Server(folder, reload_seconds=0.02) as running:
        yield running


def by_library(model, table):
    yield (
        "pandas",
        pl.from_pandas(model.impute(table.to_pandas(use_pyarrow_extension_array=True))).rows(),
    )
    yield "arrow", pl.from_arrow(model.impute(table.to_arrow())).rows()
    records = map(model.impute_record, table.to_dicts())
    yield "records", [tuple(record[name] for name in table.columns) for record in records]


def by_command(model, table, folder):
    def filled(name, *flags):
        return run("impute", model, folder / name, "--empty-rows", "fill", *flags)

    write(folder / "in.csv", as_csv(table))
    yield "csv", from_csv(filled("in.csv").text, table.schema)
    write(folder / "in.tsv", as_csv(table, "\t"))
    yield "tsv", from_csv(filled("in.tsv", "--separator", "tab").text, table.schema, "\t")
    write(folder / "in.json", as_json(table.to_dicts()))
    yield "json", parsed(json.loads(filled("in.json").text), table.schema)
    table.write_parquet(folder / "in.parquet")
    for name in ("in.parquet", "in.csv", "in.json"):
        filled(name, "-o", folder / "out.parquet")
        found = pq.read_table(folder / "out.parquet").to_pylist()
        yield f"{name} to parquet", [tuple(row.values()) for row in found]
    filled("in.parquet", "-o", folder / "out.xlsx")
    yield "xlsx", from_csv(filled("out.xlsx").text, table.schema)


def by_routes(client, table):
    def post(route, content, sent="application/json", wanted=None):
        headers = {"Content-Type": sent, "Accept": wanted or sent}
        answer = client.post(f"/v1/models/random/{route}", content=content, headers=headers)
        assert answer.status_code == 200, answer.text
        return answer

    schema, records = table.schema, table.to_dicts()
    singles = [post("impute", as_json({"record": record})).json()["record"] for record in records]
    yield "single", parsed(singles, schema)
    batch = as_json({"records": records})
    yield "batch", parsed(post("impute/batch", batch).json()["records"], schema)
    yield "batch to csv", from_csv(post("impute/batch", batch, wanted="text/csv").text, schema)
    yield "csv body", from_csv(post("impute/batch", as_csv(table), "text/csv").text, schema)
    for sent, content in (("text/csv", as_csv(table)), (ARROW, as_arrow(table))):
        answer = post("impute/batch", content, sent, "application/json")
        yield f"{sent} to json", parsed(answer.json()["records"], schema)
    lines = post("impute/batch", "\n".join(map(as_json, records)), "application/x-ndjson").content
    yield "json lines body", parsed(map(json.loads, lines.splitlines()), schema)
    yield (
        "arrow body",
        pl.read_ipc_stream(post("impute/batch", as_arrow(table), ARROW).content).rows(),
    )


@settings(max_examples=12)
@given(tables(), st.sampled_from(["default", "paper-mid"]))
def test_all_entrances_agree(server, tmp_path_factory, tables, preset):
    (training, table), folder = tables, tmp_path_factory.mktemp("example")
    path = folder / "random.fcf"
    data = write(folder / "training.csv", as_csv(training))
    run("train", data, "-o", path, "--preset", preset, "--trees", 4)
    with warnings.catch_warnings(action="ignore", category=faircut.FaircutWarning):
        model = faircut.train(training, preset, trees=4)
        assert faircut.load(path).version == model.version
        expected = model.impute(table).rows()
        found = dict(by_library(model, table))

    for row, filled in zip(table.rows(), expected, strict=True):
        assert None not in filled
        assert all(cell in (None, value) for cell, value in zip(row, filled, strict=True))

    put(path, server.path / path.name)
    wait_for(lambda: server.client.get("/v1/models/random").json()["version"] == model.version)
    found |= dict(by_command(path, table, folder)) | dict(by_routes(server.client, table))
    for entrance, rows in found.items():
        assert rows == expected, entrance
