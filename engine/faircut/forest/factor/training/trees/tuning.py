"""Letting held-out cells choose the settings that the caller left open.

Where a choice costs time, it is the one with the least log(error) + thrift * log2(time). The time
is counted from the work done and never measured, so that training gives the same model each time.
"""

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
from faircut.forest.factor.training.trees.ensemble import SEEN, Ensemble, TreeInputs, grow_ensemble
from faircut.forest.factor.training.trees.tree import Root, TreeSettings, fit_root
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.factor.training.validation.unfinished import posteriors_of
from faircut.forest.simd.lanes import WIDTH, padded
from faircut.forest.simd.random import seeded

_ROOTS = (RANK, 1.0), (RANK, 30.0), (2, 15.0)  # rank, and the pseudo-count of independence
_SIMPLER_GAIN = 0.997  # of the error; a lower rank binds the leaves too
_ROOT_ROWS = 4000
# Rows in a leaf, smoothing and steps of EM, from coarse to fine.
_RUNGS = (48, 8.0, 1), (12, 2.5, 1), (3, 1.0, 1), (3, 1.0, 2)
_MOST_CLUSTER_ROWS = 16  # the rows of a larger cluster are hardly near copies
_PRIOR = Prior(loadings=10.0, noise=4.0, spread=4.0, mean=1.0, shares=1.0)
_TRIAL_TREES = 10
_SETBACK = 1.003  # of the error; after a worse rung, no finer one is tried
_SURPRISE_SLACK = 0.01  # in log likelihood a cell
_HALF_RANK_TIME = 0.78  # of a full leaf's
_TEMPERATURES = 1.1, 0.8, 0.55, 0.38, 0.26, 0.18, 0.12, 0.08
_TRIAL_TEMPERATURES = 0.6, 0.25
_MOST_VISITS = 4 * WIDTH
_TOLERANCES = 0.04, 0.02, 0.01, 0.005, 0.0025, 0.0

_USUAL_TREES = 24
_BYTES_PER_ROW, _LEAST_BYTES, _MOST_BYTES = 350, 4e6, 48e6
_ROOMIER, _ROOMIER_GAIN = 2.5, 0.985  # a forest may be so much larger, for this share of the error
_LEAF_FULLNESS = 1.45  # a leaf's rows on average, over the least allowed


class _Trial(NamedTuple):
    """A small forest, grown to judge its settings."""

    settings: ForestSettings
    error: float
    inputs: TreeInputs
    trees: Trees
    out_of_bag: Trees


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
    seed = int(rng.integers(2**63))  # the same for every trial, which makes them alike to compare

    def trial(inputs: TreeInputs, tried: ForestSettings) -> _Trial:
        shape, own = tree_settings(tried), np.random.default_rng(seed)
        ensemble = grow_ensemble(inputs, shape, _TRIAL_TREES, data.sample.fitted, own)
        rounds = [replace(tried, visits=WIDTH, temperature=t) for t in _TRIAL_TEMPERATURES]
        errors = [data.error(ensemble.trees(one_round)) for one_round in rounds]
        chosen = rounds[np.argmin(errors)]
        return _Trial(
            tried, min(errors), inputs, ensemble.trees(chosen), ensemble.out_of_bag(chosen)
        )

    def sized(settings: ForestSettings, leaf_rows: int, room: float) -> ForestSettings:
        least = _affordable_leaf_rows(data, settings, room * megabytes)
        return replace(settings, leaf_rows=given.leaf_rows or max(leaf_rows, least))

    def rung(settings: ForestSettings, rows: int, smoothing: float, steps: int) -> ForestSettings:
        fixed = {"smoothing": given.smoothing or smoothing, "steps": given.steps or steps}
        return sized(replace(settings, **fixed), rows, 1.0)  # type: ignore[arg-type]

    inputs, settings, pseudo_count = _choose_root(data, given, rng)
    (wanted, *coarsest), *finer = _rungs(data)
    best, room = trial(inputs, rung(settings, wanted, *coarsest)), 1.0
    inputs = _refilled(inputs, best.out_of_bag, data.sample.folds)
    last = best
    for leaf_rows, *others in finer:
        if (tried := rung(settings, leaf_rows, *others)) != last.settings:
            last = trial(inputs, tried)
        if last.error > _SETBACK * best.error:
            break
        if last.error < best.error:
            inputs = _refilled(inputs, last.out_of_bag, data.sample.folds)
        if last.error <= best.error:
            best, wanted = last, leaf_rows

    roomier = best.settings if given.megabytes else sized(best.settings, wanted, _ROOMIER)
    found = best if roomier == best.settings else trial(best.inputs, roomier)
    if found.error < _ROOMIER_GAIN * best.error:
        best, room = found, _ROOMIER

    # Splits that explain nothing only add noise, and flatten the slopes of a linear table.
    if data.scorers and given.leaf_rows is None:
        found = trial(best.inputs, rung(settings, len(data.sample.rows), *_RUNGS[0][1:]))
        as_right = found.error * _clear_gain(data) < best.error
        if as_right and data.surprise(found.trees) < data.surprise(best.trees) + _SURPRISE_SLACK:
            best, wanted = found, len(data.sample.rows)

    if given.rank is None and _room(settings.rank) == RANK:
        root = _fit_root(data, HALF_RANK, pseudo_count, rng)
        tried = sized(replace(best.settings, rank=HALF_RANK), wanted, room)
        found = trial(replace(best.inputs, root=root), tried)
        if _cost(found.error, _HALF_RANK_TIME, given) <= _cost(best.error, 1.0, given):
            best, inputs = found, replace(inputs, root=root)
    return inputs, best.settings


