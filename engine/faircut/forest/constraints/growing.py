"""Training the stage: search, grow the inner forest, and repair its held-out answers too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from faircut.forest.constraints.constraint import Findings, Kind
from faircut.forest.constraints.forest import ConstrainedForest, Solver, inner_shape
from faircut.forest.constraints.search import find_constraints, time_columns, with_all_keys
from faircut.forest.contract import Grower, Grown, HeldOut, Matrix, Prediction, Training


def grow(training: Training, inner: Grower) -> Grown:
    """The inner forest learns to fill only the gaps that deduction leaves to it."""
    findings, shape = find_constraints(training), training.shape
    if not findings.constraints:
        return inner(training)
    solver = Solver(findings, shape)

    def prepare(matrix: Matrix) -> None:
        training.prepare(matrix)
        solver.deduce(matrix)

    within = replace(training, shape=inner_shape(findings, shape))
    if len(solver.shared.rules):
        within = replace(within, matrix=_deduced(training.matrix, solver), prepare=prepare)
    grown = inner(within)
    later = grown.later
    if later:
        earlier_solver = Solver(_known_before(later, findings, training), shape)
        later = _repaired(later, earlier_solver, training.matrix)
    return replace(
        grown,
        forest=ConstrainedForest(with_all_keys(findings, training), shape, grown.forest),
        held_out=_repaired(grown.held_out, solver, training.matrix),
        later=later,
    )


def _deduced(matrix: Matrix, solver: Solver) -> Matrix:
    """The matrix with the gaps filled that follow exactly. A complete one is not copied."""
    if not any(np.isnan(matrix[:, column]).any() for column in solver.shared.variables["column"]):
        return matrix
    deduced = np.array(matrix, order="C")
    solver.deduce(deduced)
    return deduced


def _known_before(later: HeldOut, findings: Findings, training: Training) -> Findings:
    """The findings without the keys that first came up in the later rows, such as their dates.

    A live record's keys are as new to the model, so looking those up would flatter the report.
    """
    times = training.matrix[:, sorted(time_columns(training.shape))]
    earlier = (times < np.fmin.reduce(times[later.rows])).any(axis=1)
    kept = []
    for constraint in findings.constraints:
        if constraint.kind not in (Kind.LOOKUP, Kind.IMPLICATION):
            kept.append(constraint)
            continue
        keys = training.matrix[earlier, constraint.columns[0]]
        if len(entries := constraint.entries[np.isin(constraint.entries["key"], keys)]):
            kept.append(replace(constraint, entries=entries))
    return findings._replace(constraints=kept)


def _repaired(held_out: HeldOut | None, solver: Solver, matrix: Matrix) -> HeldOut | None:
    """The answers as the model would give them, scored only on cells that the table itself had."""
    if held_out is None or held_out.given is None or held_out.rows is None:
        return held_out
    unknown = np.isnan(matrix[held_out.rows])
    given = np.ascontiguousarray(np.where(unknown, np.nan, held_out.given))
    deduced = given.copy()
    solver.deduce(deduced, to_repair=True)
    filled = np.ascontiguousarray(np.where(np.isnan(deduced), held_out.filled, deduced))
    lower, upper = (np.array(ends, order="C") for ends in held_out.bounds or (filled, filled))
    solver.repair(Prediction(filled, lower, upper, {}, None))
    truth = np.where(unknown, np.nan, held_out.truth)
    bounds = held_out.bounds and (lower, upper)
    return replace(held_out, truth=truth, filled=filled, bounds=bounds, given=given)
