import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks as checks

import faircut
from faircut.sklearn import FairCutImputer
from tests.conftest import PRESET

FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame}
NOTICES = pytest.mark.filterwarnings("ignore::faircut.FaircutWarning")


def small(**keywords):
    return FairCutImputer(preset=PRESET, parameters={"trees": 4}, **keywords)


@pytest.fixture(scope="module")
def fitted(loans):
    return small(add_indicator=True).fit(loans)


@NOTICES
@checks.parametrize_with_checks([small()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        checks.check_dataframe_column_names_consistency,
        checks.check_get_feature_names_out_error,
        checks.check_global_output_transform_pandas,
        checks.check_global_set_output_transform_polars,
        checks.check_set_output_transform,
        checks.check_set_output_transform_pandas,
        checks.check_set_output_transform_polars,
        checks.check_transformer_get_feature_names_out,
        checks.check_transformer_get_feature_names_out_pandas,
    ],
)
def test_the_checks_that_scikit_learn_adds_for_its_own_transformers(check):
    check("FairCutImputer", small(add_indicator=True))


def test_the_public_keywords():
    assert list(inspect.signature(FairCutImputer).parameters) == [
        "missing_values",
        "preset",
        "parameters",
        "kinds",
        "add_indicator",
        "keep_empty_features",
        "random_state",
        "threads",
        "time",
        "group",
        "not_applicable",
        "invalid",
    ]


@pytest.mark.filterwarnings("ignore:Skipping features")
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("gap", [np.nan, -1])
@pytest.mark.parametrize("container", [np.array, pd.DataFrame, pl.DataFrame])
def test_where_only_one_fill_is_possible_it_equals_simple_imputer(container, gap, keep):
    train = container(np.array([[1.5, gap, 7, 0], [gap, gap, 7, 1], [1.5, gap, 7, 2]]))
    new = container(np.array([[gap, 4.5, gap, 1], [9, gap, 7, 0]]))
    keywords = {"missing_values": gap, "keep_empty_features": keep, "add_indicator": True}
    with pytest.warns(faircut.FaircutWarning) as caught:
        ours = small(**keywords).fit(train)
    theirs = SimpleImputer(**keywords).fit(train)

    assert any("Dropping" in str(warning.message) for warning in caught) is not keep
    np.testing.assert_array_equal(ours.transform(new), theirs.transform(new), strict=True)
    assert list(ours.get_feature_names_out()) == list(theirs.get_feature_names_out())


@pytest.mark.parametrize("output", FRAMES)
@pytest.mark.parametrize("source", FRAMES)
def test_a_mixed_frame_keeps_its_types_and_gets_the_models_values(fitted, loans, source, output):
    table = loans.iloc[::-1]
    with config_context(transform_output=output):
        result = fitted.transform(table if source == "pandas" else pl.from_pandas(table))

    assert isinstance(result, FRAMES[output])
    gaps = table.isna().loc[:, table.isna().any()].add_prefix("missingindicator_").astype(float)
    expected = fitted.model_.impute(table).join(gaps)
    if (source, output) != ("pandas", "pandas"):
        expected = expected.reset_index(drop=True)
    pd.testing.assert_frame_equal(result if output == "pandas" else result.to_pandas(), expected)


def test_text_comes_back_in_an_array_of_objects(fitted, loans):
    result = fitted.transform(loans)
    assert result.dtype == object
    assert result[:, :13].tolist() == fitted.model_.impute(loans).to_numpy().tolist()
    rows = [["a", 1.5], ["a", None], [None, 1.5]]
    assert small().fit_transform(rows).tolist() == [["a", 1.5]] * 3


@pytest.mark.parametrize("output", FRAMES)
def test_a_pipeline_is_tuned_by_cross_validation(loans, output):
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["REASON", "JOB"]), remainder=StandardScaler()
    )
    pipeline = make_pipeline(small(add_indicator=True), encode, LogisticRegression())
    grid = {"faircutimputer__parameters": [{"trees": 2}, {"trees": 4}]}
    search = GridSearchCV(
        pipeline.set_output(transform=output), grid, cv=2, scoring="roc_auc", error_score="raise"
    )
    assert search.fit(loans.drop(columns="BAD"), loans["BAD"]).best_score_ > 0.8


def test_it_saves_pickles_and_clones_as_the_same_model(fitted, loans, tmp_path):
    fitted.save(tmp_path / "loans.fcf")
    versions = {
        faircut.load(tmp_path / "loans.fcf").version,
        faircut.train(loans, PRESET, trees=4).version,
        pickle.loads(pickle.dumps(fitted)).model_.version,
        clone(fitted).fit(loans).model_.version,
    }
    assert versions == {fitted.model_.version}
    assert small(random_state=np.random.RandomState(1)).fit(loans).model_.version not in versions
    with pytest.raises(NotFittedError):
        clone(fitted).save(tmp_path / "unfitted.fcf")


