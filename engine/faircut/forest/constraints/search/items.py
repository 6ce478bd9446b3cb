"""Findings from counting rows: values that imply another, and cells that do not apply.

An *item* is one frequent value of one column. The rows that hold it are a set of bits, so the rows
that two items share are counted 64 at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.constraints.constraint import Constraint, Kind, entries_of
from faircut.forest.constraints.search.evidence import (
    Evidence,
    exact_surprise,
    surprise,
    surprise_needed,
    tolerated,
)
from faircut.forest.constraints.search.violations import Flags, zero_of

Bits = NDArray[np.uint64]

_MOST_ITEMS = 2048
_LEAST_ROWS = 8
_SPIKE_SHARE, _SPIKES_PER_COLUMN = 0.05, 3  # which values of a number are items
_KEYS_PER_COLUMN = 8
# How many times as often as the real rows, plus one, shuffled rows must break a finding. A strong
# tendency is easily taken for an implication, so that needs the second, unless it is the main
# reason for its value, as not smoking is for spending 0 on tobacco.
_CONTRAST, _HIGH_CONTRAST = 12, 100
# The share of a column's gaps that a cause must explain. Among many levels, such as names, some
# always lack a column for reasons of their own.
_EXPLAINED, _EXPLAINED_BY_MANY, _MANY_LEVELS = 0.1, 0.9, 30


class Item(NamedTuple):
    column: int
    value: float
    is_key: bool
    """Whether it may imply something: it is a level, a 0, or a frequent lowest or highest value."""


class _Entry(NamedTuple):
    key: float
    value: float
    surprise: float
    is_sharp: bool
    """Whether shuffled rows break it `_HIGH_CONTRAST` times as often as the real ones."""


def to_bits(flags: Flags) -> Bits:
    """Pack one flag a row into 64-bit words."""
    padded = np.zeros(-(-len(flags) // 64) * 64, bool)
    padded[: len(flags)] = flags
    return np.packbits(padded).view(np.uint64)


def count_bits(bits: Bits) -> Any:
    """Count the rows of each set of bits."""
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.int64)


def _implication(pair: tuple[int, int], entries: list[_Entry]) -> Constraint:
    keys, values = np.transpose([(entry.key, entry.value) for entry in entries])
    return Constraint(Kind.IMPLICATION, pair, entries=entries_of(keys, values))


class Items:
    """The frequent items of a table, and the searches that count their rows."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        counted = [pair for column in evidence.columns() for pair in self._of_column(column)]
        counted.sort(key=lambda pair: -pair[0])
        self._items = sorted(item for _, item in counted[:_MOST_ITEMS])
        self._known = np.array([to_bits(known) for known in evidence.known])
        holders = [to_bits(evidence.cells[item.column] == item.value) for item in self._items]
        self._bits = np.array(holders, np.uint64).reshape(len(holders), self._known.shape[1])
        self._holders = {item[:2]: bits for item, bits in zip(self._items, holders, strict=True)}

    def _of_column(self, column: int) -> Iterator[tuple[int, Item]]:
        values, counts = self._evidence.distinct(column)
        scale, coded = self._evidence.shape.scales[column], self._evidence.shape.levels[column] > 0
        zero = values == zero_of(scale)
        frequent = np.argsort(-counts, kind="stable")
        if not coded:
            spikes = frequent[:_SPIKES_PER_COLUMN]
            frequent = np.union1d(
                spikes[counts[spikes] >= _SPIKE_SHARE * counts.sum()], np.flatnonzero(zero)
            )
        for at in frequent[counts[frequent] >= _LEAST_ROWS].tolist():
            top = counts[at] == counts[frequent].max()
            is_key = coded or zero[at] or (top and at in (0, len(values) - 1))
            yield counts[at], Item(column, values[at], bool(is_key))

    def _keys(self) -> Iterator[tuple[Item, Bits]]:
        return (pair for pair in zip(self._items, self._bits, strict=True) if pair[0].is_key)

    def _is_significant(self, key: Item, column: int, weight: float, needed: float) -> bool:
        """Whether a surprise is still enough when rows that repeat their cluster count once."""
        rows = self._evidence.cells[key.column] == key.value
        return weight * self._evidence.distinct_share((key.column, column), rows) > needed

    def implications(self, settled: set[tuple[int, int]]) -> list[Constraint]:
        """Values of one column that each imply a value of another, but for the settled pairs."""
        found = self._entries(settled)
        implications, room = [], np.full(len(self._known), _KEYS_PER_COLUMN)
        for pair in sorted(found, key=lambda pair: -sum(entry.surprise for entry in found[pair])):
            kept = [
                entry
                for entry in (found[pair] if room[pair[1]] else ())
                if entry.is_sharp or self._is_main_reason(pair, found[pair], entry.value)
                if self._evidence.is_confirmed(_implication(pair, [entry]))
            ]
            if kept:
                room[pair[1]] -= 1
                implications.append(_implication(pair, kept))
        return implications

    def _entries(self, settled: set[tuple[int, int]]) -> dict[tuple[int, int], list[_Entry]]:
        columns = np.array([item.column for item in self._items], int)
        needed = surprise_needed(len(self._items) ** 2)
        found = defaultdict(list)
        for key_column, keys in groupby(self._keys(), lambda pair: pair[0].column):
            beside = self._known[key_column]
            both_known = count_bits(self._known & beside)[columns]
            others = 1 - count_bits(self._bits & beside) / np.maximum(both_known, 1)
            for key, bits in keys:
                rows = count_bits(self._known & bits)[columns]
                breaks, expected = rows - count_bits(self._bits & bits), rows * others
                holds = (breaks <= tolerated(rows)) & (columns != key_column)
                for at in np.flatnonzero(holds & ((breaks + 1) * _CONTRAST <= expected)).tolist():
                    item, weight = self._items[at], surprise(rows[at], breaks[at], expected[at])
                    pair, contrast = (key_column, item.column), expected[at] / (breaks[at] + 1)
                    if pair not in settled and self._is_significant(
                        key, item.column, weight, needed
                    ):
                        entry = _Entry(key.value, item.value, weight, contrast >= _HIGH_CONTRAST)
                        found[pair].append(entry)
        return found

    def _is_main_reason(self, pair: tuple[int, int], entries: list[_Entry], value: float) -> bool:
        """Whether most rows with the value have one of its keys, and most rows without, not it."""
        keys = [self._holders[pair[0], entry.key] for entry in entries if entry.value == value]
        keyed, holders = np.bitwise_or.reduce(keys), self._holders[pair[1], value]
        rest = self._known[pair[0]] & self._known[pair[1]] & ~keyed
        unexplained = count_bits(rest & holders)
        return bool(2 * unexplained <= min(count_bits(keyed & holders), count_bits(rest)))

    def not_applicable(self) -> list[Constraint]:
        """Columns that are never known beside some values of another, though they are elsewhere."""
        gappy = np.flatnonzero(self._evidence.known.any(axis=1) & ~self._evidence.known.all(axis=1))
        known = self._known[gappy]
        needed = surprise_needed(len(self._items) * len(gappy))
        found: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
        for key, bits in self._keys() if len(gappy) else ():
            rows, breaks = count_bits(bits), count_bits(known & bits)
            for at in np.flatnonzero((breaks <= tolerated(rows)) & (gappy != key.column)).tolist():
                column, beside = int(gappy[at]), self._known[key.column]
                all_rows, all_known = count_bits(beside), count_bits(known[at] & beside)
                weight = exact_surprise(rows, breaks[at], all_rows, all_known)
                contrasts = breaks[at] * _CONTRAST <= rows * all_known / all_rows
                if contrasts and self._is_significant(key, column, weight, needed):
                    found[column][key.column].append(key.value)
        return [c for column in sorted(found) for c in self._causes(column, found[column])]

    def _causes(self, column: int, found: dict[int, list[float]]) -> Iterator[Constraint]:
        """The cause that explains the most gaps, and others that mostly explain further ones."""
        cells = self._evidence.cells
        rows = {when: np.isin(cells[when], values) for when, values in found.items()}
        explained = np.zeros(cells.shape[1], bool)
        causes: list[int] = []
        # Each gap speaks for a cause, and each known cell strongly against it.
        votes = np.where(self._evidence.known[column], -_CONTRAST, 1)
        for when in sorted(found, key=lambda when: -votes[rows[when]].sum()):
            entries = entries_of(np.array(found[when]), 0.0)
            finding = Constraint(Kind.NOT_APPLICABLE, (when, column), entries=entries)
            judged = rows[when] & self._evidence.known[causes].all(axis=0)
            is_new = 2 * (judged & explained).sum() < judged.sum()
            many = self._evidence.shape.levels[when] > _MANY_LEVELS
            gaps = (self._evidence.known[when] & ~self._evidence.known[column]).sum()
            matters = rows[when].sum() >= gaps * (_EXPLAINED_BY_MANY if many else _EXPLAINED)
            if is_new and matters and self._evidence.is_confirmed(finding):
                explained |= rows[when]
                causes.append(when)
                yield finding
