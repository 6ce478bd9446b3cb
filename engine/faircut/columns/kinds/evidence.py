"""One training column's cells, in the forms from which its kind is inferred."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from faircut.columns.cells import Array, Cells, Coded, as_coded
from faircut.columns.column import Column
from faircut.columns.markers import Markers, unwrap
from faircut.columns.status import UNREADABLE, Unreadable
from faircut.columns.text.notation import Notation
from faircut.columns.text.units import find_units, without_unit

FEW = 20  # with fewer distinct texts, a column is a category whatever they look like
SCALE_POINTS = 10  # up to this many numbers beside a word make a scale, like 1, 2, 3, "4+"

_STRAY_SHARE = 0.1  # more words than this among numbers are taken to be meant, as in ticket codes
_STRAY_WORDS = 3  # unless they are so few different ones, like "unknown" and "-"
_LEADING_ZERO = re.compile(r"^ *0\d+ *$", re.MULTILINE)

Counted = list[tuple[Any, int]]
"""Distinct cells, each with how often it comes."""


@dataclass
class ColumnEvidence:
    name: str
    cells: Cells
    kind: str | None
    """The kind that the user named, if any."""
    notation: Notation | None
    """With a notation, text may turn out to be of any kind. Without one, it stays text."""
    markers: Markers
    met: Counter[str] = field(default_factory=Counter)
    """How often each marker was met. Inference adds to it."""
    numbers: tuple[Array, Array | None] | None = None
    """The known numbers, and their counts unless each stands for one row. Inference sets it."""

    @cached_property
    def coded(self) -> Coded:
        return as_coded(self.cells)

    @cached_property
    def known(self) -> Counted:
        """The unwrapped cells that are not markers, in any case."""
        return self.without_gaps(any_case=True)

    @cached_property
    def units(self) -> tuple[str, ...]:
        """The unit of measure that most cells share, as `Column.units` holds it."""
        return find_units(self.known)

    @cached_property
    def without_units(self) -> Counted:
        """The known cells without that unit, but for those that are then gaps, like "null bhp"."""
        if not self.units:
            return self.known
        bare = [(without_unit(cell, self.units), count) for cell, count in self.known]
        return [(cell, n) for cell, n in bare if self.markers.find(cell, any_case=True) is None]

    def without_gaps(self, any_case: bool) -> Counted:
        """Return the unwrapped cells that are not gaps, and count the markers afresh."""
        self.met.clear()
        return self.drop_markers(self.present, any_case)

    def drop_markers(self, cells: Counted, any_case: bool) -> Counted:
        """Return the cells that are not gaps. The markers among the others are added to `met`."""
        known: Counted = []
        for cell, count in cells:
            marker = self.markers.find(cell, any_case=any_case)
            if marker is None:
                known.append((cell, count))
            elif marker:
                self.met[marker] += count
        return known

    def fits_but_for_strays(self, read: Callable[[Any], object]) -> bool:
        """Tell whether `read` takes so many of the cells that the others must be mistakes."""
        if self._has_codes:
            return False
        words = 0
        spare = _STRAY_SHARE * total(self.known)
        for cell, count in self.known:
            if not fits(cell, read):
                words += 1
                spare -= count
                if words > _STRAY_WORDS and spare < 0:
                    return False
        return not words or len(self.known) - words > (SCALE_POINTS if spare >= 0 else FEW)

    def empty_column(self) -> Column:
        """Return what a column without a known value becomes."""
        return Column(self.name, self.kind or "number")

    @cached_property
    def present(self) -> Counted:
        """Every unwrapped cell, gaps included."""
        counted = zip(map(unwrap, self.coded.distinct), self.coded.counts().tolist(), strict=True)
        return [(cell, count) for cell, count in counted if count]

    @cached_property
    def _has_codes(self) -> bool:
        return has_codes(cell for cell, _ in self.known)


def total(cells: Counted) -> int:
    return sum(count for _, count in cells)


def has_codes(cells: Iterable[object]) -> bool:
    """Tell whether any cell is digits with a leading zero, which make a code and no number."""
    return bool(_LEADING_ZERO.search("\n".join(cell for cell in cells if isinstance(cell, str))))


def fits(cell: object, read: Callable[[Any], object]) -> bool:
    """Tell whether a cell looks like what `read` takes, even if it is infinite or ambiguous."""
    try:
        read(cell)
    except Unreadable as error:
        return error.code != UNREADABLE
    return True


def readable(cells: Counted, read: Callable[[Any], Any]) -> Counted:
    """Return the values of the cells that can be read, with their counts."""
    found = []
    for cell, count in cells:
        with suppress(Unreadable):
            found.append((read(cell), count))
    return found
