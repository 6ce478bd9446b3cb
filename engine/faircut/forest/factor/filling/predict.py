"""The kernel that imputes: rules, the forest in stages, the corrector, and precedents."""

from __future__ import annotations

import numpy as np

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import OVERVIEW_SCORE, TEMPERATURE, Parts
from faircut.forest.factor.filling.corrector import correct
from faircut.forest.factor.filling.mixture import (
    add_numbers,
    add_shares,
    condition,
    score_categories,
    score_numbers,
    update_categories,
    update_numbers,
)
from faircut.forest.factor.filling.precedents import apply_precedents
from faircut.forest.factor.filling.records import (
    apply_rules,
    has_gap,
    keep_in_range,
    read_categories,
    read_numbers,
    write_categories,
    write_numbers,
)
from faircut.forest.factor.filling.routing import guess_features, route, set_known_features
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.simd.algebra import clip, exp
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    at_least,
    highest,
    load,
    new_square,
    splat,
    store,
    total,
)

_EXTREME_SCORE = 1e9
_LEAST_LOG_WEIGHT = -30.0  # products with less would be subnormal, which some processors crawl on


@kernel
def impute(parts: Parts, work: Workspace, matrix: Matrix, posteriors: Floats) -> None:
    """Fill the matrix in place. If `posteriors` has rows, each gets its record's posterior.

    Row i takes the routes of pattern i, modulo their count. A finished model has one pattern.
    """
    encoding, offsets = parts.encoding, parts.offsets
    for index in range(len(matrix)):
        row = matrix[index]
        if not (len(posteriors) or has_gap(row, parts.target)):
            continue
        for column in range(len(row)):
            work.given[column] = row[column]
        apply_rules(parts.rules, row)
        known = read_numbers(encoding, offsets, row, work)
        known_categories = read_categories(encoding, offsets, row, work)
        if known + known_categories < len(row) and len(parts.trees.leaves):
            _consult(parts, work, known, known_categories, index % len(parts.trees.routes))
            if len(parts.corrector.trust):
                correct(parts, work, known, known_categories)
            apply_precedents(parts, work, row)
            write_numbers(encoding, work, known, row)
            write_categories(encoding, offsets, work, known_categories, row)
        keep_in_range(encoding, work.given, row)
        if len(posteriors):
            for at in range(0, offsets.end, WIDTH):
                store(posteriors, (index, at), load(work.posterior, at))


impute_rows = Direct(impute)


@step
def _consult(
    parts: Parts, work: Workspace, known: int, known_categories: int, pattern: int
) -> None:
    """Mix the leaves with weights softmax(temperature * score), WIDTH of them at each stage."""
    factor = new_square()
    for at in range(0, work.sums.size, WIDTH):
        store(work.sums, (0, at), 0.0)
    for at in range(0, len(work.shares), WIDTH):
        store(work.shares, at, 0.0)
    set_known_features(parts, work, known_categories)
    top, weight = np.float32(-_EXTREME_SCORE), np.float32(0.0)
    for visit in range(0, len(work.starts), WIDTH):
        if visit:
            guess_features(parts, work, known, known_categories, visit // WIDTH)
        route(parts, work, pattern, visit)
        starts = work.starts[np.uint64(visit) :]
        scores = condition(parts.trees.leaves, starts, work, known, factor)
        scores += score_numbers(parts, factor, known)
        scores += score_categories(parts, starts, work, known_categories)
        if visit == 0:
            scores += parts.trees.hyperparameters[OVERVIEW_SCORE]
        scores = clip(
            parts.trees.hyperparameters[TEMPERATURE] * scores, -_EXTREME_SCORE, _EXTREME_SCORE
        )
        store(work.scores, visit, scores)

        former, top = top, max(top, highest(scores))
        kept = highest(exp(splat(max(former - top, _LEAST_LOG_WEIGHT))))
        weights = exp(at_least(scores - top, _LEAST_LOG_WEIGHT))
        store(work.weights, 0, weights)
        weight = kept * weight + total(weights)
        if known < len(work.numbers):
            add_numbers(parts, starts, work, known, factor, kept)
            update_numbers(parts, work, weight)
        if known_categories < len(work.categories):
            add_shares(parts, starts, work, kept)
            update_categories(parts, work, known_categories, work.shares)
