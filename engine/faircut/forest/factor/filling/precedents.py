"""Kernel steps that weigh in precedents: the training rows with the very same value of a key."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import Doubles, Records
from faircut.forest.factor.filling.records import normalise
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.algebra import count_below
from faircut.forest.simd.jit import step
from faircut.forest.simd.lanes import Floats


@step
def apply_precedents(model: FactorModel, posterior: Floats, row: Doubles) -> None:
    """Adjust the posterior by each link whose key is known and whose column is a gap."""
    keys, effects = model.precedents.keys, model.precedents.effects
    numbers = len(model.encoding.number_columns)
    for link in model.precedents.links:
        key = row[link.key]
        if math.isnan(row[link.column]) and not math.isnan(key):
            first = link.first_entry + count_below(keys[link.first_entry : link.stop_entry], key)
            stop = first
            while stop < link.stop_entry and keys[stop] == key:
                stop += 1
            if link.variable >= numbers:
                _raise_odds(model, posterior, link.variable - numbers, effects[first:stop])
            elif stop > first:
                effect = effects[first]
                _multiply_normals(model, posterior, link.variable, effect.subject, effect.amount)


@step
def _multiply_normals(
    model: FactorModel, posterior: Floats, number: int, mean: float, variance: float
) -> None:
    """Multiply a number's normal posterior by the precedents' normal density."""
    spread = posterior[model.offsets.spreads + number]
    kept = variance / (variance + spread * spread)
    posterior[number] = mean + kept * (posterior[number] - mean)
    posterior[model.offsets.spreads + number] = spread * math.sqrt(kept)


@step
def _raise_odds(model: FactorModel, posterior: Floats, category: int, effects: Records) -> None:
    probabilities = posterior[np.uint64(model.offsets.probabilities) :]
    for effect in effects:
        probabilities[int(effect.subject)] *= effect.amount
    normalise(model.encoding, category, probabilities, probabilities)
