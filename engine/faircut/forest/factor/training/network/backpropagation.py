"""Kernels that train the corrector's network, by AdamW on batches of examples."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import (
    BEND,
    SHIFT,
    UNIT_BLOCK,
    Corrector,
    Encoding,
    Indices,
)
from faircut.forest.factor.filling.corrector import list_inputs, odds, shrunk, sparse_layer
from faircut.forest.factor.model import Offsets
from faircut.forest.factor.training.validation.scorers import HUBER
from faircut.forest.simd.algebra import clip, multiply, sinh
from faircut.forest.simd.jit import kernel, routine, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    aligned_zeros,
    at_least,
    load,
    new_square,
    padded,
    sqrt,
    store,
    where_positive,
)

BATCH = 128

# Planes of a layer
WEIGHTS, GRADIENT, MOMENTUM, _SQUARE, AVERAGE = range(5)

_EASY = 0.3  # a cell with a variance under this share of its column's is weighted up less
_AVERAGED = 4.0  # the average of the weights spans about one over this of the steps so far


class TrainingSet(NamedTuple):
    """What the network is to learn."""

    encoding: Encoding
    offsets: Offsets
    corrector: (
        Corrector  # for its prior means, shrinkage, scales and size; the weights are in the layers
    )
    posteriors: Floats  # [example, posterior], with some known cells hidden
    answers: Floats  # [row, posterior], with none hidden; example i is of row i modulo their count
    units: Floats  # [padded number]: its warp's unit over its deviation


class OptimiserSettings(NamedTuple):
    rate: float
    decay: float
    category_weight: float


class Layers(NamedTuple):
    """Each is [plane, input + 1, output], with the bias after the inputs."""

    first: Floats
    second: Floats
    last: Floats


class Minibatch(NamedTuple):
    """Working memory, with a row for each example. The hidden arrays have a 1 after the units."""

    active: Indices
    amounts: Floats
    counts: NDArray[np.int64]
    lower: Floats  # the first layer's units
    inner: Floats  # the second's, before max(0, ·); then the loss's gradient in them
    upper: Floats  # the two added
    outputs: Floats  # and then the loss's gradient in them
    upper_gradients: Floats
    lower_gradients: Floats
    transposed: Floats  # a layer's weights


def new_layers(inputs: int, units: int, outputs: int) -> Layers:
    rows = padded(units + 1)
    shapes = (inputs + 1, units), (rows, units), (rows, outputs)
    return Layers(*(aligned_zeros((5, *shape)) for shape in shapes))


def new_minibatch(offsets: Offsets, units: int) -> Minibatch:
    listed, hidden = 2 * offsets.end + 3, padded(units + 1)
    widths = hidden, units, hidden, offsets.gaps, units, units
    lower, inner, upper, outputs, upper_gradients, lower_gradients = (
        aligned_zeros((BATCH, width)) for width in widths
    )
    lower[:, units] = upper[:, units] = 1.0
    return Minibatch(
        np.zeros((BATCH, listed), np.uint32),
        np.zeros((BATCH, listed), np.float32),
        np.zeros(BATCH, np.int64),
        lower,
        inner,
        upper,
        outputs,
        upper_gradients,
        lower_gradients,
        aligned_zeros((max(offsets.gaps, units), units)),
    )


@kernel
def learn(
    training_set: TrainingSet,
    order: Indices,
    done: int,
    settings: OptimiserSettings,
    layers: Layers,
    batch: Minibatch,
) -> None:
    """One step for each row of `order`, which lists BATCH examples, after `done` earlier steps."""
    for examples in order:
        find_gradients(training_set, examples, settings, layers, batch)
        done += 1
        for layer in (layers.first, layers.second, layers.last):
            _descend(layer, settings, done)


@kernel
def respond(examples: Indices, training_set: TrainingSet, layers: Layers, batch: Minibatch) -> None:
    """Leave the averaged network's outputs for BATCH examples in `batch.outputs`."""
    _forward(training_set, examples, layers, AVERAGE, batch)


@step
def find_gradients(
    training_set: TrainingSet,
    examples: Indices,
    settings: OptimiserSettings,
    layers: Layers,
    batch: Minibatch,
) -> None:
    """Leave the gradient of a minibatch's summed loss in each layer's GRADIENT plane."""
    _forward(training_set, examples, layers, WEIGHTS, batch)
    for i, example in enumerate(examples):
        posterior, answer = (
            training_set.posteriors[example],
            training_set.answers[example % len(training_set.answers)],
        )
        _number_gradients(training_set, posterior, answer, batch.outputs[i])
        _category_gradients(training_set, posterior, answer, settings, batch.outputs[i])
    _backward(layers, batch)


@routine
def _forward(
    training_set: TrainingSet, examples: Indices, layers: Layers, plane: int, batch: Minibatch
) -> None:
    units = layers.first.shape[2]
    for i, example in enumerate(examples):
        active, amounts, posterior = (
            batch.active[i],
            batch.amounts[i],
            training_set.posteriors[example],
        )
        count = list_inputs(
            training_set.encoding,
            training_set.offsets,
            training_set.corrector,
            posterior,
            active,
            amounts,
        )
        sparse_layer(layers.first[plane], active, amounts, count, batch.lower[i])
        active[count], amounts[count], batch.counts[i] = layers.first.shape[1] - 1, 1.0, count + 1
    multiply(batch.inner, batch.lower, layers.second[plane], BATCH, units + 1, units)
    for i in range(BATCH):
        for at in range(0, units, WIDTH):
            both = at_least(load(batch.inner, (i, at)), 0.0) + load(batch.lower, (i, at))
            store(batch.upper, (i, at), both)
    multiply(
        batch.outputs, batch.upper, layers.last[plane], BATCH, units + 1, training_set.offsets.gaps
    )


