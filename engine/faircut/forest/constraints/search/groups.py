"""Finding one-hot groups: columns of two levels of which exactly one is 1, or at most one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import Constraint, Doubles, Kind
from faircut.forest.constraints.search.evidence import Evidence, blocks, surprise_needed
from faircut.forest.constraints.search.items import count_bits, to_bits

_BLOCK_COLUMNS = 2048  # more than for other searches, since bits are cheap to count
_STEPS_PER_COLUMN = 20
_LEAST_MEMBERS = 3  # two columns that exclude each other are a lookup or an implication


def find_groups(evidence: Evidence) -> list[Constraint]:
    """Find the one-hot groups. No column is in two."""
    binary = [c for c in evidence.columns(most_levels=2) if evidence.shape.levels[c] == 2]
    searches = (_GroupSearch(block, evidence) for block in blocks(binary, _BLOCK_COLUMNS))
    return [group for search in searches for group in search.groups()]


class _GroupSearch:
    """A search for cliques among columns that are never 1 together."""

    def __init__(self, columns: list[int], evidence: Evidence) -> None:
        self._columns, self._evidence = np.array(columns), evidence
        ones = np.array([to_bits(evidence.cells[column] == 1) for column in columns])
        counts, known = count_bits(ones), evidence.known[columns].sum(axis=1)
        rows = evidence.cells.shape[1]
        self._shares: Doubles = counts / known
        self._variances: Doubles = self._shares * (1 / known - 1 / rows)  # which gaps add to a sum
        self._together = np.array([count_bits(ones & own) for own in ones])
        self._expected = np.outer(counts, counts) / rows
        dirt = np.minimum.outer(counts, counts) >= 20
        self._apart = self._together <= 0.25 * self._expected + dirt
        np.fill_diagonal(self._apart, False)
        self._steps = _STEPS_PER_COLUMN * len(columns)

    def groups(self) -> Iterator[Constraint]:
        """Yield the groups that always have a 1, and then those that may have none."""
        free = np.ones(len(self._columns), bool)
        commonest_first = np.argsort(-self._shares, kind="stable")
        for search in (self._complete, self._grow):
            for first in commonest_first.tolist():
                others = commonest_first[(free & self._apart[first])[commonest_first]]
                if free[first] and (group := search([first], others)):
                    free &= ~np.isin(self._columns, group.columns)
                    yield group

    def _complete(self, members: list[int], others: NDArray[np.intp]) -> Constraint | None:
        """Add from the others, with backtracking, until the members' shares add up to 1."""
        while self._steps and len(members) < 500:
            self._steps -= 1
            chosen = [*members, *others]
            if self._shares[chosen].sum() < 0.985 - 4 * np.sqrt(self._variances[chosen].sum()):
                break
            if not len(others):
                return self._proven(Kind.ONE_HOT, members)
            first, others = others[0], others[1:]
            if group := self._complete([*members, first], others[self._apart[first, others]]):
                return group
            if not len(others):
                break
        return None

    def _grow(self, members: list[int], others: NDArray[np.intp]) -> Constraint | None:
        """Add each of the others that chance would often have put beside a member, but did not."""
        needed = surprise_needed(len(self._columns) ** 2)
        for other in others.tolist():
            seen, expected = self._together[other, members], self._expected[other, members]
            if self._apart[other, members].all() and (seen.sum() + 1) * needed < expected.sum():
                members.append(other)
        return self._proven(Kind.AT_MOST_ONE, members)

    def _proven(self, kind: Kind, members: list[int]) -> Constraint | None:
        group = Constraint(kind, tuple(np.sort(self._columns[members]).tolist()), constant=1.0)
        enough = len(members) >= _LEAST_MEMBERS
        return group if enough and self._evidence.proves(group, len(self._columns) ** 2) else None
