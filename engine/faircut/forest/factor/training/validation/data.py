"""The training rows made ready, and the held-out cells that every choice is validated on."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from faircut.forest.contract import NO_TARGET, Matrix, Shape
from faircut.forest.factor.arrays import Parts
from faircut.forest.factor.filling.predict import impute_rows
from faircut.forest.factor.filling.workspace import new_workspace
from faircut.forest.factor.parts import bare_parts
from faircut.forest.factor.training.encoding import fit_encoding
from faircut.forest.factor.training.rules import find_rules
from faircut.forest.factor.training.validation.scorers import Scorer, scorers_of
from faircut.forest.factor.warping import unwarp
from faircut.forest.simd.jit import frozen
from faircut.forest.simd.lanes import Floats, aligned_zeros

PATTERNS = 64  # row i is left out of the same trees as row i + PATTERNS
MOST_FLOATS = 32_000_000  # in the posteriors of the training rows, or of the network's examples

_MOST_ROWS, _ALWAYS_ROWS = 131_072, 2000
_LEAST_ROWS_TO_MEASURE = 50
_MOST_HELD_OUT = 2000
_PROBE_ROWS, _MOST_COPIES = 4000, 12
_SKEW = 1.5  # towards few hidden cells, as rows have gaps of their own
_PIECE = 32 * PATTERNS  # rows for one thread at a time


class TrainingData:
    """Shuffled rows, of which those from `fitted` on are *held out*.

    Only the trees of the finished model see held-out rows, and those are never validated on them.
    The
    *masked* is a few copies of these rows, each with other cells hidden. A table too small to
    measure has none.
    """

    def __init__(
        self, matrix: Matrix, shape: Shape, rng: np.random.Generator, pool: Executor
    ) -> None:
        self.pool = pool
        most = min(_MOST_ROWS, max(MOST_FLOATS // 4 // matrix.shape[1], _ALWAYS_ROWS))
        self.order = rng.permutation(len(matrix))[:most]
        rows = matrix[self.order]
        encoding = fit_encoding(matrix, rows, shape.levels, rng)
        self.parts = bare_parts(encoding, find_rules(rows, shape), shape.target)
        offsets, numbers = self.parts.offsets, len(encoding.number_columns)
        self.rows = rows[: max(MOST_FLOATS // offsets.end, _ALWAYS_ROWS)]
        self.answers = self.predict(self.parts, [self.rows])[1]

        gaps = self.answers[:, offsets.gaps :][:, :numbers] > 0
        plain = np.ma.array(unwarp(encoding, self.answers[:, :numbers]), mask=gaps)
        self.means = plain.mean(axis=0).filled(0.0)
        self.deviations = np.maximum(plain.std(axis=0).filled(1.0), 1e-3)

        self.fitted = len(self.rows)
        self.masked: list[Matrix] = []
        self.scorers: list[Scorer] = []
        if len(self.rows) >= _LEAST_ROWS_TO_MEASURE:
            self._hold_out(min(len(self.rows) // 5, _MOST_HELD_OUT), rng)

    def _hold_out(self, count: int, rng: np.random.Generator) -> None:
        self.fitted -= count
        wanted = min(_PROBE_ROWS, MOST_FLOATS // 8 // self.parts.offsets.end)
        copies = min(max(wanted // count, 1), _MOST_COPIES)
        self.masked = [self.hide(self.rows[self.fitted :], rng) for _ in range(copies)]
        blank, answers = self.validate(self.parts)[1], self.answers[self.fitted :]
        self.scorers = list(scorers_of(self.parts, blank, answers, self.deviations))

    def hide(self, rows: Matrix, rng: np.random.Generator) -> Matrix:
        """A copy with more gaps: 5% to 45% in most rows, and most cells in a few."""
        rates = 0.05 + 0.4 * rng.random((len(rows), 1)) ** _SKEW
        rates[rng.random(len(rows)) < 0.03] += 0.5
        hidden = np.where(rng.random(rows.shape, np.float32) < rates, np.nan, rows)
        if self.parts.target != NO_TARGET:
            hidden[:, self.parts.target] = np.nan
        return hidden

    def predict(self, parts: Parts, copies: list[Matrix]) -> tuple[Matrix, Floats]:
        """Copies of a run of rows, one after another: filled, and as posteriors.

        Where the parts have several patterns of routes, the run must start at the first row.
        """
        parts, filled, rows = frozen(parts), np.concatenate(copies), len(copies[0])
        posteriors = aligned_zeros((len(filled), parts.offsets.end))

        def run(piece: slice) -> None:
            impute_rows(parts, new_workspace(parts), filled[piece], posteriors[piece])

        pieces = [
            slice(copy + at, copy + min(at + _PIECE, rows))
            for copy in range(0, len(filled), rows)
            for at in range(0, rows, _PIECE)
        ]
        list(self.pool.map(run, pieces))
        return filled, posteriors

    def validate(self, parts: Parts) -> tuple[Matrix, Floats]:
        return self.predict(parts, self.masked)

    def error(self, parts: Parts) -> float:
        """Over all columns of the masked; 0 without one."""
        if not self.scorers:
            return 0.0
        posteriors = self.validate(parts)[1]
        return float(sum(scorer.error(scorer.answers(posteriors)) for scorer in self.scorers))
