"""Finding columns that another column determines, as a town does its region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import Constraint, Doubles, Kind, Records, entries_of
from faircut.forest.constraints.search.evidence import Evidence, blocks
from faircut.forest.simd.jit import kernel

_KEYS_PER_COLUMN = 3
_ROWS_PER_KEY = 3  # a key with fewer would make a list of the training rows, not a rule
_LEAST_PROOFS = 20
_CONFLICTS = 0.05  # for each proof; a dirty row conflicts with the one before and the one after it
_AGREEMENT = 0.9  # of a key's rows, for the key to get an entry


def find_lookups(evidence: Evidence) -> list[Constraint]:
    """Find the lookups. Each column gets a few keys at most, the coarsest first."""
    return [c for block in blocks(evidence.columns()) for c in _lookups_among(block, evidence)]


def tabulate(keys: Doubles, values: Doubles) -> Records:
    """An entry for each key whose rows agree on a value, or would but for one dirty row in four."""
    both = ~np.isnan(keys + values)
    keys, key_codes = np.unique(keys[both], return_inverse=True)
    values, value_codes = np.unique(values[both], return_inverse=True)
    pairs, counts = np.unique(key_codes * len(values) + value_codes, return_counts=True)
    key, value = np.divmod(pairs, len(values))
    totals = np.bincount(key_codes)[key]
    sure = (counts >= _AGREEMENT * totals) | ((counts == totals - 1) & (counts >= 3))
    return entries_of(keys[key[sure]], values[value[sure]])


def _lookups_among(columns: list[int], evidence: Evidence) -> Iterator[Constraint]:
    codes = np.full((len(columns), evidence.cells.shape[1]), -1, np.int32)
    commonest, uncommon, sizes = np.zeros((3, len(columns)), np.int64)
    for at, column in enumerate(columns):
        (values, counts), known = evidence.distinct(column), evidence.known[column]
        codes[at, known] = np.searchsorted(values, evidence.cells[column, known])
        commonest[at], uncommon[at] = counts.argmax(), counts.sum() - counts.max()
        sizes[at] = len(values)
    keys = np.flatnonzero(sizes * _ROWS_PER_KEY <= (codes >= 0).sum(axis=1))
    found = np.zeros(len(columns), int)
    for key in keys[np.argsort(sizes[keys], kind="stable")]:
        proofs, last_rows = np.zeros(len(columns), np.int64), np.full(sizes[key], -1)
        _count_proofs(codes, evidence.clusters, key, commonest, uncommon, last_rows, proofs)
        for value in np.flatnonzero((proofs >= _LEAST_PROOFS) & (found < _KEYS_PER_COLUMN)):
            pair = columns[key], columns[value]
            entries = tabulate(*evidence.cells[list(pair)])
            lookup = Constraint(Kind.LOOKUP, pair, entries=entries)
            if len(entries) and evidence.proves(lookup, len(columns)):
                found[value] += 1
                yield lookup


@kernel
def _count_proofs(
    codes: NDArray[np.int32],
    clusters: NDArray[np.int32],
    key_column: int,
    commonest: NDArray[np.int64],
    uncommon: NDArray[np.int64],
    last_rows: NDArray[np.int64],
    proofs: NDArray[np.int64],
) -> None:
    """For each column, how often the last row with the same key foretold an uncommon value.

    It is 0 if that row was wrong too often. A row of the same cluster proves nothing. Rows are
    counted on from one column to the next, so that `last_rows` need never be cleared.
    """
    rows = codes.shape[1]
    for column in range(len(codes)):
        right = wrong = 0
        for row in range(rows if column != key_column else 0):
            key, value = codes[key_column, row], codes[column, row]
            if key < 0 or value < 0:
                continue
            last = last_rows[key] - column * rows
            last_rows[key] = column * rows + row
            if last >= 0 and clusters[last] != clusters[row]:
                right += value == codes[column, last] and value != commonest[column]
                wrong += value != codes[column, last]
                if wrong > _CONFLICTS * uncommon[column] or wrong > 20 + right:
                    break
        proofs[column] = right if wrong <= _CONFLICTS * right else 0
