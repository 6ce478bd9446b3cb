"""What the rows with each value of a key hold in one other column, and what that does to answers.

A statistics is tried on a scorer's *guesses*: [example, slot] log odds for a category, and
[example, 2] warped values and spreads for a number. Its two *hyperparameters* say how far it is
believed.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import Doubles
from faircut.forest.simd.lanes import Floats

Codes = NDArray[np.intp]
"""Positions among a key's values. -1 is a gap."""
Hyperparameters = tuple[float, float]

_LEAST_VARIANCE = 1e-4
_MOST_FACTOR = 1e9


class Means:
    """For a number. The hyperparameters: the pooled variance's pseudo_count in rows, and a factor
    on the result."""

    # A factor under 1 can give better values, but then gives intervals that are too narrow.
    GRID = tuple(product((0.3, 2.0), (1.0, 3.0, 10.0)))
    USUAL = 0.3, 3.0

    def __init__(self, codes: Codes, values: Doubles, asked: Codes) -> None:
        size = max(codes.max(initial=0), asked.max(initial=0)) + 2  # the last stands for a gap
        self._asked = asked
        self._rows = np.bincount(codes, minlength=size)
        self._means = np.bincount(codes, values, size) / np.maximum(self._rows, 1)
        self._squares = np.bincount(codes, (values - self._means[codes]) ** 2, size)
        freedom = max(len(codes) - np.count_nonzero(self._rows), 1)
        self._pooled = self._squares.sum() / freedom + _LEAST_VARIANCE

    def entries(self, hyperparameters: Hyperparameters) -> tuple[Codes, Floats]:
        seen = np.flatnonzero(self._rows)
        effects = np.column_stack([self._means[seen], self._variances(seen, hyperparameters)])
        return seen, effects.astype(np.float32)

    def mended(self, guesses: Floats, hyperparameters: Hyperparameters) -> Floats:
        (values, spreads), means = guesses.T, self._means[self._asked]
        variances = self._variances(self._asked, hyperparameters)
        kept = np.where(self._rows[self._asked], variances / (variances + spreads**2), 1.0)
        return np.column_stack([means + kept * (values - means), spreads * np.sqrt(kept)])

    def _variances(self, codes: Codes, hyperparameters: Hyperparameters) -> Doubles:
        """Of one more row about the mean of those seen."""
        (pseudo_count, doubt), rows = hyperparameters, np.maximum(self._rows[codes], 1)
        within = (self._squares[codes] + pseudo_count * self._pooled) / (rows - 1 + pseudo_count)
        variances: Doubles = doubt * (within * (1 + 1 / rows) + _LEAST_VARIANCE / 10)
        return variances


class Lifts:
    """For a category. A slot's odds are multiplied by

    (1 + its rows with this key / (pseudo_count * its share of all rows)) ** power
    """

    GRID = tuple(product((0.1, 0.5, 2.0, 10.0), (0.25, 0.5, 0.75, 1.0)))
    USUAL = 0.5, 0.5

    def __init__(self, codes: Codes, slots: Codes, asked: Codes, width: int) -> None:
        pairs, rows = np.unique(codes * width + slots, return_counts=True)
        self._codes, self._slots = np.divmod(pairs, width)
        shares = (np.bincount(slots, minlength=width) + 0.5) / max(len(slots), 1)
        self._lifts = rows / shares[self._slots]

        firsts, stops = (np.searchsorted(self._codes, asked, side) for side in ("left", "right"))
        counts = stops - firsts
        self._examples = np.repeat(np.arange(len(asked)), counts)
        self._found = np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)

    def entries(self, hyperparameters: Hyperparameters) -> tuple[Codes, Floats]:
        factors = np.minimum(np.exp(_log_factors(self._lifts, hyperparameters)), _MOST_FACTOR)
        return self._codes, np.column_stack([self._slots, factors]).astype(np.float32)

    def mended(self, guesses: Floats, hyperparameters: Hyperparameters) -> Floats:
        logs, found = guesses.copy(), self._found
        logs[self._examples, self._slots[found]] += _log_factors(
            self._lifts[found], hyperparameters
        )
        return logs


def _log_factors(lifts: Doubles, hyperparameters: Hyperparameters) -> Doubles:
    pseudo_count, power = hyperparameters
    return power * np.log1p(lifts / pseudo_count)
