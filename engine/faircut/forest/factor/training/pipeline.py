"""Training from start to finish: data the table, tune, grow, correct, calibrate.

The model's trees see every row. So the steps after growth judge a *validation_forest*: a forest
grown the same
way without the held-out rows, and then thrown away.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from faircut.forest.contract import Grown, Training
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.parts import to_arrays
from faircut.forest.factor.training.calibration.intervals import calibrate, fit_widening
from faircut.forest.factor.training.calibration.precedents import choose_links, precedents_of
from faircut.forest.factor.training.network.fitting import train_network
from faircut.forest.factor.training.network.shrinkage import plain_corrector, settle_trust
from faircut.forest.factor.training.trees.ensemble import grow_ensemble
from faircut.forest.factor.training.trees.tuning import (
    ForestSettings,
    choose_leaves,
    choose_mixing,
    choose_root,
)
from faircut.forest.factor.training.validation.data import TrainingData

_VALIDATION_TREES = 64  # more would tell no more


def grow(training: Training) -> Grown:
    matrix, shape, parameters = training.matrix, training.shape, training.parameters
    seed, threads, progress = training.seed, training.threads, training.progress
    given: dict[str, Any] = {name: parameters[name] for name in ForestSettings.__annotations__}
    choices, rng = ForestSettings(**given), np.random.default_rng(seed)

    def report(share: float) -> None:
        progress("correcting", 0.65 + 0.3 * share)

    with ThreadPoolExecutor(threads) as pool:
        progress("studying the columns", 0.0)
        data = TrainingData(matrix, shape, rng, pool)
        progress("tuning", 0.05)
        inputs, choices = choose_root(data, choices, rng)
        inputs, choices = choose_leaves(inputs, choices, rng)

        progress("growing trees", 0.2)
        ensemble = grow_ensemble(inputs, choices.plan(), choices.trees, len(data.rows), rng)
        validation_forest = ensemble
        if data.masked:
            validation_forest = grow_ensemble(
                inputs, choices.plan(), min(choices.trees, _VALIDATION_TREES), data.fitted, rng
            )
        corrector = plain_corrector(data, inputs.root.shares)
        del inputs  # its posteriors make room for the network's examples
        visits, temperature = choose_mixing(data, validation_forest, choices)
        validated = validation_forest.whole(min(visits, _VALIDATION_TREES), temperature)

        progress("correcting", 0.5)
        if data.scorers:
            asked, network = data.validate(validated)[1], None
            if choices.corrector:
                out_of_bag = ensemble.out_of_bag(min(visits, _VALIDATION_TREES), temperature)
                network = train_network(data, out_of_bag, corrector, asked, rng, report)
            corrector = settle_trust(data, corrector, asked, network)
            corrector = fit_widening(data, validated._replace(corrector=corrector))

        progress("measuring", 0.95)
        validated, links = validated._replace(corrector=corrector), []
        if data.scorers and choices.precedents:
            assert choices.megabytes is not None
            links = choose_links(data, validated, choices.megabytes)
        validated = validated._replace(precedents=precedents_of(data, links, data.fitted))
        calibration, held_out = calibrate(data, validated)

    precedents = precedents_of(data, links, len(data.rows))
    parts = ensemble.whole(visits, temperature)._replace(corrector=corrector, precedents=precedents)
    forest = FactorForest(to_arrays(parts, calibration), shape.target)
    used = replace(
        choices,
        visits=visits,
        temperature=temperature,
        corrector=len(corrector.first) > 0,
        precedents=bool(links),
    )
    progress("measuring", 1.0)
    return Grown(forest, asdict(used), held_out)
