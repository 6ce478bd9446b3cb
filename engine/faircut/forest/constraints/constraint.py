"""What a constraint is, and how a model file holds those of a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Shape
from faircut.forest.stored import Stored, are_indices, pack, require, unpack

Doubles = NDArray[np.float64]
Records = NDArray[Any]

MAX_EXPONENT = 3
VAGUE = 0.1  # of a column's deviation: with more error from rounding, a solution is only a bound
LARGEST = 1e100  # the largest value that a forest takes
DOUBLE, SINGLE = 1e-14, 3e-7
"""The relative errors of a little arithmetic in floats of 64 and of 32 bits."""
_PREFIX = "constraints."
_LIMIT = 1e250


class Kind(IntEnum):
    """With x the encoded values of a constraint's columns, and w its weights."""

    SUM = 0
    """Σ w x = constant. The first column is the total, and has the weight 1."""
    PRODUCT = 1
    """Π value ^ w = constant, of the values that x stand for. The first column has the weight 1."""
    ONE_HOT = 2
    """Σ x = 1, over columns of two levels."""
    AT_MOST_ONE = 3
    """Σ x ≤ 1, over columns of two levels."""
    LOOKUP = 4
    """Where the first column holds an entry's key, the second holds that entry's value."""
    IMPLICATION = 5
    """A lookup that only a few of the first column's values take part in."""
    ORDER = 6
    """Σ w x ≤ constant: the first column's value is at most the second's."""
    APPROXIMATION = 7
    """Σ w x = constant within the tolerance. It fills the first column, and binds no other."""
    GRID = 8
    """x = constant + a whole multiple of w."""
    VALUES = 9
    """x is an entry's key. The entry's value is the share of the rows that hold it."""
    NOT_APPLICABLE = 10
    """Where the first column holds an entry's key, the second is never known."""
    LOG = 11
    """x₁ + w₂ ln x₂ = constant: the first column is a logarithm of the second."""
    LOG1P = 12
    """The same with 1 + x₂ in place of x₂."""


LOGS = (Kind.LOG, Kind.LOG1P)
EQUATIONS = (Kind.SUM, Kind.PRODUCT, *LOGS)

TERM = np.dtype([("column", "f8"), ("weight", "f8"), ("rounding", "f8")])
ENTRY = np.dtype([("key", "f8"), ("value", "f8")])
VARIABLE = np.dtype([("column", "f8"), ("floor", "f8"), ("mean", "f8"), ("deviation", "f8")])
_HEAD_FIELDS = "kind", "terms", "entries", "constant", "tolerance", "precision", "implied"
_HEAD = np.dtype([(name, "f8") for name in _HEAD_FIELDS])
NO_FLOOR = -LARGEST


def entries_of(keys: Doubles, values: Doubles | float) -> Records:
    """Entries from their keys, which must rise, and their values."""
    entries = np.empty(len(keys), ENTRY)
    entries["key"] = keys
    entries["value"] = values
    return entries


@dataclass(frozen=True, eq=False)
class Constraint:
    """One relation that the training rows keep. `Kind` says what each field means."""

    kind: Kind
    columns: tuple[int, ...]
    weights: tuple[float, ...] = ()
    constant: float = 0.0
    roundings: tuple[float, ...] = ()
    """For each column of an equation, how far rounding may have moved its encoded value."""
    tolerance: float = 0.0
    """How far a sum may be off for other reasons than the rounding of its own columns."""
    precision: float = 0.0
    """The relative error of an equation's values, as floats of 32 or 64 bits."""
    entries: Records = field(default_factory=lambda: np.empty(0, ENTRY))
    implied: bool = False
    """Whether it follows from others. It is then obeyed, but not listed."""

    def terms(self) -> Records:
        """Each column with its weight and its rounding, as records."""
        terms = np.zeros(len(self.columns), TERM)
        terms["column"] = self.columns
        terms["weight"] = self.weights or 1.0
        terms["rounding"] = self.roundings or 0.0
        return terms


class Findings(NamedTuple):
    """All that training found."""

    constraints: Sequence[Constraint]
    variables: Records
    """The columns that constraints bind, in the order in which their gaps are settled. A floor is
    the encoded 0 of a column that is never negative. The mean and deviation are encoded too."""


