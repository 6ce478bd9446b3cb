"""Training the corrector's network on hidden cells, for as long as held-out cells gain by it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from faircut.forest.factor.arrays import UNIT_BLOCK, Corrector
from faircut.forest.factor.model import FactorModel
from faircut.forest.factor.training.network.backpropagation import (
    AVERAGE,
    BATCH,
    WEIGHTS,
    Layers,
    Minibatch,
    OptimiserSettings,
    TrainingSet,
    learn,
    new_layers,
    new_minibatch,
    respond,
)
from faircut.forest.factor.training.network.shrinkage import TrainedNetwork, corrected
from faircut.forest.factor.training.validation.data import MOST_FLOATS, TrainingData, masked
from faircut.forest.factor.training.validation.masks import Mask
from faircut.forest.factor.training.validation.unfinished import posteriors_of
from faircut.forest.simd.lanes import Floats, aligned_zeros
from faircut.forest.simd.pinned import pin

_WIDEST_POSTERIOR = 2048  # past that, a network would cost more than the forest and learn little
_USUAL_EXAMPLES = 100_000  # more raise the limit on memory in proportion
_EPOCHS = 8.0
_CHECKS, _PATIENCE = 8, 2
_OPTIMISER = OptimiserSettings(rate=3e-3, decay=0.3, category_weight=2.0)
_LEAST_DEVIATION = 0.3  # a rare input is not blown up further than this
_ROWS_PER_KNOT, _LEAST_KNOTS, _MOST_KNOTS, _ALL_KNOTS = 400, 4, 48, 512
_GATES = np.array([0.6, 0.9], np.float32)


def train_network(
    data: TrainingData,
    out_of_bag: FactorModel,
    gaps: Mask,
    corrector: Corrector,
    mixtures: Floats,
    units: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> TrainedNetwork | None:
    """The network that does best on the masked held-out rows, whose posteriors are `mixtures`.

    It learns from the out-of-bag answers for the first rows with `gaps`, [copy, row, column].
    """
    if data.offsets.end > _WIDEST_POSTERIOR:
        return None
    units = math.ceil(units / UNIT_BLOCK) * UNIT_BLOCK
    examples, layers = _start(_training_set(data, out_of_bag, gaps, corrector), units, rng)
    batch, count = new_minibatch(data.offsets, units), len(examples.posteriors)
    steps = math.ceil(_EPOCHS * count / BATCH / _CHECKS)
    best, least, setbacks = None, math.inf, 0
    for check in range(_CHECKS):
        order = np.resize(rng.permutation(count).astype(np.uint32), (steps, BATCH))
        learn(pin(examples), order, check * steps, _OPTIMISER, pin(layers), pin(batch))
        changes = _responses(examples._replace(posteriors=mixtures), layers, batch)
        error = sum(
            scorer.error(corrected(data, corrector, scorer, mixtures, changes, _GATES)).min()
            for scorer in data.scorers
        )
        setbacks += 1
        if error < least:
            best, least, setbacks = TrainedNetwork(_finished(examples, layers), changes), error, 0
        progress((check + 1) / _CHECKS)
        if setbacks == _PATIENCE:
            break
    return best


def _training_set(
    data: TrainingData, out_of_bag: FactorModel, gaps: Mask, corrector: Corrector
) -> TrainingSet:
    offsets, (copies, rows, width) = data.offsets, gaps.shape
    most = MOST_FLOATS * max(copies * rows // _USUAL_EXAMPLES, 1) // offsets.end
    shown = masked(data.sample.rows[:rows], gaps.reshape(-1, width)[:most])
    posteriors = posteriors_of(
        out_of_bag, shown, data.pool, np.resize(data.sample.folds[:rows], len(shown))
    )
    units = aligned_zeros(offsets.probabilities)
    units[: len(data.deviations)] = 1 / data.deviations
    return TrainingSet(data.encoding, offsets, corrector, posteriors, data.answers[:rows], units)


def _start(
    examples: TrainingSet, units: int, rng: np.random.Generator
) -> tuple[TrainingSet, Layers]:
    """Scales for the inputs, and random layers whose outputs start at 0."""
    offsets, numbers = examples.offsets, len(examples.encoding.number_columns)
    sample, slots = examples.posteriors[:4096], slice(offsets.probabilities, offsets.gaps)
    scales = 1 / np.maximum(sample.std(axis=0), _LEAST_DEVIATION)
    scales[slots][sample[:, slots].mean(axis=0) > 0.5] = 0  # rarer slots say as much, in less
    knots = min(len(examples.answers) // _ROWS_PER_KNOT, _MOST_KNOTS, _ALL_KNOTS // max(numbers, 1))
    layers = new_layers(
        offsets.end + numbers * knots * (knots >= _LEAST_KNOTS), units, offsets.gaps
    )
    energy = ((sample * scales) ** 2).sum(axis=1).mean() + 1
    layers.first[WEIGHTS, : offsets.end] = rng.normal(0, energy**-0.5, (offsets.end, units))
    layers.first[WEIGHTS, -1] = rng.normal(0, 0.3, units)
    layers.second[WEIGHTS, :units] = rng.normal(0, units**-0.5, (units, units))
    corrector = examples.corrector._replace(scales=scales, first=layers.first[WEIGHTS])
    return examples._replace(corrector=corrector), layers


def _responses(examples: TrainingSet, layers: Layers, batch: Minibatch) -> Floats:
    """[example, output], by the averaged weights."""
    count = len(examples.posteriors)
    changes = aligned_zeros((count + BATCH, examples.offsets.gaps))
    pinned = pin(examples), pin(layers), pin(batch)
    for at in range(0, count, BATCH):
        respond((np.arange(at, at + BATCH) % count).astype(np.uint32), *pinned)
        changes[at : at + BATCH] = batch.outputs
    return changes[:count]


def _finished(examples: TrainingSet, layers: Layers) -> Corrector:
    first, second, last = (layer[AVERAGE].copy() for layer in layers)
    units = first.shape[1]
    return examples.corrector._replace(
        first=first, second=second[: units + 1], last=last[:units].T.copy(), bias=last[units]
    )
