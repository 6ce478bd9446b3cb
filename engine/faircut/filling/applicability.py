"""Finding the gaps that are not applicable, such as the grade of a pool that a house does not have.

A gap is not applicable if training never knew its column in a row like this one. The row is judged
once it is completed, so the deciding cell may itself be a fill or a draw. A category that training
never saw decides nothing. The rule stands twice, for one row and for many, and a test holds the
two together.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.columns import Codec, Rows
from faircut.forest.contract import Matrix
from faircut.imputer import Imputer

NOT_APPLICABLE = "not_applicable"


class _Condition(NamedTuple):
    """A deciding column, and what it holds where another column is not applicable."""

    name: str
    position: int
    codec: Codec
    encoded: tuple[float, ...]
    write: Callable[[float], Any]
    values: frozenset[Any]


class Applicability:
    """One model's rules for the gaps that are not applicable."""

    def __init__(self, imputer: Imputer) -> None:
        schema = imputer.schema
        self.keeps_gaps = imputer.header.keeps_not_applicable
        self.conditions: dict[str, list[_Condition]] = {}
        """For each column that is sometimes not applicable, its conditions. Any one suffices."""
        for column, when, encoded in imputer.forest.not_applicable:
            codec = schema.codecs[schema.modelled[when].name]
            write = codec.writer()
            values = frozenset(map(write, encoded))
            condition = _Condition(codec.column.name, when, codec, encoded, write, values)
            self.conditions.setdefault(schema.modelled[column].name, []).append(condition)

    def in_row(self, gaps: set[str], given: Any, completed: Any) -> list[str]:
        """The names among a row's gaps that are not applicable. Both rows hold encoded values."""
        found = []
        for name in gaps & self.conditions.keys():
            for when, at, _, encoded, write, values in self.conditions[name]:
                if write(completed[at]) in values if when in gaps else given[at] in encoded:
                    found.append(name)
                    break
        return found

    def in_column(
        self, name: str, given: Matrix, gaps: Mapping[str, Rows], completions: Mapping[str, Matrix]
    ) -> NDArray[np.bool_]:
        """Which of a column's gaps are not applicable in each completion, as [completion, gap].

        Args:
            name: A column that has conditions and gaps.
            given: The table's encoded rows, unfilled.
            gaps: For each column with gaps, their rows in ascending order.
            completions: For each such column, its encoded fills or draws as [completion, gap].
        """
        rows = gaps[name]
        found = np.zeros(completions[name].shape, bool)
        for when in self.conditions[name]:
            found |= np.isin(given[rows, when.position], when.encoded)
            if when.name in gaps:
                _, here, there = np.intersect1d(rows, gaps[when.name], True, return_indices=True)
                deciding = completions[when.name][:, there]
                rounded = when.codec.rounded(deciding.ravel()).reshape(deciding.shape)
                found[:, here] |= np.isin(rounded, when.encoded)
        return found
