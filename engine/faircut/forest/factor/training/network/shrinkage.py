"""Fitting the corrector's simple parts to held-out cells: shrinkage, gates and widening.

A *gate* scales the network's output for a column. With full shrinkage and a shut gate, a column
that nothing explains gets its mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import LEAST_SHARE, Corrector, Doubles
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.scorers import Scorer
from faircut.forest.factor.warping import warp
from faircut.forest.simd.lanes import Floats
from faircut.forest.stored import zeros

_FACTORS = np.array([0.0, 0.25, 0.5, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5], np.float32)  # 1: none
# In log likelihood. Shrinking without clear evidence would flatten the slopes that draws give.
_FACTOR_COSTS = 1.5 * (1 - _FACTORS) ** 2 + 1.5 * (_FACTORS != 1)
_GATES = np.array([0.0, 0.4, 0.8, 1.2], np.float32)
_FACTOR_RANGE, _GATE_RANGE = 0.12, 0.3  # how far the columns of a table usually differ in them
_CATEGORY_FACTOR = 0.8  # to begin with: a mixture of small leaves is too sure
_LEAST_GAIN = 0.001  # of the error; for less, the network is not worth its time

_SLOPE_SHARE = 0.7  # the widening flattens towards few gaps, which few masked rows have
_POOLED_VARIANCE = 4.0  # of gap shares, summed over cells, at which a slope is half its own


class TrainedNetwork(NamedTuple):
    corrector: Corrector
    changes: Floats  # [example, output]: its outputs for the masked held-out rows


def plain_corrector(data: TrainingData, shares: Floats) -> Corrector:
    """A corrector with no network. `shares` has each slot's share of all rows."""
    offsets, slots = data.offsets, len(data.encoding.slot_levels)
    corrector = zeros(
        Corrector, {"outputs": offsets.gaps, "own padded numbers": offsets.probabilities}
    )
    corrector.prior_means[: len(data.means)] = warp(data.encoding, data.means)
    corrector.prior_means[offsets.probabilities :][:slots] = np.log(shares[:slots] + LEAST_SHARE)
    corrector.shrinkage[:] = 1.0
    corrector.shrinkage[offsets.probabilities :] = _CATEGORY_FACTOR
    return corrector


def corrected(
    data: TrainingData,
    corrector: Corrector,
    scorer: Scorer,
    mixtures: Floats,
    changes: Floats,
    gates: Floats,
    factors: Floats | None = None,
) -> Floats:
    """[factor, gate, example, output]: a column's answers, by default at the present shrinkage."""
    change, doubt = changes[scorer.examples, scorer.outputs], np.ones(1, np.float32)
    if scorer.number is not None:
        spread = mixtures[scorer.examples, data.offsets.spreads + scorer.number, None]
        change, doubt = change * spread, np.minimum(spread, 1)
    given = scorer.answers(mixtures)
    pull = doubt * (corrector.prior_means[scorer.outputs] - given)
    factors = corrector.shrinkage[scorer.outputs][:1] if factors is None else factors
    shrunk = given + (1 - factors[:, None, None, None]) * pull
    answers: Floats = shrunk + gates[:, None, None] * change
    return answers


def fit_shrinkage(
    data: TrainingData, plain: Corrector, mixtures: Floats, network: TrainedNetwork | None
) -> Corrector:
    """Choose each column's shrinkage and gate. A network that does not help is dropped.

    `mixtures` has the uncorrected posteriors of the masked held-out rows.
    """
    offsets = data.offsets
    changes = network.changes if network else np.zeros((len(mixtures), offsets.gaps), np.float32)
    gates = _GATES if network else _GATES[:1]

    def errors_of(scorer: Scorer) -> Doubles:
        return scorer.error(corrected(data, plain, scorer, mixtures, changes, gates, _FACTORS))

    errors = np.array(list(data.pool.map(errors_of, data.scorers)))
    numeric = np.array([scorer.number is not None for scorer in data.scorers])
    totals = errors[numeric].sum(axis=0), errors[~numeric].sum(axis=0)
    gain = 1 - sum(kind.min() for kind in totals) / sum(kind[:, 0].min() for kind in totals)
    if gain < _LEAST_GAIN:
        network, gates, errors = None, gates[:1], errors[:, :, :1]

    shrinkage, gate = plain.shrinkage.copy(), np.zeros(offsets.gaps, np.float32)
    numbers, slots = slice(offsets.probabilities), slice(offsets.probabilities, None)
    for kind, outputs in ((numeric, numbers), (~numeric, slots)):
        cells = sum(data.scorers[at].cells for at in np.flatnonzero(kind))
        costs = cells * np.log(errors[kind].sum(axis=0) + 1e-9) + _FACTOR_COSTS[:, None]
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        shrinkage[outputs] = _FACTORS[row] if kind.any() else shrinkage[outputs]
        for at in np.flatnonzero(kind):
            scorer = data.scorers[at]
            chances = _posterior(
                scorer, errors[at], _FACTORS - _FACTORS[row], gates - gates[column]
            )
            shrinkage[scorer.outputs] = (chances * _FACTORS[:, None]).sum()
            gate[scorer.outputs] = (chances * gates).sum()
    if network is None:
        return plain._replace(shrinkage=shrinkage)
    last, bias = network.corrector.last * gate[:, None], network.corrector.bias * gate
    return network.corrector._replace(shrinkage=shrinkage, last=last, bias=bias)


def _posterior(
    scorer: Scorer, errors: Doubles, factor_offsets: Floats, gate_offsets: Floats
) -> Doubles:
    """The chance of each [factor, gate]. A column with few held-out cells stays near the others."""
    distance = (factor_offsets[:, None] / _FACTOR_RANGE) ** 2
    distance = distance + (gate_offsets / _GATE_RANGE) ** 2
    logs = -scorer.evidence * np.log(errors) - 1.5 * np.log1p(distance / 2)
    chances: Doubles = np.exp(logs - logs.max())
    return chances / float(chances.sum())


def fit_widening(data: TrainingData, posteriors: Floats) -> Floats:
    """Each number's slope of log(error / spread) in the share of a record that is gaps.

    A record with many gaps reaches few of the leaves that it could, so its mixture is too sure.
    """
    offsets, held_out = data.offsets, data.answers[data.sample.fitted :]
    gap_shares = np.isnan(data.masked).mean(axis=1)
    covariances, variances = np.zeros((2, offsets.probabilities))
    for scorer in data.scorers:
        if (number := scorer.number) is not None:
            examples = scorer.examples
            misses = held_out[examples % len(held_out), number] - posteriors[examples, number]
            errors = np.minimum(
                np.abs(misses) / posteriors[examples, offsets.spreads + number], 4.0
            )
            shares = gap_shares[examples] - gap_shares[examples].mean()
            covariances[number] = (shares * errors).sum() / (errors.mean() + 1e-6)
            variances[number] = (shares**2).sum()
    pooled = covariances.sum() / (variances.sum() + 1.0)
    slopes = (covariances + _POOLED_VARIANCE * pooled) / (variances + _POOLED_VARIANCE)
    return np.asarray(np.clip(_SLOPE_SHARE * slopes, -2, 2), np.float32)
