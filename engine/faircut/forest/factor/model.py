"""A factor model as kernels read it: one or more forests, and what is applied to their blend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import NO_COLUMN
from faircut.forest.factor.arrays import (
    BEND,
    CELL_HEAD,
    Bytes,
    Calibration,
    Corrector,
    Encoding,
    Indices,
    Precedents,
    QuantileMaps,
    Scope,
    Trees,
)
from faircut.forest.simd.lanes import Floats, aligned_zeros, padded

# What a forest does with a gap when it draws: nothing, draw it, or take an earlier forest's draw.
IGNORES, DRAWS, FOLLOWS = range(3)


class Offsets(NamedTuple):
    """Where each part of a *posterior* starts: all that is known or inferred of one record.

    It begins with each number's warped value. The parts are padded to whole lanes with zeros.
    """

    probabilities: int  # of each slot
    gaps: int  # 1 for a number that is a gap
    spreads: int  # each number's standard deviation, warped
    category_gaps: int
    end: int


class LeafLayout(NamedTuple):
    """Where the parts of a leaf lie among its bytes."""

    rank: int
    shares: int  # after the cells
    size: int


class Member(NamedTuple):
    """One forest of a model. A *variable* is a number, or a category counted on from those."""

    scope: Scope
    encoding: Encoding  # of its own columns
    offsets: Offsets
    leaf: LeafLayout
    trees: Trees
    node_halves: NDArray[np.uint16]  # the nodes again, flat, for reading features from them
    corrector: Corrector
    variables: Indices  # for each of its own variables, the model's
    weights: Floats  # [own variable]
    roles: Bytes  # [own variable]: IGNORES, DRAWS or FOLLOWS
    networked: Bytes  # [own variable]: whether the network has any output for it


class FactorModel(NamedTuple):
    """All that the predicting kernel reads."""

    encoding: Encoding
    offsets: Offsets
    members: list[Member]
    precedents: Precedents
    calibration: Calibration
    maps: QuantileMaps
    target: int
    soft: Bytes  # [category]: whether it is filled with the probability of its second level


def offsets_of(encoding: Encoding) -> Offsets:
    numbers, slots = len(encoding.number_columns), len(encoding.slot_levels)
    probabilities = padded(numbers)
    gaps = probabilities + padded(slots)
    spreads = gaps + padded(numbers)
    category_gaps = spreads + padded(numbers)
    end = category_gaps + padded(len(encoding.category_columns))
    return Offsets(probabilities, gaps, spreads, category_gaps, end)


def leaf_layout(encoding: Encoding, rank: int) -> LeafLayout:
    """`rank` is RANK or HALF_RANK."""
    shares = (CELL_HEAD + rank) * len(encoding.number_columns)
    return LeafLayout(rank, shares, padded(shares + len(encoding.slot_levels) + 1))


def columns_of(encoding: Encoding) -> Indices:
    """Each variable's position in a row."""
    return np.concatenate([encoding.number_columns, encoding.category_columns])


def assemble(
    encoding: Encoding,
    forests: Sequence[tuple[Scope, Trees, Corrector]],
    precedents: Precedents,
    calibration: Calibration,
    maps: QuantileMaps,
    target: int = NO_COLUMN,
    soft: Sequence[int] = (),
) -> FactorModel:
    """A model of its stored arrays, with what follows from them."""
    variables = np.argsort(columns_of(encoding)).astype(np.uint32)
    drawn_before = np.zeros(len(variables), bool)
    members = []
    for scope, trees, corrector in forests:
        own = restrict(encoding, scope.columns)._replace(coordinates=scope.coordinates)
        columns = columns_of(own)
        order = np.searchsorted(scope.columns, columns)
        roles = np.where(scope.drawn[order], DRAWS, FOLLOWS * drawn_before[columns])
        drawn_before[columns] |= roles == DRAWS
        networked = _networked(own, corrector)
        arrays = variables[columns], scope.weights[order], roles.astype(np.uint8), networked
        leaf = leaf_layout(own, int(trees.rank[0]))
        halves = trees.nodes.reshape(-1).view(np.uint16)
        members.append(Member(scope, own, offsets_of(own), leaf, trees, halves, corrector, *arrays))
    is_soft = np.isin(encoding.category_columns, soft).astype(np.uint8)
    offsets = offsets_of(encoding)
    return FactorModel(encoding, offsets, members, precedents, calibration, maps, target, is_soft)


def _networked(encoding: Encoding, corrector: Corrector) -> Bytes:
    numbers, offsets = len(encoding.number_columns), offsets_of(encoding)
    used = np.zeros(offsets.gaps, bool)
    if len(corrector.first) and len(corrector.last) == len(used):
        used = corrector.last.any(axis=1) | (corrector.bias != 0)
    slots = used[offsets.probabilities :][: len(encoding.slot_categories)]
    categories = np.bincount(encoding.slot_categories, slots, len(encoding.category_columns))
    return np.concatenate([used[:numbers], categories > 0]).astype(np.uint8)


def restrict(encoding: Encoding, columns: NDArray[np.integer[Any]]) -> Encoding:
    """The encoding of some columns. It still finds them at their positions in the whole row."""
    numbers = np.flatnonzero(np.isin(encoding.number_columns, columns))
    kept = np.isin(encoding.category_columns, columns)
    slots = kept[encoding.slot_categories]
    levels = slots[encoding.level_slots]
    warps = aligned_zeros((len(encoding.warps), padded(len(numbers))))
    warps[BEND] = 1.0
    warps[:, : len(numbers)] = encoding.warps[:, numbers]

    def starts(whole: Indices, first: int = 0) -> Indices:
        return np.cumsum([first, *np.diff(whole)[kept]]).astype(np.uint32)

    def renumbered(indices: Indices, survivors: NDArray[np.bool_]) -> Indices:
        return (np.cumsum(survivors) - 1).astype(np.uint32)[indices]

    return Encoding(
        number_columns=encoding.number_columns[numbers],
        ranges=np.ascontiguousarray(encoding.ranges[:, numbers]),
        warps=warps,
        category_columns=encoding.category_columns[kept],
        level_starts=starts(encoding.level_starts),
        slot_starts=starts(encoding.slot_starts),
        feature_starts=starts(encoding.feature_starts, len(numbers)),
        level_slots=renumbered(encoding.level_slots[levels], slots),
        level_shares=encoding.level_shares[levels],
        slot_levels=encoding.slot_levels[slots],
        slot_categories=renumbered(encoding.slot_categories[slots], kept),
        coordinates=encoding.coordinates[slots],
    )
