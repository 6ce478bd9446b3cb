"""Judging answers for the hidden cells of one column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import HUBER, LEAST_SHARE, Doubles, Encoding, Parts
from faircut.forest.factor.warping import unwarp
from faircut.forest.simd.lanes import Floats


@dataclass(frozen=True)
class Scorer:
    encoding: Encoding
    column: int
    index: int  # its number, or its category counted on from the numbers
    flag: int  # the entry of a posterior that says whether it is a gap
    examples: NDArray[np.intp]
    outputs: slice  # the column's entries in a posterior
    truth: NDArray[Any]  # a number's values, unwarped; a category's slots
    scale: float  # a number's deviation, unwarped; how often a category differs between rows
    cells: int  # distinct ones, since a row is asked more than once

    @property
    def number(self) -> int | None:
        """None for a category."""
        return self.index if self.index < len(self.encoding.number_columns) else None

    def answers(self, posteriors: Floats) -> Floats:
        """[example, output]: the warped number, or the log of each slot's probability."""
        found = posteriors[self.examples, self.outputs]
        return found if self.number is not None else np.log(found + np.float32(LEAST_SHARE))

    def error(self, answers: Floats) -> Doubles:
        """Of [..., example, output] answers, on a scale that adds up over columns.

        The root of a Huber loss for a number, and of the Brier score for a category. It is about 1
        for a blind guess at a column that varies well.
        """
        error: Doubles = np.sqrt(np.abs(self.losses(answers).mean(axis=-1, dtype=float)) + 1e-9)
        return error

    def losses(self, answers: Floats) -> Doubles:
        """[..., example]"""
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
    parts: Parts, blank: Floats, answers: Floats, deviations: Doubles
) -> Iterator[Scorer]:
    """`answers` has the posteriors of some rows; `blank`, of copies of them with cells hidden."""
    encoding, offsets, rows = parts.encoding, parts.offsets, len(answers)
    numbers = len(encoding.number_columns)
    for index, column in enumerate([*encoding.number_columns, *encoding.category_columns]):
        category = index - numbers
        flag = offsets.gaps + index if category < 0 else offsets.category_gaps + category
        asked = blank[:, flag].reshape(-1, rows) > answers[:, flag]
        examples, cells = np.flatnonzero(asked), int(asked.any(axis=0).sum())
        if not cells or column == parts.target:
            continue
        truth: NDArray[Any]
        if category < 0:
            outputs, scale = slice(index, index + 1), deviations[index]
            truth = unwarp(encoding, answers[examples % rows, index], index)
        else:
            outputs = slice(*(offsets.shares + encoding.slot_starts[category : category + 2]))
            truth = answers[examples % rows, outputs].argmax(axis=1)
            scale = 1 - ((np.bincount(truth) / len(truth)) ** 2).sum()
        yield Scorer(encoding, int(column), index, flag, examples, outputs, truth, scale, cells)
