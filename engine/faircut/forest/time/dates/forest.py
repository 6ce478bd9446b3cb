"""The layer that gives a forest the derived columns, and fills dates from their distances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from faircut.forest.contract import Arrays, Forest, Labels, Matrix, Prediction, Shape
from faircut.forest.simd.pinned import pin
from faircut.forest.stored import pack
from faircut.forest.time.dates.arrays import CYCLE_NAMES, PREFIX, Derived, extended, read
from faircut.forest.time.dates.kernels import bound_dates, derive, place_dates
from faircut.forest.time.layer import Layer
from faircut.options import Options


def restore(arrays: Arrays, shape: Shape, inner: Callable[[Shape], Forest]) -> Forest:
    derived = read(arrays, shape)
    if not derived.added:
        return inner(shape)
    return DateLayer(inner(extended(shape, derived)), derived, len(shape.levels))


def widened(derived: Derived, matrix: Matrix) -> Matrix:
    """A copy of the rows with the derived columns. Here and below, `derived` is pinned."""
    wide = np.empty((len(matrix), matrix.shape[1] + derived.added))
    derive(derived, matrix, wide)
    return wide


def narrowed(derived: Derived, given: Matrix, wide: Prediction) -> Prediction:
    """The prediction for the rows `given`, from that for their wide form, which it uses up."""
    filled = np.empty(given.shape)
    place_dates(derived, given, wide.filled, filled)
    lower = upper = draws = None
    if wide.lower is not None and wide.upper is not None:
        bound_dates(derived, given, filled, wide.lower, wide.upper)
        lower, upper = (ends[:, : given.shape[1]].copy() for ends in (wide.lower, wide.upper))
    if wide.draws is not None:
        draws = np.empty((len(wide.draws), *given.shape))
        runs = wide.draws.reshape(-1, wide.draws.shape[-1])
        place_dates(derived, given, runs, draws.reshape(-1, given.shape[1]))
    return Prediction(filled, lower, upper, wide.probabilities, draws)


class DateLayer(Layer):
    """Adds the derived columns for the inner forest, and takes them off its answers."""

    def __init__(self, inner: Forest, derived: Derived, columns: int) -> None:
        super().__init__(inner, pack(PREFIX, derived), columns)
        self._derived = pin(derived)

    def describe(self, labels: Labels) -> dict[str, Any]:
        found = self.inner.describe(_WideLabels(labels, self._derived, self.columns))
        names = [_derived_name(labels, self._derived, at) for at in range(self._derived.added)]
        return found | {"timing": found["timing"] | {"derived": names}}

    def fill(self, matrix: Matrix) -> None:
        wide = widened(self._derived, self.checked(matrix))
        self.inner.fill(wide)
        place_dates(self._derived, matrix, wide, matrix)

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        wide_row, fill_wide = self.inner.row_filler()
        derived, matrix, wide = self._derived, np.full((1, self.columns), np.nan), wide_row[None]
        before = derive.compiled(derived, matrix, wide)
        after = place_dates.compiled(derived, matrix, wide, matrix)

        def fill() -> None:
            before(derived, matrix, wide)
            fill_wide()
            after(derived, matrix, wide, matrix)

        return matrix[0], fill

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        given = self.checked(np.array(matrix, order="C"))
        wide = self.inner.predict(widened(self._derived, given), options, categories, first_row)
        return narrowed(self._derived, given, wide)


def _derived_name(labels: Labels, derived: Derived, at: int) -> str:
    if at < len(derived.distances):
        link = derived.distances[at]
        return f"time from {labels.name(int(link['start']))} to {labels.name(int(link['end']))}"
    cycle = derived.cycles[at - len(derived.distances)]
    return f"{CYCLE_NAMES[int(cycle['kind'])]} of {labels.name(int(cycle['date']))}"


class _WideLabels:
    """The user's words, and some for the derived columns."""

    def __init__(self, labels: Labels, derived: Derived, columns: int) -> None:
        self._labels, self._derived, self._columns = labels, derived, columns

    def name(self, column: int) -> str:
        if column < self._columns:
            return self._labels.name(column)
        return _derived_name(self._labels, self._derived, column - self._columns)

    def value(self, column: int, encoded: float) -> str | int | float | bool:
        return self._labels.value(column, encoded) if column < self._columns else encoded
