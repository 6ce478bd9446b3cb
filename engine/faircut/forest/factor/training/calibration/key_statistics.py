"""What the rows with each value of a key hold in one other column, and what that does to answers.

The answers are *guesses*: [example, slot] log odds for a category, and [example, 2] warped means
and spreads for a number.
"""

from __future__ import annotations

from itertools import product, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import Doubles
from faircut.forest.simd.lanes import Floats

Codes = NDArray[np.intp]
"""Positions among a key's values. -1 is a gap."""

_LEAST_VARIANCE = 1e-4
_MOST_FACTOR = 1e9


class Strength(NamedTuple):
    """How far a key's rows are believed."""

    pseudo_count: float
    """How many rows the whole column's statistics count for."""
    factor: float
    """On the variance of a number, or on the log odds of a category."""


class Means:
    """The mean and variance of a number for each value of a key."""

    # A factor under 1 can give better values, but then gives intervals that are too narrow.
    GRID = tuple(starmap(Strength, product((0.3, 2.0), (1.0, 3.0, 10.0))))
    USUAL = Strength(0.3, 3.0)

    def __init__(self, codes: Codes, values: Floats, asked: Codes) -> None:
        length = max(codes.max(initial=0), asked.max(initial=0)) + 2  # the last stands for a gap
        self._asked = asked
        self._rows = np.bincount(codes, minlength=length)
        self._means = np.bincount(codes, values, length) / np.maximum(self._rows, 1)
        self._squares = np.bincount(codes, (values - self._means[codes]) ** 2, length)
        self.size = int(np.count_nonzero(self._rows))
        self._pooled = self._squares.sum() / max(len(codes) - self.size, 1) + _LEAST_VARIANCE

    def entries(self, strength: Strength) -> tuple[Codes, Floats]:
        """The key's values that have rows, and the mean and variance of each."""
        seen = np.flatnonzero(self._rows)
        effects = np.column_stack([self._means[seen], self._variances(seen, strength)])
        return seen, effects.astype(np.float32)

    def adjusted(self, guesses: Floats, strength: Strength) -> Floats:
        (values, spreads), means = guesses.T, self._means[self._asked]
        variances = self._variances(self._asked, strength)
        kept = np.where(self._rows[self._asked], variances / (variances + spreads**2), 1.0)
        return np.column_stack([means + kept * (values - means), spreads * np.sqrt(kept)])

    def _variances(self, codes: Codes, strength: Strength) -> Doubles:
        """The posterior predictive variance of a new row with each of these values."""
        rows, prior = np.maximum(self._rows[codes], 1), strength.pseudo_count
        within = (self._squares[codes] + prior * self._pooled) / (rows - 1 + prior)
        variances: Doubles = strength.factor * (within * (1 + 1 / rows) + _LEAST_VARIANCE / 10)
        return variances


class Lifts:
    """How much commoner each slot of a category is with each value of a key.

    Its odds are multiplied by (1 + its rows with the value / (pseudo-count * its share)) ** factor.
    """

    GRID = tuple(starmap(Strength, product((0.1, 0.5, 2.0, 10.0), (0.25, 0.5, 0.75, 1.0))))
    USUAL = Strength(0.5, 0.5)

    def __init__(self, codes: Codes, slots: Codes, asked: Codes, width: int) -> None:
        pairs, rows = np.unique(codes * width + slots, return_counts=True)
        self._codes, self._slots = np.divmod(pairs, width)
        shares = (np.bincount(slots, minlength=width) + 0.5) / max(len(slots), 1)
        self._lifts = rows / shares[self._slots]
        self.size = len(pairs)

        firsts, stops = (np.searchsorted(self._codes, asked, side) for side in ("left", "right"))
        counts = stops - firsts
        self._examples = np.repeat(np.arange(len(asked)), counts)
        self._found = np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)

    def entries(self, strength: Strength) -> tuple[Codes, Floats]:
        """The key's value in each pair that has rows, and the pair's slot and factor."""
        factors = np.minimum(np.exp(_log_factors(self._lifts, strength)), _MOST_FACTOR)
        return self._codes, np.column_stack([self._slots, factors]).astype(np.float32)

    def adjusted(self, guesses: Floats, strength: Strength) -> Floats:
        logs, found = guesses.copy(), self._found
        logs[self._examples, self._slots[found]] += _log_factors(self._lifts[found], strength)
        return logs


def _log_factors(lifts: Doubles, strength: Strength) -> Doubles:
    return strength.factor * np.log1p(lifts / strength.pseudo_count)
