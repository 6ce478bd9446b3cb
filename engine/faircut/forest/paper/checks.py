"""Checking a model file's arrays, since the kernel that follows their indices checks none."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Forest, Shape
from faircut.forest.paper.arrays import (
    COLUMN,
    COLUMN_BITS,
    FIRST_MEAN,
    FIRST_TALLY,
    GROUP_WORDS,
    GROUPS,
    HELD,
    HIGH,
    HOLDER,
    LEFT,
    LEVEL,
    LOW,
    NEAR_WEIGHT,
    PARENT,
    RIGHT,
    TERM_WORDS,
    TERMS,
    UNIT,
    VOTE_WEIGHT,
    PaperArrays,
    Words,
    holder_words,
    tally_masks,
)
from faircut.forest.paper.forest import PaperForest
from faircut.forest.stored import require, unpack

_PIECE_WORDS = 1 << 18  # checked at a time, so that a large model needs no large temporaries


def restore(arrays: Arrays, shape: Shape) -> Forest:
    columns = len(shape.levels)
    sizes = {"columns": columns, "holder words": holder_words(columns)}
    trees = unpack(PaperArrays, "", arrays, sizes)
    scales, largest = trees.scales, np.finfo(np.float32).max
    require((scales[:, UNIT] > 0).all() and (scales[:, LOW] <= scales[:, HIGH]).all(), "scales")
    require(len(trees.roots) and _are_links(trees.roots, trees), "roots")
    require(len(trees.normals).bit_count() == 1, "normals")
    _check_splits(trees, shape.levels)
    _check_holders(trees, shape.levels)
    require(_within(trees.leaves[:, HOLDER], 0, len(trees.holders) - 1), "leaves")
    require(_are_weights(trees.leaves[:, NEAR_WEIGHT:]), "leaves")
    require(_within(trees.means, -largest, largest), "means")
    require(_within(trees.tallies, 0, len(trees.votes)), "tallies")
    require(_within(trees.votes[:, LEVEL], 0, shape.levels.max() - 1), "votes")
    require(_are_weights(trees.votes[:, VOTE_WEIGHT]), "votes")
    return PaperForest(trees, shape)


def _check_splits(trees: PaperArrays, levels: Words) -> None:
    terms, rest = divmod(trees.splits.shape[1] - TERMS, TERM_WORDS)
    require(1 <= terms <= len(levels) and not rest, "splits")
    for numbers, splits in _pieces(trees.splits):
        for links in (splits[:, LEFT], splits[:, RIGHT]):
            require(_are_links(links, trees), "splits")
            require(((links < 0) | (links > numbers)).all(), "splits")  # so every walk ends
        columns = splits[:, TERMS + COLUMN :: TERM_WORDS] % (1 << COLUMN_BITS)
        require(_within(columns, 0, len(levels) - 1), "splits")


def _check_holders(trees: PaperArrays, levels: Words) -> None:
    tallied = tally_masks(levels)
    for numbers, holders in _pieces(trees.holders):
        parents = holders[:, PARENT]
        require(((parents >= 0) & (parents < np.maximum(numbers, 1))).all(), "holders")
        held = holders[:, GROUPS + HELD :: GROUP_WORDS].view(np.uint32)
        for field, kind, cells in (
            (FIRST_MEAN, ~tallied, trees.means),
            (FIRST_TALLY, tallied, trees.tallies),
        ):
            firsts = holders[:, GROUPS + field :: GROUP_WORDS].astype(np.int64)
            ends = firsts + np.bitwise_count(held & kind)
            require(_within(firsts, 0, len(cells)) and _within(ends, 0, len(cells)), "holders")


def _pieces(array: Words) -> Iterator[tuple[NDArray[np.int64], Words]]:
    """Yield runs of rows, each with its row numbers."""
    rows = max(1, _PIECE_WORDS // array.shape[1])
    for start in range(0, len(array), rows):
        piece = array[start : start + rows]
        yield np.arange(start, start + len(piece)), piece


def _within(values: NDArray[Any], low: Any, high: Any) -> bool:
    """Whether all values lie from `low` to `high`, which NaN does not. It copies nothing."""
    return not values.size or bool(low <= values.min() and values.max() <= high)


def _are_links(words: Words, trees: PaperArrays) -> bool:
    return _within(words, -len(trees.leaves), len(trees.splits) - 1)


def _are_weights(words: Words) -> bool:
    """Whether these are the bits of finite floats that are not negative."""
    return _within(words, 0, np.finfo(np.float32).max.view(np.int32))
