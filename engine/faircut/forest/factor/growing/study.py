"""The training rows made ready, and the held-out cells that every choice is judged on."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from faircut.forest.contract import NO_TARGET, Matrix, Shape
from faircut.forest.factor.filling.imputing import impute_rows
from faircut.forest.factor.filling.scratch import new_scratch
from faircut.forest.factor.growing.encoding import fit_encoding
from faircut.forest.factor.growing.questions import Question, questions_of
from faircut.forest.factor.growing.rules import find_rules
from faircut.forest.factor.layout import Parts
from faircut.forest.factor.parts import bare_parts
from faircut.forest.factor.warping import unwarp
from faircut.forest.jit import frozen
from faircut.forest.lanes import Floats, aligned_zeros

PATTERNS = 64  # row i is left out of the same trees as row i + PATTERNS
MOST_FLOATS = 32_000_000  # in the beliefs of the training rows, or of the network's examples

_MOST_ROWS, _ALWAYS_ROWS = 131_072, 2000
_LEAST_ROWS_TO_MEASURE = 50
_MOST_HELD_OUT = 2000
_PROBE_ROWS, _MOST_COPIES = 4000, 12
_SKEW = 1.5  # towards few hidden cells, as rows have gaps of their own
_PIECE = 32 * PATTERNS  # rows for one thread at a time


class Study:
    """Shuffled rows, of which those from `studied` on are *held out*.

    Only the trees of the finished model see held-out rows, and those are never judged on them. The
    *probe* is a few copies of these rows, each with other cells hidden. A table too small to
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
        places, numbers = self.parts.places, len(encoding.number_columns)
        self.rows = rows[: max(MOST_FLOATS // places.end, _ALWAYS_ROWS)]
        self.answers = self.believe(self.parts, [self.rows])[1]

        gaps = self.answers[:, places.gaps :][:, :numbers] > 0
        plain = np.ma.array(unwarp(encoding, self.answers[:, :numbers]), mask=gaps)
        self.means = plain.mean(axis=0).filled(0.0)
        self.deviations = np.maximum(plain.std(axis=0).filled(1.0), 1e-3)

        self.studied = len(self.rows)
        self.probe: list[Matrix] = []
        self.questions: list[Question] = []
        if len(self.rows) >= _LEAST_ROWS_TO_MEASURE:
            self._hold_out(min(len(self.rows) // 5, _MOST_HELD_OUT), rng)

    def _hold_out(self, count: int, rng: np.random.Generator) -> None:
        self.studied -= count
        wanted = min(_PROBE_ROWS, MOST_FLOATS // 8 // self.parts.places.end)
        copies = min(max(wanted // count, 1), _MOST_COPIES)
        self.probe = [self.hide(self.rows[self.studied :], rng) for _ in range(copies)]
        blank, answers = self.ask(self.parts)[1], self.answers[self.studied :]
        self.questions = list(questions_of(self.parts, blank, answers, self.deviations))

    def hide(self, rows: Matrix, rng: np.random.Generator) -> Matrix:
        """A copy with more gaps: 5% to 45% in most rows, and most cells in a few."""
        rates = 0.05 + 0.4 * rng.random((len(rows), 1)) ** _SKEW
        rates[rng.random(len(rows)) < 0.03] += 0.5
        hidden = np.where(rng.random(rows.shape, np.float32) < rates, np.nan, rows)
        if self.parts.target != NO_TARGET:
            hidden[:, self.parts.target] = np.nan
        return hidden

    def believe(self, parts: Parts, copies: list[Matrix]) -> tuple[Matrix, Floats]:
        """Copies of a run of rows, one after another: filled, and as beliefs.

        Where the parts have several patterns of routes, the run must start at the first row.
        """
        parts, filled, rows = frozen(parts), np.concatenate(copies), len(copies[0])
        beliefs = aligned_zeros((len(filled), parts.places.end))

        def run(piece: slice) -> None:
            impute_rows(parts, new_scratch(parts), filled[piece], beliefs[piece])

        pieces = [
            slice(copy + at, copy + min(at + _PIECE, rows))
            for copy in range(0, len(filled), rows)
            for at in range(0, rows, _PIECE)
        ]
        list(self.pool.map(run, pieces))
        return filled, beliefs

    def ask(self, parts: Parts) -> tuple[Matrix, Floats]:
        return self.believe(parts, self.probe)

    def error(self, parts: Parts) -> float:
        """Over all columns of the probe; 0 without one."""
        if not self.questions:
            return 0.0
        beliefs = self.ask(parts)[1]
        return float(sum(question.error(question.answers(beliefs)) for question in self.questions))
