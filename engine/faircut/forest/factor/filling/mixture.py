"""Kernel steps that mix the answers of a forest's leaves into a record's posterior."""

from __future__ import annotations

import numpy as np

from faircut.forest.factor.arrays import (
    BEND,
    BOTTOM,
    MOST_LIFT,
    OVERVIEW_SCORE,
    RANK,
    SHIFT,
    TEMPERATURE,
    TOP,
)
from faircut.forest.factor.filling.leaves import (
    answer_full,
    answer_half,
    score_categories,
    score_numbers,
)
from faircut.forest.factor.filling.records import category_gaps, normalise, number_gaps
from faircut.forest.factor.filling.routing import (
    guess_features,
    regress_gaps,
    route,
    set_known_features,
)
from faircut.forest.factor.filling.workspace import (
    MEAN,
    MEANS,
    NOISE,
    PLAIN_MEANS,
    SQUARES,
    VARIANCES,
    ForestWork,
)
from faircut.forest.factor.model import Member
from faircut.forest.simd.algebra import asinh, clip, exp, sinh
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Square,
    at_least,
    at_most,
    highest,
    load,
    load_bytes,
    new_square,
    splat,
    sqrt,
    store,
    total,
    where_positive,
)

LEAST_LOG_WEIGHT = -30.0  # products with less would be subnormal, which some processors crawl on
LEAST_VARIANCE = 1e-6
_EXTREME_SCORE = 1e9