@step
def _number_gradients(
    training_set: TrainingSet, posterior: Floats, answer: Floats, outputs: Floats
) -> None:
    """Replace the numbers' outputs with the gradient of a Huber loss on their plain errors.

    Easy cells are weighted up, by a weight that counts as a constant.
    """
    offsets, warps = training_set.offsets, training_set.encoding.warps
    for at in range(0, offsets.probabilities, WIDTH):
        hidden = load(posterior, offsets.gaps + at) - load(answer, offsets.gaps + at)
        spread, unit = load(posterior, offsets.spreads + at), load(training_set.units, at)
        bend, shift = load(warps, (BEND, at)), load(warps, (SHIFT, at))
        value = shrunk(training_set.corrector, at, load(posterior, at), spread) + spread * load(
            outputs, at
        )
        guess = sinh(clip(bend * value + shift, -20.0, 20.0))
        error = (guess - sinh(bend * load(answer, at) + shift)) * unit
        reach = spread * bend * sqrt(1 + guess * guess) * unit  # the error's slope in the output
        slope = clip(error, -HUBER, HUBER) * reach / (_EASY + reach * reach)
        store(outputs, at, where_positive(hidden, slope, 0.0))


@step
def _category_gradients(
    training_set: TrainingSet,
    posterior: Floats,
    answer: Floats,
    settings: OptimiserSettings,
    outputs: Floats,
) -> None:
    """Replace the categories' outputs, which are logits, with the cross-entropy's gradient."""
    offsets, slot_starts = training_set.offsets, training_set.encoding.slot_starts
    for at in range(offsets.probabilities, offsets.gaps, WIDTH):
        store(outputs, at, odds(training_set.corrector, at, load(posterior, at), load(outputs, at)))
    shares, truth = outputs[offsets.probabilities :], answer[offsets.probabilities :]
    for slot in range(slot_starts[-1], len(shares)):
        shares[slot] = 0.0
    for category in range(len(slot_starts) - 1):
        flag = np.uint64(offsets.category_gaps + category)
        whole = np.float32(0.0)
        for slot in range(slot_starts[category], slot_starts[category + 1]):
            whole += shares[slot]
        weight = np.float32(settings.category_weight * (posterior[flag] > answer[flag]))
        for slot in range(slot_starts[category], slot_starts[category + 1]):
            shares[slot] = weight * (shares[slot] / whole - truth[slot])


@step
def _backward(layers: Layers, batch: Minibatch) -> None:
    units = layers.first.shape[2]
    _pass_back(layers.last, batch.upper, batch.outputs, batch.transposed, batch.upper_gradients)
    for i in range(BATCH):
        for at in range(0, units, WIDTH):
            slope = where_positive(
                load(batch.inner, (i, at)), load(batch.upper_gradients, (i, at)), 0.0
            )
            store(batch.inner, (i, at), slope)
    _pass_back(layers.second, batch.lower, batch.inner, batch.transposed, batch.lower_gradients)

    gradients, gradient = new_square(), layers.first[GRADIENT]
    for i in range(BATCH):
        for first in range(0, units, UNIT_BLOCK):
            for block in range(UNIT_BLOCK // WIDTH):
                place = i, first + block * WIDTH
                both = load(batch.upper_gradients, place) + load(batch.lower_gradients, place)
                gradients[0, block] = where_positive(load(batch.lower, place), both, 0.0)
            for k in range(batch.counts[i]):
                row, amount = batch.active[i, k], batch.amounts[i, k]
                for block in range(UNIT_BLOCK // WIDTH):
                    to = row, first + block * WIDTH
                    store(gradient, to, load(gradient, to) + amount * gradients[0, block])


@routine
def _pass_back(
    layer: Floats, inputs: Floats, gradients: Floats, transposed: Floats, earlier: Floats
) -> None:
    """From the gradient in a dense layer's outputs, find those in its weights and inputs."""
    outputs, units = layer.shape[2], earlier.shape[1]
    multiply(layer[GRADIENT], inputs.T, gradients, units + 1, BATCH, outputs)
    for output in range(outputs):
        for unit in range(units):
            transposed[output, unit] = layer[WEIGHTS, unit, output]
    multiply(earlier, gradients, transposed, BATCH, outputs, units)


@routine
def _descend(layer: Floats, settings: OptimiserSettings, steps: int) -> None:
    """One step of AdamW, and of a running average of the weights, which is less noisy."""
    rate = settings.rate * min(steps / 30, 1.0)
    stride, kept = rate * math.sqrt(1 - 0.99**steps) / (1 - 0.9**steps), 1 - rate * settings.decay
    fresh = min(_AVERAGED / steps, 1.0)
    for row in range(layer.shape[1]):
        for at in range(0, layer.shape[2], WIDTH):
            gradient = load(layer, (GRADIENT, row, at)) + 1e-12  # keeps the means from underflow
            mean = 0.9 * load(layer, (MOMENTUM, row, at)) + 0.1 * gradient
            square = 0.99 * load(layer, (_SQUARE, row, at)) + 0.01 * gradient * gradient
            weights = kept * load(layer, (WEIGHTS, row, at)) - stride * mean / (sqrt(square) + 1e-3)
            average = load(layer, (AVERAGE, row, at))
            store(layer, (GRADIENT, row, at), 0.0)
            store(layer, (MOMENTUM, row, at), mean)
            store(layer, (_SQUARE, row, at), square)
            store(layer, (WEIGHTS, row, at), weights)
            store(layer, (AVERAGE, row, at), average + fresh * (weights - average))