class _File(NamedTuple):
    heads: Annotated[Records, Stored(_HEAD, "constraints", limit=_LIMIT)]
    terms: Annotated[Records, Stored(TERM, "terms", limit=_LIMIT)]
    entries: Annotated[Records, Stored(ENTRY, "entries", limit=LARGEST)]
    variables: Annotated[Records, Stored(VARIABLE, "variables", limit=LARGEST)]


def to_arrays(findings: Findings) -> Arrays:
    """The findings under their names in a model file."""
    found = findings.constraints
    heads = [
        (c.kind, len(c.columns), len(c.entries), c.constant, c.tolerance, c.precision, c.implied)
        for c in found
    ]
    terms = np.concatenate([constraint.terms() for constraint in found])
    entries = np.concatenate([constraint.entries for constraint in found])
    return pack(_PREFIX, _File(np.array(heads, _HEAD), terms, entries, findings.variables))


def from_arrays(arrays: Arrays, shape: Shape) -> Findings:
    """Read a file's constraints, and refuse any that could lead a kernel astray."""
    file = unpack(_File, _PREFIX, arrays, {})
    require(len(file.heads) and are_indices(file.heads["kind"], len(Kind)), "a constraint's kind")
    for columns in (file.terms["column"], file.variables["column"]):
        usable = are_indices(columns, len(shape.levels)) and shape.target not in columns
        require(usable, "a constraint's columns")
    constraints = [
        Constraint(
            Kind(int(head["kind"])),
            tuple(terms["column"].astype(int).tolist()),
            tuple(terms["weight"].tolist()),
            float(head["constant"]),
            tuple(terms["rounding"].tolist()),
            float(head["tolerance"]),
            float(head["precision"]),
            entries,
            bool(head["implied"]),
        )
        for head, terms, entries in zip(
            file.heads,
            _split(file.terms, file.heads["terms"]),
            _split(file.entries, file.heads["entries"]),
            strict=True,
        )
    ]
    require(all(_is_sound(constraint, shape) for constraint in constraints), "a constraint")
    variables = file.variables
    require(sorted(variables["column"]) == bound_columns(constraints), "the constrained columns")
    require((variables["deviation"] > 0).all(), "a constrained column's deviation")
    return Findings(constraints, variables)


def bound_columns(constraints: Sequence[Constraint]) -> list[int]:
    """The columns whose fills some constraint may change, in rising order."""
    binding = (c for c in constraints if c.kind != Kind.NOT_APPLICABLE)
    return sorted({column for constraint in binding for column in constraint.columns})


def _split(records: Records, counts: Doubles) -> list[Records]:
    fits = are_indices(counts, len(records) + 1) and counts.sum() == len(records)
    require(fits, "a constraint's length")
    return np.split(records, np.cumsum(counts[:-1]).astype(int))


def _is_sound(constraint: Constraint, shape: Shape) -> bool:
    """Whether a constraint has the columns, weights and entries that its kind needs."""
    kind, entries = constraint.kind, constraint.entries
    levels = shape.levels[list(constraint.columns)]
    weights = np.array(constraint.weights)
    if len(set(constraint.columns)) != len(levels) or not weights.all():
        return False
    if min((constraint.tolerance, *constraint.roundings)) < 0 or not 0 <= constraint.precision < 1:
        return False
    if kind in (Kind.LOOKUP, Kind.IMPLICATION, Kind.NOT_APPLICABLE, Kind.VALUES):
        held = [entries["key"]] if kind == Kind.VALUES else [entries["key"], entries["value"]]
        return (
            len(levels) == len(held)
            and len(entries) > 0
            and bool((np.diff(entries["key"]) > 0).all())
            and all(not n or are_indices(codes, n) for n, codes in zip(levels, held, strict=True))
        )
    if kind == Kind.GRID:
        return bool(levels.tolist() == [0] and weights[0] > 0)
    if kind in (Kind.ORDER, *LOGS):
        return bool(levels.tolist() == [0, 0])
    if kind in (Kind.ONE_HOT, Kind.AT_MOST_ONE):
        return len(levels) > 1 and bool((levels == 2).all() and (weights == 1).all())
    if kind == Kind.PRODUCT:
        sized = 1e-100 < abs(constraint.constant) < 1e100
        if not (sized and are_indices(np.abs(weights), MAX_EXPONENT + 1)):
            return False
    return len(levels) > 1 and bool((levels <= 2).all())
