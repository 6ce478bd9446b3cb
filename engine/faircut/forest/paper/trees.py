"""One tree at a time: giving the kernels room to grow it, and joining it to the others."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.errors import OptionError
from faircut.forest.paper.arrays import (
    FIRST_MEAN,
    FIRST_TALLY,
    GROUP_WORDS,
    GROUPS,
    HOLDER,
    LEAF_WORDS,
    LEFT,
    PARENT,
    RIGHT,
    SCALE_FIELDS,
    TERM_WORDS,
    TERMS,
    VOTE_WORDS,
    PaperArrays,
    ScaledData,
    Words,
    holder_words,
)
from faircut.forest.paper.node_values import WHOLE_TABLE, write_node_values
from faircut.forest.paper.presets import PaperSettings
from faircut.forest.paper.projections import new_split_workspace
from faircut.forest.paper.splitting import END, MIDDLE, NODE_FIELDS, grow_splits
from faircut.forest.simd.random import seeded

_MOST_ROWS = 2**31 - 1  # of any array, since indices are 32-bit


def grow_tree(
    data: ScaledData, rows: Words, settings: PaperSettings, key: tuple[int, ...]
) -> PaperArrays:
    """Grow a tree that depends on its key alone. Its indices point into its own arrays."""
    if settings.rows_per_tree < len(rows):
        rows = np.random.default_rng(key).choice(rows, settings.rows_per_tree, replace=False)
    else:
        rows = rows.copy()
    most = min(len(rows), 2 ** min(settings.max_depth, 31))
    nodes = np.empty((2 * most, NODE_FIELDS), np.int32)
    splits = np.empty((most, TERMS + settings.split_columns * TERM_WORDS), np.int32)
    work = new_split_workspace(settings, len(data.levels))
    count = grow_splits(data, rows, settings, seeded(*key), work, nodes, splits)
    return _with_values(data, rows, nodes[: 2 * count + 1], settings)._replace(
        roots=np.array([0 if count else ~0], np.int32), splits=splits[:count].copy()
    )


def _whole_table(data: ScaledData, rows: Words, settings: PaperSettings) -> PaperArrays:
    """Return what all trees share: the scales, the normals, and the holder above the roots."""
    node = np.zeros((1, NODE_FIELDS), np.int32)
    node[0, [MIDDLE, END]] = len(rows)
    alone = _with_values(data, rows, node, settings._replace(min_known=1, weigh_by_rows=False))
    holder = np.resize(alone.holders, (1, alone.holders.shape[1]))  # zeros for a lone target
    holder[0, PARENT] = 0
    return alone._replace(
        scales=data.scales, normals=data.normals, leaves=alone.leaves[:0], holders=holder
    )


def _guess_capacity(levels: Words, rows: int, nodes: int) -> tuple[int, int, int]:
    """Return numbers of means, tallies and votes that nearly always suffice for a tree.

    They are generous, since pages that stay untouched cost nothing.
    """
    tallied = int(np.count_nonzero(levels > 2))
    holders = min(nodes, rows)
    return holders * (len(levels) - tallied), holders * tallied, 4 * rows * tallied


def _with_values(
    data: ScaledData, rows: Words, nodes: Words, settings: PaperSettings
) -> PaperArrays:
    """Give a tree's nodes their values. If those do not fit, do it again with enough room."""
    capacity = _guess_capacity(data.levels, len(rows), len(nodes))
    nearest = np.empty(len(nodes), np.int32)
    counts = np.zeros(data.levels.max(), np.int32)
    while True:
        tree = _empty_tree(len(nodes), len(data.levels), settings, *capacity)
        holders, means, tallies, votes = write_node_values(
            data, rows, nodes, settings.min_known, settings.weigh_by_rows, nearest, counts, tree
        )
        if means <= len(tree.means) and tallies <= len(tree.tallies) and votes <= len(tree.votes):
            return tree._replace(
                holders=tree.holders[:holders].copy(),
                means=tree.means[:means].copy(),
                shares=tree.shares[:means].copy(),
                tallies=tree.tallies[:tallies].copy(),
                votes=tree.votes[:votes].copy(),
            )
        capacity = (means, tallies, votes)


def _empty_tree(
    nodes: int, columns: int, settings: PaperSettings, means: int, tallies: int, votes: int
) -> PaperArrays:
    return PaperArrays(
        scales=np.empty((0, SCALE_FIELDS)),
        roots=np.empty(0, np.int32),
        splits=np.empty((0, TERMS + settings.split_columns * TERM_WORDS), np.int32),
        normals=np.empty(0, np.float32),
        leaves=np.empty((nodes // 2 + 1, LEAF_WORDS), np.int32),
        holders=np.empty((nodes, holder_words(columns)), np.int32),
        means=np.empty(means, np.float32),
        shares=np.empty(means, np.uint16),
        tallies=np.empty(tallies, np.int32),
        votes=np.empty((votes, VOTE_WORDS), np.int32),
    )


class ForestBuilder:
    """Joins trees into one set of arrays, shifting each tree's indices past those before it."""

    def __init__(self, data: ScaledData, rows: Words, settings: PaperSettings) -> None:
        self._parts: dict[str, list[NDArray[Any]]] = {name: [] for name in PaperArrays._fields}
        self._rows = dict.fromkeys(PaperArrays._fields, 0)
        self._append(_whole_table(data, rows, settings))

    def add(self, tree: PaperArrays) -> None:
        rows = self._rows
        for links in (tree.roots, tree.splits[:, LEFT], tree.splits[:, RIGHT]):
            links += np.where(links < 0, -rows["leaves"], rows["splits"])
        for links in (tree.leaves[:, HOLDER], tree.holders[:, PARENT]):
            links[:] = np.where(links == WHOLE_TABLE, 0, links + rows["holders"])
        tree.holders[:, GROUPS + FIRST_MEAN :: GROUP_WORDS] += rows["means"]
        tree.holders[:, GROUPS + FIRST_TALLY :: GROUP_WORDS] += rows["tallies"]
        tree.tallies[:] += rows["votes"]
        self._append(tree)

    def finish(self) -> PaperArrays:
        # One array at a time, letting go of its parts, so that memory peaks under twice the size.
        return PaperArrays(*(np.concatenate(self._parts.pop(name)) for name in PaperArrays._fields))

    def _append(self, tree: PaperArrays) -> None:
        for name, part in tree._asdict().items():
            self._parts[name].append(part)
            self._rows[name] += len(part)
        if max(self._rows.values()) > _MOST_ROWS:
            raise OptionError(
                "This forest is too large for one model file. "
                "Lower trees, max_depth or rows_per_tree, or use the default preset."
            )
