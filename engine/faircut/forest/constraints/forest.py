"""The stage itself: a forest whose answers obey the constraints."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from faircut.forest.constraints.constraint import Findings, Kind, to_arrays
from faircut.forest.constraints.network import Network, build_network
from faircut.forest.constraints.propagation import deduce_rows
from faircut.forest.constraints.randomness import BY_CELLS, FILLS
from faircut.forest.constraints.repair import bound_rows, repair_rows
from faircut.forest.constraints.wording import describe
from faircut.forest.contract import (
    Arrays,
    Forest,
    Labels,
    Matrix,
    NotApplicable,
    Prediction,
    Shape,
)
from faircut.forest.simd.jit import Direct
from faircut.options import Options

_GROUPS = (Kind.ONE_HOT, Kind.AT_MOST_ONE)
_LOOKUPS = (Kind.LOOKUP, Kind.IMPLICATION)


def inner_shape(findings: Findings, shape: Shape) -> Shape:
    """The inner forest fills one-hot members with probabilities, of which the highest wins."""
    members = {column for c in findings.constraints if c.kind in _GROUPS for column in c.columns}
    return replace(shape, soft=tuple(sorted(members)))


class Solver:
    """Calls the kernels, from any number of threads."""

    def __init__(self, findings: Findings, shape: Shape) -> None:
        self.shared = build_network(findings, shape)
        self._needs = True if len(self.shared.rules) else None, self.shared.equations
        self._deduce = Direct(deduce_rows)  # type: ignore[arg-type]
        self._repair, self._bound = Direct(repair_rows), Direct(bound_rows)
        self._width = (len(shape.levels),)
        self._local = threading.local()

    def _network(self, rows: int) -> Network:
        """The calling thread's, with room for the gaps of at least so many rows."""
        local = self._local
        if getattr(local, "rows", 0) < rows:
            local.network, local.rows = self.shared.for_thread(rows), rows
        network: Network = local.network
        return network

    def deduce(self, matrix: Matrix, to_repair: bool = False) -> bool:
        """Fill the gaps that follow exactly, and say whether any constrained gap is left.

        With `to_repair`, this thread may next call `repair` with an answer for these rows.
        """
        # Kernels check nothing, and are called here without numba's own look at types.
        fits = matrix.dtype == np.float64 and matrix.shape[1:] == self._width
        if not (fits and matrix.flags.carray):
            raise TypeError("A forest takes a writable C-ordered float64 matrix of its own width.")
        arguments = self._network(len(matrix) * to_repair or 1), matrix, *self._needs
        return bool(self._deduce.compiled(*arguments)(*arguments))

    def repair(self, answer: Prediction, seed: int = 0, first_row: int = 0) -> None:
        """Change in place what a forest answered for the rows that this thread last deduced."""
        network = self._local.network
        self._repair(network, answer.filled[None], 0, FILLS, *self._needs)
        if answer.draws is not None:
            self._repair(network, answer.draws, seed, first_row, *self._needs)
        if answer.lower is not None:
            self._bound(network, answer.filled, answer.lower, answer.upper)

    def for_row(self, row: Matrix) -> tuple[Callable[[], object], Callable[[], None]]:
        """Calls that deduce and repair this one row in place, at the least cost."""
        network = self.shared.for_thread(1)
        before = network, row[None], *self._needs
        after = network, row[None, None], 0, FILLS, *self._needs
        deduce, repair = self._deduce.compiled(*before), self._repair.compiled(*after)
        return partial(deduce, *before), partial(repair, *after)


class ConstrainedForest:
    """Deduces gaps before the inner forest sees a row, and repairs what that forest answers."""

    def __init__(self, findings: Findings, shape: Shape, inner: Forest) -> None:
        self._findings, self._shape, self._inner = findings, shape, inner
        self._solver = Solver(findings, shape)
        self._binds = len(findings.variables) > 0
        self.piece_rows = inner.piece_rows
        self.not_applicable = [
            NotApplicable(c.columns[1], c.columns[0], tuple(c.entries["key"].tolist()))
            for c in findings.constraints
            if c.kind == Kind.NOT_APPLICABLE
        ]
        self._groups = [c for c in findings.constraints if c.kind in _GROUPS]
        self._lookups = [
            c for c in findings.constraints if c.kind in _LOOKUPS and shape.levels[c.columns[0]] > 2
        ]

    @property
    def arrays(self) -> Arrays:
        return {**self._inner.arrays, **to_arrays(self._findings)}

    def describe(self, labels: Labels) -> dict[str, Any]:
        own = describe(self._findings.constraints, self._shape, labels)
        return self._inner.describe(labels) | own

    def fill(self, matrix: Matrix) -> None:
        gaps_left = self._binds and self._solver.deduce(matrix, to_repair=True)
        self._inner.fill(matrix)
        if gaps_left:
            self._solver.repair(Prediction(matrix, None, None, {}, None))

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        row, fill_inner = self._inner.row_filler()
        if not self._binds:
            return row, fill_inner
        deduce, repair = self._solver.for_row(row)

        def fill() -> None:
            gaps_left = deduce()
            fill_inner()
            if gaps_left:
                repair()

        return row, fill

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        if not self._binds:
            return self._inner.predict(matrix, options, categories, first_row)
        deduced = np.array(matrix, np.float64, order="C")
        gaps_left = self._solver.deduce(deduced, to_repair=True)
        answer = self._inner.predict(deduced, options, categories, first_row)
        if gaps_left and answer.probabilities:
            self._exclude_levels(deduced, answer)
            self._share_out_groups(deduced, answer)
        if gaps_left or answer.lower is not None:
            position = BY_CELLS if options.balanced else int(first_row)
            self._solver.repair(answer, int(options.seed), position)
        return answer

    def _exclude_levels(self, deduced: Matrix, answer: Prediction) -> None:
        """Take all probability from the levels of a key that a known value rules out."""
        for lookup in self._lookups:
            key, value = lookup.columns
            if (chances := answer.probabilities.get(key)) is None:
                continue
            rows = np.flatnonzero(np.isnan(deduced[:, key]) & ~np.isnan(deduced[:, value]))
            if len(rows):
                distances = np.abs(deduced[rows, value, None] - lookup.entries["value"])
                kept = chances[rows] + 1e-300
                near = self._shape.scales[value].grain / 4
                kept[:, lookup.entries["key"].astype(int)] *= distances <= near
                totals = kept.sum(axis=1, keepdims=True)
                chances[rows] = np.divide(kept, totals, out=chances[rows], where=totals > 0)

    def _share_out_groups(self, deduced: Matrix, answer: Prediction) -> None:
        """Scale the probabilities of a one-hot group's gaps to a sum of 1, or of at most 1."""
        for group in self._groups:
            members = list(group.columns)
            gaps = np.isnan(deduced[:, members])
            if not gaps.any():
                continue
            shares = np.where(gaps, answer.filled[:, members] + 1e-300, 0.0)
            least = 1e-300 if group.kind == Kind.ONE_HOT else 1.0
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), least)
            for member, share, gap in zip(members, shares.T, gaps.T, strict=True):
                if (chances := answer.probabilities.get(member)) is not None:
                    np.copyto(chances[:, 0], 1 - share, where=gap)
                    np.copyto(chances[:, 1], share, where=gap)