def test_the_library_imports_neither_scikit_learn_nor_spark():
    code = "import sys, faircut; sys.exit(bool({'sklearn', 'pyspark'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


@NOTICES
@pytest.mark.parametrize("output", FRAMES)
@pytest.mark.parametrize("source", FRAMES)
def test_names_that_look_like_patterns_or_positions_are_only_names(source, output):
    columns = {"*": [1.5, None], "^a$": [np.nan, 2.5], "0": [3.5, 3.5], "^.*$": [np.nan, np.nan]}
    table = FRAMES[source](columns)
    imputer = small(add_indicator=True, keep_empty_features=True)
    expected = [[1.5, 2.5, 3.5, 0, 0, 1, 1], [1.5, 2.5, 3.5, 0, 1, 0, 1]]
    assert imputer.fit_transform(table).tolist() == expected
    result = imputer.set_output(transform=output).transform(table)
    assert result.to_numpy().tolist() == expected
    assert list(result.columns) == list(imputer.get_feature_names_out())
    assert list(table.columns) == list(columns)


@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.coo_array])
def test_sparse_input_gives_sparse_output(container, monkeypatch):
    monkeypatch.setattr("faircut.sklearn._DENSE_CELLS", 100)
    dense = np.random.default_rng(0).poisson(0.7, (90, 3)).astype(float)
    dense[::7, 1] = np.nan
    result = small(add_indicator=True).fit_transform(container(dense))
    assert isinstance(result, type(SimpleImputer().fit_transform(container(dense))))
    np.testing.assert_array_equal(result.toarray(), small(add_indicator=True).fit_transform(dense))


@NOTICES
@pytest.mark.parametrize("gap", [np.nan, -1])
def test_inverse_transform_puts_the_gaps_back(gap):
    table = np.array([[gap, 1.5, 2, 7], [gap, gap, gap, gap], [gap, 2.5, gap, 7]])
    imputer = small(add_indicator=True, missing_values=gap)
    np.testing.assert_array_equal(imputer.inverse_transform(imputer.fit_transform(table)), table)
    with pytest.raises(ValueError, match="gives 7 columns"):
        imputer.inverse_transform(table)
    with pytest.raises(ValueError, match="add_indicator=True"):
        small().fit(table).inverse_transform(table)


def test_inverse_transform_takes_a_mixed_frame(fitted, loans):
    with config_context(transform_output="pandas"):
        restored = fitted.inverse_transform(fitted.transform(loans))
    expected = loans.astype(object)
    pd.testing.assert_frame_equal(
        pd.DataFrame(restored, columns=loans.columns, dtype=object), expected
    )


def test_columns_may_have_several_levels_of_names():
    table = pd.DataFrame({("lab", "a"): [1.5, 1.5], ("lab", "b"): [np.nan, 2.5]})
    assert small().fit_transform(table).tolist() == [[1.5, 2.5]] * 2


def test_a_category_that_is_spelled_like_a_gap_is_pointed_out_and_can_be_kept():
    table = pd.DataFrame({"country": ["NA", "ZA", "ZA", None]})
    with pytest.warns(faircut.FaircutWarning, match=r'"NA".*"country".*missing_values=\[\]'):
        assert small().fit_transform(table)[0, 0] == "ZA"
    assert small(missing_values=[]).fit_transform(table)[:, 0].tolist() == ["NA", "ZA", "ZA", "ZA"]


@NOTICES
def test_the_options_of_train_are_passed_on():
    rows = np.arange(60)
    table = pd.DataFrame({"year": 2000 + rows // 6, "who": rows % 12, "x": [*rows[1:] / 2, np.inf]})
    options = {"time": "year", "group": "who", "not_applicable": "keep"}
    imputer = small(invalid="impute", **options).fit(table)
    described = imputer.model_.describe()
    assert [described[key] for key in ("time", "group", "keeps_not_applicable")] == [
        "year",
        "who",
        True,
    ]
    assert np.isfinite(imputer.transform(table)).all()


def test_a_cell_that_does_not_apply_is_warned_of_or_kept():
    births = [np.nan if row % 2 == 0 or row == 1 else row % 3 for row in range(400)]
    table = pd.DataFrame({"sex": [0, 1] * 200, "births": births})
    with pytest.warns(faircut.FaircutWarning, match="apply"):
        assert not np.isnan(small().fit_transform(table)).any()
    kept = small(not_applicable="keep", add_indicator=True).fit_transform(table)
    assert np.isnan(kept[:, 1]).tolist() == [True, False] * 200
    assert kept[:, 2].tolist() == table["births"].isna().tolist()


def test_an_imputer_pickled_before_the_newer_keywords_still_works(fitted, loans):
    old = pickle.loads(pickle.dumps(fitted))
    for name in ("time", "group", "not_applicable", "invalid"):
        delattr(old, name)
    assert repr(old) == repr(fitted)
    assert old.transform(loans[:5]).tolist() == fitted.transform(loans[:5]).tolist()
