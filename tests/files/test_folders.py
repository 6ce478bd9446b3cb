"""A partitioned folder of Parquet files is one table, and is written back as a folder."""

import json
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cli.running import QUICK, refusal, run, write

GAP = "__HIVE_DEFAULT_PARTITION__"


def folder(path, parts):
    for name, columns in parts.items():
        (path / name).mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path / name / "part-0.snappy.parquet")
    write(path / "_SUCCESS", "")
    write(path / ".part-0.snappy.parquet.crc", "crc")
    return path


def contents(path):
    parts = sorted(path.rglob("*.parquet"))
    return {str(x.parent.relative_to(path)): pq.ParquetFile(x).read().to_pydict() for x in parts}


@pytest.fixture
def years(tmp_path):
    parts = {"year=2023": {"size": [1.5, None]}, "year=2024": {"size": [None, 9.5]}}
    return folder(tmp_path / "sales.parquet", parts)


def test_partitions_are_evidence_and_are_written_back(tmp_path):
    parts = {f"year={2023 + at}": {"size": [x] * 30 + [None]} for at, x in enumerate([1.5, 9.5])}
    data = folder(tmp_path / "sales.parquet", parts)
    model = tmp_path / "m.fcf"
    assert "2023 to 2024" in run("train", data, "-o", model, *QUICK).text
    run("impute", model, data, "-o", filled := tmp_path / "filled")
    assert contents(filled) == {
        "year=2023": {"size": [1.5] * 31},
        "year=2024": {"size": [9.5] * 31},
    }
    assert (filled / "_SUCCESS").exists()


def test_partitions_have_types_and_files_may_differ(constant, tmp_path):
    parts = {
        "on=2024-02-01/code=01/rate=0.5/n=3/new=true/to=a%2Fb": {"size": [1]},
        f"on={GAP}/code=2/rate=1.5/n=5000000000/new=false/to=c": {"size": [2.5], "more": ["x"]},
    }
    data = folder(tmp_path / "in", parts)
    records = json.loads(run("impute", constant, data, "--column", "size", "--format", "json").text)
    assert [list(record.values()) for record in records] == [
        [1, None, "2024-02-01", "01", 0.5, 3, True, "a/b"],
        [2.5, "x", None, "2", 1.5, 5_000_000_000, False, "c"],
    ]


def test_a_row_whose_partition_is_filled_moves_to_its_folder(constant, tmp_path):
    data = folder(tmp_path / "in", {f"town={GAP}": {"id": [1]}, "town=a%3Db": {"id": [2]}})
    run("impute", constant, data, "--column", "town", "-o", filled := tmp_path / "out.parquet")
    assert contents(filled) == {"town=Zürich": {"id": [1]}, "town=a%3Db": {"id": [2]}}


def test_an_empty_table_keeps_its_columns(constant, tmp_path):
    data = folder(tmp_path / "in", {".": {"size": pa.array([], pa.float64())}})
    run("impute", constant, data, "--column", "size", "-o", tmp_path / "out")
    assert contents(tmp_path / "out") == {".": {"size": []}}


def test_a_folder_may_replace_the_input_or_an_earlier_output(constant, years, tmp_path):
    expected = {"year=2023": {"size": [1.5, 1234.5]}, "year=2024": {"size": [1234.5, 9.5]}}
    for output in (tmp_path / "out", tmp_path / "out", years):
        run("impute", constant, years, "--column", "size", "-o", output)
        assert contents(output) == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "sales.parquet"]


def test_no_other_folder_is_replaced(constant, years, tmp_path):
    other = folder(tmp_path / "other", {".": {"id": [1]}})
    assert "which would be lost" in refusal("impute", constant, years, "-o", other)
    assert "lies inside the input" in refusal("impute", constant, years, "-o", years / "filled")
    assert contents(other) == {".": {"id": [1]}}


def test_a_late_fault_leaves_the_input_as_it_was(constant, tmp_path):
    data = folder(tmp_path / "in", {"a=1": {"size": [None, "1"]}, "a=2": {"size": ["12k"]}})
    before = contents(data)
    assert "row 3" in refusal("impute", constant, data, "-o", data)
    assert (contents(data), list(tmp_path.iterdir())) == (before, [data])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("_delta_log/0.json", "{}", "is a table of Delta"),
        ("notes.txt", "hello", "notes.txt in it is not Parquet"),
        ("year=2025/part-0.parquet", "PAR1 cut off", "part-0.parquet cannot be read as Parquet"),
    ],
)
def test_a_folder_that_is_no_plain_table_is_refused(name, content, expected, constant, years):
    (years / name).parent.mkdir(exist_ok=True)
    write(years / name, content)
    assert expected in refusal("impute", constant, years)


def test_files_whose_types_differ_get_one_that_holds_both(constant, tmp_path):
    parts = {
        "a=1": {"size": [1], "on": [date(2024, 1, 2)], "code": [7], "gone": [True]},
        "a=2": {"size": [2.5], "on": [datetime(2024, 1, 2, 3)], "code": ["x"]},
    }
    data = folder(tmp_path / "in", parts)
    run("impute", constant, data, "--column", "size", "-o", filled := tmp_path / "out")
    assert contents(filled) == {
        "a=1": {"size": [1], "on": [datetime(2024, 1, 2)], "code": ["7"], "gone": [True]},
        "a=2": parts["a=2"] | {"gone": [None]},
    }


def test_nanoseconds_in_one_file_are_kept_for_all(constant, tmp_path):
    moments = pa.array([10**18, 10**18 + 1], pa.timestamp("ns"))
    (data := tmp_path / "in").mkdir()
    for at in range(2):
        part = pa.table({"size": [1], "at": moments[at : at + 1]})
        pq.write_table(part, data / f"{at}.parquet", use_deprecated_int96_timestamps=True)
    run("impute", constant, data, "-o", filled := tmp_path / "out")
    assert pq.read_table(filled)["at"].combine_chunks() == moments
