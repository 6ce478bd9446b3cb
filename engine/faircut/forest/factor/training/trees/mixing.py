"""Letting held-out cells choose how a grown forest's leaves are mixed."""

from __future__ import annotations

import math
from dataclasses import replace

from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.ensemble import Ensemble
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.simd.lanes import WIDTH, padded

_TEMPERATURES = 1.1, 0.8, 0.55, 0.38, 0.26, 0.18  # lower ones blur exact relations
_MOST_VISITS = 4 * WIDTH
_TOLERANCES = 0.04, 0.02, 0.01, 0.005, 0.0025, 0.0
_OTHER_VISITS = 10  # what all else that a record takes is worth, in visits


def choose_mixing(
    data: TrainingData, validation: Ensemble, given: ForestSettings
) -> ForestSettings:
    """Choose the temperature, how many trees a record may walk, and when it stops early."""
    best, least = given, math.inf
    for temperature in _TEMPERATURES if given.temperature is None else [given.temperature]:
        tried = replace(given, visits=padded(given.visits or 2 * WIDTH), temperature=temperature)
        error = data.error(validation.trees(tried))
        if least < math.inf and error > data.clear_gain * least:
            break
        best, least = tried, error

    def cost(settings: ForestSettings) -> float:
        error, visits = data.error_and_visits(validation.trees(settings))
        return given.cost(error, _OTHER_VISITS + visits)

    most = padded(given.visits or max(given.trees, _MOST_VISITS))
    tolerances = _TOLERANCES if given.tolerance is None else [given.tolerance]
    fewer = [] if given.visits else [WIDTH, 2 * WIDTH]
    if not data.scorers:
        return replace(best, tolerance=tolerances[-1])
    choices = [replace(best, visits=visits, tolerance=tolerances[-1]) for visits in fewer]
    choices += [replace(best, visits=most, tolerance=tolerance) for tolerance in tolerances]
    return min(choices, key=cost)
