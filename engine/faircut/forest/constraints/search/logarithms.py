"""Finding columns that hold the logarithm of another, as tables made for regressions often do."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from faircut.forest.constraints.constraint import DOUBLE, LOGS, SINGLE, Constraint, Doubles, Kind
from faircut.forest.constraints.search.evidence import Evidence, blocks

_SLOPES = np.array([1, 1 / math.log(2), 1 / math.log(10)])  # for the bases e, 2 and 10
_SCREENED_ROWS = 1024
_LEAST_CORRELATION = 0.9  # of ranks, which is 1 but for dirty rows
_PARTNERS = 4  # tried for each column
_LEAST_VALUES = 5  # a line would fit fewer about as well
_CHANCE = 0.7  # of shuffled rows must break it


def find_logarithms(evidence: Evidence) -> list[Constraint]:
    """For each column that is a logarithm, find one column that it is the logarithm of."""
    scales = evidence.shape.scales
    columns = [
        column
        for column in evidence.columns(most_levels=0)
        if scales[column][:3] == ("number", 0.0, 1.0)
        and len(evidence.distinct(column)[0]) >= _LEAST_VALUES
    ]
    found = []
    for block in blocks(columns):
        correlations = _rank_correlations(evidence.cells[block, :_SCREENED_ROWS])
        np.fill_diagonal(correlations, 0.0)
        for column, own in zip(block, correlations, strict=True):
            closest = np.argsort(-own, kind="stable")[:_PARTNERS]
            partners = (block[at] for at in closest if own[at] > _LEAST_CORRELATION)
            guesses = (c for other in partners for c in _guesses(column, other, evidence))
            proven = (c for c in guesses if evidence.proves(c, len(columns) ** 2, _CHANCE))
            found.append(next(proven, None))
    return list(filter(None, found))


def _rank_correlations(cells: Doubles) -> Doubles:
    """Spearman's correlation of each pair of [column, row], over the rows that know both."""
    known = (~np.isnan(cells)).astype(np.float32)
    ranks = np.array([np.searchsorted(np.sort(values), values) for values in cells], np.float32)
    ranks = known * (ranks / np.maximum(known.sum(axis=1, keepdims=True), 1) - 0.5)
    counts, sums = np.maximum(known @ known.T, 1), ranks @ known.T
    variances = np.maximum(ranks**2 @ known.T - sums**2 / counts, 1e-3)
    return np.asarray((ranks @ ranks.T - sums * sums.T / counts) / np.sqrt(variances * variances.T))


def _guesses(column: int, argument: int, evidence: Evidence) -> Iterator[Constraint]:
    """The logarithms whose spread is the column's, the most exact first."""
    cells = evidence.cells[[column, argument], : 8 * _SCREENED_ROWS]
    halves = [evidence.shape.scales[at].grain / 2 for at in (column, argument)]
    for kind in LOGS:
        shifted = cells[1] + (kind == Kind.LOG1P)
        usable = (shifted > 0) & ~np.isnan(cells[0])
        # Where the argument has no logarithm, the column must be a gap.
        if usable.sum() < max(_LEAST_VALUES, 0.99 * (~np.isnan(cells).any(axis=0)).sum()):
            continue
        values, logarithms = cells[0, usable], np.log(shifted[usable])
        own, theirs = np.ptp(np.quantile([values, logarithms], [0.05, 0.95], axis=1), axis=0)
        for slope in _SLOPES[np.abs(_SLOPES * theirs - own) < 0.1 * own].tolist():
            middle = float(np.median(values - slope * logarithms))
            # A change of unit, such as to thousands, adds a multiple of the logarithm of 10.
            decade = slope * math.log(10)
            constants = round(middle / decade) * decade, middle
            roundings = dict.fromkeys([(0.0, 0.0), (halves[0], 0.0), (halves[0], halves[1])])
            for rounding, constant, precision in product(roundings, constants, (DOUBLE, SINGLE)):
                weights = 1.0, -slope
                yield Constraint(
                    kind, (column, argument), weights, constant, rounding, 0, precision
                )
