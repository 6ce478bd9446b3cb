"""Hiding known cells, as live records lose them: one by one, or a feed at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import NO_COLUMN, Matrix, Training
from faircut.forest.factor.training.validation.sample import Rows, Sample

Mask = NDArray[np.bool_]

_SKEW = 1.5  # towards few hidden cells, as rows have gaps of their own
_MOST_BLOCKS_SHARE = 0.25  # of the columns, that the blocks of one outage take
_COPIED_SHARE = 0.2  # of outages, that are another row's real gaps
_CHUNK_CELLS = 2_000_000


@dataclass(frozen=True)
class Masker:
    training: Training
    sample: Sample
    blocks: list[Rows]
    """Sets of columns that may go missing together. With none, there are no outages."""

    def hide(self, rows: Matrix, rng: np.random.Generator, outages: float) -> Matrix:
        """A copy with more gaps, of which this share of the rows suffers an outage.

        The others lose 5% to 45% of their cells, and a few lose most.
        """
        rates = 0.05 + 0.4 * rng.random((len(rows), 1)) ** _SKEW
        rates[rng.random(len(rows)) < 0.03] += 0.5
        struck = np.flatnonzero(rng.random(len(rows)) < (outages if self.blocks else 0))
        rates[struck] *= 0.3 * (rng.random((len(struck), 1)) < 0.4)
        hidden = rng.random(rows.shape, np.float32) < rates
        if len(struck):
            hidden[struck] |= self._outages(len(struck), rng)
        if self.training.shape.target != NO_COLUMN:
            hidden[:, self.training.shape.target] = True
        return np.where(hidden, np.nan, rows)

    def gaps(self, rows: Rows, rng: np.random.Generator, outages: float) -> Mask:
        """The gaps that a forest would see in these rows of the sample, once cells are hidden."""
        width = self.sample.rows.shape[1]
        gaps, step = np.empty((len(rows), width), bool), max(_CHUNK_CELLS // width, 1)
        for at in range(0, len(rows), step):
            chosen = rows[at : at + step]
            hidden = self.hide(self.training.matrix[self.sample.origins[chosen]], rng, outages)
            gaps[at : at + step] = self.prepared_gaps(hidden)
        return gaps

    def prepared_gaps(self, hidden: Matrix) -> Mask:
        """The gaps that are left once the stages around the forest have seen these rows."""
        prepared = np.array(hidden, order="C")
        self.training.prepare(prepared)
        return np.isnan(prepared)

    def _outages(self, count: int, rng: np.random.Generator) -> Mask:
        """For each row a few blocks, or the pattern of gaps that another row really has."""
        width, sizes = self.sample.rows.shape[1], np.array(list(map(len, self.blocks)))
        members = np.array([np.resize(block, sizes.max()) for block in self.blocks])
        most = max(_MOST_BLOCKS_SHARE * width / sizes.mean(), 1)
        struck = np.repeat(np.arange(count), 1 + (most * rng.random(count) ** 3).astype(int))
        lost = np.zeros((count, width), bool)
        lost[struck[:, None], members[rng.integers(len(members), size=len(struck))]] = True
        copying = np.flatnonzero(rng.random(count) < _COPIED_SHARE)
        patterns = np.isnan(self.sample.rows[rng.integers(self.sample.fitted, size=len(copying))])
        usable = patterns.any(axis=1)
        lost[copying[usable]] = patterns[usable]
        return lost
