"""A column of Parquet or Arrow that is not filled comes back equal in type and value."""

import io
import json
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, types

from tests.cli.running import QUICK, refusal, run
from tests.files.random_arrow import RandomArrow
from tests.service.running import Server

ARROW = "application/vnd.apache.arrow"
ROWS = 90
SEEDS = range(12)
FAR = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2024, 5, 6, 7, 8, 9, 123456), None]
WRITERS = {"arrow": pa.ipc.new_file, "arrows": pa.ipc.new_stream}


def to_bytes(table, format, **options):
    sink = io.BytesIO()
    if format == "parquet":
        pq.write_table(table, sink, row_group_size=50, **options)
    else:
        with WRITERS[format](sink, table.schema) as writer:
            writer.write_table(table, max_chunksize=50)
    return sink.getvalue()


def from_bytes(data, format):
    if format == "parquet":
        file = pq.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
        return pa.concat_tables(map(file.read_row_group, range(file.num_row_groups)))
    return (pa.ipc.open_file if format == "arrow" else pa.ipc.open_stream)(data).read_all()


def with_gaps(table):
    """Add the column that the constant model fills."""
    return table.append_column("size", pa.array(([None, 2.5] * len(table))[: len(table)]))


def exactly(array):
    """Spell an array's cells out, so that NaN equals NaN and a category's levels count."""
    dtype = array.type
    if types.is_dictionary(dtype):
        levels = array.dictionary.to_pylist()
        return [None if at is None else (at, levels) for at in array.indices.to_pylist()]
    if types.is_struct(dtype):
        return list(zip(array.is_null().to_pylist(), *map(exactly, array.flatten()), strict=True))
    if types.is_union(dtype):
        fields = [exactly(array.field(at)) for at in range(dtype.num_fields)]
        return [fields[cell.type_code][row] for row, cell in enumerate(array)]
    if dtype.num_fields == 1:
        return [exactly(cell.values) if cell.is_valid else None for cell in array]
    if types.is_temporal(dtype) and not types.is_interval(dtype):
        array = array.view(f"int{dtype.bit_width}")
    return list(map(repr, array.to_pylist()))


def assert_unharmed(filled, given):
    assert filled["size"].to_pylist() == [x or 1234.5 for x in given["size"].to_pylist()]
    assert filled.select(given.column_names).schema.equals(given.schema, check_metadata=True)
    for name in given.column_names[:-1]:
        found, expected = (
            [cell for part in table[name].chunks for cell in exactly(part)]
            for table in (filled, given)
        )
        assert found == expected, given[name].type


def random_file(seed, format):
    table = RandomArrow(seed, for_parquet=format == "parquet").table(ROWS, columns=15)
    return to_bytes(with_gaps(table), format)


def impute(model, data, format, *flags, folder):
    (folder / "in").write_bytes(data)
    run("impute", model, folder / "in", "-o", folder / f"out.{format}", *flags)
    return (folder / f"out.{format}").read_bytes()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("format", ["parquet", "arrow", "arrows"])
def test_random_schemas_pass_through_files(format, seed, constant, tmp_path, small_chunks):
    data = random_file(f"{format} {seed}", format)
    filled = impute(constant, data, format, folder=tmp_path)
    assert_unharmed(from_bytes(filled, format), from_bytes(data, format))


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_random_schemas_are_repeated_for_each_draw(seed, loans_path, tmp_path):
    given = RandomArrow(seed, for_parquet=False).table(6, columns=30)
    data = to_bytes(given.append_column("LOAN", pa.nulls(6, pa.int64())), "arrows")
    drawn = from_bytes(impute(loans_path, data, "arrows", "--draws", 2, folder=tmp_path), "arrows")
    for name in given.column_names:
        assert drawn[name].type == given[name].type
        cells = [cell for part in drawn[name].chunks for cell in exactly(part)]
        assert cells[::2] == cells[1::2] == exactly(given[name].chunk(0))


