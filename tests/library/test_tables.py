"""A table comes back as it was given, but for its gaps."""

from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from faircut import DataError
from faircut.columns import Notation
from faircut.filling import Batch
from faircut.imputer import Imputer
from tests.library.conftest import quietly, train

DAY = date(2024, 2, 1)
CONSTANTS = {"n": 300, "x": 2.5, "text": "b", "digit": "7", "ok": True, "day": DAY}


@pytest.fixture(scope="module")
def constants():
    """A model whose fills are known beforehand."""
    return train([CONSTANTS])


@pytest.mark.parametrize(
    ("name", "known", "given", "returned"),
    [
        *(("n", 1, dtype, dtype) for dtype in ("float32", "Int16", "UInt64", "int32[pyarrow]")),
        *(("x", 1.5, dtype, dtype) for dtype in ("float32", "Float64", "Sparse[float]", object)),
        *(("text", "a", t, t) for t in (str, "string[python]", "string[pyarrow]", object)),
        *(("ok", False, dtype, dtype) for dtype in ("boolean", "bool[pyarrow]", object)),
        ("n", 1, "Int8", "Int64"),
        ("x", 1, "Int64", "Float64"),
        ("x", 2**53 + 1, "Int64", object),
        ("digit", 7, "Int64", "Int64"),
        ("text", 1.5, "float64", object),
        ("day", date(2020, 1, 1), "date32[pyarrow]", "date32[pyarrow]"),
    ],
)
def test_pandas_types_are_widened_only_when_they_must_be(constants, name, known, given, returned):
    frame = pd.DataFrame({name: pd.Series([known, None], dtype=given)})
    value = int(CONSTANTS[name]) if name == "digit" else CONSTANTS[name]
    expected = pd.Series([known, value], dtype=returned, name=name)
    pd.testing.assert_series_equal(quietly(constants.impute, frame)[name], expected)


@pytest.mark.parametrize(
    ("name", "known", "given", "returned"),
    [
        ("n", 1, pa.int16(), pa.int16()),
        ("n", 1, pa.uint8(), pa.int64()),
        ("x", 1, pa.int32(), pa.float64()),
        ("x", 1.5, pa.float32(), pa.float32()),
        ("x", Decimal("1.50"), pa.decimal128(9, 2), pa.decimal128(9, 2)),
        ("ok", False, pa.bool_(), pa.bool_()),
        ("ok", None, pa.null(), pa.bool_()),
        ("day", date(2020, 1, 1), pa.date32(), pa.date32()),
        *(("text", "a", t, t) for t in (pa.string(), pa.large_string(), pa.string_view())),
        ("text", "a", pa.dictionary(pa.int8(), pa.string()), pa.dictionary(pa.int8(), pa.string())),
    ],
)
def test_so_are_arrow_and_polars_types(constants, name, known, given, returned):
    table = pa.table({name: pa.array([known, None], given)})
    values = [CONSTANTS[name] if known is None else known, CONSTANTS[name]]
    for source in (table, table.to_batches()[0], pa.concat_tables([table[:1], table[1:]])):
        filled = quietly(constants.impute, source)
        assert type(filled) is type(source)
        assert (filled[name].type, filled[name].to_pylist()) == (returned, values)
    series = quietly(constants.impute, pl.DataFrame(table))[name]
    assert (series.dtype, series.to_list()) == (pl.Series(filled[name]).dtype, values)


def test_categoricals_keep_their_order_and_gain_what_they_lack(constants):
    frame = pd.DataFrame({"text": pd.Categorical(["a", None], ["z", "a"], ordered=True)})
    expected = pd.Categorical(["a", "b"], ["z", "a", "b"], ordered=True)
    pd.testing.assert_extension_array_equal(
        quietly(constants.impute, frame)["text"].array, expected
    )
    series = pl.Series("text", ["a", None], pl.Enum(["z", "a"]))
    filled = quietly(constants.impute, series.to_frame())["text"]
    assert (filled.dtype, filled.to_list()) == (pl.Enum(["z", "a", "b"]), ["a", "b"])


def test_python_objects_stay_python_objects(constants):
    decimals = constants.impute(pd.DataFrame({"x": [Decimal("1.50"), None]}))["x"]
    assert decimals.sum() == Decimal(4)
    objects = constants.impute(pl.DataFrame([pl.Series("n", ["7", None], pl.Object)]))["n"]
    assert (objects.dtype, objects.to_list()) == (pl.Object, ["7", 300])


@pytest.mark.parametrize("dtype", [object, "string"])
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA, pd.NaT, "?"])
def test_a_column_of_text_gets_text_whatever_its_dtype(constants, dtype, gap):
    known = {"n": "1", "x": "1.5", "ok": "no", "day": "13.01.2020"}
    frame = pd.DataFrame([known, dict.fromkeys(known, gap)], dtype=dtype)
    filled = quietly(constants.impute, frame)[list(known)]
    assert filled.loc[1].tolist() == ["300", "2.5", "yes", "01.02.2024"]
    assert filled.dtypes.equals(frame.dtypes)


def test_bins_are_categories():
    frame = pd.DataFrame({"bin": pd.cut([1, 1, 1, 7, np.nan], [0, 5, 10])})
    filled = train(frame).impute(frame)["bin"]
    assert (filled.dtype, filled[4]) == (frame["bin"].dtype, pd.Interval(0, 5))


