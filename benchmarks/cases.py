"""Real tables with cells hidden, and the error of filling them in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

GAPS = 0.2
MOST_ROWS = 20_000
_CODED_CATEGORIES = {"Cover_Type": str}  # written as numbers, but without an order
# With fewer than these, a ratio is mostly noise.
_LEAST_CELLS = 5
_LEAST_MISTAKES = 100
_TIED = 0.1  # no interval can cover exactly 90% of a column in which one value has this share


def read(folder: Path, name: str, rows: int | None = None) -> pd.DataFrame:
    """A table, or that many of its rows in random order."""
    table = pd.read_csv(folder / f"{name}.csv.gz", dtype=_CODED_CATEGORIES)
    if rows is None:
        return table
    return table.sample(min(rows, len(table)), random_state=0).reset_index(drop=True)


def hide(table: pd.DataFrame, seed: int, share: float = GAPS) -> pd.DataFrame:
    return table.mask(np.random.default_rng(seed).random(table.shape) < share)


def shuffled(table: pd.DataFrame, random: np.random.Generator, rows: int) -> pd.DataFrame:
    return table.iloc[random.permutation(len(table))[:rows]].reset_index(drop=True)


def split(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The first four fifths of the rows and the rest, in the columns that vary in the first."""
    cut = len(table) * 4 // 5
    table = table.loc[:, table[:cut].nunique() > 1]
    return table[:cut], table[cut:]


def is_category(column: pd.Series) -> bool:
    """Whether a column is scored by its wrong cells: it holds text, or only two values."""
    if column.dtype.kind == "M":
        return False
    return not pd.api.types.is_numeric_dtype(column) or column.nunique() <= 2


@dataclass(frozen=True)
class Case:
    """Rows to train on, and others to fill."""

    training: pd.DataFrame
    asked: pd.DataFrame
    truth: pd.DataFrame
    """The asked rows before cells were hidden, in the columns that are scored."""
    time: str | None = None
    """The column that orders the rows, if the asked ones come later."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> Case:
        """Shuffled rows, of which training and asked ones lose a fifth of their cells at random."""
        random = np.random.default_rng(0)
        training, truth = split(shuffled(table, random, MOST_ROWS))
        training = training.mask(random.random(training.shape) < GAPS)
        return cls(training, truth.mask(random.random(truth.shape) < GAPS), truth)

    @cached_property
    def levels(self) -> dict[str, list[object]]:
        """Each category's levels, with the most common first."""
        return {
            name: list(values.value_counts().index)
            for name, values in self.training.items()
            if is_category(values)
        }

    def fresh_rows(self, count: int, seed: int) -> pd.DataFrame:
        """Test rows in a new order and with new gaps, so that no call repeats an earlier one."""
        rows = self.truth.sample(count, replace=True, random_state=seed).reset_index(drop=True)
        return hide(rows, seed + 3)

    def errors(self, filled: pd.DataFrame) -> dict[str, float]:
        """The errors of the fills, as shares of those of the training mean or mode.

        RMSE and MAE are averaged over the columns of numbers, and wrong categories are counted
        over all other columns. A measure that has too few cells is left out.
        """
        rmse, mae = [], []
        wrong = wrong_by_mode = 0
        for name in self.truth:
            hidden = self._hidden(name)
            truth = self.truth[name].to_numpy()[hidden]
            guess = filled[name].to_numpy()[hidden]
            if pd.isna(guess).any():
                raise ValueError(f"A gap in {name} was left unfilled.")
            if name in self.levels:
                wrong += (guess != truth).sum()
                wrong_by_mode += (truth != self.training[name].mode().iloc[0]).sum()
            elif len(truth) >= _LEAST_CELLS:
                miss = guess.astype(float) - truth
                miss_by_mean = self.training[name].mean() - truth
                rmse.append(np.sqrt(np.mean(miss**2) / np.mean(miss_by_mean**2)))
                mae.append(np.abs(miss).mean() / np.abs(miss_by_mean).mean())
        errors = {"RMSE": float(np.mean(rmse)), "MAE": float(np.mean(mae))}
        if wrong_by_mode >= _LEAST_MISTAKES:
            errors["categories"] = float(wrong / wrong_by_mode)
        return errors

    def coverage(self, lower: pd.DataFrame, upper: pd.DataFrame) -> float:
        """The share of hidden numbers inside their intervals, in the columns with few ties."""
        inside = [
            truth.between(lower[name], upper[name])[self._hidden(name)]
            for name, truth in self.truth.items()
            if name not in self.levels and truth.value_counts(normalize=True).max() < _TIED
        ]
        return float(pd.concat(inside).mean()) if inside else np.nan

    def _hidden(self, name: str) -> np.ndarray:
        return (self.asked[name].isna() & self.truth[name].notna()).to_numpy()