@routine
def mix_leaves(member: Member, work: ForestWork, fold: int, for_draws: bool) -> None:
    """Mix leaves with weights softmax(temperature * score), in rounds of WIDTH.

    A first answer comes from the regression, or else from a round that asks the overview's leaves.
    Each other round walks WIDTH trees, on guesses from the answer so far, until the answer has
    settled or the routes end.
    """
    trees, record, factor = member.trees, work.record, new_square()
    for at in range(0, work.sums.size, WIDTH):
        store(work.sums, (0, at), 0.0)
    for at in range(0, len(work.shares), WIDTH):
        store(work.shares, at, 0.0)
    set_known_features(member, work)
    regresses = len(trees.regression) > 0
    if regresses:
        regress_gaps(member, work)
    tolerance = trees.tolerance[0] * (len(number_gaps(record)) + len(category_gaps(record)))
    top = np.float32(-_EXTREME_SCORE)
    weight = squared_weight = np.float32(0.0)
    for visit in range(0, len(work.starts), WIDTH):
        walks = regresses or visit > 0
        if walks:
            guess_features(member, work, visit // WIDTH)
        route(member, work, fold, visit, walks)
        starts = work.starts[np.uint64(visit) :]
        scores = score_numbers(member, starts, work, factor)
        scores += score_categories(member, starts, work)
        if not walks:
            scores += trees.hyperparameters[OVERVIEW_SCORE]
        scores = clip(trees.hyperparameters[TEMPERATURE] * scores, -_EXTREME_SCORE, _EXTREME_SCORE)
        store(work.scores, visit, scores)

        # Weights are relative to the best score so far, so earlier sums shrink when that rises.
        former, top = top, max(top, highest(scores))
        kept = highest(exp(splat(max(former - top, LEAST_LOG_WEIGHT))))
        weights = exp(at_least(scores - top, LEAST_LOG_WEIGHT))
        store(work.weights, 0, weights)
        weight = kept * weight + total(weights)
        squared_weight = kept * kept * squared_weight + total(weights * weights)
        disagreement = np.float32(0.0)
        if len(number_gaps(record)):
            _add_numbers(member, work, visit, factor, kept, for_draws)
            disagreement += _update_numbers(member, work, weight)
        if len(category_gaps(record)):
            _add_shares(member, work, visit, kept)
            disagreement += _update_categories(member, work)
        record.counts[0].visits = visit + WIDTH
        if walks and disagreement * squared_weight < tolerance * weight * weight:
            break
    work.total_weight[0] = weight
    record.counts[0].all_visits += record.counts[0].visits


@step
def _add_numbers(
    member: Member, work: ForestWork, visit: int, factor: Square, kept: float, for_draws: bool
) -> None:
    """Add the leaves' weighted answers for each gap to the sums, of which a share is `kept`."""
    warps, sums, weights = member.encoding.warps, work.sums, load(work.weights, 0)
    leaves, starts, loadings = member.trees.leaves, work.starts[np.uint64(visit) :], new_square()
    for number in number_gaps(work.record):
        if member.leaf.rank == RANK:
            mean, variance, noise = answer_full(leaves, starts, number, factor, loadings)
        else:
            mean, variance, noise = answer_half(leaves, starts, number, factor, loadings)
        mean = clip(mean, warps[BOTTOM, number], warps[TOP, number])
        if for_draws:
            for a in range(RANK):
                store(work.conditionals, (number, a, visit), loadings[0, a] * noise)
            store(work.conditionals, (number, NOISE, visit), noise)
            store(work.conditionals, (number, MEAN, visit), mean)
        # The mean of sinh of a normal variable is sinh(mean) * exp(variance / 2).
        bend = warps[BEND, number]
        lift = at_most(variance * (0.5 * bend * bend), member.trees.hyperparameters[MOST_LIFT])
        plain = sinh(bend * mean + warps[SHIFT, number]) * exp(lift)
        squares = variance + mean * mean
        sums[MEANS, number] = kept * sums[MEANS, number] + total(weights * mean)
        sums[SQUARES, number] = kept * sums[SQUARES, number] + total(weights * squares)
        sums[PLAIN_MEANS, number] = kept * sums[PLAIN_MEANS, number] + total(weights * plain)
        sums[VARIANCES, number] = kept * sums[VARIANCES, number] + total(weights * variance)


@step
def _add_shares(member: Member, work: ForestWork, visit: int, kept: float) -> None:
    """Add the leaves' weighted shares of the gaps' slots. A leaf stores 255 * sqrt(share)."""
    slot_starts, starts = member.encoding.slot_starts, work.starts[np.uint64(visit) :]
    first, done = member.leaf.shares, len(work.shares)
    for category in category_gaps(work.record):  # from the last to the first
        low = int(np.int64(slot_starts[category])) & -WIDTH
        for at in range(low, min(int(np.int64(slot_starts[category + 1])), done), WIDTH):
            shares = kept * load(work.shares, at)
            for lane in range(WIDTH):
                root = load_bytes(member.trees.leaves, starts[lane] + first + at)
                shares += work.weights[lane] * root * root
            store(work.shares, at, shares)
        done = low


@step
def _update_numbers(member: Member, work: ForestWork, weight: float) -> float:
    """Set the gaps to the mixture so far: its mean before warping, and its spread after.

    Returns how far the leaves disagree: the variance of their means over the spread, summed over
    the gaps. Divided by the leaves' effective count, that is about what it adds to the errors.
    """
    posterior, offsets, warps = work.record.posterior, member.offsets, member.encoding.warps
    disagreement, share = splat(0.0), np.float32(1.0) / weight
    for at in range(0, len(work.record.numbers), WIDTH):
        gaps, mean = load(posterior, offsets.gaps + at), load(work.sums, (MEANS, at)) * share
        variance = at_least(load(work.sums, (SQUARES, at)) * share - mean * mean, LEAST_VARIANCE)
        bent = asinh(load(work.sums, (PLAIN_MEANS, at)) * share) - load(warps, (SHIFT, at))
        value = where_positive(gaps, bent / load(warps, (BEND, at)), load(posterior, at))
        spread = sqrt(variance)
        store(posterior, at, value)
        store(posterior, offsets.spreads + at, gaps * spread)
        between = at_least(variance - load(work.sums, (VARIANCES, at)) * share, 0.0)
        disagreement += gaps * between / spread
    summed: float = total(disagreement)
    return summed


@step
def _update_categories(member: Member, work: ForestWork) -> float:
    """Set the gaps to the mixture so far. Returns the sum of their Gini impurities."""
    encoding = member.encoding
    probabilities = work.record.posterior[np.uint64(member.offsets.probabilities) :]
    impurity = np.float32(0.0)
    for category in category_gaps(work.record):
        normalise(encoding, category, work.shares, probabilities)
        impurity += np.float32(1.0)
        for slot in range(encoding.slot_starts[category], encoding.slot_starts[category + 1]):
            impurity -= probabilities[slot] * probabilities[slot]
    return max(impurity, np.float32(0.0))  # type: ignore[return-value]
