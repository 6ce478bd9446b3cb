"""Scoring answers for the hidden cells of one column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import LEAST_SHARE, Doubles, Encoding
from faircut.forest.factor.model import FactorModel, columns_of
from faircut.forest.factor.warping import unwarp
from faircut.forest.simd.lanes import Floats

HUBER = 3.0  # deviations of a column, past which an error counts only linearly


@dataclass(frozen=True)
class Scorer:
    encoding: Encoding
    column: int
    variable: int  # its number, or its category counted on from the numbers
    flag: int  # the entry of a posterior that says whether it is a gap
    examples: NDArray[np.intp]  # the masked rows in which it is hidden
    outputs: slice  # the column's entries in a posterior
    truth: NDArray[Any]  # a number's plain values, or a category's slots
    scale: float  # a number's plain deviation, or a category's Gini impurity
    cells: int  # distinct ones, since a row is masked more than once

    @property
    def number(self) -> int | None:
        """None for a category."""
        return self.variable if self.variable < len(self.encoding.number_columns) else None

    @property
    def evidence(self) -> float:
        """The count of cells, less those of a category that hardly varies, which tell little."""
        return self.cells * (1 if self.number is not None else min(2 * self.scale, 1))

    def answers(self, posteriors: Floats) -> Floats:
        """[example, output]: the warped number, or the log of each slot's probability."""
        found = posteriors[self.examples, self.outputs]
        return found if self.number is not None else np.log(found + np.float32(LEAST_SHARE))

    def error(self, answers: Floats) -> Doubles:
        """The error of [..., example, output] answers, on a scale that adds up over columns.

        It is the root of a Huber loss for a number, and of the Brier score for a category, and
        about 1 for a blind guess at a column that varies well.
        """
        error: Doubles = np.sqrt(np.abs(self.losses(answers).mean(axis=-1, dtype=float)) + 1e-9)
        return error

    def losses(self, answers: Floats) -> Doubles:
        """The loss of each of [..., example, output] answers, as [..., example]."""
        if self.number is not None:
            miss = np.abs(unwarp(self.encoding, answers[..., 0], self.number) - self.truth)
            capped = np.minimum(miss, HUBER * self.scale)
            losses = capped * (2 * miss - capped) / self.scale**2
        else:
            # With slots first, NumPy's sums and maxima run along long rows.
            logs = np.ascontiguousarray(np.moveaxis(answers, -1, 0))
            shares = np.exp(logs - logs.max(axis=0))
            shares /= shares.sum(axis=0)
            right = np.take_along_axis(shares, np.broadcast_to(self.truth, shares[:1].shape), 0)
            losses = 4 * self.scale * ((shares**2).sum(axis=0) - 2 * right[0] + 1)
        return np.asarray(losses)


def scorers_of(
    model: FactorModel, masked: Floats, answers: Floats, deviations: Doubles
) -> Iterator[Scorer]:
    """One for each column with a hidden cell.

    `answers` has the posteriors of some rows, and `masked` those of copies with cells hidden.
    """
    encoding, offsets, rows = model.encoding, model.offsets, len(answers)
    numbers = len(encoding.number_columns)
    for variable, column in enumerate(columns_of(encoding).tolist() if rows else ()):
        category = variable - numbers
        flag = offsets.gaps + variable if category < 0 else offsets.category_gaps + category
        hidden = masked[:, flag].reshape(-1, rows) > answers[:, flag]
        examples, cells = np.flatnonzero(hidden), int(hidden.any(axis=0).sum())
        if not cells or column == model.target:
            continue
        truth: NDArray[Any]
        if category < 0:
            outputs, scale = slice(variable, variable + 1), deviations[variable]
            truth = unwarp(encoding, answers[examples % rows, variable], variable)
        else:
            outputs = slice(
                *(offsets.probabilities + encoding.slot_starts[category : category + 2])
            )
            truth = answers[examples % rows, outputs].argmax(axis=1)
            scale = 1 - ((np.bincount(truth) / len(truth)) ** 2).sum()
        yield Scorer(encoding, column, variable, flag, examples, outputs, truth, scale, cells)
