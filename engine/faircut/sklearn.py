"""A scikit-learn transformer. It needs the `sklearn` extra."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Hashable, Mapping
from numbers import Integral
from typing import Any, Self

import narwhals as nw
import numpy as np
from numpy.typing import NDArray
from scipy import sparse  # type: ignore[import-untyped, unused-ignore]
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from faircut.columns import EMPTY_COLUMN, UNREADABLE, as_coded, unwrap
from faircut.errors import DataError, FaircutWarning, OptionError, listed
from faircut.filling import NOT_APPLICABLE, Batch
from faircut.filling.warning import warn_of
from faircut.model import train
from faircut.options import Options
from faircut.tables import TableView, open_table

__all__ = ["FairCutImputer"]

Array = NDArray[Any]

_DENSE_CELLS = 1 << 22  # how much of a sparse matrix is made dense at a time


class FairCutImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill gaps from the rest of each row. Use it where a `SimpleImputer` would stand.

    Args:
        missing_values: What stands for a gap besides NaN and null, such as -1, or anything else
            that `faircut.train` takes as `missing`. With `[]`, text such as "NA" is a category.
        preset: As for `faircut.train`.
        parameters: Overrides of the preset, such as `{"trees": 64}`.
        kinds: As for `faircut.train`. An array's columns go by position.
        add_indicator: Append a column of 0 and 1 for each feature that had gaps in `fit`.
        keep_empty_features: Fill a feature that had no value in `fit` with 0, rather than drop it.
        random_state: A seed, a `RandomState`, or None for NumPy's global one.
        threads: All usable cores if None. The count never changes a result.
        time, group, not_applicable: As for `faircut.train`.
        invalid: With "impute", a cell that cannot be read is a gap, in `fit` and in `transform`.

    Attributes:
        model_: The trained `faircut.Model`.
        n_features_in_, feature_names_in_: As everywhere in scikit-learn.
    """

    # An imputer that was pickled before these keywords existed has their defaults.
    time: Hashable | None = None
    group: Hashable | None = None
    not_applicable: Any = "fill"
    invalid: Any = "error"

    def __init__(
        self,
        *,
        missing_values: Any = np.nan,
        preset: str = "default",
        parameters: Mapping[str, Any] | None = None,
        kinds: Mapping[Any, str] | None = None,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        random_state: int | np.random.RandomState | None = 0,
        threads: int | None = None,
        time: Hashable | None = None,
        group: Hashable | None = None,
        not_applicable: str = "fill",
        invalid: str = "error",
    ) -> None:
        self.missing_values = missing_values
        self.preset = preset
        self.parameters = parameters
        self.kinds = kinds
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state
        self.threads = threads
        self.time = time
        self.group = group
        self.not_applicable = not_applicable
        self.invalid = invalid

    def fit(self, X: Any, y: object = None) -> Self:
        """Train on X. `y` is not used."""
        table = self._validate(X, reset=True)
        table = table.toarray() if sparse.issparse(table) else table
        self.model_ = train(
            table,
            self.preset,
            seed=_seed(self.random_state),
            threads=self.threads,
            kinds=self.kinds,
            missing=None if unwrap(self.missing_values) is None else self.missing_values,
            time=self.time,
            group=self.group,
            not_applicable=self.not_applicable,
            invalid=self.invalid,
            **(self.parameters or {}),
        )
        description = self.model_.describe()
        known = {column["name"]: column["known"] for column in description["columns"]}
        rows = len(table)
        self._names = [column.name for column in self.model_._imputer.schema.columns]
        counts = np.array([known.get(name, rows) for name in self._names])
        self._kept = np.flatnonzero((counts > 0) | self.keep_empty_features)
        self._indicated = np.flatnonzero((counts < rows) & self.add_indicator)
        if len(self._kept) < len(counts):
            dropped = listed(name for name, count in known.items() if not count)
            message = f"Dropping {dropped}, with no value. Set keep_empty_features to keep them."
            warnings.warn(message, FaircutWarning, stacklevel=2)
        self._warn_of_markers(open_table(table), self.model_.columns)
        return self

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X. Under `set_output`, a data frame's columns keep their types."""
        check_is_fitted(self)
        table = self._validate(X, reset=False)
        if not sparse.issparse(table):
            return self._fill(table)
        step = max(_DENSE_CELLS // table.shape[1], 1)
        pieces = [
            type(table)(self._fill(table[start : start + step].toarray(), first_row=start))
            for start in range(0, table.shape[0], step)
        ]
        return sparse.vstack(pieces, format="csc")

    def inverse_transform(self, X: Any) -> Array:
        """Put back the gaps that the indicators mark, and the features that were dropped.

        It needs `add_indicator`, and restores only the gaps of features that had some in `fit`.
        """
        check_is_fitted(self)
        if not self.add_indicator:
            raise OptionError(
                "inverse_transform needs add_indicator=True, to know what was filled."
            )
        if nw.dependencies.is_into_dataframe(X):
            values = _as_array(_renamed(X, list(map(str, range(X.shape[1])))))
        else:
            values = X.toarray() if sparse.issparse(X) else np.asarray(X)
        kept, width = len(self._kept), len(self._kept) + len(self._indicated)
        if values.ndim != 2 or values.shape[1] != width:
            raise DataError(f"X has the shape {values.shape}, but transform gives {width} columns.")
        is_single = self.missing_values is None or np.isscalar(self.missing_values)
        gap = self.missing_values if is_single else np.nan
        is_numeric = values.dtype.kind in "biuf" and not isinstance(gap, str)
        dtype = np.result_type(values.dtype, np.float32) if is_numeric else object
        restored = np.full((len(values), self.n_features_in_), gap, dtype)
        restored[:, self._kept] = values[:, :kept]
        for position, indicator in zip(self._indicated, values[:, kept:].T, strict=True):
            restored[indicator.astype(bool), position] = gap
        return restored

    def _fill(self, table: Any, first_row: int = 0) -> Any:
        if not isinstance(table, np.ndarray):  # its columns go by position too
            table = _renamed(table, self._names).to_native()
        imputer, options = self.model_._imputer, Options(invalid=self.invalid)
        batch = Batch(imputer, table, options=options, first_row=first_row, threads=self.threads)
        answer = batch.predict()
        warn_of([f for f in answer.flags if f.code in (NOT_APPLICABLE, UNREADABLE)], imputer)
        self._warn_of_markers(batch.view, answer.fills)
        unfilled, inapplicable = (
            {flag.column: flag.rows - first_row for flag in answer.flags if flag.code == code}
            for code in (EMPTY_COLUMN, NOT_APPLICABLE)
        )
        filled = {name: fill.rows for name, fill in answer.fills.items()}
        indicators = np.zeros((len(table), len(self._indicated)))
        for at, position in enumerate(self._indicated):
            for gaps in (filled, unfilled, inapplicable):
                indicators[gaps.get(self._names[position], []), at] = 1
        finish = self._finish_array if isinstance(table, np.ndarray) else self._finish_frame
        return finish(batch.table(answer.fills), unfilled, indicators)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the kept features' names, then `missingindicator_<name>` for each indicator."""
        names = super().get_feature_names_out(input_features)
        indicators = [f"missingindicator_{name}" for name in names[self._indicated]]
        return np.array([*names[self._kept], *indicators], dtype=object)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, for `faircut serve` or `faircut.load`."""
        check_is_fitted(self)
        self.model_.save(path)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _warn_of_markers(self, view: TableView, names: Collection[str]) -> None:
        """`SimpleImputer` takes "NA" for a category like any other, so its users must be told."""
        if unwrap(self.missing_values) is not None:
            return
        codecs, found = self.model_._imputer.schema.codecs, {}
        for position, name in enumerate(self._names):
            if name in names and codecs[name].is_text:
                cells = as_coded(view.cells(position))
                for cell, count in zip(cells.distinct, cells.counts(), strict=True):
                    if count and codecs[name].markers.find(unwrap(cell), any_case=False):
                        found[name] = cell
        if found:
            message = (
                f"Text such as {listed(dict.fromkeys(found.values()))} is taken for a gap, and "
                f"filled, in {listed(found)}. To keep it as a category, set missing_values=[]."
            )
            warnings.warn(message, FaircutWarning, stacklevel=3)

    def _validate(self, X: Any, reset: bool) -> Any:
        """Return a data frame as it is, and anything else as a matrix of floats or of objects."""
        if nw.dependencies.is_into_dataframe(X):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        is_text = not sparse.issparse(X) and np.asarray(X).dtype.kind in "OUT"
        return validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=object if is_text else [np.float64, np.float32],
            ensure_all_finite=False if self.invalid == "impute" else "allow-nan",
        )

    def _finish_array(self, filled: Array, unfilled: dict[str, Array], indicators: Array) -> Array:
        for name, rows in unfilled.items():
            filled[rows, self._names.index(name)] = 0
        return np.hstack([filled[:, self._kept], indicators.astype(filled.dtype)])

    def _finish_frame(self, filled: Any, unfilled: dict[str, Array], indicators: Array) -> Any:
        # Positions stand in for the names, which polars would read as patterns if they were like
        # "*" or "^a$". Under `set_output`, scikit-learn names the columns.
        keys = {name: str(position) for position, name in enumerate(self._names)}
        frame = _renamed(filled, list(keys.values()))
        zeroed = {
            keys[name]: _with_zeros(frame[keys[name]], rows) for name, rows in unfilled.items()
        }
        added = {f"indicator {at}": values for at, values in enumerate(indicators.T)}
        frame = frame.with_columns(
            nw.new_series(name, values, backend=frame.implementation)
            for name, values in (zeroed | added).items()
        ).select(*map(str, self._kept), *added)
        # scikit-learn would build the frame from an array, and so lose a mixed table's types.
        configured = getattr(self, "_sklearn_output_config", {}).get("transform")
        match configured or get_config()["transform_output"]:
            case "pandas":
                return frame.to_pandas()
            case "polars":
                return frame.to_polars()
        return _as_array(frame)


def _seed(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(np.iinfo(np.int32).max))


def _renamed(table: Any, names: list[str]) -> nw.DataFrame[Any]:
    if nw.dependencies.is_pandas_dataframe(table):  # narwhals cannot rename a MultiIndex
        table = table.set_axis(names, axis="columns")
    elif nw.dependencies.is_polars_dataframe(table):
        table = table.clone()
        table.columns = names
    frame: nw.DataFrame[Any] = nw.from_native(table, eager_only=True)
    if frame.columns == names:
        return frame
    return frame.rename(dict(zip(frame.columns, names, strict=True)))


def _with_zeros(column: nw.Series[Any], rows: Array) -> Array:
    cells = np.array(column.to_list(), dtype=object)
    cells[rows] = 0.0
    return np.array(cells.tolist())


def _as_array(frame: nw.DataFrame[Any]) -> Array:
    dtypes = frame.schema.dtypes()
    if all(dtype.is_numeric() or dtype == nw.Boolean for dtype in dtypes):
        narrow = all(dtype == nw.Float32 for dtype in dtypes)
        return frame.select(nw.all().cast(nw.Float32 if narrow else nw.Float64)).to_numpy()
    return np.array([column.to_list() for column in frame.iter_columns()], dtype=object).T
