"""Opening factor models of format 1, which keep the answers that they always gave.

Such a file has one forest, and *rules*: exact sums and lookups that fill a gap before the forest
is asked. Its independent draws come from an older sampler.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Matrix, Prediction, Shape
from faircut.forest.factor.arrays import HIGH, LOW, RANK
from faircut.forest.factor.forest import FactorForest, normal_score
from faircut.forest.factor.format1.draws import draw_rows
from faircut.forest.factor.format1.rules import clamp_rows, deduce_rows, read_rules
from faircut.forest.factor.storing import from_arrays
from faircut.forest.simd.pinned import pin
from faircut.forest.simd.random import seeded
from faircut.forest.stored import require
from faircut.options import Options


def migrate(arrays: Arrays, shape: Shape) -> Arrays:
    """The same arrays as a model of one forest that sees, fills and draws every column."""
    require("encoding.coordinates" in arrays, "encoding.coordinates is missing")
    columns = len(shape.levels)
    own: dict[str, NDArray[Any]] = {
        "scope.columns": np.arange(columns, dtype=np.uint32),
        "scope.weights": np.ones(columns, np.float32),
        "scope.drawn": np.ones(columns, np.uint8),
        "scope.coordinates": arrays["encoding.coordinates"],
    }
    own |= {name: arrays[name] for name in arrays if name.startswith(("trees.", "corrector."))}
    return {**arrays, **{f"forests.0.{name}": array for name, array in own.items()}}


class Format1Forest(FactorForest):
    def __init__(self, arrays: Arrays, shape: Shape) -> None:
        migrated = migrate(arrays, shape)
        require("forests.1.scope.columns" not in migrated, "a second forest")
        super().__init__(from_arrays(migrated, shape))
        require(self.model.members[0].leaf.rank == RANK, "the leaves' rank")
        self._arrays = arrays
        rules, self._rule_errors = read_rules(arrays, shape)
        self._rules = pin(rules)

    @property
    def arrays(self) -> Arrays:
        return self._arrays

    def fill(self, matrix: Matrix) -> None:
        given = np.empty_like(self._checked(matrix))
        deduce_rows(self._rules, matrix, given)
        super().fill(matrix)
        clamp_rows(self.pinned, matrix, given)

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        row, fill_row = super().row_filler()
        matrix, given = row[None], np.empty((1, len(row)))

        def fill_with_rules() -> None:
            deduce_rows(self._rules, matrix, given)
            fill_row()
            clamp_rows(self.pinned, matrix, given)

        return row, fill_with_rules if len(self._rules.links) else fill_row

    def predict(  # type: ignore[override]
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        deduced = self._checked(np.array(matrix, np.float64, order="C"))
        given = np.empty_like(deduced)
        deduce_rows(self._rules, deduced, given)
        own_draws = bool(options.draws) and not options.balanced
        asked = replace(options, draws=None) if own_draws else options
        found = super().predict(deduced, asked, categories, first_row)
        clamp_rows(self.pinned, found.filled, given)
        if options.interval is not None and len(self._rules.links):
            self._bound_deduced(found, np.isnan(given) & ~np.isnan(deduced), options.interval)
        if own_draws:
            keys = np.concatenate(
                [seeded(options.seed, draw) for draw in range(options.draws or 0)]
            )
            draws = np.empty((len(keys), *given.shape))
            work = self.workspace()
            draw_rows(self.pinned, work, self._rules, deduced, keys, int(first_row), draws)
            found = found._replace(draws=draws)
        for drawn in () if found.draws is None else found.draws:
            clamp_rows(self.pinned, drawn, given)
        return found

    def _bound_deduced(self, found: Prediction, deduced: NDArray[np.bool_], level: float) -> None:
        """A number that a rule fills is as unsure as the rule's error on held-out rows."""
        encoding = self.model.encoding
        columns, ranges = encoding.number_columns, encoding.ranges
        reach = normal_score(level) * self._rule_errors
        for bounds, shift in ((found.lower, -reach), (found.upper, reach)):
            assert bounds is not None
            ends = (found.filled[:, columns] + shift).clip(ranges[LOW], ranges[HIGH])
            bounds[:, columns] = np.where(deduced[:, columns], ends, bounds[:, columns])