def test_a_column_of_nothing_but_nan_takes_the_models_type(constants):
    filled = constants.impute(pd.DataFrame(np.nan, [0], ["digit", "ok", "day", "n"]))
    assert filled.iloc[0, :4].tolist() == ["7", True, pd.Timestamp(DAY), 300]


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
def test_nanoseconds_and_time_zones_survive(convert, zone):
    start, late = pd.Timestamp("2024-03-01 12:00:00.000000001", tz=zone), np.arange(200) % 2 == 1
    moments = start + pd.to_timedelta(500 * late + np.arange(200) % 7, "ns")
    frame = pd.DataFrame({"at": moments, "late": late})
    given = convert(frame.assign(at=frame["at"].mask(frame.index == 1)))
    filled = pa.table(train(convert(frame), trees=24).impute(given)).to_pandas()["at"]
    assert 450 <= (filled[1] - start).value <= 506
    pd.testing.assert_series_equal(filled.drop(1), frame["at"].drop(1))


def test_index_order_and_strangers_are_kept_and_the_input_is_not_changed(loans_model, loans):
    index = pd.MultiIndex.from_arrays([[1] * 50, list("ab") * 25], names=["same", "twice"])
    given = loans[:50].iloc[:, ::-1].drop(columns="YOJ").assign(note=[[1]] * 50).set_axis(index)
    given.attrs["source"] = "ledger"
    before = given.copy()
    filled = loans_model.impute(given)
    expected = loans_model.impute(loans[:50].assign(YOJ=np.nan)).set_axis(index)
    pd.testing.assert_frame_equal(filled, expected.assign(note=given["note"])[[*given, "YOJ"]])
    assert filled.attrs == given.attrs
    filled.iloc[:, :] = filled.iloc[::-1].to_numpy()
    pd.testing.assert_frame_equal(given, before)


@pytest.mark.parametrize("labels", [[10, 20], [("a", 1), ("b", 2)], [0.5, DAY]])
def test_column_names_need_not_be_text(labels):
    frame = pd.DataFrame([[1.5, 2.5], [np.nan, np.nan]], columns=pd.Index(labels))
    model = train(frame)
    assert model.impute(frame).to_dict("records")[1] == dict(zip(labels, [1.5, 2.5], strict=True))
    assert model.impute_record(dict.fromkeys(labels)) == dict(zip(labels, [1.5, 2.5], strict=True))


def test_a_column_may_have_no_name():
    frame = pl.DataFrame({"": [4, None], "x": [None, 9]})
    assert train(frame).impute(frame).to_dicts() == [{"": 4, "x": 9}] * 2


def test_an_absent_numbered_column_comes_back_numbered():
    model = train(np.array([[1.5, 2.5]]))
    assert model.impute(pd.DataFrame({0: [1.0]})).to_dict("records") == [{0: 1.0, 1: 2.5}]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_may_be_read_only_and_in_either_order(loans, dtype, order):
    frame = loans[:200].select_dtypes("number").astype(dtype)
    array = np.array(frame, order=order)
    array.flags.writeable = False
    filled = train(array).impute(array)
    assert filled.dtype == dtype
    np.testing.assert_array_equal(filled, train(frame).impute(frame))


def test_masked_and_text_arrays():
    masked = np.ma.masked_equal([[4, 0], [0, 9]], 0)
    assert train(masked).impute(masked).tolist() == [[4, 9], [4, 9]]
    assert train(np.array([["long"]])).impute(np.array([["?"]])).tolist() == [["long"]]


def test_text_is_filled_in_its_own_notation(constants, tmp_path):
    constants.save(tmp_path / "constants.fcf")
    table = pl.DataFrame({"x": ["1,50", ""], "ok": ["NO", None], "day": ["13.01.2020", "?"]})
    batch = Batch(Imputer.open(tmp_path / "constants.fcf"), table, {"x": Notation(decimal=",")})
    filled = batch.table(batch.predict().fills)
    assert filled[:, :3].rows() == [("1,50", "NO", "13.01.2020"), ("2,5", "YES", "01.02.2024")]


def test_threads_and_pieces_change_nothing(loans_model, loans):
    long = pd.concat([loans] * 10)
    expected = pd.concat([loans_model.impute(loans, threads=1)] * 10)
    pd.testing.assert_frame_equal(loans_model.impute(long, threads=3), expected)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"other": [1]}), 'None of the table\'s columns \\("other"\\)'),
        (pd.DataFrame([[1, 2]], columns=["LOAN", "LOAN"]), 'More than one column is named "LOAN"'),
        (np.zeros((2, 3)), "has 3 columns, but the model was trained on 13"),
        (pd.DataFrame({"LOAN": pd.to_timedelta([1], "s")}), "is not a number"),
        (np.zeros(13), "rows and columns"),
        (pl.LazyFrame({"LOAN": [1]}), "collect"),
        ({"LOAN": 1}, "impute_record"),
        ([[1, 2]], "Record 0 is of type list"),
    ],
)
def test_what_is_no_table_for_the_model_is_refused(loans_model, table, message):
    with pytest.raises(DataError, match=message):
        loans_model.impute(table)


def test_a_frame_is_filled_alike_through_the_public_interface_of_pandas(
    loans_model, loans, monkeypatch
):
    given = loans[:50].astype({"YOJ": "Float64"}).assign(day=pd.Timestamp(DAY))
    expected = loans_model.impute(given)
    with monkeypatch.context() as patch:
        patch.delattr(pd.DataFrame, "_iter_column_arrays")
        filled = loans_model.impute(given)
    pd.testing.assert_frame_equal(filled, expected)
