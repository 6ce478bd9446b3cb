"""Units of measure that follow every number of a column, as in "88.5 bhp".

Only training finds a unit, and the model keeps it. So a cell in any other unit is never taken for
a number of this one.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeVar

Cell = TypeVar("Cell")

_QUANTITY = re.compile(r"[-+]?[\d.,' ]*\d(?P<unit>\s?(?:°|[^\W\d_])(?:[^\W\d_]|[/°]){0,11})")
_ORDINALS = frozenset({"st", "nd", "rd", "th"})


def find_units(cells: Sequence[tuple[Any, int]]) -> tuple[str, ...]:
    """Return the unit of most of these counted cells with its space, then any singular."""
    votes: Counter[str] = Counter()
    spare = sum(count for _, count in cells) / 2
    for cell, count in cells:
        if isinstance(cell, str) and (match := _QUANTITY.fullmatch(cell.strip())):
            votes[match["unit"]] += count
        elif (spare := spare - count) <= 0:
            return ()
    unit = max(sorted(votes), key=votes.__getitem__, default="")
    plural = f"{unit}s" if f"{unit}s" in votes else unit
    singular = plural.removesuffix("s")
    # "1 m" beside "20 ms" is another unit, but "1 year" beside "2 years" is not.
    has_singular = singular != plural and singular in votes and len(singular.strip()) > 1
    units = (plural, singular) if has_singular else (unit,)
    is_shared = 2 * sum(votes[text] for text in units) > sum(count for _, count in cells)
    return units if is_shared and unit not in _ORDINALS else ()


def number_in(text: str) -> str:
    """Return what stands before any unit, or the text itself if it is no number with a unit."""
    match = _QUANTITY.fullmatch(text)
    return text[: match.start("unit")] if match else text


def without_unit(cell: Cell, units: Sequence[str]) -> Cell | str:
    """Return what stands before the unit, or the cell itself if it does not end in one."""
    if isinstance(cell, str):
        text = cell.strip()
        for unit in map(str.strip, units):
            if text.endswith(unit):
                return text.removesuffix(unit).rstrip()
    return cell


def with_unit(number: str, units: Sequence[str]) -> str:
    return number + units[-1 if number == "1" else 0]
