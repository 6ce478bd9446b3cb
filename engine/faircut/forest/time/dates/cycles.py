"""Finding the cycles of a date that tell something about other columns.

One that tells nothing would only blur the forest. Rows of one day are not independent, so an effect
counts only if it comes back in several blocks of the period: this is a two-way analysis of
variance, on the means of each position of the cycle in each block.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.time.clock import Doubles, period

CYCLE_SECONDS = (7 * 86_400, 86_400, 365.2425 * 86_400)

_BLOCKS = 32  # at most; each is a whole number of cycles
_LEAST_FREEDOM = 4  # residual degrees of freedom
_FALSE_ALARMS = 0.005  # for one cycle and one set of blocks, over all the columns
_LEAST_EFFECT = 0.01  # of a column's variance
_MOST_SCORES, _COMMON_LEVELS = 512, 4


def standard_scores(rows: Matrix, levels: NDArray[np.int32], columns: list[int]) -> list[Doubles]:
    """Numbers as ranks, and a category as whether it has each common level. A gap stays NaN."""
    scores: list[Doubles] = []
    for column in columns:
        known = ~np.isnan(rows[:, column])
        _, codes, counts = np.unique(rows[known, column], return_inverse=True, return_counts=True)
        if len(scores) >= _MOST_SCORES or len(counts) < 2:
            continue
        for values in _as_numbers(codes, counts, levels[column] > 2):
            scores.append(np.full(len(rows), np.nan))
            scores[-1][known] = (values - values.mean()) / values.std()
    return scores


def _as_numbers(
    codes: NDArray[np.intp], counts: NDArray[np.intp], unordered: bool
) -> Iterator[Doubles]:
    if unordered:
        for level in np.argsort(-counts, kind="stable")[:_COMMON_LEVELS]:
            yield (codes == level).astype(float)
    else:
        yield (np.cumsum(counts) - counts / 2)[codes]


def has_effect(seconds: Doubles, positions: Doubles, length: float, scores: list[Doubles]) -> bool:
    """Whether the position in a cycle of `length` seconds explains part of any of the scores."""
    if np.isnan(seconds).all() or not scores:
        return False
    first, last = period(seconds)
    elapsed = (seconds - first) / length
    cycles = (last - first) / length // _BLOCKS + 1  # in a block
    # Within blocks of one cycle, a rise from January to December passes for a trend if they start
    # in January. So those are also tried half a cycle later.
    blockings = [(elapsed + shift) // cycles for shift in ((0, 0.5) if cycles == 1 else (0,))]
    usable = (seconds >= first) & (seconds <= last)
    least = -NormalDist().inv_cdf(_FALSE_ALARMS / len(scores))
    for blocks, score in product(blockings, scores):
        rows = usable & ~np.isnan(score)
        effect, z_score = _anova(score[rows], elapsed[rows], blocks[rows], positions[rows])
        if effect > _LEAST_EFFECT and z_score > least:
            return True
    return False


def _anova(
    values: Doubles, times: Doubles, blocks: Doubles, positions: Doubles
) -> tuple[float, float]:
    """The variance that the positions explain, and its F statistic as a normal score."""
    if len(values) < 2 * _LEAST_FREEDOM:
        return 0.0, 0.0
    width = int(positions.max()) + 1
    cells, cell_of, counts = np.unique(
        blocks * width + positions, return_inverse=True, return_counts=True
    )
    weights = np.sqrt(counts)
    means, mean_times = (np.bincount(cell_of, each) / counts for each in (values, times))
    block, position = (labels[:, None] == np.unique(labels) for labels in divmod(cells, width))

    def residual_sum(*terms: NDArray[np.generic]) -> tuple[float, int]:
        """The residual sum of squares of a weighted regression, and its degrees of freedom."""
        design = np.column_stack(terms) * weights[:, None]
        fit, _, rank, _ = np.linalg.lstsq(design, means * weights, rcond=1e-9)
        return float(((means * weights - design @ fit) ** 2).sum()), len(cells) - int(rank)

    # A steady trend also makes December differ from January, and is no cycle.
    without, free_without = residual_sum(block, mean_times - mean_times.mean())
    within, free = residual_sum(block, mean_times - mean_times.mean(), position)
    tested = free_without - free
    if free < _LEAST_FREEDOM or tested < 1:
        return 0.0, 0.0
    noise = within / free + 1e-9
    root = (max(without - within, 0.0) / tested / noise) ** (1 / 3)
    top, bottom = 2 / (9 * tested), 2 / (9 * free)  # Paulson's approximation
    z_score = ((1 - bottom) * root - (1 - top)) / np.sqrt(bottom * root**2 + top)
    return (without - within - tested * noise) / len(values), float(z_score)