def _choose_root(
    data: TrainingData, settings: ForestSettings, rng: np.random.Generator
) -> tuple[TreeInputs, ForestSettings, float]:
    """Try a few models of the whole table, from rich to simple. The best fills the gaps."""
    root_alone = TreeSettings(RANK, 1, 1, _smoothed(1000.0), steps=1, max_depth=0)
    least = math.inf
    for usual_rank, pseudo_count in _ROOTS:
        rank = settings.rank or usual_rank
        root = _fit_root(data, rank, pseudo_count, rng)
        inputs = TreeInputs(data, root, data.answers, settings.rows_per_tree)
        ensemble = grow_ensemble(inputs, root_alone, 0, data.sample.fitted, rng)
        trees = ensemble.trees(replace(settings, visits=0, temperature=1.0))
        error = data.error(trees)
        if error < min(_SIMPLER_GAIN, _clear_gain(data)) * least:
            least, best = error, (inputs, trees, rank, pseudo_count)
    inputs, trees, rank, pseudo_count = best
    return _refilled(inputs, trees, None), replace(settings, rank=rank), pseudo_count


def _fit_root(data: TrainingData, rank: int, pseudo_count: float, rng: np.random.Generator) -> Root:
    rows = np.flatnonzero(~data.sample.is_copy[: data.sample.fitted])[:_ROOT_ROWS]
    bag = new_bag(data.encoding, data.offsets, data.answers, rows.astype(np.uint32), seeded(0))
    return fit_root(data.encoding, bag, rank, pseudo_count, rng)


def _rungs(data: TrainingData) -> list[tuple[int, float, int]]:
    """Where rows come in clusters, the first rungs count a cluster as one row."""
    rungs, scale = [], min(data.sample.cluster_rows, _MOST_CLUSTER_ROWS)
    while scale > 1.5:
        rungs.append((round(_RUNGS[0][0] * scale), _RUNGS[0][1] * scale, 1))
        scale /= 4
    return [*rungs, *_RUNGS]


def choose_mixing(
    data: TrainingData, validation: Ensemble, given: ForestSettings
) -> ForestSettings:
    """Choose the temperature, how many trees a record may walk, and when it stops early."""
    best, least = given, math.inf
    for temperature in _TEMPERATURES if given.temperature is None else [given.temperature]:
        tried = replace(given, visits=padded(given.visits or 2 * WIDTH), temperature=temperature)
        error = data.error(validation.trees(tried))
        if least < math.inf and error > _clear_gain(data) * least:
            break
        best, least = tried, error

    def cost(settings: ForestSettings) -> float:
        error, visits = data.error_and_visits(validation.trees(settings))
        return _cost(error, visits, given)

    most = padded(given.visits or max(given.trees, _MOST_VISITS))
    tolerances = _TOLERANCES if given.tolerance is None else [given.tolerance]
    fewer = [] if given.visits else [WIDTH, 2 * WIDTH]
    if not data.scorers:
        return replace(best, tolerance=tolerances[-1])
    choices = [replace(best, visits=visits, tolerance=tolerances[-1]) for visits in fewer]
    choices += [replace(best, visits=most, tolerance=tolerance) for tolerance in tolerances]
    return min(choices, key=cost)


def _clear_gain(data: TrainingData) -> float:
    """The ratio of two errors that gains 1 in log likelihood, which chance seldom does.

    A strong prior or a low temperature must gain that much, since it flattens the slopes of draws.
    """
    return 1 - 1 / max(sum(scorer.evidence for scorer in data.scorers), 2)


def _cost(error: float, time: float, settings: ForestSettings) -> float:
    return math.log(error + 1e-9) + settings.thrift * math.log2(time)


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
