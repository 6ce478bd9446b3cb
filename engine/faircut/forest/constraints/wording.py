"""The constraints in words, for people to read: "paid ≤ billed", "total = price × quantity"."""
# ruff: noqa: RUF001, RUF002

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from faircut.forest.constraints.constraint import Constraint, Kind
from faircut.forest.contract import Labels, Shape

_MOST_NAMED = 12  # in one text; the entry's "columns" has them all
_TIME_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}

Entry = dict[str, Any]
Item = tuple[int, float]  # a column and one of its encoded values


@np.errstate(all="ignore")
def describe(constraints: Sequence[Constraint], shape: Shape, labels: Labels) -> Entry:
    """The keys of `Model.describe`, without an empty list. Like constraints share an entry."""
    listed: dict[Kind, list[Constraint]] = defaultdict(list)
    for constraint in constraints:
        if not constraint.implied:
            listed[constraint.kind].append(constraint)
    words = _Words(shape, labels)
    entries = [
        *map(words.sum, listed[Kind.SUM]),
        *map(words.product, listed[Kind.PRODUCT]),
        *map(words.logarithm, listed[Kind.LOG] + listed[Kind.LOG1P]),
        *map(words.group, listed[Kind.ONE_HOT] + listed[Kind.AT_MOST_ONE]),
        *map(words.order, listed[Kind.ORDER]),
        *words.lookups(listed[Kind.LOOKUP]),
        *words.implications(listed[Kind.IMPLICATION]),
        *map(words.values, listed[Kind.VALUES]),
        *map(words.grid, listed[Kind.GRID]),
        *words.approximations(listed[Kind.APPROXIMATION]),
    ]
    not_applicable = list(map(words.not_applicable, listed[Kind.NOT_APPLICABLE]))
    lists = {"constraints": entries, "not_applicable": not_applicable}
    return {key: found for key, found in lists.items() if found}


def _number(value: float) -> str:
    return f"{value:.10g}" if abs(value - np.round(value, 4)) < 1e-9 else f"{value:.6g}"


def _joined(texts: Iterable[str], conjunction: str = "and") -> str:
    *others, last = texts
    if len(others) >= _MOST_NAMED:
        others, last = others[: _MOST_NAMED - 2], f"{len(others) - _MOST_NAMED + 3} more"
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def _times(factor: float, text: str) -> str:
    """A positive multiple, written as a division if that is shorter."""
    if _number(factor) == "1":
        return text
    inverse = _number(np.divide(1.0, factor))
    divided = len(inverse) < len(_number(factor))
    return f"{text} ÷ {inverse}" if divided else f"{_number(factor)} × {text}"


def _left_side(equation: Constraint) -> int:
    """The one column that was rounded, since it was computed from the rest, or else the total."""
    rounded = np.flatnonzero(equation.roundings)
    plain = len(rounded) == 1 and (
        equation.kind == Kind.SUM or abs(equation.weights[rounded[0]]) == 1
    )
    return int(rounded[0]) if plain else 0


