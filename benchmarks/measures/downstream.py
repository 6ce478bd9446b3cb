"""How much of its skill a classifier keeps when a feed goes down.

A LightGBM classifier learns 70% of the rows. Each other row loses one feed, is filled without its
label, and is scored. A figure is the share of the avoidable log loss that is avoided: 0 is filling
with the median or mode, and 1 is a classifier that was trained anew without that feed.
"""

from __future__ import annotations

from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from cache import cached, path_of, release
from cases import shuffled

import faircut
from measures.scenarios import find_feeds

_MOST_ROWS = 30_000
_DRAWS = 8
_ROUNDS = 200
_CLASSIFIER = {
    "objective": "binary",
    "learning_rate": 0.05,
    "min_data_in_leaf": 40,
    "num_leaves": 15,
    "num_threads": 1,
    "verbose": -1,
}


class Outages:
    """A classifier, and test rows of which each has lost one feed."""

    def __init__(self, table: pd.DataFrame, label: str) -> None:
        random = np.random.default_rng(0)
        features = shuffled(table, random, _MOST_ROWS)
        labels = features.pop(label)
        is_rare = (labels == labels.value_counts().index[-1]).to_numpy()
        features.columns = [f"x{n}" for n in range(features.shape[1])]  # LightGBM refuses some
        self._types = {name: _type_of(values) for name, values in features.items()}
        cut = len(features) * 7 // 10
        self.training, self._whole = features[:cut], features[cut:]
        self._training_labels, self._labels = is_rare[:cut], is_rare[cut:]

        feeds = np.array([features.columns.isin(feed) for feed in find_feeds(self.training)])
        lost = random.integers(len(feeds), size=len(self._whole))
        self.asked = self._whole.mask(feeds[lost])
        self._classifier = self._fit(features.columns)
        retrained = [self.score(self._whole, self._fit(features.columns[~feed])) for feed in feeds]
        self._least_loss = self._loss(np.array(retrained)[lost, np.arange(len(lost))])
        usual = {
            name: values.median() if self._types[name] is float else values.mode()[0]
            for name, values in self.training.items()
        }
        self._median_loss = self._loss(self.score(self.asked.fillna(usual)))

    def score(self, rows: pd.DataFrame, classifier: lightgbm.Booster | None = None) -> np.ndarray:
        """Gaps that the table had of its own stay gaps, since the classifier learned from them."""
        classifier = classifier or self._classifier
        own_gaps = self._whole.isna().loc[rows.index]
        rows = rows[own_gaps.columns].mask(own_gaps.to_numpy()).astype(self._types)
        return classifier.predict(rows[classifier.feature_name()], num_threads=1)

    def avoided(self, scores: np.ndarray) -> float:
        return (self._median_loss - self._loss(scores)) / (self._median_loss - self._least_loss)

    def _fit(self, names: pd.Index) -> lightgbm.Booster:
        data = lightgbm.Dataset(self.training.astype(self._types)[names], self._training_labels)
        return lightgbm.train(_CLASSIFIER, data, _ROUNDS)

    def _loss(self, scores: np.ndarray) -> float:
        return float(-np.log(np.where(self._labels, scores, 1 - scores)).mean())


def _type_of(values: pd.Series) -> Any:
    if pd.api.types.is_numeric_dtype(values):
        return float
    return pd.CategoricalDtype(sorted(values.dropna().unique()))


def outages_of(table: pd.DataFrame, label: str) -> Outages:
    path = path_of("classifiers/outages", release("lightgbm"), table, label)
    return cached(path, lambda: Outages(table, label))


def score(table: pd.DataFrame, label: str, options: dict[str, Any]) -> dict[str, float]:
    outages = outages_of(table, label)
    model = faircut.train(outages.training, **options)
    scores = {
        "gaps left to LightGBM": outages.score(outages.asked),
        "one fill": outages.score(model.impute(outages.asked, threads=1)),
    }
    if not options["preset"].startswith("paper"):  # these give no draws
        scores[f"{_DRAWS} draws"] = np.asarray(model.average(outages.score, outages.asked, _DRAWS))
    return {way: outages.avoided(found) for way, found in scores.items()}
