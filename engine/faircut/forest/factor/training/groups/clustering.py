"""Choosing which columns get a forest of their own, and which may go missing together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import NO_COLUMN, Matrix
from faircut.forest.factor.arrays import Doubles
from faircut.forest.factor.training.groups.dependence import Dependence
from faircut.forest.factor.training.validation.sample import Rows

_GROUP_COLUMNS, _EVIDENCE_COLUMNS = 16, 8
_MARGINAL_WEIGHT = 0.02  # beside the partial dependence; it counts when nearer columns are gaps
_SMALL_GROUP = 6  # smaller ones are put together, related or not
_LEAST_KNOWN = 200  # cells in a typical column; with fewer, only the whole table has enough
_BLOCK_COLUMNS = 3, 5, 8
_EXPECTED_TOGETHER = 30  # rows that chance would give two columns, for none to mean something
_MOST_EXCLUSIVE_SETS = 8
_SEARCHED_ROWS, _SEARCHED_COLUMNS = 20_000, 1000


class Group(NamedTuple):
    """The columns that one forest sees. Those that are not its own are evidence."""

    columns: Rows
    is_own: NDArray[np.bool_]
    exclusive: bool = False
    """Whether its own columns must be left to it alone, since others are never known with them."""


def find_groups(
    rows: Matrix, dependence: list[Dependence], target: int, divide: bool
) -> list[Group]:
    """The whole table first, and then any smaller groups that are worth a try."""
    width, apart = rows.shape[1], _never_together(rows)
    every = np.arange(width)
    groups = [Group(every, np.ones(width, bool))]
    if not divide:
        return groups
    known = np.median((~np.isnan(rows[:_SEARCHED_ROWS])).sum(axis=0))
    wide = width > _GROUP_COLUMNS + _EVIDENCE_COLUMNS and known >= _LEAST_KNOWN
    sets = _exclusive_sets(apart)
    shapers = np.array([target] * (target != NO_COLUMN), np.intp)
    for first, marginal, partial in dependence:
        run = slice(first, first + len(partial))
        strengths = partial + _MARGINAL_WEIGHT * marginal
        for label in np.unique(sets[run][(sets[run] > 0) | wide]).tolist():
            members = np.flatnonzero(sets[run] == label)
            clusters = _agglomerate(strengths[np.ix_(members, members)], _GROUP_COLUMNS)
            for own in (members[cluster] for cluster in _packed(clusters)):
                allowed = np.asarray(~apart[run, run][own].any(axis=0))
                evidence = _evidence(strengths, own, allowed, wide)
                seen = np.union1d(first + np.concatenate([own, evidence]), shapers)
                groups.append(Group(seen, np.isin(seen, first + own), bool(label)))
    return groups


def find_blocks(dependence: list[Dependence]) -> list[Rows]:
    """Likely feeds: small clusters of related columns, and runs of neighbouring ones."""
    blocks: list[Rows] = []
    for first, marginal, _ in dependence:
        width = len(marginal)
        for size in sorted({min(size, width // 2) for size in _BLOCK_COLUMNS} - {0, 1}):
            clusters = _agglomerate(marginal + 1e-9, size, single_linkage=True)
            runs = np.array_split(np.arange(width), -(-width // size))
            blocks += [first + block for block in (*clusters, *clusters, *runs)]
    return blocks


def _agglomerate(strengths: Doubles, most: int, single_linkage: bool = False) -> list[Rows]:
    """Merge the most related clusters of columns, while they stay within `most`."""
    clusters = [np.array([column]) for column in range(len(strengths))]
    links, sizes = strengths.copy(), np.ones(len(strengths))
    np.fill_diagonal(links, 0.0)
    merits = links.copy()
    while merits.max(initial=0) > 0:
        kept, merged = sorted(np.unravel_index(merits.argmax(), merits.shape))
        clusters[kept] = np.concatenate([clusters[kept], clusters[merged]])
        sizes[kept] += sizes[merged]
        sizes[merged] = np.inf
        joined = (np.maximum if single_linkage else np.add)(links[kept], links[merged])
        joined[kept] = 0.0
        links[kept] = links[:, kept] = joined
        merit = joined if single_linkage else joined / np.sqrt(sizes[kept] * sizes)
        merits[kept] = merits[:, kept] = merit * (sizes[kept] + sizes <= most)
        merits[merged] = merits[:, merged] = 0.0
    return [cluster for cluster, size in zip(clusters, sizes, strict=True) if size < np.inf]


def _packed(clusters: list[Rows]) -> Iterator[Rows]:
    """The clusters, with small ones put together so that each need not pay for a forest."""
    waiting = np.zeros(0, np.intp)
    for cluster in sorted(clusters, key=len):
        if len(cluster) >= _SMALL_GROUP:
            yield cluster
        elif len(waiting := np.concatenate([waiting, cluster])) > _GROUP_COLUMNS - _SMALL_GROUP:
            yield waiting
            waiting = waiting[:0]
    if len(waiting):
        yield waiting


def _evidence(strengths: Doubles, own: Rows, allowed: NDArray[np.bool_], wide: bool) -> Rows:
    """The outside columns that tell most about a group's own. In a narrow table, all allowed."""
    shares = strengths[own] / np.sqrt(strengths[own].sum(axis=1, keepdims=True) + 1e-3)
    merits = (shares.sum(axis=0) + (not wide)) * allowed
    merits[own] = 0.0
    best = np.argsort(-merits, kind="stable")[: _EVIDENCE_COLUMNS if wide else None]
    return np.asarray(best[merits[best] > 0])


def _never_together(rows: Matrix) -> NDArray[np.bool_]:
    """[column, column]: whether no row has both, though chance would have given many."""
    known, width = ~np.isnan(rows[:_SEARCHED_ROWS]), rows.shape[1]
    gappy = np.flatnonzero(~known.all(axis=0))[:_SEARCHED_COLUMNS]
    flags = known[:, gappy].astype(np.float32)
    together = flags.T @ flags
    expected = np.outer(together.diagonal(), together.diagonal()) / len(known)
    apart = np.zeros((width, width), bool)
    apart[np.ix_(gappy, gappy)] = (together == 0) & (expected >= _EXPECTED_TOGETHER)
    return apart


def _exclusive_sets(apart: NDArray[np.bool_]) -> Rows:
    """A label for each column, 0 for most. Columns that are never known together differ in it."""
    labels = np.zeros(len(apart), np.intp)
    for column in np.flatnonzero(apart.any(axis=1)):
        taken = set(labels[apart[column]].tolist())
        labels[column] = min(set(range(1, len(taken) + 2)) - taken)
    return labels if labels.max() <= _MOST_EXCLUSIVE_SETS else np.zeros_like(labels)