class _Words:
    """Each method writes the entries of one kind of constraint."""

    def __init__(self, shape: Shape, labels: Labels) -> None:
        self._scales, self._labels, self._name = shape.scales, labels, labels.name

    def _entry(self, kind: str, columns: Iterable[int], text: str) -> Entry:
        return {
            "kind": kind,
            "columns": list(map(self._name, dict.fromkeys(columns))),
            "text": text,
        }

    def _value(self, column: int, encoded: float) -> str:
        value = self._labels.value(column, encoded)
        if isinstance(value, bool):
            return str(value).lower()
        return _number(value) if isinstance(value, float) else str(value)

    def _is(self, item: Item) -> str:
        return f"{self._name(item[0])} is {self._value(*item)}"

    def _term(self, column: int) -> str:
        """A category of two levels counts as 1 where it holds the second."""
        coded = self._scales[column].dimension == "category"
        return f"({self._is((column, 1.0))})" if coded else self._name(column)

    def _in_time_unit(self, columns: Sequence[int], weights: Any) -> tuple[Any, str]:
        """Weights per unit of time rather than per second, and a note that names the unit."""
        timed = np.array([self._scales[c].dimension in ("moment", "duration") for c in columns])
        if not timed.any():
            return weights, ""
        ratio = np.inf if timed.all() else abs(weights[~timed][0] / weights[timed][0])
        unit = next((u for u, size in _TIME_UNITS.items() if size <= ratio * 1.001), "seconds")
        seconds = _TIME_UNITS[unit]
        return np.where(timed, weights * seconds, weights), f", in {unit}"

    def sum(self, equation: Constraint) -> Entry:
        columns, left = equation.columns, _left_side(equation)
        weights = np.array(equation.weights) / [self._scales[c].factor for c in columns]
        shifts = weights * [self._scales[column].offset for column in columns]
        constant = equation.constant + shifts.sum()
        constant *= abs(constant) > 1e-12 * np.abs(shifts).sum()
        weights, note = self._in_time_unit(columns, weights)
        parts = [
            (-weight / weights[left], self._term(column))
            for column, weight in zip(columns, weights, strict=True)
            if column != columns[left]
        ]
        signed = [(factor < 0, _times(abs(factor), name)) for factor, name in parts]
        if constant:
            signed.append((constant / weights[left] < 0, _number(abs(constant / weights[left]))))
        signed.sort(key=lambda term: term[0])
        right = "".join(f" {'−' if minus else '+'} {text}" for minus, text in signed)
        has_number = any(self._scales[column].dimension == "number" for column in columns)
        note = note if has_number or constant else ""
        text = f"{self._term(columns[left])} ={right.removeprefix(' +')}{note}"
        return self._entry("sum", [columns[left], *columns], text)

    def product(self, equation: Constraint) -> Entry:
        columns, left = equation.columns, _left_side(equation)
        powers = [-round(weight * equation.weights[left]) for weight in equation.weights]
        constant = equation.constant ** np.sign(equation.weights[left])
        factors = {
            at: self._name(column) + {2: "²", 3: "³"}.get(abs(powers[at]), "")
            for at, column in enumerate(columns)
            if at != left
        }
        above = " × ".join(text for at, text in factors.items() if powers[at] > 0)
        below = "".join(f" ÷ {text}" for at, text in factors.items() if powers[at] < 0)
        right = _times(abs(constant), above + below) if above else _number(abs(constant)) + below
        timed = any(self._scales[column].dimension == "duration" for column in columns)
        sign, note = "−" if constant < 0 else "", ", in seconds" if timed else ""
        text = f"{self._name(columns[left])} = {sign}{right}{note}"
        return self._entry("product", [columns[left], *columns], text)

    def logarithm(self, equation: Constraint) -> Entry:
        name, argument = map(self._name, equation.columns)
        base = _number(np.exp(-1 / equation.weights[1]))
        function = "ln" if equation.weights[1] == -1 else f"log{base}"
        text = f"{name} = {function}({'1 + ' * (equation.kind == Kind.LOG1P)}{argument})"
        if constant := equation.constant:
            text += f" {'−' if constant < 0 else '+'} {_number(abs(constant))}"
        return self._entry("logarithm", equation.columns, text)

    def group(self, group: Constraint) -> Entry:
        count = "exactly" if group.kind == Kind.ONE_HOT else "at most"
        value, *others = {self._value(column, 1.0) for column in group.columns}
        if others:
            text = (
                f"{count} one of these holds: {_joined(self._is((c, 1.0)) for c in group.columns)}"
            )
        else:
            text = f"{count} one of {_joined(map(self._name, group.columns))} is {value}"
        return self._entry("one_hot", group.columns, text)

    def order(self, order: Constraint) -> Entry:
        return self._entry("order", order.columns, " ≤ ".join(map(self._name, order.columns)))

    def lookups(self, lookups: list[Constraint]) -> Iterator[Entry]:
        pairs = {lookup.columns for lookup in lookups}
        gives: dict[int, list[int]] = defaultdict(list)
        alike: dict[int, list[int]] = {}
        for key, value in sorted(pairs):
            if (value, key) not in pairs:
                gives[key].append(value)
            elif value not in alike:
                alike.setdefault(key, [key]).append(value)
                alike[value] = alike[key]
        for columns in (same for column, same in alike.items() if same[0] == column):
            text = f"{_joined(map(self._name, columns))} determine each other"
            yield self._entry("lookup", columns, text)
        for key, values in gives.items():
            text = f"{self._name(key)} determines {_joined(map(self._name, values))}"
            yield self._entry("lookup", [key, *values], text)

    def implications(self, implications: list[Constraint]) -> Iterator[Entry]:
        """Values that always come together share an entry, as do those that imply the same."""
        gives: dict[Item, set[Item]] = defaultdict(set)
        for implication in implications:
            key_column, column = implication.columns
            for key, value in implication.entries.tolist():
                gives[key_column, key].add((column, value))
        leaders: dict[Item, Item] = {}
        for key in sorted(gives):
            if key not in leaders:
                same = [
                    i for i in sorted(gives[key]) if key in gives.get(i, ()) and i not in leaders
                ]
                leaders |= dict.fromkeys([key, *same], key)
                if same:
                    text = f"{self._is(key)} exactly when {_joined(map(self._is, same))}"
                    yield self._entry("implication", (item[0] for item in [key, *same]), text)
        merged: dict[Item, set[Item]] = defaultdict(set)
        for key, leader in leaders.items():
            merged[leader] |= {leaders.get(item, item) for item in gives[key]} - {leader}
        causes: dict[tuple[Item, ...], list[Item]] = defaultdict(list)
        for key, items in merged.items():
            for item in sorted(items):
                if any(item in merged.get(between, ()) for between in items):
                    items.remove(item)
            if items:
                causes[tuple(sorted(items))].append(key)
        for effects, keys in causes.items():
            text = f"if {self._any_of(keys)}, then {_joined(map(self._is, effects))}"
            yield self._entry("implication", (item[0] for item in [*keys, *effects]), text)

    def _any_of(self, items: list[Item]) -> str:
        if len({column for column, _ in items}) > 1:
            return _joined(map(self._is, items), "or")
        return f"{self._name(items[0][0])} is {_joined((self._value(*i) for i in items), 'or')}"

    def values(self, domain: Constraint) -> Entry:
        items = [(domain.columns[0], value) for value in domain.entries["key"].tolist()]
        text = self._any_of(items)
        if len(items) > _MOST_NAMED:
            span = f"from {self._value(*items[0])} to {self._value(*items[-1])}"
            text = f"{self._name(domain.columns[0])} is one of {len(items)} values {span}"
        return self._entry("values", domain.columns, text)

    def grid(self, grid: Constraint) -> Entry:
        scale = self._scales[grid.columns[0]]
        step, unit = grid.weights[0] * scale.factor, ""
        if scale.dimension in ("moment", "duration"):
            unit = next((u for u, size in _TIME_UNITS.items() if step % size == 0), "seconds")
            step, unit = step / _TIME_UNITS[unit], f" {unit}"
        text = f"{self._name(grid.columns[0])} goes in steps of {_number(step)}{unit}"
        return self._entry("grid", grid.columns, text)

    def not_applicable(self, finding: Constraint) -> Entry:
        (when, column), keys = finding.columns, finding.entries["key"].tolist()
        cause = self._any_of([(when, key) for key in keys])
        return {
            "column": self._name(column),
            "when": self._name(when),
            "values": [self._labels.value(when, key) for key in keys],
            "text": f"{self._name(column)} is never known when {cause}",
        }

    def approximations(self, approximations: list[Constraint]) -> Iterator[Entry]:
        if columns := sorted({approximation.columns[0] for approximation in approximations}):
            verb = "is" if len(columns) == 1 else "are each"
            text = (
                f"{_joined(map(self._name, columns))} {verb} nearly a weighted sum of other columns"
            )
            yield self._entry("approximation", columns, text)
