"""A real local Spark, with two Python worker processes."""

import os
import re
import subprocess
import sys
import warnings
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

import faircut
from tests.cli.running import QUICK, run

if subprocess.run("java -version", shell=True, capture_output=True).returncode:
    pytest.skip("needs Java on PATH", allow_module_level=True)
sql = pytest.importorskip("pyspark.sql", reason="needs the spark extra")

from faircut.spark import impute, train  # noqa: E402

pytestmark = [
    pytest.mark.filterwarnings("ignore:::pyspark"),
    # pyspark 4.0 leaves its own sockets to the garbage collector.
    pytest.mark.filterwarnings("ignore:unclosed <socket.socket:ResourceWarning"),
]


@pytest.fixture(scope="module")
def spark():
    variables = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    settings = {
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",  # starts sooner
        "spark.sql.execution.arrow.maxRecordsPerBatch": 70,
        "spark.sql.session.timeZone": "Asia/Kolkata",
        "spark.ui.enabled": False,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        with (
            sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate() as spark
        ):
            yield spark


def test_it_equals_the_library_row_for_row_on_two_workers(spark, mixed, mixed_path, tmp_path):
    private = tmp_path / "private.fcf"
    private.write_bytes(mixed_path.read_bytes())
    model = faircut.load(private)
    private.unlink()  # the workers share no disk with the driver
    table = pa.Table.from_pandas(mixed.reset_index(names="row"))
    frame = spark.createDataFrame(table).withColumn("day", sql.functions.to_date("day"))

    filled = impute(model, frame.repartition(4))

    def add_process(batches):
        for batch in batches:
            yield batch.append_column("process", pa.repeat(os.getpid(), len(batch)))

    schema = sql.types.StructType(filled.schema.fields[:]).add("process", "long")
    result = filled.mapInArrow(add_process, schema).toArrow().sort_by("row")
    with pytest.warns(faircut.FaircutWarning, match="empty"):
        expected = model.impute(frame.toArrow())
    assert filled.schema == frame.schema
    assert result.drop_columns("process").equals(expected)
    assert result["empty"].null_count == len(mixed)
    assert len(result["process"].unique()) >= 2


def test_types_widen_only_where_a_fill_could_need_it(spark, loans_model):
    given = "id array<int>, loan int, VALUE byte, YOJ int, CLAGE float, DEBTINC dec(9,3), JOB void"
    rows = [([1], 1100, 1, 2, 1.5, Decimal("30.125"), None)] * 80 + [(None,) * 7]
    frame = spark.createDataFrame(rows, given).coalesce(1)

    filled = impute(loans_model, frame)

    assert filled.dtypes[:9] == [
        ("id", "array<int>"),
        ("loan", "int"),
        ("VALUE", "bigint"),
        ("YOJ", "double"),
        ("CLAGE", "float"),
        ("DEBTINC", "decimal(9,3)"),
        ("JOB", "string"),
        ("BAD", "bigint"),
        ("MORTDUE", "bigint"),
    ]
    assert filled.toArrow().to_pylist() == loans_model.impute(frame.toArrow()).to_pylist()


def test_a_frame_of_other_columns_is_refused_at_once(spark, loans_model):
    with pytest.raises(faircut.DataError, match="None of the table's columns"):
        impute(loans_model, spark.range(3))


def test_the_manuals_example(spark, loans_csv, loans_path, tmp_path):
    paths = {"loans.csv": loans_csv, "models/loans.fcf": loans_path, "filled": tmp_path / "filled"}
    manual = (Path(__file__).parents[1] / "docs/integrations.md").read_text()
    example = re.search(r"```py\n(import faircut.*?)```", manual, re.DOTALL)[1]
    for name, path in paths.items():
        example = example.replace(f'"{name}"', repr(str(path)))
    exec(example, {"spark": spark})
    assert pd.read_parquet(paths["filled"]).count().tolist() == [1200] * 13


def test_spark_reads_the_partitioned_table_that_it_wrote_once_it_is_filled(spark, tmp_path):
    data, model, filled = (str(tmp_path / name) for name in ("in", "m.fcf", "out"))
    spark.range(0, 80, 1, 1).selectExpr(
        "id",
        "int(2023 + id % 2) as year",
        "if(id < 4, null, double(1.5 + id % 2)) as `x.y`",
        "if(id = 9, null, timestamp'2024-05-06 07:08:09.123456') as seen",
        "if(id < 40, timestamp'9999-12-31 00:00:00', timestamp'2024-01-01 00:00:00') as until",
        "make_dt_interval(int(id)) as wait",
        "array(named_struct('at', timestamp'9999-12-31 00:00:00', 'n', 1.50)) as nested",
    ).write.partitionBy("year").parquet(data)
    run("train", data, "-o", model, *QUICK, "--ignore", "until", "--ignore", "wait")
    mixed = str(tmp_path / "mixed")
    local = sql.functions.expr("timestamp_ntz'9999-12-31 23:59:59'")
    table = spark.read.parquet(data).drop("nested").withColumn("local", local)
    table.write.partitionBy("year").parquet(mixed)

    for source, flags in ((data, ()), (data, ("--mark",)), (mixed, ("--mark",))):
        run("impute", model, source, "-o", filled, *flags)
        given, result = (spark.read.parquet(path).orderBy("id") for path in (source, filled))
        assert [pair for pair in result.dtypes if "_imputed" not in pair[0]] == given.dtypes
        before, after = given.toArrow(), result.toArrow()
        kept = [name for name in given.columns if name not in ("x.y", "seen")]
        assert after.select(kept).equals(before.select(kept))
        assert after["x.y"].to_pylist() == [1.5, 2.5] * 40
        assert after["seen"].unique().to_pylist() == [before["seen"][0].as_py()]
        assert ("seen_imputed" in result.columns) == bool(flags)


def test_a_cell_that_does_not_apply_can_stay_a_gap(spark):
    frame = spark.range(0, 400, 1, 1).selectExpr(
        "if(id % 2 = 0, 'M', 'F') as sex", "if(id % 2 = 0 or id = 1, null, id % 3) as births"
    )
    filled = impute(train(frame, not_applicable="keep", trees=2), frame).toArrow()
    assert filled["births"].is_null().to_pylist() == [True, False] * 200


def test_names_may_hold_dots_and_backticks(spark):
    table = pa.table({"a.b": [1.5, None], "c`d": [None, "x"], "e.f": [7, 7]})
    frame = spark.createDataFrame([(1.5, None), (None, "x")], "a double, b string")
    filled = impute(faircut.train(table, trees=1), frame.toDF("a.b", "c`d"))
    assert filled.toArrow().to_pylist() == [{"a.b": 1.5, "c`d": "x", "e.f": 7}] * 2


def test_a_sample_trains_a_model_with_the_ranges_and_levels_of_all_rows(spark):
    frame = spark.range(0, 3000, 1, 2).selectExpr(
        "id",
        "double(id % 1000 + if(id = 1234, 0.5, 0)) as `x.y`",
        "if(id % 500 = 7, concat('rare', id), if(id % 1000 < 500, 'low', 'high')) as level",
        "if(id = 77, -999, if(id = 78, 1, id % 2 * 2)) as pair",
        "if(id in (5, 6, 7), id, null) as seldom",
        "date_add(date'2020-01-01', int(id)) as day",
        "timestamp(date_add(date'2020-01-01', int(id % 50))) as midnight",
    )
    options = {"trees": 4, "ignore": "id", "missing": {"pair": -999}}

    with warnings.catch_warnings(action="ignore", category=faircut.FaircutWarning):
        model = train(frame, max_rows=200, **options)
        whole = train(frame, **options).describe()

    def ranges(described):
        return [column | {"known": None} for column in described["columns"]]

    assert ranges(model.describe()) == ranges(whole)
    assert (whole["rows"], whole["columns"][-1]["min"]) == (3000, "2020-01-01T00:00:00+05:30")
    assert 150 <= model.describe()["rows"] <= 220
    assert model.impute_record({"x.y": 900})["level"] == "high"


def test_an_unreadable_cell_outside_the_sample_stops_training(spark):
    frame = spark.range(2000).selectExpr("if(id = 999, '12k', string(id % 30)) as x")
    with pytest.raises(faircut.DataError, match='"12k" is not a number'):
        train(frame, max_rows=50, kinds={"x": "number"})
    with pytest.raises(faircut.OptionError, match="kinds is a dict"):
        train(frame, max_rows=50, kinds={"x": "text"})
