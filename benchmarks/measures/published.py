"""The benchmark of CACTI (Gorla and others, ICML 2025).

Categories come as integer codes, and are scored as numbers. All but 0/1 columns are standardised,
30% of the cells are hidden, and a model of 80% of the rows fills the rest.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import faircut

_GAPS = 0.3


def score(table: pd.DataFrame, options: dict[str, Any]) -> dict[str, float]:
    """Means over the columns. The mean's RMSE shows how near these masks are to the paper's."""
    random = np.random.default_rng(0)
    scaled = table.columns[~table.isin((0, 1)).all()]
    table = table.astype(float)
    table[scaled] = (table[scaled] - table[scaled].mean()) / table[scaled].std(ddof=0)
    table = table.iloc[random.permutation(len(table))]
    gapped, cut = table.mask(random.random(table.shape) < _GAPS), len(table) * 4 // 5
    training, asked = gapped[:cut], gapped[cut:]
    model = faircut.train(training, kinds=dict.fromkeys(table, "number"), **options)

    guesses = model.impute(asked, threads=1)
    for name in table.columns[table.nunique() == 2]:  # the expected value, not the likelier one
        probabilities = model.probabilities(asked, name, threads=1).to_numpy()
        guesses[name] = probabilities @ np.unique(table[name])
    truth = table[cut:].where(asked.isna())

    def rmse(guess: pd.DataFrame | pd.Series) -> float:
        return float((((truth - guess) ** 2).mean() ** 0.5).mean())

    with np.errstate(invalid="ignore", divide="ignore"):  # a constant guess explains nothing
        explained = truth.corrwith(guesses).fillna(0) ** 2
    return {"RMSE": rmse(guesses), "R²": explained.mean(), "the mean's RMSE": rmse(training.mean())}
