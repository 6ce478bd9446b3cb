"""A scikit-learn transformer. It needs the `sklearn` extra."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import narwhals as nw
import numpy as np
from numpy.typing import NDArray
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from faircut.batch import Batch
from faircut.columns import EMPTY_COLUMN, unwrap
from faircut.errors import FaircutWarning, listed
from faircut.model import train

__all__ = ["FairCutImputer"]

Array = NDArray[Any]


class FairCutImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fill gaps from the rest of each row. Use it where a `SimpleImputer` would stand.

    Args:
        missing_values: What stands for a gap besides NaN and null, such as -1. Any other value
            than NaN replaces the default text markers.
        preset: As for `faircut.train`.
        parameters: Overrides of the preset, such as `{"trees": 64}`.
        kinds: As for `faircut.train`. An array's columns go by position.
        add_indicator: Append a column of 0 and 1 for each feature that had gaps in `fit`.
        keep_empty_features: Fill a feature that had no value in `fit` with 0, rather than drop it.
        random_state: A seed, a `RandomState`, or None for NumPy's global one.
        threads: All usable cores if None. The count never changes a result.

    Attributes:
        model_: The trained `faircut.Model`.
        n_features_in_, feature_names_in_: As everywhere in scikit-learn.
    """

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
    ) -> None:
        self.missing_values = missing_values
        self.preset = preset
        self.parameters = parameters
        self.kinds = kinds
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.random_state = random_state
        self.threads = threads

    def fit(self, X: Any, y: object = None) -> Self:
        """Train on X. `y` is not used."""
        self.model_ = train(
            self._validate(X, reset=True),
            self.preset,
            seed=_seed(self.random_state),
            threads=self.threads,
            kinds=self.kinds,
            missing=None if unwrap(self.missing_values) is None else [self.missing_values],
            **(self.parameters or {}),
        )
        description = self.model_.describe()
        known = {column["name"]: column["known"] for column in description["columns"]}
        rows = description["rows"]
        self._names = [column.name for column in self.model_._imputer.schema.columns]
        counts = np.array([known.get(name, rows) for name in self._names])
        self._kept = np.flatnonzero((counts > 0) | self.keep_empty_features)
        self._indicated = np.flatnonzero((counts < rows) & self.add_indicator)
        if len(self._kept) < len(counts):
            dropped = listed(name for name, count in known.items() if not count)
            message = f"Dropping {dropped}, with no value. Set keep_empty_features to keep them."
            warnings.warn(message, FaircutWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> Any:
        """X with its gaps filled. Under `set_output`, a data frame's columns keep their types."""
        check_is_fitted(self)
        table = self._validate(X, reset=False)
        if not isinstance(table, np.ndarray):  # its columns go by position too
            table = _renamed(table, self._names).to_native()
        batch = Batch(self.model_._imputer, table, threads=self.threads)
        fills = batch.filled()
        unfilled = {flag.column: flag.rows for flag in batch.flags if flag.code == EMPTY_COLUMN}
        gaps = unfilled | {name: fill.rows for name, fill in fills.items()}
        indicators = np.zeros((len(table), len(self._indicated)))
        for at, position in enumerate(self._indicated):
            indicators[gaps.get(self._names[position], []), at] = 1
        finish = self._finish_array if isinstance(table, np.ndarray) else self._finish_frame
        return finish(batch.table(fills), unfilled, indicators)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The kept features' names, then `missingindicator_<name>` for each indicator."""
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
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validate(self, X: Any, reset: bool) -> Any:
        """A data frame as it is, and anything else as an array of floats or of objects."""
        if nw.dependencies.is_into_dataframe(X):
            return validate_data(self, X, reset=reset, skip_check_array=True)
        dtype = object if np.asarray(X).dtype.kind in "OUT" else [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite="allow-nan")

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
    if nw.dependencies.is_polars_dataframe(table):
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
