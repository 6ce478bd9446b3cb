"""The layer that fills later records. One within the training period passes through unchanged."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from faircut.forest.contract import Arrays, Forest, Labels, Matrix, Prediction, Shape
from faircut.forest.simd.pinned import pin
from faircut.forest.stored import pack
from faircut.forest.time.drift.arrays import PREFIX, Drift, read
from faircut.forest.time.drift.history import NO_HISTORY, History, carry_forward, read_history
from faircut.forest.time.drift.history import PREFIX as HISTORY_PREFIX
from faircut.forest.time.drift.kernels import (
    PLAN,
    Plans,
    move_back,
    move_forward,
    widen_draws,
    widen_intervals,
)
from faircut.forest.time.layer import Layer
from faircut.options import Options


def restore(arrays: Arrays, shape: Shape, inner: Callable[[Shape], Forest]) -> Forest:
    return DriftLayer(inner(shape), read(arrays, shape), shape.target, read_history(arrays, shape))


class DriftLayer(Layer):
    """Moves later records back to the end of training for the inner forest, and its fills on."""

    def __init__(
        self, inner: Forest, drift: Drift, target: int, history: History = NO_HISTORY
    ) -> None:
        self._has_history = len(history.links) > 0
        own = pack(PREFIX, drift) | (pack(HISTORY_PREFIX, history) if self._has_history else {})
        super().__init__(inner, own, len(drift.columns))
        self._drift, self._history = pin(drift), pin(history)
        self._complete_row = np.where(np.arange(self.columns) == target, np.nan, 0.0)

    def describe(self, labels: Labels) -> dict[str, Any]:
        columns, clock = self._drift.columns, self._drift.times[0]
        at = int(clock["column"])

        def names(chosen: Any) -> list[str]:
            return [labels.name(int(column)) for column in np.flatnonzero(chosen)]

        trending = (columns["slope"] != 0) | (columns["growth"] != 0)
        trending[self._drift.times["column"].astype(int)] = False
        timing = {
            "column": labels.name(at),
            "first": labels.value(at, float(clock["first"])),
            "last": labels.value(at, float(clock["last"])),
            "derived": [],
            "trending": names(trending),
            "timeless": names(columns["timeless"] > 0),
            "carried": {
                labels.name(int(link["column"])): labels.name(int(link["key"]))
                for link in self._history.links
            },
        }
        return self.inner.describe(labels) | {"timing": timing}

    def _passes(self, matrix: Matrix) -> tuple[Matrix, Matrix | None, Plans]:
        """The rows for the first pass, and for the second if any record needs it."""
        first, second = np.empty((2, *self.checked(matrix).shape))
        second[:] = self._complete_row
        plans = np.empty(len(matrix), PLAN)
        again = move_back.compiled(self._drift, matrix, first, second, plans)
        return first, second if again(self._drift, matrix, first, second, plans) else None, plans

    def fill(self, matrix: Matrix) -> None:
        first, second, plans = self._passes(matrix)
        self.inner.fill(first)
        if second is not None:
            self.inner.fill(second)
        move_forward(self._drift, matrix, first, first if second is None else second, plans, first)
        if self._has_history:
            carry_forward(self._drift, self._history, matrix, plans, first, first)
        matrix[:] = first

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        first, fill_first = self.inner.row_filler()
        second, fill_second = self.inner.row_filler()
        matrix = np.full((1, self.columns), np.nan)
        moved, plans = first[None], np.empty(1, PLAN)
        back = self._drift, matrix, moved, second[None], plans
        forward = *back, moved if self._has_history else matrix
        carried = self._drift, self._history, matrix, plans, moved, moved
        before, after = move_back.compiled(*back), move_forward.compiled(*forward)

        def fill() -> None:
            if before(*back):
                fill_second()
            fill_first()
            after(*forward)

        def fill_and_carry() -> None:
            fill()
            carry_forward(*carried)
            matrix[:] = moved

        return matrix[0], fill_and_carry if self._has_history else fill

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        drift, given = self._drift, np.array(matrix, order="C")
        first, second, plans = self._passes(given)
        found = other = self.inner.predict(first, options, categories, first_row)
        if second is not None:
            other = self.inner.predict(second, options, categories, first_row)
            twice = plans["twice"] > 0
            for column in categories:
                if drift.columns[column]["timeless"] > 0:
                    found.probabilities[column][twice] = other.probabilities[column][twice]

        def merge(ours: Matrix, theirs: Matrix | None) -> Matrix:
            assert theirs is not None
            rows = self.checked(ours.reshape(-1, self.columns))
            move_forward(drift, given, rows, self.checked(theirs.reshape(rows.shape)), plans, rows)
            return rows

        filled = merge(found.filled, other.filled)
        others: list[Matrix] = []
        if found.lower is not None and found.upper is not None:
            others += merge(found.lower, other.lower), merge(found.upper, other.upper)
            widen_intervals(drift, plans, filled, *others)
        if found.draws is not None:
            others.append(merge(found.draws, other.draws))
            widen_draws(drift, plans, filled, others[-1])
        for answers in (*others, filled) if self._has_history else ():
            carry_forward(drift, self._history, given, plans, filled, answers)
        return found
