"""One forest's training rows, and the hidden cells that each of its choices is judged on."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import Corrector, Encoding, Trees
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.model import FactorModel, offsets_of
from faircut.forest.factor.training.validation.masks import Mask
from faircut.forest.factor.training.validation.sample import Sample
from faircut.forest.factor.training.validation.scorers import scorers_of
from faircut.forest.factor.training.validation.unfinished import lone_model, posteriors_of
from faircut.forest.factor.warping import unwarp, warp
from faircut.forest.simd.lanes import Floats, aligned_zeros
from faircut.options import Options

MOST_FLOATS = 32_000_000  # in the posteriors of the training rows, or of the network's examples


class TrainingData:
    """A sample's rows as posteriors, and masked copies of those that are held out.

    Args:
        sample: Of the forest's own columns, as the other arguments are.
        encoding: It finds the columns at their positions in `sample.rows`.
        target: The position of the target, if there is one.
        gaps: [example, column]. Example i is a copy of held-out row i modulo their count. A table
            too small to measure has none.
        pool: The threads to use.
    """

    def __init__(
        self, sample: Sample, encoding: Encoding, target: int, gaps: Mask, pool: Executor
    ) -> None:
        self.sample, self.encoding, self.target, self.pool = sample, encoding, target, pool
        self.offsets = offsets_of(encoding)
        blank, numbers = self.model(), len(encoding.number_columns)
        self.answers = posteriors_of(blank, sample.rows, pool)
        """The posteriors of the rows as they are, which hold their known cells and nothing more."""

        fitted = self.answers[: sample.fitted]
        unknown = fitted[:, self.offsets.gaps :][:, :numbers] > 0
        plain = np.ma.array(unwarp(encoding, fitted[:, :numbers]), mask=unknown)
        self.means = plain.mean(axis=0).filled(0.0)
        self.deviations = np.maximum(plain.std(axis=0).filled(1.0), 1e-3)

        self.masked = masked(sample.rows[sample.fitted :], gaps)
        held_out = self.answers[sample.fitted :]
        self.scorers = list(scorers_of(blank, self.validate(blank), held_out, self.deviations))

    @property
    def clear_gain(self) -> float:
        """The ratio of two errors that gains 1 in log likelihood, which chance seldom does.

        A strong prior or a low temperature must gain that much, as it flattens the slopes of draws.
        """
        return 1 - 1 / max(sum(scorer.evidence for scorer in self.scorers), 2)

    def model(self, trees: Trees | None = None, corrector: Corrector | None = None) -> FactorModel:
        return lone_model(self.encoding, self.target, trees, corrector)

    def validate(self, model: FactorModel) -> Floats:
        """The posteriors of the masked held-out rows."""
        return posteriors_of(model, self.masked, self.pool)

    def error(self, trees: Trees) -> float:
        """The error of these trees alone, summed over the columns; 0 if no row is held out."""
        return self._error_of(self.validate(self.model(trees)))

    def error_and_visits(self, trees: Trees) -> tuple[float, float]:
        """That error, and how many leaves a row visits on average."""
        forest = FactorForest(self.model(trees))
        posteriors = aligned_zeros((len(self.masked), self.offsets.end))
        forest.predict(self.masked, Options(), posteriors=posteriors)
        visits = forest.workspace().record.counts["all_visits"][0]
        return self._error_of(posteriors), max(float(visits) / len(posteriors), 1.0)

    def surprise(self, trees: Trees) -> float:
        """The mean negative log likelihood of the hidden numbers, under normal posteriors.

        Unlike the error, it rewards spreads that differ rightly between records. Each column's
        spreads may be scaled as a whole, as calibration will scale them.
        """
        posteriors, surprises = self.validate(self.model(trees)), [0.0]
        for scorer in self.scorers:
            if (number := scorer.number) is not None:
                truth = warp(self.encoding, scorer.truth, number)
                spreads = posteriors[scorer.examples, self.offsets.spreads + number]
                errors = (truth - posteriors[scorer.examples, number]) / spreads
                surprises.append(np.log(spreads).mean() + np.log(np.mean(errors**2) + 1e-9) / 2)
        return float(np.sum(surprises) / max(len(surprises) - 1, 1))

    def _error_of(self, posteriors: Floats) -> float:
        return float(sum(scorer.error(scorer.answers(posteriors)) for scorer in self.scorers))


def masked(rows: Matrix, gaps: Mask) -> Matrix:
    """The rows over and over, as many as `gaps` has, with those gaps."""
    copies = rows[np.arange(len(gaps)) % max(len(rows), 1)]
    copies[gaps] = np.nan
    return copies
