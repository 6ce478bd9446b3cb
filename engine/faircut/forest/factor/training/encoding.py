"""Choosing each number's warp, and each category's slots and coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.factor.arrays import BEND, COORDINATES, Doubles, Encoding
from faircut.forest.simd.lanes import Floats, aligned_zeros, padded

MAX_SLOTS = 256
_RARE_ROWS = 4  # a level with fewer says more about its own rows than about the level
_WILD = 5.0  # a value this many ranges beyond nearly all others counts as no further
_UNITS, _LINEAR_UNIT = (3.0, 1.0, 0.5), 30.0  # deviations; sharper warps blow up errors
_LINEAR_BONUS = 0.1  # of log likelihood a row, since a warp bends linear relations
_LARGEST_WARPED = 24.0  # a leaf's means reach 32
_SUMMARY_COLUMNS = 256
_SUMMARY_CELLS = 8_000_000


def fit_encoding(
    matrix: Matrix, sample: Matrix, levels: NDArray[np.int32], rng: np.random.Generator
) -> Encoding:
    """Ranges and counts come from the whole matrix, the rest from a sample of its rows."""
    numbers, categories = np.flatnonzero(levels == 0), np.flatnonzero(levels)
    ranges, warps = np.zeros((6, len(numbers))), aligned_zeros((4, padded(len(numbers))))
    warps[BEND] = 1.0
    for number, column in enumerate(numbers):
        ranges[:, number], warps[:, number] = _fit_warp(matrix[:, column])

    slots, shares, commonest, coordinates = [], [], [], []
    for column, placed in zip(categories, _coordinates(sample, levels, rng), strict=True):
        codes = matrix[:, column]
        counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=levels[column])
        slot = _group_levels(counts, placed[:, 0])
        weights = counts + 1e-3
        shares.append(weights / np.bincount(slot, weights)[slot])
        order = np.lexsort((-counts, slot))
        commonest.append(order[np.flatnonzero(np.diff(slot[order], prepend=-1))])
        coordinates.append(placed[commonest[-1]])
        slots.append(slot + sum(map(len, commonest[:-1])))

    def starts(first: int, sizes: list[int]) -> NDArray[np.uint32]:
        return np.cumsum([first, *sizes]).astype(np.uint32)

    def join(pieces: list[Any], dtype: type) -> NDArray[Any]:
        return np.concatenate([np.zeros(0), *pieces]).astype(dtype)

    slot_counts = [len(piece) for piece in commonest]
    return Encoding(
        number_columns=numbers.astype(np.uint32),
        ranges=ranges,
        warps=warps,
        category_columns=categories.astype(np.uint32),
        level_starts=starts(0, levels[categories].tolist()),
        slot_starts=starts(0, slot_counts),
        feature_starts=starts(len(numbers), [piece.shape[1] for piece in coordinates]),
        level_slots=join(slots, np.uint32),
        level_shares=join(shares, np.float32),
        slot_levels=join(commonest, np.uint32),
        slot_categories=np.repeat(np.arange(len(categories), dtype=np.uint32), slot_counts),
        coordinates=_stacked(coordinates),
    )


def place_levels(encoding: Encoding, sample: Matrix, rng: np.random.Generator) -> Floats:
    """New coordinates for an encoding's slots, by the columns that it has."""
    levels = np.zeros(sample.shape[1], np.int32)
    levels[encoding.category_columns] = np.diff(encoding.level_starts)
    commonest = np.split(encoding.slot_levels, encoding.slot_starts[1:])
    placed = zip(_coordinates(sample, levels, rng), commonest, strict=False)
    return _stacked([coordinates[codes] for coordinates, codes in placed])


