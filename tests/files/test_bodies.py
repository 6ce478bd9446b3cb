"""The batch route's bodies: their formats, and their limits just under and far over."""

import gzip
import io
import json
import random
from contextlib import suppress

import polars as pl
import pyarrow as pa
import pytest

from faircut import DataError
from faircut.imputer import Imputer
from faircut_app.files import Limits, TooLarge, read_body, write_records

ARROW, CSV, LINES = "application/vnd.apache.arrow.stream", "text/csv", "application/x-ndjson"
LIMITS = Limits(rows=1000, columns=50, size=100_000, cells=5000)
REPEATED = pa.array(["x" * 9000] * 900).dictionary_encode()
FILLED = {"size": 1234.5, "town": "Zürich", "day": "2024-02-01", "ok": True}


@pytest.fixture(scope="module")
def model(constant):
    return Imputer.open(constant)


def arrow(*tables, new=pa.ipc.new_stream, **options):
    sink, tables = io.BytesIO(), [pa.table(table) for table in tables]
    with new(sink, tables[0].schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
        for table in tables:
            writer.write_table(table)
    return sink.getvalue()


def by_polars(save):
    sink = io.BytesIO()
    save(
        pl.DataFrame({"size": [2.0, None], "town": pl.Series(["x", None], dtype=pl.Categorical)}),
        sink,
    )
    return sink.getvalue()


TWO_ROWS = {"size": [2.0, None], "town": ["x", None]}
BODIES = {
    "csv": (b"size,town\n2,x\n,\n", CSV),
    "gzip": (gzip.compress(b"size;town\n2,0;x\n;\n"), CSV),
    "charset": ("size,town\n2,x\n,\n".encode("utf-16-le"), "text/csv; charset=UTF-16"),
    "json lines": (b'{"size": 2, "town": "x"}\n{}\n', LINES),
    "arrow stream": (arrow(TWO_ROWS, compression="lz4"), ARROW),
    "arrow file": (arrow(TWO_ROWS, new=pa.ipc.new_file), ARROW.replace("stream", "file")),
    "polars' stream": (by_polars(pl.DataFrame.write_ipc_stream), ARROW),
    "polars' file": (by_polars(pl.DataFrame.write_ipc), ARROW),
    "a dictionary for each batch": (
        arrow(
            *(
                {
                    "size": pa.array([size], "f8"),
                    "town": pa.array([town], "string").dictionary_encode(),
                }
                for size, town in ((2, "x"), (None, None))
            )
        ),
        ARROW,
    ),
}


@pytest.mark.parametrize("name", BODIES)
def test_each_body_is_filled_or_given_as_records(name, model):
    body = read_body(*BODIES[name], LIMITS)
    assert len(body) == 2
    lines = body.fill(model).write(LINES).splitlines()
    assert list(map(json.loads, lines)) == [FILLED | {"size": 2, "town": "x"}, FILLED]
    first, second = body.records(model)
    assert (first, set(second.values()) - {None}) == ({"size": 2, "town": "x"}, set())


def test_csv_comes_back_in_its_own_encoding(model):
    filled = read_body("size;town\n;Genève\n".encode("cp1252"), CSV, LIMITS).fill(model, ["size"])
    assert filled.write(CSV) == "size;town\n1234.5;Genève\n".encode("cp1252")
    assert filled.content_type(CSV) == "text/csv; charset=windows-1252"


def test_records_are_written_with_their_types():
    assert write_records([{"n": [2**70]}], LINES) == b'{"n":[%d]}\n' % 2**70
    records = [{"n": 1, "x": 0.5, "mixed": 1}, {"n": 2**60, "mixed": "a,b", "ok": True}]
    assert write_records(records, CSV) == b'n,x,mixed,ok\n1,0.5,1,\n%d,,"a,b",true\n' % 2**60
    assert pl.read_ipc_stream(write_records(records, ARROW)).rows() == [
        (1, 0.5, "1", None),
        (2**60, None, "a,b", True),
    ]


@pytest.mark.parametrize("format", [CSV, LINES, ARROW])
@pytest.mark.parametrize("records", [[], [{}], [{"size": None}]])
def test_a_batch_with_nothing_in_it_is_no_error(records, format, model):
    body = read_body("".join(f"{json.dumps(r)}\n" for r in records).encode(), LINES, LIMITS)
    answer = read_body(body.fill(model).write(format), format, LIMITS)
    assert answer.records(model) == [FILLED] * len(records)


def test_bodies_at_the_limits_are_read():
    assert len(read_body(b"a,b,c,d,e\n" + b"1,2,3,4,5\n" * 1000, CSV, LIMITS)) == 1000
    assert len(read_body(arrow({f"c{at}": [1] * 100 for at in range(50)}), ARROW, LIMITS)) == 100


@pytest.mark.parametrize(
    ("make", "media_type", "limit"),
    [
        (lambda: b"a\n" + b"1\n" * 1001, CSV, "1,000 rows"),
        (lambda: b"a" + b"," * 90_000 + b"\n1\n", CSV, "50 columns"),
        (lambda: b"a" + b"," * 40 + b"\n" + b"1\n" * 900, CSV, "5,000 cells"),
        (lambda: gzip.compress(b"a\n" + b"1" * 20_000_000, 1), CSV, "100,000 bytes"),
        (lambda: b"{}\n" * 1001, LINES, "1,000 rows"),
        (lambda: b"".join(b'{"k%d":1}\n' % at for at in range(900)), LINES, "50 columns"),
        (lambda: arrow({"a": pa.nulls(10**9)}), ARROW, "1,000 rows"),
        (lambda: arrow({f"c{at}": pa.nulls(900) for at in range(40)}), ARROW, "5,000 cells"),
        (lambda: arrow({"a": ["x" * 20_000_000]}, compression="zstd"), ARROW, "100,000 bytes"),
        (
            lambda: arrow({"a": REPEATED}),
            ARROW,
            "100,000 bytes",
        ),
        (
            lambda: arrow({"a": pa.ListArray.from_arrays([0, 900], REPEATED)}),
            ARROW,
            "100,000 bytes",
        ),
        (lambda: arrow({"a": pa.StructArray.from_arrays([REPEATED], "b")}), ARROW, "100,000 bytes"),
        (
            lambda: arrow({"a": pa.ListArray.from_arrays([0, 10**9], pa.nulls(10**9))}),
            ARROW,
            "100,000 bytes",
        ),
    ],
)
def test_bodies_past_a_limit_are_refused(make, media_type, limit):
    with pytest.raises(TooLarge, match=limit):
        read_body(make(), media_type, LIMITS)


def test_a_long_name_is_not_repeated_past_the_limit(model):
    body = read_body(b"size," + b"x" * 9000 + b"\n" + b"1,1\n" * 900, CSV, LIMITS)
    assert body.fill(model).write(CSV).count(b"\n") == 901
    for as_json in (body.records, lambda model: body.fill(model).write(LINES)):
        with pytest.raises(TooLarge, match="names are too long"):
            as_json(model)


@pytest.mark.parametrize("name", ["csv", "gzip", "json lines", "arrow stream", "polars' file"])
def test_a_damaged_body_is_refused_or_filled(name, model):
    (data, media_type), chance, filled = BODIES[name], random.Random(0), 0
    for _ in range(60):
        damaged = bytearray(data)
        damaged[chance.randrange(len(data))] = chance.randrange(256)
        with suppress(DataError):
            body = read_body(bytes(damaged), media_type, LIMITS)
            assert body.fill(model).write(LINES).count(b"\n") == len(body)
            filled += 1
    assert filled < 60
