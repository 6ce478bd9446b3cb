"""Other imputers behind one interface.

Only `train`, `fill` and `fill_one` are timed. A peer gets a ready array of numbers, and is not
charged for making it or for reading its answer.
"""

from __future__ import annotations

import math
import pickle
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from cases import Case
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

BATCH_ROWS = 10_000


class Peer:
    """Sees one column of numbers for each of the table's: a category as its level's code."""

    package: str
    batch_rows = BATCH_ROWS

    def __init__(self, case: Case) -> None:
        self.names = list(case.training)
        self.levels = case.levels
        self.level_counts = [len(case.levels.get(name, ())) for name in self.names]
        # Two levels are as good as a number, and cheaper.
        self.categories = [column for column, count in enumerate(self.level_counts) if count > 2]

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        codes = {
            name: table[name].map({level: code for code, level in enumerate(levels)})
            for name, levels in self.levels.items()
        }
        seconds = {
            name: values.astype("datetime64[s]").astype("int64")
            for name, values in table.select_dtypes("datetime").items()
        }
        return np.array(table.assign(**codes, **seconds), np.float64, order="C")

    def decode(self, array: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(array, columns=self.names)
        for name, levels in self.levels.items():
            table[name] = table[name].round().clip(0, len(levels) - 1).map(dict(enumerate(levels)))
        return table

    def records(self, table: pd.DataFrame) -> list[np.ndarray]:
        return [row[None].copy() for row in self.encode(table)]

    def train(self, array: np.ndarray) -> None:
        raise NotImplementedError

    def fill(self, array: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def fill_one(self, row: np.ndarray) -> np.ndarray:
        return self.fill(row)


class Isotree(Peer):
    """The paper's own implementation, set as `paper-mid`."""

    package = "isotree"

    def train(self, array: np.ndarray) -> None:
        from isotree import IsolationForest  # it needs a compiler, and only one command needs it

        self._forest = IsolationForest(
            ntrees=100,
            ntry=10,
            ndim=3,
            sample_size=len(array),
            max_depth=math.ceil(math.log2(len(array))),
            prob_pick_pooled_gain=1.0,
            coefs="normal",
            build_imputer=True,
            missing_action="impute",
            min_imp_obs=3,
            categ_cols=self.categories or None,
            nthreads=1,
        ).fit(array)

    def fill(self, array: np.ndarray) -> np.ndarray:
        return self._forest.transform(array)

    def size(self) -> int:
        with TemporaryDirectory() as folder:
            path = Path(folder, "forest")
            self._forest.export_model(str(path))
            return path.stat().st_size


class LightGBM(Peer):
    """One model a column, which takes the other columns with their gaps.

    It learns to do without a column only where training rows lack it, so `mask_rate` hides more.
    """

    package = "lightgbm"

    def __init__(self, case: Case, rounds: int = 200, mask_rate: float = 0.0) -> None:
        super().__init__(case)
        self.rounds, self.mask_rate = rounds, mask_rate

    def train(self, array: np.ndarray) -> None:
        self._boosters = [
            self._boost(array[~np.isnan(array[:, column])], column)
            for column in range(array.shape[1])
        ]

    def _boost(self, rows: np.ndarray, column: int) -> lightgbm.Booster:
        labels = rows[:, column].copy()
        rows[:, column] = np.nan  # as it is in every row that this model is asked about
        if self.mask_rate:
            rows[np.random.default_rng(column).random(rows.shape) < self.mask_rate] = np.nan
        settings = {"num_leaves": 31, "num_threads": 1, "verbose": -1} | self._objective(column)
        if self.level_counts[column]:
            settings["lambda_l2"] = 1.0  # without a penalty, the steps for a rare level diverge
        data = lightgbm.Dataset(rows, labels, categorical_feature=self.categories)
        return lightgbm.train(settings, data, num_boost_round=self.rounds)

    def _objective(self, column: int) -> dict[str, Any]:
        levels = self.level_counts[column]
        if levels > 2:
            return {"objective": "multiclass", "num_class": levels}
        return {"objective": "binary" if levels else "regression"}

    def fill(self, array: np.ndarray) -> np.ndarray:
        filled, gaps = array.copy(), np.isnan(array)
        for column in np.flatnonzero(gaps.any(axis=0)):
            rows = gaps[:, column]
            filled[rows, column] = _guess(self._boosters[column], array[rows])
        return filled

    def size(self) -> int:
        return sum(len(booster.model_to_string()) for booster in self._boosters)


class ChainedLightGBM(LightGBM):
    """Starts from the mean or mode, and sweeps the columns, predicting each from the others."""

    sweeps = 3

    def train(self, array: np.ndarray) -> None:
        gaps = np.isnan(array)
        self._start = np.where(self.level_counts, 0.0, np.nanmean(array, axis=0))
        filled = np.where(gaps, self._start, array)
        self._steps: list[tuple[int, lightgbm.Booster]] = []
        for _ in range(self.sweeps if gaps.any() else 1):
            for column in range(array.shape[1]):
                self._steps.append((column, self._boost(filled[~gaps[:, column]], column)))
                self._update(filled, gaps, *self._steps[-1])
        if not gaps.any():  # every sweep would have fitted the same models
            self._steps *= self.sweeps

    def fill(self, array: np.ndarray) -> np.ndarray:
        gaps = np.isnan(array)
        filled = np.where(gaps, self._start, array)
        for column, booster in self._steps:
            self._update(filled, gaps, column, booster)
        return filled

    def _update(self, filled: np.ndarray, gaps: np.ndarray, column: int, booster: Any) -> None:
        rows = gaps[:, column]
        if rows.any():
            filled[rows, column] = _guess(booster, filled[rows])


class MaskedLightGBM(LightGBM):
    """What a careful data scientist would build: one model a column, stopped early, and trained on
    copies of the rows with cells hidden, so that it learns to do without them.

    With `feeds`, no model sees its own column's feed, so it is trained for that very outage.
    """

    def __init__(
        self, case: Case, mask_rates: tuple[float, ...], feeds: list[list[str]] | None = None
    ) -> None:
        super().__init__(case)
        self.levels = {name: sorted(levels) for name, levels in case.levels.items()}
        self._scored = np.isin(self.names, case.truth.columns)
        self._mask_rates = mask_rates
        feed_of = {name: feed for feed in feeds or () for name in feed}
        self._inputs = [~np.isin(self.names, feed_of.get(name, name)) for name in self.names]

    def train(self, array: np.ndarray) -> None:
        random = np.random.default_rng(0)
        copies = [
            np.where((random.random(array.shape) < rate) & self._scored, np.nan, array)
            for rate in self._mask_rates
        ]
        held_out = random.random(len(array)) < 0.15
        self._training = array
        self._boosters = {
            column: self._boost_masked(copies, held_out, column)
            for column in np.flatnonzero(self._scored)
        }

    def _boost_masked(self, copies: list[np.ndarray], held_out: np.ndarray, column: int) -> Any:
        labels, inputs = self._training[:, column], self._inputs[column]
        is_category = np.greater(self.level_counts, 2)

        def data(rows: np.ndarray, reference: Any = None) -> lightgbm.Dataset:
            return lightgbm.Dataset(
                np.vstack([copy[rows][:, inputs] for copy in copies]),
                np.tile(labels[rows], len(copies)),
                reference=reference,
                categorical_feature=np.flatnonzero(is_category[inputs]).tolist(),
            )

        settings = self._objective(column) | {
            "learning_rate": 0.08,
            "num_leaves": 31,
            "feature_fraction": 0.7,
            "lambda_l2": 5,
            "min_data_in_leaf": 10 * len(copies),
            "max_bin": 127,
            "cat_smooth": 30,
            "force_row_wise": True,
            "seed": 0,
            "num_threads": 1,
            "verbose": -1,
        }
        rounds = 500
        if is_category[column]:
            settings |= {"learning_rate": 0.12, "min_sum_hessian_in_leaf": 0.5}
            rounds = 120
        known = ~np.isnan(labels)
        fitted = data(known & ~held_out)
        checked = data(known & held_out if (known & held_out).any() else known, fitted)
        stopping = lightgbm.early_stopping(15, verbose=False)
        return lightgbm.train(settings, fitted, rounds, [checked], callbacks=[stopping])

    def fill(self, array: np.ndarray) -> np.ndarray:
        filled = array.copy()
        for column, booster in self._boosters.items():
            rows, seen = np.isnan(array[:, column]), self._training[:, column]
            if rows.any():
                guess = _guess(booster, array[rows][:, self._inputs[column]])
                guess = guess.clip(np.nanmin(seen), np.nanmax(seen))
                filled[rows, column] = guess if np.nanmax(seen % 1) else guess.round()
        return filled


def _guess(booster: lightgbm.Booster, rows: np.ndarray) -> np.ndarray:
    guess = booster.predict(rows, num_threads=1)
    return guess.argmax(axis=1) if guess.ndim == 2 else guess


class Sklearn(Peer):
    """Sees standardised numbers, and an indicator for each level that 1% of rows have."""

    package = "scikit-learn"
    imputer: type

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        codes, is_number = super().encode(case.training), np.equal(self.level_counts, 0)
        self._means = np.where(is_number, np.nanmean(codes, axis=0), 0.0)
        self._units = np.where(is_number, np.nanstd(codes, axis=0), 1.0)
        self._widths = np.ones(len(self.names), int)
        for column in self.categories:
            shares = case.training.iloc[:, column].value_counts(normalize=True)
            self._widths[column] = max((shares >= 0.01).sum(), 2)

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        columns = list(((super().encode(table) - self._means) / self._units).T[:, :, None])
        for column in self.categories:
            codes = columns[column]
            columns[column] = np.where(
                np.isnan(codes), np.nan, codes == range(self._widths[column])
            )
        return np.hstack(columns)

    def decode(self, array: np.ndarray) -> pd.DataFrame:
        parts = np.split(array, np.cumsum(self._widths)[:-1], axis=1)
        columns = [part.argmax(axis=1) if part.shape[1] > 1 else part[:, 0] for part in parts]
        return super().decode(np.column_stack(columns) * self._units + self._means)

    def train(self, array: np.ndarray) -> None:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self._fitted = self.imputer().fit(array)

    def fill(self, array: np.ndarray) -> np.ndarray:
        return self._fitted.transform(array)

    def size(self) -> int:
        return len(pickle.dumps(self._fitted))


class Iterative(Sklearn):
    imputer = IterativeImputer


class Neighbours(Sklearn):
    imputer = KNNImputer
    batch_rows = 500  # its time is the same for every row