def _coordinates(
    sample: Matrix, levels: NDArray[np.int32], rng: np.random.Generator
) -> Iterator[Doubles]:
    """For each category, [level, coordinate]."""
    sample = sample[: _SUMMARY_CELLS // min(int(np.clip(levels, 1, 6).sum()), _SUMMARY_COLUMNS)]
    summary, owners = _summarise(sample, levels)
    for column in np.flatnonzero(levels):
        yield _embed_levels(sample[:, column], levels[column], summary, owners != column, rng)


def _stacked(coordinates: list[Doubles]) -> Floats:
    """One row for each slot of each category, padded to COORDINATES with zeros."""
    filled = [np.pad(piece, ((0, 0), (0, COORDINATES - piece.shape[1]))) for piece in coordinates]
    return np.concatenate([np.zeros((0, COORDINATES)), *filled]).astype(np.float32)


def _fit_warp(column: Doubles) -> tuple[list[float], list[float]]:
    """The likeliest of a few warps asinh((x - centre) / unit), from nearly linear to nearly log."""
    values = np.sort(column[~np.isnan(column)])
    middle, edge = values[len(values) // 2], min(max(len(values) // 1000, 2), len(values) // 4)
    low, high, reach = values[0], values[-1], values[-1 - edge] - values[edge]
    if reach > 0:
        low = max(low, values[edge] - _WILD * reach)
        high = min(high, values[-1 - edge] + _WILD * reach)
    tame = np.clip(values, low, high)
    size = (high - low) or 1.0
    deviation = size * (np.std((tame - middle) / size) or 1.0)
    sample = tame[np.linspace(0, len(tame) - 1, min(len(tame), 512)).astype(int)]

    centres = middle, tame[edge], tame[-1 - edge]
    bends = [(centre, unit * deviation) for centre in centres for unit in _UNITS]
    choices = np.array([(middle, _LINEAR_UNIT * deviation), *bends])
    plain = (sample - choices[:, :1]) / choices[:, 1:]
    spread = np.arcsinh(plain).std(axis=1) * choices[:, 1] / deviation
    fit = -np.log(spread + 1e-12) - 0.5 * np.log1p(plain**2).mean(axis=1)
    fit[0] += _LINEAR_BONUS
    centre, unit = choices[fit.argmax()]
    bent = np.arcsinh((tame - centre) / unit)
    shift = bent.mean()
    bend = max(bent.std(), np.abs(bent - shift).max() / _LARGEST_WARPED) or 1.0
    ends = (bent[[-1, 0]] - shift) / bend
    return [values[0], values[-1], low, high, centre, unit], [bend, shift, *ends]


def _summarise(matrix: Matrix, levels: NDArray[np.int32]) -> tuple[Doubles, NDArray[np.intp]]:
    """Standard scores of numbers and common levels, 0 for a gap, and the column each is from."""
    scores: list[Doubles] = []
    owners = []
    if levels.max(initial=0) > 2:
        for column, values in enumerate(matrix.T):
            known = ~np.isnan(values)
            if len(scores) >= _SUMMARY_COLUMNS or not known.any():
                continue
            given = values[known]
            if levels[column]:
                common = np.argsort(-np.bincount(given.astype(np.intp)), kind="stable")
                found = [given == level for level in common[: min(levels[column] - 1, 6) or 1]]
            else:
                ordered = np.sort(given[:512])
                found = [np.searchsorted(ordered, given)]
            for score in found:
                scores.append(np.zeros(len(values)))
                scale = (score.std() or 1.0) * len(found) ** 0.25
                scores[-1][known] = (score - score.mean()) / scale
                owners.append(column)
    return np.reshape(scores, (len(scores), len(matrix))), np.array(owners, np.intp)


def _embed_levels(
    codes: Doubles,
    count: int,
    summary: Doubles,
    others: NDArray[np.bool_],
    rng: np.random.Generator,
) -> Doubles:
    """[level, coordinate], with levels close together whose rows are alike in other columns."""
    slots = np.where(np.isnan(codes), count, codes).astype(np.intp)
    rows = np.bincount(slots, minlength=count + 1)[:count]
    size = min(max(count - 1, 1), COORDINATES)
    placed = 0.005 * rng.normal(size=(count, size))  # sets apart levels that nothing else does
    if count <= 2:
        placed = np.arange(count, dtype=float)[:, None]
    elif others.any():
        means = np.transpose([_level_means(slots, count, scores) for scores in summary[others]])
        _, axes = np.linalg.eigh(np.einsum("l,la,lb->ab", rows, means, means))
        found = np.einsum("la,ab->lb", means, axes[:, ::-1][:, :size])
        placed[:, : found.shape[1]] += found
    weights = (rows + 1e-3) / (rows + 1e-3).sum()
    placed -= (weights[:, None] * placed).sum(axis=0)
    deviation = np.sqrt((weights[:, None] * placed**2).sum(axis=0))
    placed /= np.maximum(deviation, 0.02)
    return placed


def _level_means(slots: NDArray[np.intp], count: int, scores: Doubles) -> Doubles:
    """Drawn towards 0 as far as the levels' differences could be chance. A score of 0 is a gap."""
    rows, sums, squares = (
        np.bincount(slots, values, count + 1)[:count] for values in (scores != 0, scores, scores**2)
    )
    pairs = max((rows * (rows - 1)).sum(), 1.0)
    between = max((sums**2 - squares).sum() / pairs, 1e-6)  # the covariance of two rows of a level
    within = max(squares.sum() / max(rows.sum(), 1.0) - between, 1e-3)
    means: Doubles = sums / (rows + within / between)
    return means


def _group_levels(counts: NDArray[np.intp], positions: Doubles) -> NDArray[np.intp]:
    """Each level's slot. Past MAX_SLOTS, the less common share one with their neighbours."""
    if len(counts) <= MAX_SLOTS:
        return np.arange(len(counts))
    own = np.argsort(-counts, kind="stable")[: MAX_SLOTS // 4]
    slots = np.zeros(len(counts), np.intp)  # slot 0 is for the rare
    rest = np.setdiff1d(np.flatnonzero(counts >= _RARE_ROWS), own)
    rest = rest[np.argsort(positions[rest], kind="stable")]
    shared = MAX_SLOTS - len(own) - 1
    slots[rest] = 1 + np.arange(len(rest)) * shared // max(len(rest), 1)
    slots[own] = 1 + shared + np.arange(len(own))
    return np.unique(slots, return_inverse=True)[1]
