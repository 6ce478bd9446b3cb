"""Training one forest of a model on its own columns: tune, grow, and fit the corrector.

The forest's trees see every row. So the steps after growth are judged on a *validation forest*,
grown in the same way without the held-out rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from faircut.forest.factor.arrays import Corrector, Trees
from faircut.forest.factor.training.network.fitting import train_network
from faircut.forest.factor.training.network.shrinkage import (
    fit_shrinkage,
    fit_widening,
    plain_corrector,
)
from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.ensemble import grow_ensemble
from faircut.forest.factor.training.trees.mixing import choose_mixing
from faircut.forest.factor.training.trees.regression import fit_regression
from faircut.forest.factor.training.trees.tuning import (
    choose_trees,
    tree_settings,
)
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.masks import Mask
from faircut.forest.simd.lanes import Floats

_VALIDATION_TREES = 64  # more would tell no more


@dataclass(frozen=True)
class TrainedForest:
    settings: ForestSettings
    """With what the validation rows chose."""
    coordinates: Floats
    corrector: Corrector
    trees: Trees
    validation_trees: Trees
    out_of_bag_trees: Trees
    """The same as `trees`, with a route for each fold through those that never saw it."""
    answers: dict[int, Floats]
    """For each of its own columns, the validation forest's answers for the hidden cells."""


def train_forest(
    data: TrainingData,
    example_gaps: Mask,
    settings: ForestSettings,
    megabytes: float,
    rng: np.random.Generator,
    progress: Callable[[str, float], None],
) -> TrainedForest:
    """`example_gaps` masks the first rows, over and over, for the network to learn from."""
    progress("tuning", 0.0)
    inputs, settings = choose_trees(data, settings, megabytes, rng)

    progress("growing trees", 0.2)
    shape, sample = tree_settings(settings), data.sample
    ensemble = validation = grow_ensemble(inputs, shape, settings.trees, len(sample.rows), rng)
    if data.scorers:
        count = min(settings.trees, _VALIDATION_TREES)
        validation = grow_ensemble(inputs, shape, count, sample.fitted, rng)
    corrector = plain_corrector(data, inputs.root.shares)
    regression = fit_regression(data, inputs.posteriors)
    del inputs  # its posteriors make room for the network's examples
    settings, validation = choose_mixing(data, validation, regression, settings)
    ensemble = replace(ensemble, regression=validation.regression)
    assert settings.visits is not None
    cheaper = replace(settings, visits=min(settings.visits, _VALIDATION_TREES))
    validation_trees, out_of_bag_trees = validation.trees(cheaper), ensemble.out_of_bag(cheaper)

    progress("correcting", 0.5)
    answers = {}
    if data.scorers:
        mixtures, network = data.validate(data.model(validation_trees)), None
        if settings.corrector:
            network = train_network(
                data,
                data.model(out_of_bag_trees, None),
                example_gaps,
                corrector,
                mixtures,
                settings.units,
                rng,
                lambda done: progress("correcting", 0.6 + 0.4 * done),
            )
        corrector = fit_shrinkage(data, corrector, mixtures, network, settings)
        posteriors = data.validate(data.model(validation_trees, corrector))
        corrector = corrector._replace(widening=fit_widening(data, posteriors))
        answers = {scorer.column: scorer.answers(posteriors) for scorer in data.scorers}
    return TrainedForest(
        replace(settings, corrector=len(corrector.first) > 0),
        data.encoding.coordinates,
        corrector,
        ensemble.trees(settings),
        validation_trees,
        out_of_bag_trees,
        answers,
    )
