"""The exact sums and lookups that a model of format 1 holds."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from faircut.forest.contract import Arrays, Matrix, Shape
from faircut.forest.factor.arrays import Doubles, Records, record
from faircut.forest.factor.filling.records import in_range
from faircut.forest.factor.model import FactorModel
from faircut.forest.simd.algebra import count_below
from faircut.forest.simd.jit import Direct, kernel, step
from faircut.forest.stored import Stored, are_indices, require, unpack

_SUM = 2**32 - 1  # in place of the column that is looked up
_RULE = record(np.uint32, "column", "source", "first_term", "stop_term")
_KEY, _AMOUNT = range(2)  # the columns of Rules.terms


class Rules(NamedTuple):
    links: Annotated[Records, Stored(_RULE, "rules")]
    terms: Annotated[Doubles, Stored(np.float64, "terms", 2, limit=1e300)]
    """A lookup's (key, value) by rising key; a sum's (0, constant) and then (column, factor)."""


def read_rules(arrays: Arrays, shape: Shape) -> tuple[Rules, Doubles]:
    """The checked rules, and for each number the deviation of a cell that a rule fills."""
    rules, columns = unpack(Rules, "rules.", arrays, {}), len(shape.levels)
    for column, source, first, stop in rules.links.tolist():
        require(column < columns and first < stop <= len(rules.terms), "a rule")
        terms, levels = rules.terms[first:stop], shape.levels[column]
        if source == _SUM:
            require(not levels and are_indices(terms[1:, _KEY], columns), "a rule")
        else:
            require(source < columns, "a rule")
            require(not levels or are_indices(terms[:, _AMOUNT], levels), "a rule")
    errors = Stored(np.float64, int((shape.levels == 0).sum()), limit=1e120)
    return rules, errors.read("rule errors", arrays.get("calibration.rule_errors"), {})


@step
def apply_rules(rules: Rules, row: Doubles) -> None:
    """Fill the gaps that follow exactly from known cells, or from cells so filled."""
    changed = True
    while changed:
        changed = False
        for rule in rules.links:
            if math.isnan(row[rule.column]):
                terms = rules.terms[rule.first_term : rule.stop_term]
                value = (
                    _sum(terms, row) if rule.source == _SUM else _look_up(terms, row[rule.source])
                )
                row[rule.column] = value
                changed |= not math.isnan(value)


@step
def _sum(terms: Doubles, row: Doubles) -> float:
    value: float = terms[0, _AMOUNT]
    for term in range(1, len(terms)):
        value += terms[term, _AMOUNT] * row[int(terms[term, _KEY])]
    return value


@step
def _look_up(terms: Doubles, key: float) -> float:
    at = min(count_below(terms[:, _KEY], key), len(terms) - 1)
    return terms[at, _AMOUNT] if terms[at, _KEY] == key else math.nan


@kernel
def _deduce(rules: Rules, matrix: Matrix, given: Matrix) -> None:
    """Copy the matrix to `given`, and then apply the rules to it."""
    for index in range(len(matrix)):
        for column in range(matrix.shape[1]):
            given[index, column] = matrix[index, column]
        apply_rules(rules, matrix[index])


@kernel
def _clamp(model: FactorModel, matrix: Matrix, given: Matrix) -> None:
    """Bring each number that was a gap in `given` within its training range."""
    for index in range(len(matrix)):
        for number, column in enumerate(model.encoding.number_columns):
            if math.isnan(given[index, column]):
                matrix[index, column] = in_range(model.encoding, number, matrix[index, column])


deduce_rows, clamp_rows = Direct(_deduce), Direct(_clamp)
