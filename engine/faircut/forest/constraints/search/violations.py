"""Which rows break a constraint, once rounding and the error of floats are allowed for."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import DOUBLE, LOGS, Constraint, Doubles, Kind
from faircut.forest.contract import Scale, Shape

Flags = NDArray[np.bool_]

_FAR_OFF = 3  # tolerances, from which a row breaks an approximation


def zero_of(scale: Scale) -> float:
    """The encoded value that stands for 0."""
    return -scale.offset / scale.factor


def violations(constraint: Constraint, cells: Doubles, shape: Shape) -> tuple[Flags, Flags]:
    """The rows that put a constraint to the test, and those that break it.

    `cells` is [column, row], of the constraint's own columns.
    """
    kind, entries = constraint.kind, constraint.entries
    complete = np.asarray(~np.isnan(cells).any(axis=0))
    if kind in (Kind.ONE_HOT, Kind.AT_MOST_ONE):
        ones = (cells == 1).sum(axis=0)
        empty = complete & (ones == 0) & (kind == Kind.ONE_HOT)
        return (~np.isnan(cells)).sum(axis=0) > 1, (ones > 1) | empty
    if kind == Kind.GRID:
        steps = (cells[0] - constraint.constant) / constraint.weights[0]
        grains = np.abs(steps - np.rint(steps)) * constraint.weights[0]
        return complete, grains > shape.scales[constraint.columns[0]].grain / 2
    if len(entries):
        entry = entries[np.searchsorted(entries["key"], cells[0]).clip(max=len(entries) - 1)]
        matched = entry["key"] == cells[0]
        if kind == Kind.VALUES:
            return complete, complete & ~matched
        if kind == Kind.NOT_APPLICABLE:
            return matched, matched & complete
        return matched & complete, matched & complete & (entry["value"] != cells[1])
    with np.errstate(all="ignore"):
        if kind == Kind.PRODUCT:
            error, allowed = _product_error(constraint, cells, shape)
        elif kind in LOGS:
            error, allowed = _log_error(constraint, cells)
        else:
            error, allowed = _linear_error(constraint, cells)
        # Zeros keep too many relations to be evidence for any.
        telling = slice(1 if kind == Kind.ORDER else None)
        zeros = np.array([[zero_of(shape.scales[column])] for column in constraint.columns])
        applies = complete & np.isfinite(error) & (cells[telling] != zeros[telling]).any(axis=0)
        return applies, applies & ((error if kind == Kind.ORDER else np.abs(error)) > allowed)


def _linear_error(constraint: Constraint, cells: Doubles) -> tuple[Doubles, Doubles]:
    terms = constraint.terms()
    parts = terms["weight"][:, None] * cells
    allowed = np.abs(terms["weight"]) @ terms["rounding"] + _FAR_OFF * constraint.tolerance
    allowed += max(constraint.precision, DOUBLE) * (
        np.abs(parts).sum(axis=0) + abs(constraint.constant)
    )
    return parts.sum(axis=0) - constraint.constant, allowed


def _log_error(constraint: Constraint, cells: Doubles) -> tuple[Doubles, Doubles]:
    """A value that has no logarithm gives no error, and so is left out."""
    logarithm, argument = constraint.terms()
    values = cells[1] + (constraint.kind == Kind.LOG1P)
    allowed = abs(argument["weight"]) * (argument["rounding"] / values + constraint.precision)
    allowed += logarithm["rounding"] + constraint.precision * np.abs(cells[0])
    return cells[0] + argument["weight"] * np.log(values) - constraint.constant, allowed


def _product_error(constraint: Constraint, cells: Doubles, shape: Shape) -> tuple[Doubles, Doubles]:
    terms = constraint.terms()
    scales = [shape.scales[column] for column in constraint.columns]
    product = np.full(cells.shape[1], constraint.constant)
    largest = np.abs(product)
    for term, scale, encoded in zip(terms[1:], scales[1:], cells[1:], strict=True):
        values, exponent = scale.offset + scale.factor * encoded, -int(term["weight"])
        moved = np.abs(values) + np.sign(exponent) * scale.factor * term["rounding"]
        product *= values**exponent
        largest *= np.maximum(moved, 0.0) ** exponent
    allowed = scales[0].factor * terms["rounding"][0] + largest * (
        1 + len(terms) * constraint.precision
    )
    return scales[0].offset + scales[0].factor * cells[0] - product, allowed - np.abs(product)
