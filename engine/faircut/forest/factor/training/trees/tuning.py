"""Letting held-out cells choose the settings of the trees that the caller left open."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import HALF_RANK, NODE, RANK, Trees
from faircut.forest.factor.model import leaf_layout
from faircut.forest.factor.training.settings import ForestSettings
from faircut.forest.factor.training.trees.bags import new_bag
from faircut.forest.factor.training.trees.em import Prior
from faircut.forest.factor.training.trees.ensemble import SEEN, TreeInputs, grow_ensemble
from faircut.forest.factor.training.trees.tree import Root, TreeSettings, fit_root
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.factor.training.validation.unfinished import posteriors_of
from faircut.forest.simd.lanes import WIDTH
from faircut.forest.simd.random import seeded


class _Rung(NamedTuple):
    """One step of the ladder from coarse leaves to fine ones."""

    leaf_rows: int
    smoothing: float
    steps: int


_ROOTS = (RANK, 0.3), (RANK, 30.0), (2, 15.0)  # rank, and the pseudo-count of independence
_SIMPLER_GAIN = 0.997  # of the error; a lower rank binds the leaves too
_ROOT_ROWS = 4000
_RUNGS = _Rung(48, 8.0, 1), _Rung(12, 3.5, 2), _Rung(3, 1.0, 2)
_MOST_CLUSTER_ROWS = 16  # the rows of a larger cluster are hardly near copies
_PRIOR = Prior(loadings=10.0, noise=4.0, spread=4.0, mean=1.0, shares=1.0)
_TRIAL_TREES = 10
_FINER_SLACK = 0.04  # of the gain over the root; so few trees understate what fine leaves give
_SURPRISE_SLACK = 0.03  # in log likelihood a cell
_HALF_RANK_TIME = 0.85  # of a record's, with full leaves
_TRIAL_TEMPERATURES = 0.6, 0.25

_USUAL_TREES = 24
_BYTES_PER_ROW, _LEAST_BYTES, _MOST_BYTES = 350, 4e6, 48e6
_ROOMIER, _ROOMIER_GAIN = 2.5, 0.99  # a forest may be so much larger, for this share of the error
_ROOMIER_TIME = 1.25  # fewer of its leaves stay in the processor's caches
_LEAF_FULLNESS = 1.45  # a leaf's rows on average, over the least allowed


def usual_megabytes(rows: int, trees: int) -> float:
    size = min(max(_BYTES_PER_ROW * rows, _LEAST_BYTES), _MOST_BYTES)
    return round(size * max(trees / _USUAL_TREES, 1) / 1e6, 2)


def tree_settings(settings: ForestSettings) -> TreeSettings:
    assert settings.leaf_rows is not None
    assert settings.smoothing is not None
    assert settings.steps is not None
    prior, rank = _smoothed(settings.smoothing), _room(settings.rank)
    return TreeSettings(rank, settings.leaf_rows, settings.trials, prior, settings.steps)


def _room(rank: int | None) -> int:
    """The factors that a leaf stores."""
    return HALF_RANK if rank and rank <= HALF_RANK else RANK


def _smoothed(smoothing: float) -> Prior:
    return Prior(*(pseudo_count * smoothing for pseudo_count in _PRIOR))


def choose_trees(
    data: TrainingData, given: ForestSettings, megabytes: float, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings]:
    """Choose the root model, the size and smoothing of the leaves, and their rank.

    `megabytes` is the forest's share of the model's size.
    """
    seed = int(rng.integers(2**63))
    inputs, settings, pseudo_count, root_error = _choose_root(data, given, rng)
    trials = _TrialRunner(data, given, seed)
    coarsest, *finer = _rungs(data)
    best = last = trials.run(inputs, settings, coarsest, megabytes)
    inputs = _refilled(inputs, best.out_of_bag, data.sample.folds)
    for rung in finer:
        last = trials.run(inputs, settings, rung, megabytes, last)
        if last.error > best.error + _FINER_SLACK * max(root_error - best.error, 0):
            break
        if last.settings != best.settings:
            inputs = _refilled(inputs, last.out_of_bag, data.sample.folds)
        best = last

    # Splits that explain nothing only add noise, and flatten the slopes of a linear table.
    if data.scorers and given.leaf_rows is None:
        whole = _RUNGS[0]._replace(leaf_rows=len(data.sample.rows))
        unsplit = trials.run(best.inputs, settings, whole, megabytes)
        as_right = unsplit.error * data.clear_gain < best.error
        if as_right and data.surprise(unsplit.trees) < data.surprise(best.trees) + _SURPRISE_SLACK:
            best = last = unsplit

    if given.rank is None and _room(settings.rank) == RANK:
        root = _fit_root(data, HALF_RANK, pseudo_count, rng)
        halved = replace(settings, rank=HALF_RANK)
        half = trials.run(replace(best.inputs, root=root), halved, best.rung, megabytes)
        if given.cost(half.error, _HALF_RANK_TIME) <= given.cost(best.error, 1.0):
            best, inputs, settings = half, replace(inputs, root=root), halved

    if given.megabytes is None:
        roomier = trials.run(best.inputs, settings, last.rung, _ROOMIER * megabytes, best)
        if given.cost(roomier.error, _ROOMIER_TIME) < given.cost(_ROOMIER_GAIN * best.error, 1.0):
            best = roomier
    return inputs, best.settings


class _TrialForest(NamedTuple):
    """A small forest, grown to judge its settings."""

    rung: _Rung
    settings: ForestSettings
    inputs: TreeInputs
    error: float
    trees: Trees
    out_of_bag: Trees


class _TrialRunner(NamedTuple):
    data: TrainingData
    given: ForestSettings
    seed: int  # the same for every trial, which makes them alike to compare

    def run(
        self,
        inputs: TreeInputs,
        settings: ForestSettings,
        rung: _Rung,
        megabytes: float,
        earlier: _TrialForest | None = None,
    ) -> _TrialForest:
        """Try a rung, as far as the caller and the size allow, unless `earlier` already did."""
        data, given = self.data, self.given
        affordable = _affordable_leaf_rows(data, settings, megabytes)
        tried = replace(
            settings,
            leaf_rows=given.leaf_rows or max(rung.leaf_rows, affordable),
            smoothing=given.smoothing or rung.smoothing,
            steps=given.steps or rung.steps,
        )
        if earlier and earlier.settings == tried:
            return earlier._replace(rung=rung)
        shape, rng = tree_settings(tried), np.random.default_rng(self.seed)
        ensemble = grow_ensemble(inputs, shape, _TRIAL_TREES, data.sample.fitted, rng)
        rounds = [replace(tried, visits=WIDTH, temperature=t) for t in _TRIAL_TEMPERATURES]
        errors = [data.error(ensemble.trees(one_round)) for one_round in rounds]
        chosen = rounds[np.argmin(errors)]
        routed = ensemble.trees(chosen), ensemble.out_of_bag(chosen)
        return _TrialForest(rung, tried, inputs, min(errors), *routed)


def _choose_root(
    data: TrainingData, settings: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings, float, float]:
    """Try a few models of the whole table, from rich to simple. The best fills the gaps.

    Its pseudo-count and its error are returned too.
    """
    root_alone = TreeSettings(RANK, 1, 1, _smoothed(1000.0), steps=1, max_depth=0)
    least = math.inf
    for usual_rank, pseudo_count in _ROOTS:
        rank = settings.rank or usual_rank
        root = _fit_root(data, rank, pseudo_count, rng)
        inputs = TreeInputs(data, root, data.answers, settings.rows_per_tree)
        ensemble = grow_ensemble(inputs, root_alone, 0, data.sample.fitted, rng)
        trees = ensemble.trees(replace(settings, visits=0, temperature=1.0))
        error = data.error(trees)
        if error < min(_SIMPLER_GAIN, data.clear_gain) * least:
            least, best = error, (inputs, trees, rank, pseudo_count)
    inputs, trees, rank, pseudo_count = best
    return _refilled(inputs, trees, None), replace(settings, rank=rank), pseudo_count, least


def _fit_root(data: TrainingData, rank: int, pseudo_count: float, rng: np.random.Generator) -> Root:
    rows = np.flatnonzero(~data.sample.is_copy[: data.sample.fitted])[:_ROOT_ROWS]
    bag = new_bag(data.encoding, data.offsets, data.answers, rows.astype(np.uint32), seeded(0))
    return fit_root(data.encoding, bag, rank, pseudo_count, rng)


def _rungs(data: TrainingData) -> list[_Rung]:
    """Where rows come in clusters, the first rungs count a cluster as one row."""
    rungs, scale = [], min(data.sample.cluster_rows, _MOST_CLUSTER_ROWS)
    while scale > 1.5:
        rungs.append(_Rung(round(_RUNGS[0].leaf_rows * scale), _RUNGS[0].smoothing * scale, 1))
        scale /= 4
    return [*rungs, *_RUNGS]


def _refilled(inputs: TreeInputs, trees: Trees, folds: Rows | None) -> TreeInputs:
    """With these trees' guesses at the gaps of the training rows."""
    data = inputs.data
    if not np.isnan(data.sample.rows).any():
        return inputs
    posteriors = posteriors_of(data.model(trees), data.sample.rows, data.pool, folds)
    return replace(inputs, posteriors=posteriors)


def _affordable_leaf_rows(data: TrainingData, settings: ForestSettings, megabytes: float) -> int:
    rows = settings.trees * min(settings.rows_per_tree, SEEN * len(data.sample.rows))
    leaves = 1e6 * megabytes / (leaf_layout(data.encoding, _room(settings.rank)).size + 4 * NODE)
    return math.ceil(rows / leaves / _LEAF_FULLNESS)
