"""Fitting the corrector's simple parts to held-out cells: shrinkage, gates and widening.

A *gate* scales the network's output for a column. With full shrinkage and a shut gate, a column
that nothing explains gets its mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import LEAST_SHARE, Corrector, Doubles
from faircut.forest.factor.training.settings import ForestSettings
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
_NETWORK_WORK = 0.2  # of all else that a record takes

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
    data: TrainingData,
    plain: Corrector,
    mixtures: Floats,
    network: TrainedNetwork | None,
    settings: ForestSettings,
) -> Corrector:
    """Choose each column's shrinkage and gate. A network with every gate shut is dropped.

    `mixtures` has the uncorrected posteriors of the masked held-out rows.
    """
    offsets = data.offsets
    changes = network.changes if network else np.zeros((len(mixtures), offsets.gaps), np.float32)
    gates = _GATES if network else _GATES[:1]

    def errors_of(scorer: Scorer) -> Doubles:
        return scorer.error(corrected(data, plain, scorer, mixtures, changes, gates, _FACTORS))

    errors = np.array(list(data.pool.map(errors_of, data.scorers)))
    numeric = np.array([scorer.number is not None for scorer in data.scorers])
    shrinkage, gate = plain.shrinkage.copy(), np.zeros(offsets.gaps, np.float32)
    shut_shrinkage, expected = shrinkage.copy(), np.zeros((len(errors), 2))
    numbers, slots = slice(offsets.probabilities), slice(offsets.probabilities, None)
    for kind, outputs in ((numeric, numbers), (~numeric, slots)):
        cells = sum(data.scorers[at].cells for at in np.flatnonzero(kind))
        costs = cells * np.log(errors[kind].sum(axis=0) + 1e-9) + _FACTOR_COSTS[:, None]
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        shrinkage[outputs] = _FACTORS[row] if kind.any() else shrinkage[outputs]
        shut_offsets = _FACTORS - _FACTORS[costs[:, 0].argmin()]
        for at in np.flatnonzero(kind):
            scorer = data.scorers[at]
            chances = _posterior(
                scorer, errors[at], _FACTORS - _FACTORS[row], gates - gates[column]
            )
            shrinkage[scorer.outputs] = (chances * _FACTORS[:, None]).sum()
            gate[scorer.outputs] = (chances * gates).sum()
            shut = _posterior(scorer, errors[at, :, :1], shut_offsets, gates[:1])[:, 0]
            shut_shrinkage[scorer.outputs] = shut @ _FACTORS
            expected[at] = shut @ errors[at, :, 0], (chances * errors[at]).sum()
    for scorer in _not_worth_the_network(data, expected, settings):
        shrinkage[scorer.outputs], gate[scorer.outputs] = shut_shrinkage[scorer.outputs], 0.0
    if network is None or not gate.any():
        return plain._replace(shrinkage=shrinkage)
    last, bias = network.corrector.last * gate[:, None], network.corrector.bias * gate
    return network.corrector._replace(shrinkage=shrinkage, last=last, bias=bias)


def _not_worth_the_network(
    data: TrainingData, errors: Doubles, settings: ForestSettings
) -> list[Scorer]:
    """The columns whose gates to shut, so that a record with only those gaps skips the network.

    `errors` has each column's without the network, and with it.
    """
    gains = errors[:, 0] - errors[:, 1]
    order = np.argsort(-gains, kind="stable")
    error, runs = errors[:, 0].sum(), np.zeros(len(data.masked), bool)
    costs = [settings.cost(error, 1.0)]
    for at in order:
        error -= gains[at]
        runs[data.scorers[at].examples] = True
        costs.append(settings.cost(error, 1 + _NETWORK_WORK * float(runs.mean())))
    return [data.scorers[at] for at in order[np.argmin(costs) :]]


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
