"""Letting held-out cells choose the settings that the caller left open."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from faircut.forest.factor.arrays import NODE, RANK, Trees
from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.bags import new_bag
from faircut.forest.factor.training.trees.em import Prior
from faircut.forest.factor.training.trees.ensemble import SEEN, Ensemble, TreeInputs, grow_ensemble
from faircut.forest.factor.training.trees.tree import TreeSettings, fit_root
from faircut.forest.factor.training.unfinished import posteriors_of
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.simd.lanes import WIDTH, padded
from faircut.forest.simd.random import seeded

_ROOTS = (RANK, 3.0), (RANK, 30.0), (2, 15.0)  # rank, and the pseudo-count of independence
_SIMPLER_GAIN = 0.997  # of the error; a lower rank binds the leaves too
_ROOT_ROWS = 4000
_RUNGS = (48, 8.0), (12, 2.5), (3, 1.0)  # rows in a leaf and smoothing, from coarse to fine
_MOST_CLUSTER_ROWS = 16  # the rows of a larger cluster are hardly near copies
_PRIOR = Prior(loadings=10.0, noise=4.0, spread=4.0, mean=1.0, shares=1.0)
_TRIAL_TREES = 10
_FINER_SLACK = 1.003  # so few trees understate what fine leaves give in the whole forest
_TEMPERATURES = 0.8, 0.5, 0.3, 0.15
_USUAL_TEMPERATURE = 0.5
_SECOND_ROUND_GAIN = 0.99  # of the error, for walking twice as many trees

_USUAL_TREES = 24
_BYTES_PER_ROW, _LEAST_BYTES, _MOST_BYTES = 350, 4e6, 48e6
_LEAF_FULLNESS = 1.45  # a leaf's rows on average, over the least allowed


def usual_megabytes(rows: int, trees: int) -> float:
    size = min(max(_BYTES_PER_ROW * rows, _LEAST_BYTES), _MOST_BYTES)
    return round(size * max(trees / _USUAL_TREES, 1) / 1e6, 2)


def tree_settings(settings: ForestSettings) -> TreeSettings:
    assert settings.leaf_rows is not None
    assert settings.smoothing is not None
    return TreeSettings(settings.leaf_rows, settings.trials, _smoothed(settings.smoothing))


def _smoothed(smoothing: float) -> Prior:
    return Prior(*(pseudo_count * smoothing for pseudo_count in _PRIOR))


def choose_root(
    data: TrainingData, settings: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings]:
    """Try a few models of the whole table, from rich to simple. The best fills the gaps."""
    rows = np.flatnonzero(~data.sample.is_copy[: data.sample.fitted])[:_ROOT_ROWS]
    bag = new_bag(data.encoding, data.offsets, data.answers, rows.astype(np.uint32), seeded(0))
    root_alone = TreeSettings(1, 1, _smoothed(1000.0), max_depth=0)
    least = math.inf
    for usual_rank, pseudo_count in _ROOTS:
        rank = settings.rank or usual_rank
        root = fit_root(data.encoding, bag, rank, pseudo_count, rng)
        inputs = TreeInputs(data, root, data.answers, settings.rows_per_tree)
        ensemble = grow_ensemble(inputs, root_alone, 0, data.sample.fitted, rng)
        trees = ensemble.trees(replace(settings, visits=0, temperature=1.0))
        error = data.error(trees)
        if error < _SIMPLER_GAIN * least:
            least, best = error, (inputs, trees, rank)
    inputs, trees, rank = best
    return _refilled(inputs, trees, None), replace(settings, rank=rank)


def choose_leaves(
    inputs: TreeInputs, settings: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings]:
    """Grow small forests with ever finer leaves, while they do better. Each refills the gaps.

    Where rows come in clusters, the first rungs count a cluster as one row.
    """
    data, affordable = inputs.data, _affordable_leaf_rows(inputs, settings)
    rungs, scale = list(_RUNGS), min(data.sample.cluster_rows, _MOST_CLUSTER_ROWS)
    while scale > 1.5:
        rungs.insert(len(rungs) - len(_RUNGS), (round(_RUNGS[0][0] * scale), _RUNGS[0][1] * scale))
        scale /= 4
    best, least = settings, math.inf
    for leaf_rows, smoothing in rungs:
        tried = replace(
            settings,
            leaf_rows=settings.leaf_rows or max(leaf_rows, affordable),
            smoothing=settings.smoothing or smoothing,
        )
        if least < math.inf and tried == best:
            break
        ensemble = grow_ensemble(
            inputs, tree_settings(tried), _TRIAL_TREES, data.sample.fitted, rng
        )
        one_round = replace(tried, visits=WIDTH, temperature=_USUAL_TEMPERATURE)
        error = data.error(ensemble.trees(one_round))
        if error > _FINER_SLACK * least:
            break
        best, least = tried, error
        inputs = _refilled(inputs, ensemble.out_of_bag(one_round), data.sample.folds)
    return inputs, best


def choose_mixing(
    data: TrainingData, validation: Ensemble, settings: ForestSettings
) -> ForestSettings:
    """Choose the temperature, and how many trees a record may walk."""
    visits = padded(settings.visits or max(settings.trees, 2 * WIDTH))
    best, least = settings, math.inf
    for temperature in _TEMPERATURES if settings.temperature is None else [settings.temperature]:
        tried = replace(settings, visits=visits, temperature=temperature)
        error = data.error(validation.trees(tried))
        if error > least:
            break
        best, least = tried, error
    if settings.visits is None and visits < 4 * WIDTH:
        more = replace(best, visits=4 * WIDTH)
        best = more if data.error(validation.trees(more)) < _SECOND_ROUND_GAIN * least else best
    return best


def _refilled(inputs: TreeInputs, trees: Trees, folds: Rows | None) -> TreeInputs:
    """With these trees' guesses at the gaps of the training rows."""
    data = inputs.data
    if not np.isnan(data.sample.rows).any():
        return inputs
    posteriors = posteriors_of(data.model(trees), data.sample.rows, data.pool, folds)
    return replace(inputs, posteriors=posteriors)


def _affordable_leaf_rows(inputs: TreeInputs, settings: ForestSettings) -> int:
    assert settings.megabytes is not None
    rows = settings.trees * min(settings.rows_per_tree, SEEN * len(inputs.posteriors))
    leaves = 1e6 * settings.megabytes / (inputs.data.offsets.leaf_bytes + 4 * NODE)
    return math.ceil(rows / leaves / _LEAF_FULLNESS)
