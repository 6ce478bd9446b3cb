"""The constraints as kernels read them: a network of variables and the rules that join them.

A *variable* is a column that some constraint binds. Its *cell* holds what is known of it in the row
at hand. A network is derived from checked findings on loading, so its indices need no checks.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import (
    DOUBLE,
    ENTRY,
    NO_FLOOR,
    Constraint,
    Findings,
    Kind,
    Records,
)
from faircut.forest.contract import Shape
from faircut.forest.simd.pinned import pin

WORD_BITS = 64

Equations = Literal[True] | None
"""Whether a network has equations or one-hot groups. Most have neither, and pass None to the
kernels, from which numba then leaves those branches out. They compile a quarter sooner."""


def _record(integers: str, floats: str, unsigned: str = "") -> np.dtype[np.void]:
    """An unsigned index spares a kernel the test for one that counts from the end."""
    names_of = {"f8": floats, "i8": integers, "u8": unsigned}
    return np.dtype([(name, kind) for kind, names in names_of.items() for name in names.split()])


# A variable takes the keys of its entries, or else `origin` plus multiples of a `step` above 0.
_VARIABLE = _record(
    integers="levels first_link stop_link first_entry stop_entry",
    floats="grain origin step floor ceiling offset factor mean deviation",
    unsigned="column",
)
_RULE = _record(
    integers="kind is_partial first_term stop_term first_entry stop_entry",
    floats="constant tolerance precision",
)
_TERM = _record(integers="variable", floats="weight rounding")
# An open cell is a gap that is not yet settled: its value is a proposal, and it must end between
# low and high. For any other, those say how exactly its value is known. `guess` is the forest's
# fill, which for a one-hot member is a probability.
_CELL = _record(integers="open", floats="value low high guess")
# The cell of a gap, as deduction left it.
_GAP = _record(integers="row variable open", floats="low high guess")


class Network(NamedTuple):
    """The fields from `cells` on are written to, so each thread needs its own of those."""

    variables: Records
    rules: Records
    """The most exact come first, and are applied first."""
    terms: Records
    entries: Records
    links: NDArray[np.int64]
    """For each variable in turn, the rules that it takes part in."""
    wakes: NDArray[np.uint64]
    """The same as [variable, word], with a bit for each rule as in `agenda`."""
    cells: Records
    """One for each variable."""
    members: NDArray[np.int64]
    """Room to list the open cells of one rule."""
    agenda: NDArray[np.uint64]
    """A bit for each rule, set while the rule is waiting to be applied."""
    gaps: Records
    """The variables' gaps in the rows that were last deduced, row by row."""
    gap_count: NDArray[np.int64]
    """One number: how many of `gaps` are in use."""

    @property
    def equations(self) -> Equations:
        return None if np.isin(self.rules["kind"], (Kind.LOOKUP, Kind.ORDER)).all() else True

    def for_thread(self, rows: int) -> Network:
        """A copy in the form that kernels take, with room for the gaps of so many rows."""
        own = self._replace(
            cells=self.cells.copy(),
            members=self.members.copy(),
            agenda=self.agenda.copy(),
            gaps=np.empty(rows * len(self.variables), _GAP),
            gap_count=self.gap_count.copy(),
        )
        return pin(own)


def build_network(findings: Findings, shape: Shape) -> Network:
    """Number the variables and the rules, and link each variable to its rules."""
    variables = _variables(findings.variables, shape)
    positions = {column: at for at, column in enumerate(variables["column"].tolist())}
    unlinked = (Kind.GRID, Kind.VALUES, Kind.NOT_APPLICABLE)
    rules = np.zeros(sum(c.kind not in unlinked for c in findings.constraints), _RULE)
    terms: list[tuple[float, float, int]] = []
    entries = [np.empty(0, ENTRY)]
    links: list[list[int]] = [[] for _ in variables]
    wakes = np.zeros((len(variables), -(-len(rules) // WORD_BITS)), np.uint64)
    entry_count = rule_count = 0
    for constraint in sorted(findings.constraints, key=_precedence):
        if constraint.kind == Kind.NOT_APPLICABLE:
            continue
        members = [positions[column] for column in constraint.columns]
        holder = variables[members[0]] if constraint.kind in unlinked else rules[rule_count]
        if constraint.kind == Kind.GRID:
            holder["origin"], holder["step"] = constraint.constant, constraint.weights[0]
            continue
        entries.append(constraint.entries)
        holder["first_entry"] = entry_count
        entry_count += len(constraint.entries)
        holder["stop_entry"] = entry_count
        if constraint.kind == Kind.VALUES:
            continue
        holder["is_partial"] = constraint.kind == Kind.IMPLICATION
        holder["kind"] = Kind.LOOKUP if holder["is_partial"] else constraint.kind
        holder["constant"], holder["tolerance"] = constraint.constant, constraint.tolerance
        holder["precision"] = constraint.precision
        holder["first_term"], holder["stop_term"] = len(terms), len(terms) + len(members)
        for member, term in zip(members, constraint.terms(), strict=True):
            terms.append((term["weight"], term["rounding"], member))
            links[member].append(rule_count)
        wakes[members, rule_count // WORD_BITS] |= np.uint64(1 << rule_count % WORD_BITS)
        rule_count += 1
    counts = np.array([len(own) for own in links], int)
    variables["stop_link"] = np.cumsum(counts)
    variables["first_link"] = np.cumsum(counts) - counts
    return Network(
        variables,
        rules,
        np.array(terms, _TERM),
        np.concatenate(entries),
        np.array([rule for own in links for rule in own], np.int64),
        wakes,
        np.zeros(len(variables), _CELL),
        np.zeros(len(terms), np.int64),
        np.zeros(wakes.shape[1], np.uint64),
        np.empty(0, _GAP),
        np.zeros(1, np.int64),
    )


def _precedence(constraint: Constraint) -> tuple[bool, bool, Kind, bool]:
    """If two rules give a cell, the one without rounding must: the other forgives its answer."""
    kind = constraint.kind
    inexact = any((constraint.tolerance, constraint.precision > DOUBLE, *constraint.roundings))
    return kind == Kind.APPROXIMATION, inexact, kind, constraint.implied


def _variables(stored: Records, shape: Shape) -> Records:
    variables = np.zeros(len(stored), _VARIABLE)
    for name in ("column", "mean", "deviation"):
        variables[name] = stored[name]
    scales = [shape.scales[column] for column in variables["column"]]
    levels = variables["levels"] = shape.levels[variables["column"]]
    variables["offset"] = [scale.offset for scale in scales]
    variables["factor"] = [scale.factor for scale in scales]
    variables["grain"] = variables["step"] = np.where(levels, 1, [scale.grain for scale in scales])
    floors = np.where(stored["floor"] > NO_FLOOR, stored["floor"], -np.inf)
    variables["floor"] = np.where(levels, 0, floors)
    variables["ceiling"] = np.where(levels, levels - 1, np.inf)
    return variables