def test_random_schemas_pass_through_the_batch_route(constant):
    with Server(constant) as server:
        for seed in SEEDS:
            for format, media_type in {"arrows": "stream", "arrow": "file"}.items():
                data = random_file(f"route {format} {seed}", format)
                answer = server.client.post(
                    "/v1/models/model/impute/batch",
                    content=data,
                    headers=dict.fromkeys(["Content-Type", "Accept"], f"{ARROW}.{media_type}"),
                )
                assert answer.status_code == 200, answer.text
                assert_unharmed(from_bytes(answer.content, format), from_bytes(data, format))


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_model_of_random_columns_changes_no_known_cell(seed, tmp_path):
    data = random_file(f"training {seed}", "arrow")
    (tmp_path / "in").write_bytes(data)
    model = tmp_path / "m.fcf"
    run("train", tmp_path / "in", "-o", model, *QUICK, "--invalid", "impute")
    given = from_bytes(data, "arrow")
    flags = ("--invalid", "impute", "--column", "size")
    filled = from_bytes(impute(model, data, "arrow", *flags, folder=tmp_path), "arrow")
    assert filled["size"].to_pylist() == [2.5] * ROWS
    assert_unharmed(filled.set_column(15, "size", [[1234.5, 2.5] * (ROWS // 2)]), given)


@pytest.mark.parametrize("seed", SEEDS[:6])
@pytest.mark.parametrize("format", ["csv", "jsonl", "xlsx"])
def test_random_schemas_are_written_as_text_or_refused(format, seed, constant, tmp_path):
    table = RandomArrow(seed, for_parquet=False).table(4, columns=8)
    for name in table.column_names:
        data = to_bytes(with_gaps(table.select([name])), "arrows")
        result = run("impute", constant, "-", "--format", format, stdin=data, status=(0, 1))
        assert "Filled" in result.said or f'"{name}" holds values of the type' in result.said


def int96(columns):
    return to_bytes(with_gaps(pa.table(columns)), "parquet", use_deprecated_int96_timestamps=True)


def test_sparks_timestamps_stay_int96_with_their_far_dates(constant, tmp_path):
    data = int96({"until": FAR, "nested": [[moment] for moment in FAR]})
    filled = impute(constant, data, "parquet", folder=tmp_path)
    assert_unharmed(from_bytes(filled, "parquet"), from_bytes(data, "parquet"))
    assert from_bytes(filled, "parquet")["until"].to_pylist() == FAR
    assert pq.ParquetFile(io.BytesIO(filled)).schema[0].physical_type == "INT96"
    assert "\n9999-12-31T00:00:00," in run("impute", constant, "-", stdin=data).text


def test_int96_keeps_its_nanoseconds(constant, tmp_path):
    moments = pa.array([1_700_000_000_123_456_789, None], pa.timestamp("ns"))
    filled = impute(constant, int96({"at": moments}), "parquet", folder=tmp_path)
    assert pq.read_table(io.BytesIO(filled))["at"].chunk(0) == moments


def test_an_ordered_category_is_filled_and_keeps_its_order_and_unused_levels(tmp_path):
    grades = pd.Categorical(["mid", None, "mid"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame(
        {"grade": grades, "month": pd.period_range("2024-01", periods=3, freq="M")}, index=[7, 8, 9]
    )
    feather.write_feather(frame, data := tmp_path / "in.feather")
    run("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    run("impute", model, data, "-o", data)
    pd.testing.assert_frame_equal(pd.read_feather(data), frame.fillna({"grade": "mid"}))


def test_categories_of_nested_values_are_passed_through(tmp_path):
    bands = pa.DictionaryArray.from_arrays([0, 1], [{"left": 0}, {"left": 1}])
    data = to_bytes(with_gaps(pa.table({"band": bands})), "arrow")
    said = run("train", "-", "-o", tmp_path / "m.fcf", *QUICK, stdin=data).said
    assert 'never filled: "band"' in said


@pytest.mark.parametrize(("zone", "clock"), [("+05:30", "10:00"), ("-03:30", "01:00")])
def test_a_fixed_offset_is_trained_on_filled_and_shown(zone, clock, tmp_path):
    moment = datetime(2024, 1, 1, 4, 30, tzinfo=UTC)
    at = pa.array([moment, None, moment], pa.timestamp("us", zone))
    pq.write_table(pa.table({"at": at, "x": [1, 1, 1]}), data := tmp_path / "in.parquet")
    run("train", data, "-o", model := tmp_path / "m.fcf", *QUICK)
    assert run("impute", model, data).text == "at,x\n" + f"2024-01-01T{clock}:00{zone},1\n" * 3
    run("impute", model, data, "-o", data)
    assert pq.read_table(data)["at"].chunk(0) == at.fill_null(at[0])


def test_a_widened_column_still_loads_in_pandas(constant, tmp_path):
    frame = pd.DataFrame({"size": pd.array([1, None], "Int8")}, pd.Index(["a", "b"], name="key"))
    filled = impute(constant, frame.to_parquet(), "parquet", "--column", "size", folder=tmp_path)
    assert pd.read_parquet(io.BytesIO(filled))["size"].to_dict() == {"a": 1, "b": 1234.5}


def test_a_marker_is_a_gap_in_a_typed_column(constant):
    sizes, towns = np.array([-999, 3], np.float32), pa.array(["-", "x"], pa.string_view())
    data = to_bytes(pa.table({"size": sizes, "town": towns}), "arrows")
    flags = ("--missing", "size=-999", "--missing", "-", "--format", "json")
    records = json.loads(run("impute", constant, "-", *flags, stdin=data).text)
    assert [(row["size"], row["town"]) for row in records] == [(1234.5, "Zürich"), (3, "x")]


def test_what_parquet_cannot_hold_is_spelled_out_or_refused_with_a_way_out(constant, tmp_path):
    runs = pa.RunEndEncodedArray.from_arrays([2], [7])
    data = to_bytes(with_gaps(pa.table({"runs": runs})), "arrows")
    filled = impute(constant, data, "parquet", folder=tmp_path)
    assert from_bytes(filled, "parquet")["runs"].to_pylist() == [7, 7]
    union = pa.UnionArray.from_sparse(pa.array([0, 0], pa.int8()), [pa.array([1, 2])])
    data = to_bytes(with_gaps(pa.table({"union": union})), "arrows")
    assert "Write an Arrow stream" in refusal(
        "impute", constant, "-", "-o", tmp_path / "union.parquet", stdin=data
    )
    filled = impute(constant, data, "arrows", folder=tmp_path)
    assert_unharmed(from_bytes(filled, "arrows"), from_bytes(data, "arrows"))


@pytest.mark.parametrize(("dtype", "known"), [(pa.float64(), "double"), (pa.float32(), "float")])
def test_sparks_notes_name_the_added_columns(dtype, known, loans_path, tmp_path):
    key = b"org.apache.spark.sql.parquet.row.metadata"
    fields = [{"name": "wait", "type": "interval day"}, {"name": "YOJ", "type": known}]
    table = pa.table({"wait": [1], "YOJ": pa.nulls(1, dtype)})
    table = table.replace_schema_metadata({key: json.dumps({"type": "struct", "fields": fields})})
    flags = ("--column", "YOJ", "--mark", "--interval", 0.9)
    filled = impute(loans_path, to_bytes(table, "parquet"), "parquet", *flags, folder=tmp_path)
    notes = json.loads(pq.read_metadata(io.BytesIO(filled)).metadata[key])
    assert [field["type"] for field in notes["fields"]] == [
        *("interval day", known, "boolean", known, known)
    ]


def test_views_are_written_to_parquet_and_as_text_at_any_depth(constant, tmp_path):
    view, text = pa.string_view(), "longer than a view's twelve bytes"
    cells = {
        view: text,
        pa.list_(view): [text, None],
        pa.large_list(pa.struct({"a": view})): [{"a": text}],
        pa.list_(view, 1): [text],
        pa.map_(view, view): [("a", text)],
    }
    table = pa.table({str(dtype): pa.array([cell], dtype) for dtype, cell in cells.items()})
    data = to_bytes(with_gaps(table), "arrows")
    filled = from_bytes(impute(constant, data, "parquet", folder=tmp_path), "parquet")
    assert filled.select(table.column_names).to_pylist() == table.to_pylist()
    (record,) = json.loads(impute(constant, data, "json", folder=tmp_path))
    assert list(record.values())[:5] == [*list(cells.values())[:4], {"a": text}]


def test_maps_are_written_as_objects(constant):
    maps = pa.array([[(1, "a"), (2, None)], [], None], pa.map_(pa.int8(), pa.string()))
    lists = pa.ListArray.from_arrays([0, 0, 1, 3], pa.StructArray.from_arrays([maps], ["in"]))
    data = to_bytes(with_gaps(pa.table({"map": maps, "lists": lists})), "arrows")
    records = json.loads(run("impute", constant, "-", "--format", "json", stdin=data).text)
    full = {"1": "a", "2": None}
    assert [(record["map"], record["lists"]) for record in records] == [
        (full, []),
        ({}, [{"in": full}]),
        (None, [{"in": {}}, {"in": None}]),
    ]


@pytest.mark.parametrize(
    ("array", "text"),
    [
        (pa.array([[{"a": "x" * 20}]]), f'[{{"a":"{"x" * 20}"}}]'),
        (pa.array([[b"ab", None]], pa.large_list(pa.large_binary())), '["6162",null]'),
        (pa.array([[60]], pa.large_list(pa.timestamp("s"))), '["1970-01-01T00:01:00"]'),
        (pa.ListArray.from_arrays([0, 2], np.array([0.5, 6e4], np.float16)), "[0.5,60000.0]"),
    ],
)
def test_nested_values_are_written_whole(array, text, constant):
    data = to_bytes(with_gaps(pa.table({"nested": array})), "arrows")
    assert (
        pd.read_csv(io.BytesIO(run("impute", constant, "-", stdin=data).data))["nested"][0] == text
    )


def test_times_and_nested_values_are_written_as_text(constant):
    columns = {
        "wait": pa.array([90], pa.duration("s")),
        "exact": pa.array([1], pa.timestamp("ns")),
        "tags": [["a", "b"]],
    }
    data = to_bytes(with_gaps(pa.table(columns)), "arrows")
    output = run("impute", constant, "-", "--column", "size", "--format", "xlsx", stdin=data).data
    assert list(openpyxl.load_workbook(io.BytesIO(output)).active.values)[1] == (
        *("PT1M30S", "1970-01-01T00:00:00.000000001", '["a","b"]', 1234.5),
    )
