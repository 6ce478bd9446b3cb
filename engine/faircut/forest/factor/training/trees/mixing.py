"""Letting held-out cells choose how a grown forest's leaves are mixed."""

from __future__ import annotations

import math
from dataclasses import replace
from operator import itemgetter

from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.ensemble import Ensemble
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.simd.lanes import WIDTH, Floats, padded

_TEMPERATURES = 1.1, 0.8, 0.55, 0.38, 0.26, 0.18  # lower ones blur exact relations
_MOST_VISITS = 4 * WIDTH
_TOLERANCES = 0.04, 0.02, 0.01, 0.005, 0.0025, 0.0
_OTHER_VISITS = 10  # what all else that a record takes is worth, in visits


def choose_mixing(
    data: TrainingData, validation: Ensemble, regression: Floats, given: ForestSettings
) -> tuple[ForestSettings, Ensemble]:
    """Choose the settings of a record's walk, and whether it starts from the regression.

    That costs a round less than the overview, but guesses worse where relations are curved.
    """
    starts = [validation]
    if len(regression) and data.scorers:
        starts.append(replace(validation, regression=regression))
    choices = [(*_choose_walk(data, start, given), start) for start in starts]
    return min(choices, key=itemgetter(0))[1:]


def _choose_walk(
    data: TrainingData, validation: Ensemble, given: ForestSettings
) -> tuple[float, ForestSettings]:
    """The least cost, with its temperature, the trees that a record may walk, and its tolerance."""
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
        return 0.0, replace(best, tolerance=tolerances[-1])
    choices = [replace(best, visits=visits, tolerance=tolerances[-1]) for visits in fewer]
    choices += [replace(best, visits=most, tolerance=tolerance) for tolerance in tolerances]
    return min(((cost(choice), choice) for choice in choices), key=itemgetter(0))
