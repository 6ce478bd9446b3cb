"""Teaching the corrector's network on hidden cells, for as long as held-out cells gain by it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from faircut.forest.factor.arrays import HIDDEN, Corrector, Parts
from faircut.forest.factor.training.network.backpropagation import (
    AVERAGE,
    BATCH,
    WEIGHTS,
    Layers,
    Minibatch,
    OptimiserSettings,
    TrainingSet,
    learn,
    new_batch,
    new_layers,
    respond,
)
from faircut.forest.factor.training.network.shrinkage import Network, corrected
from faircut.forest.factor.training.validation.data import MOST_FLOATS, TrainingData
from faircut.forest.simd.lanes import Floats, aligned_zeros

_WIDEST_POSTERIOR = 2048  # past that, a network would cost more than the forest and learn little
_EXAMPLES, _MOST_COPIES = 100_000, 30
_EPOCHS = 4.0
_CHECKS, _PATIENCE = 8, 2
_OPTIMISER = OptimiserSettings(rate=2e-3, decay=0.3, category_weight=2.0)
_LEAST_DEVIATION = 0.3  # a rare input is not blown up further than this
_ROWS_PER_KNOT, _LEAST_KNOTS, _MOST_KNOTS, _ALL_KNOTS = 400, 4, 48, 512
_GATES = np.array([0.6, 0.9], np.float32)


def train_network(
    data: TrainingData,
    out_of_bag: Parts,
    corrector: Corrector,
    asked: Floats,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Network | None:
    """The network that does best on the masked, whose uncorrected posteriors are `asked`."""
    if out_of_bag.offsets.end > _WIDEST_POSTERIOR:
        return None
    training_set, layers = _start(_new_training_set(data, out_of_bag, corrector, rng), rng)
    batch = new_batch(out_of_bag.offsets)
    steps = math.ceil(_EPOCHS * len(training_set.posteriors) / BATCH / _CHECKS)
    best, least, setbacks = None, math.inf, 0
    for check in range(_CHECKS):
        order = np.resize(
            rng.permutation(len(training_set.posteriors)).astype(np.uint32), (steps, BATCH)
        )
        learn(training_set, order, check * steps, _OPTIMISER, layers, batch)
        changes = _responses(training_set._replace(posteriors=asked), layers, batch)
        error = sum(
            scorer.error(corrected(data, corrector, scorer, asked, changes, _GATES)).min()
            for scorer in data.scorers
        )
        setbacks += 1
        if error < least:
            best, least, setbacks = Network(_finished(training_set, layers), changes), error, 0
        progress((check + 1) / _CHECKS)
        if setbacks == _PATIENCE:
            break
    return best


def _new_training_set(
    data: TrainingData, out_of_bag: Parts, corrector: Corrector, rng: np.random.Generator
) -> TrainingSet:
    offsets = out_of_bag.offsets
    wanted = min(_EXAMPLES, MOST_FLOATS // offsets.end)
    rows = data.rows[: min(data.fitted, wanted)]
    copies = [data.hide(rows, rng) for _ in range(min(round(wanted / len(rows)), _MOST_COPIES))]
    units = aligned_zeros(offsets.shares)
    units[: len(data.deviations)] = 1 / data.deviations
    posteriors, answers = data.predict(out_of_bag, copies)[1], data.answers[: len(rows)]
    return TrainingSet(out_of_bag.encoding, offsets, corrector, posteriors, answers, units)


def _start(training_set: TrainingSet, rng: np.random.Generator) -> tuple[TrainingSet, Layers]:
    """Scales for the inputs, and random layers whose outputs start at 0."""
    offsets, numbers = training_set.offsets, len(training_set.encoding.number_columns)
    sample, shares = training_set.posteriors[:4096], slice(offsets.shares, offsets.gaps)
    scales = 1 / np.maximum(sample.std(axis=0), _LEAST_DEVIATION)
    scales[shares][sample[:, shares].mean(axis=0) > 0.5] = 0  # rarer slots say as much, in less
    knots = min(
        len(training_set.answers) // _ROWS_PER_KNOT, _MOST_KNOTS, _ALL_KNOTS // max(numbers, 1)
    )
    layers = new_layers(
        offsets.end + numbers * (knots if knots >= _LEAST_KNOTS else 0), offsets.gaps
    )
    energy = ((sample * scales) ** 2).sum(axis=1).mean() + 1
    layers.first[WEIGHTS, : offsets.end] = rng.normal(0, energy**-0.5, (offsets.end, HIDDEN))
    layers.first[WEIGHTS, -1] = rng.normal(0, 0.3, HIDDEN)
    layers.second[WEIGHTS, :HIDDEN] = rng.normal(0, HIDDEN**-0.5, (HIDDEN, HIDDEN))
    corrector = training_set.corrector._replace(scales=scales, first=layers.first[WEIGHTS])
    return training_set._replace(corrector=corrector), layers


def _responses(training_set: TrainingSet, layers: Layers, batch: Minibatch) -> Floats:
    count = len(training_set.posteriors)
    changes = aligned_zeros((count + BATCH, training_set.offsets.gaps))
    for at in range(0, count, BATCH):
        respond(training_set, (np.arange(at, at + BATCH) % count).astype(np.uint32), layers, batch)
        changes[at : at + BATCH] = batch.outputs
    return changes[:count]


def _finished(training_set: TrainingSet, layers: Layers) -> Corrector:
    first, second, last = (layer[AVERAGE].copy() for layer in layers)
    return training_set.corrector._replace(
        first=first, second=second[: HIDDEN + 1], last=last[:HIDDEN].T.copy(), bias=last[HIDDEN]
    )
