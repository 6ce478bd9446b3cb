"""Kernel steps that choose a node's hyperplane and divide its rows by it.

A trial takes a *pivot* feature, leans a plane along features that correlate with it in the node,
and cuts that fairly. Such a cut survives a gap, since the other features hint at the missing one.
The trial that explains most of the features that the tree cares about wins.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from faircut.forest.cuts import SAMPLED_ROWS, best_cut, new_histogram
from faircut.forest.factor.arrays import FEATURE_BITS, TERMS, THRESHOLD, Doubles, Indices
from faircut.forest.simd.algebra import log
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    aligned_zeros,
    at_least,
    load,
    padded,
    splat,
    sqrt,
    store,
    total,
)
from faircut.forest.simd.random import State, below, rough_normal, uniform

TRIAL, BEST = range(2)  # rows of Splitting.planes
_MEAN, _VARIANCE, _CORRELATION = range(3)  # rows of Splitting.moments

_LEAST_VARIANCE = 1e-6
_SMALL_VARIANCE = 0.01  # explaining a feature that varies less than this earns little
_LEAST_SIDE = 0.25  # of the rows; lopsided cuts make deep trees and explain no more
_SINGLE_TERM = 0.3  # the share of trials along one feature, which is how sharp borders often run
_RIVALS = 4  # each term is the best correlated of this many more random features than one


class FeatureSample(NamedTuple):
    """What sets one tree apart from the others, besides its rows."""

    allowed: Indices  # the features that it may split on
    pivots: Indices  # if empty, any of those
    weights: Floats  # [padded feature]: how much it cares to explain each


class Splitting(NamedTuple):
    """Working memory."""

    sample: Floats  # [row, padded feature], less the first row
    moments: Floats  # [3, padded feature]
    varying: Indices
    planes: Floats  # [2, TERMS + 1], as in a node
    projected: Floats
    histogram: Doubles
    spare_rows: Indices


def new_splitting(rows: int, features: int) -> Splitting:
    return Splitting(
        sample=aligned_zeros((SAMPLED_ROWS, padded(features))),
        moments=aligned_zeros((3, padded(features))),
        varying=np.zeros(features, np.uint32),
        planes=np.zeros((2, TERMS + 1), np.float32),
        projected=np.zeros(SAMPLED_ROWS, np.float32),
        histogram=new_histogram(),
        spare_rows=np.zeros(rows + 1, np.uint32),
    )


@routine
def split(
    features: Floats,
    rows: Indices,
    feature_sample: FeatureSample,
    least_rows: int,
    trials: int,
    state: State,
    work: Splitting,
) -> int:
    """Leave a plane in planes[BEST], and the rows left of it in front. Counts those; 0 if none."""
    count = min(len(rows), SAMPLED_ROWS)
    _summarise(features, rows[:count], work)
    varying = 0
    for feature in feature_sample.allowed:
        work.varying[varying] = feature
        varying += work.moments[_VARIANCE, feature] > _LEAST_VARIANCE
    pivots = feature_sample.pivots if len(feature_sample.pivots) else work.varying[:varying]
    least = max(-(-least_rows * count // len(rows)), int(_LEAST_SIDE * count))
    best = -1.0
    for _ in range(trials if varying else 0):
        _correlate(pivots[below(state, len(pivots))], count, work)
        _draw_plane(varying, state, work)
        for i in range(count):
            work.projected[i] = _project(features, rows[i], work.planes[TRIAL])
        gain, threshold = best_cut(work.projected[:count], least, work.histogram)
        merit = _explained(count, threshold, feature_sample.weights, work) if gain >= 0 else -1.0
        if merit > best:
            best, work.planes[BEST, THRESHOLD] = merit, threshold
            for term in range(TERMS):
                work.planes[BEST, term] = work.planes[TRIAL, term]
    return _divide(features, rows, work) if best >= 0 else 0


@step
def _summarise(features: Floats, rows: Indices, work: Splitting) -> None:
    for at in range(0, features.shape[1], WIDTH):
        sums = squares = splat(0.0)
        for i in range(len(rows)):
            value = load(features, (rows[i], at)) - load(features, (rows[0], at))
            store(work.sample, (i, at), value)
            sums, squares = sums + value, squares + value * value
        mean = sums / len(rows)
        store(work.moments, (_MEAN, at), mean)
        store(work.moments, (_VARIANCE, at), at_least(squares / len(rows) - mean * mean, 0.0))


@step
def _correlate(pivot: int, count: int, work: Splitting) -> None:
    moments = work.moments
    for at in range(0, moments.shape[1], WIDTH):
        sums = splat(0.0)
        for i in range(count):
            sums += work.sample[i, pivot] * load(work.sample, (i, at))
        covariance = sums / count - moments[_MEAN, pivot] * load(moments, (_MEAN, at))
        variances = moments[_VARIANCE, pivot] * load(moments, (_VARIANCE, at))
        store(moments, (_CORRELATION, at), covariance / sqrt(at_least(variances, 1e-12)))


@step
def _draw_plane(varying: int, state: State, work: Splitting) -> None:
    correlations, candidates = work.moments[_CORRELATION], work.varying
    words = work.planes[TRIAL].view(np.uint32)
    for term in range(TERMS):
        words[term] = np.float32(1e-20).view(np.uint32) & ~FEATURE_BITS  # 0, but never subnormal
    for term in range(1 if uniform(state) < _SINGLE_TERM else min(varying, TERMS)):
        pick = term + below(state, varying - term)
        for _ in range(_RIVALS):
            rival = term + below(state, varying - term)
            stronger = abs(correlations[candidates[rival]]) > abs(correlations[candidates[pick]])
            pick = rival if stronger else pick
        feature = candidates[pick]
        candidates[pick], candidates[term] = candidates[term], feature
        chance = 0.5 * rough_normal(state)
        lean = (1 + chance) * correlations[feature] + 0.01 * chance + 1e-9
        coefficient = np.float32(lean / math.sqrt(work.moments[_VARIANCE, feature]))
        words[term] = coefficient.view(np.uint32) & ~FEATURE_BITS | feature


@step
def _project(features: Floats, row: int, plane: Floats) -> float:
    projected = np.float32(0.0)
    for term in range(TERMS):
        feature = np.float32(plane[term]).view(np.uint32) & FEATURE_BITS
        projected += plane[term] * features[row, feature]
    return float(projected)


@step
def _explained(count: int, threshold: float, weights: Floats, work: Splitting) -> float:
    """The weighted sum over features of -log(1 - the share of variance between the two sides)."""
    merit = splat(0.0)
    for at in range(0, len(weights), WIDTH):
        sums, left = splat(0.0), np.float32(0.0)
        for i in range(count):
            side = np.float32(work.projected[i] <= threshold)
            sums, left = sums + side * load(work.sample, (i, at)), left + side
        excess = sums - left * load(work.moments, (_MEAN, at))
        between = excess * excess / max(left * (count - left), 1.0)
        share = between / (load(work.moments, (_VARIANCE, at)) + _SMALL_VARIANCE)
        merit -= load(weights, at) * log(1 - share)
    return float(total(merit))


@step
def _divide(features: Floats, rows: Indices, work: Splitting) -> int:
    """Each side keeps its order, so that its first rows are still a random sample of it."""
    left, right, plane = 0, 0, work.planes[BEST]
    for row in rows:
        goes_right = _project(features, row, plane) > plane[THRESHOLD]
        rows[np.uint64(left)] = work.spare_rows[np.uint64(right)] = row
        left, right = left + (not goes_right), right + goes_right
    for i in range(right):
        rows[left + i] = work.spare_rows[i]
    return left
