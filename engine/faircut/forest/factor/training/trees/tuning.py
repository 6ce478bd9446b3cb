"""Letting held-out cells choose what the caller left open."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from faircut.forest.factor.arrays import NODE, RANK, USUAL_TREES, Parts
from faircut.forest.factor.training.trees.bags import new_bag
from faircut.forest.factor.training.trees.em import Prior
from faircut.forest.factor.training.trees.ensemble import SEEN, Ensemble, TreeInputs, grow_ensemble
from faircut.forest.factor.training.trees.tree import TreeSettings, fit_root
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.simd.lanes import WIDTH, padded
from faircut.forest.simd.random import seeded

_ROOTS = (RANK, 3.0), (RANK, 30.0), (2, 15.0)  # rank, and the pseudo_count of independence in rows
_SIMPLER_GAIN = 0.997  # of the error; a lower rank binds the leaves too
_ROOT_ROWS = 4000
_RUNGS = (48, 8.0), (12, 2.5), (3, 1.0)  # rows in a leaf and smoothing, from coarse to fine
_PRIOR = Prior(loadings=10.0, noise=4.0, spread=4.0, mean=1.0, shares=1.0)
_TRIAL_TREES = 10
_FINER_SLACK = 1.003  # so few trees understate what fine leaves give in the whole forest
_TEMPERATURES = 0.8, 0.5, 0.3, 0.15
_USUAL_TEMPERATURE = 0.5
_SECOND_ROUND_GAIN = 0.99  # of the error, for walking twice as many trees

_BYTES_PER_ROW, _LEAST_BYTES, _MOST_BYTES = 350, 4e6, 48e6
_LEAF_FULLNESS = 1.45  # a leaf's rows on average, over the least allowed


@dataclass(frozen=True)
class ForestSettings:
    """The parameters of the preset. None is still open."""

    trees: int
    trials: int
    rows_per_tree: int
    corrector: bool
    precedents: bool
    visits: int | None
    rank: int | None
    leaf_rows: int | None
    smoothing: float | None
    temperature: float | None
    megabytes: float | None

    def plan(self) -> TreeSettings:
        assert self.leaf_rows is not None
        assert self.smoothing is not None
        return TreeSettings(self.leaf_rows, self.trials, _smoothed(self.smoothing))


def _smoothed(smoothing: float) -> Prior:
    return Prior(*(pseudo_count * smoothing for pseudo_count in _PRIOR))


def choose_root(
    data: TrainingData, choices: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings]:
    """A few models of the whole table, from rich to simple. The best fills the gaps."""
    encoding, offsets = data.parts.encoding, data.parts.offsets
    rows = np.arange(min(data.fitted, _ROOT_ROWS), dtype=np.uint32)
    bag = new_bag(encoding, offsets, data.answers, rows, seeded(0))
    root_alone = TreeSettings(1, 1, _smoothed(1000.0), max_depth=0)
    least = math.inf
    for usual_rank, pseudo_count in _ROOTS:
        rank = choices.rank or usual_rank
        root = fit_root(encoding, bag, rank, pseudo_count, rng)
        inputs = TreeInputs(data, root, data.answers, choices.rows_per_tree)
        parts = grow_ensemble(inputs, root_alone, 0, data.fitted, rng).whole(0, 1.0)
        error = data.error(parts)
        if error < _SIMPLER_GAIN * least:
            least, best = error, (inputs, parts, rank)
    inputs, parts, rank = best
    return _completed(inputs, parts), replace(choices, rank=rank)


def choose_leaves(
    inputs: TreeInputs, choices: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings]:
    """Small forests with ever finer leaves, while they do better. Each refills the gaps."""
    choices = replace(choices, megabytes=choices.megabytes or _usual_megabytes(inputs, choices))
    best, least = choices, math.inf
    for leaf_rows, smoothing in _RUNGS:
        tried = replace(
            choices,
            leaf_rows=choices.leaf_rows or max(leaf_rows, _affordable_leaf_rows(inputs, choices)),
            smoothing=choices.smoothing or smoothing,
        )
        if least < math.inf and tried == best:
            break
        ensemble = grow_ensemble(inputs, tried.plan(), _TRIAL_TREES, inputs.data.fitted, rng)
        error = inputs.data.error(ensemble.whole(WIDTH, _USUAL_TEMPERATURE))
        if error > _FINER_SLACK * least:
            break
        best, least = tried, error
        inputs = _completed(inputs, ensemble.out_of_bag(WIDTH, _USUAL_TEMPERATURE))
    return inputs, best


def choose_mixing(
    data: TrainingData, validation_forest: Ensemble, choices: ForestSettings
) -> tuple[int, float]:
    """How many trees a record walks, and the temperature."""
    visits, temperature = (
        padded(choices.visits or max(choices.trees, 2 * WIDTH)),
        choices.temperature,
    )
    least = math.inf
    for tried in _TEMPERATURES if temperature is None else [temperature]:
        error = data.error(validation_forest.whole(visits, tried))
        if error > least:
            break
        least, temperature = error, tried
    assert temperature is not None
    if choices.visits is None and visits < 4 * WIDTH:
        more = data.error(validation_forest.whole(4 * WIDTH, temperature))
        visits = 4 * WIDTH if more < _SECOND_ROUND_GAIN * least else visits
    return visits, temperature


def _completed(inputs: TreeInputs, parts: Parts) -> TreeInputs:
    data = inputs.data
    if not np.isnan(data.rows).any():
        return inputs
    return replace(inputs, posteriors=data.predict(parts, [data.rows])[1])


def _usual_megabytes(inputs: TreeInputs, choices: ForestSettings) -> float:
    size = min(max(_BYTES_PER_ROW * len(inputs.posteriors), _LEAST_BYTES), _MOST_BYTES)
    return round(size * max(choices.trees / USUAL_TREES, 1) / 1e6, 2)


def _affordable_leaf_rows(inputs: TreeInputs, choices: ForestSettings) -> int:
    assert choices.megabytes is not None
    rows = choices.trees * min(choices.rows_per_tree, SEEN * len(inputs.posteriors))
    leaves = 1e6 * choices.megabytes / (inputs.data.parts.offsets.leaf_bytes + 4 * NODE)
    return math.ceil(rows / leaves / _LEAF_FULLNESS)
