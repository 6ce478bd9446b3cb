"""How far to trust the mixture and the network for each column, as held-out cells say.

A *gate* scales the network's output for a column. With no trust and a shut gate, a column that
nothing explains gets its mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import LEAST_SHARE, Corrector, Doubles
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.scorers import Scorer
from faircut.forest.factor.warping import warp
from faircut.forest.simd.lanes import Floats

_TRUSTS = np.array([0.0, 0.25, 0.5, 0.7, 0.85, 1.0, 1.15], np.float32)
_DISTRUST_COSTS = 1.5 * (1 - _TRUSTS) ** 2  # in log likelihood: with no evidence, trust
_GATES = np.array([0.0, 0.4, 0.8, 1.2], np.float32)
_TRUST_RANGE, _GATE_RANGE = 0.2, 0.3  # how far columns of a table usually differ in them
_CATEGORY_TRUST = 0.8  # to begin with: a mixture of small leaves is too sure
_LEAST_GAIN = 0.001  # of the error; for less, the network is not pseudo_count its time


class Network(NamedTuple):
    corrector: Corrector
    changes: Floats  # [example, output]: its outputs for the masked


def plain_corrector(data: TrainingData, shares: Floats) -> Corrector:
    """With no network. `shares` has each slot's share of all rows."""
    encoding, offsets = data.parts.encoding, data.parts.offsets
    anchors, slots = np.zeros(offsets.gaps, np.float32), len(encoding.slot_levels)
    anchors[: len(data.means)] = warp(encoding, data.means)
    anchors[offsets.shares :][:slots] = np.log(shares[:slots] + LEAST_SHARE)
    trust = np.ones(offsets.gaps, np.float32)
    trust[offsets.shares :] = _CATEGORY_TRUST
    return data.parts.corrector._replace(
        anchors=anchors, trust=trust, widening=np.zeros(offsets.shares, np.float32)
    )


def corrected(
    data: TrainingData,
    corrector: Corrector,
    scorer: Scorer,
    posteriors: Floats,
    changes: Floats,
    gates: Floats,
    trusts: Floats | None = None,
) -> Floats:
    """[trust, gate, example, output]: a scorer's answers, by default at the present trust."""
    change, doubt = changes[scorer.examples, scorer.outputs], np.ones(1, np.float32)
    if scorer.number is not None:
        spread = posteriors[scorer.examples, data.parts.offsets.spreads + scorer.number, None]
        change, doubt = change * spread, np.minimum(spread, 1)
    given = scorer.answers(posteriors)
    pull = doubt * (corrector.anchors[scorer.outputs] - given)
    trust = corrector.trust[scorer.outputs][:1] if trusts is None else trusts
    trusted = given + (1 - trust[:, None, None, None]) * pull
    answers: Floats = trusted + gates[:, None, None] * change
    return answers


def settle_trust(
    data: TrainingData, plain: Corrector, asked: Floats, network: Network | None
) -> Corrector:
    """`asked` has the masked's uncorrected posteriors. A network that does not help is dropped."""
    offsets = data.parts.offsets
    changes = network.changes if network else np.zeros((len(asked), offsets.gaps), np.float32)
    gates = _GATES if network else _GATES[:1]

    def judge(scorer: Scorer) -> Doubles:
        return scorer.error(corrected(data, plain, scorer, asked, changes, gates, _TRUSTS))

    errors = np.array(list(data.pool.map(judge, data.scorers)))
    numeric = np.array([scorer.number is not None for scorer in data.scorers])
    totals = errors[numeric].sum(axis=0), errors[~numeric].sum(axis=0)
    gain = 1 - sum(kind.min() for kind in totals) / sum(kind[:, 0].min() for kind in totals)
    if gain < _LEAST_GAIN:
        network, gates, errors = None, gates[:1], errors[:, :, :1]

    trust, gate = plain.trust.copy(), np.zeros(offsets.gaps, np.float32)
    for kind, outputs in (
        (numeric, slice(offsets.shares)),
        (~numeric, slice(offsets.shares, None)),
    ):
        cells = sum(data.scorers[at].cells for at in np.flatnonzero(kind))
        costs = cells * np.log(errors[kind].sum(axis=0) + 1e-9) + _DISTRUST_COSTS[:, None]
        row, column = np.unravel_index(costs.argmin(), costs.shape)
        trust[outputs] = _TRUSTS[row] if kind.any() else trust[outputs]
        for at in np.flatnonzero(kind):
            scorer = data.scorers[at]
            weights = _plausibility(
                scorer, errors[at], _TRUSTS - _TRUSTS[row], gates - gates[column]
            )
            trust[scorer.outputs] = (weights * _TRUSTS[:, None]).sum()
            gate[scorer.outputs] = (weights * gates).sum()
    if network is None:
        return plain._replace(trust=trust)
    last, bias = network.corrector.last * gate[:, None], network.corrector.bias * gate
    return network.corrector._replace(trust=trust, last=last, bias=bias)


def _plausibility(
    scorer: Scorer, errors: Doubles, trust_offsets: Floats, gate_offsets: Floats
) -> Doubles:
    """[trust, gate] weights. A column with few held-out cells stays near the others."""
    distance = (trust_offsets[:, None] / _TRUST_RANGE) ** 2
    distance = distance + (gate_offsets / _GATE_RANGE) ** 2
    cells = scorer.cells * (1 if scorer.number is not None else min(2 * scorer.scale, 1))
    logs = -cells * np.log(errors) - 1.5 * np.log1p(distance / 2)
    weights: Doubles = np.exp(logs - logs.max())
    return weights / float(weights.sum())
