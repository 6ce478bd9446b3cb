"""Where the header stands in the top rows of a sheet or a delimited file, and what it names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from faircut.internal import quoted
from faircut_app.files.errors import FileError

Row = Sequence[str | None]

TOP_ROWS = 100
"""How many rows are looked at."""

_UNNAMED = re.compile(r"Unnamed: \d+|__index_level_\d+__|")
_FIGURES = re.compile(r"[-+]?\d[\d.,:/T -]*(?:[eE][-+]?\d+|Z)?", re.ASCII)
_MEASUREMENT = re.compile(r"-\d+|-?\d*[.,]\d+", re.ASCII)


def is_unnamed(label: str) -> bool:
    """Whether a column had no name, as a saved index has none. pandas spells these the same way."""
    return _UNNAMED.fullmatch(label) is not None


def find_header(rows: Sequence[Row], name: str, given: int | None) -> int:
    """The header's row number, from 1, or 0 if the user says that there is none."""
    filled = [number for number, row in enumerate(rows, 1) if any(row)]
    if not filled:
        raise FileError(f"{name} is empty. It needs a row of column names.")
    if given is not None:
        if given and given not in filled:
            raise FileError(f"{name}, row {given}: no column names stand here.")
        return given
    number = filled[_header_among([rows[number - 1] for number in filled])]
    if _is_data(rows[number - 1], rows[number:]):
        raise FileError(
            f"{name}, row {number}: this looks like data, not like the columns' names.",
            f"Pass --header-row 0 if the file has no header, or --header-row {number} if this "
            "is it.",
        )
    return number


def column_labels(header: Row, name: str, number: int) -> list[str]:
    """A label for each column. Two of the same name cannot be told apart, so they are refused."""
    labels = [cell or f"Unnamed: {index}" for index, cell in enumerate(header)]
    for label, count in Counter(labels).items():
        if count > 1:
            first, second, *_ = (at for at, other in enumerate(labels, 1) if other == label)
            raise FileError(
                f"{name}, row {number}: columns {first} and {second} are both named "
                f"{quoted(label)}. Rename or remove one."
            )
    return labels


def numbered_labels(width: int) -> list[str]:
    """For a table without a header: the names that the library gives to an array's columns."""
    return [str(index) for index in range(width)]


def _header_among(rows: Sequence[Row]) -> int:
    """Titles and notes above a header are shorter than it is, or have fewer cells filled."""
    counts = [_count(row) for row in rows]
    most = max(counts)
    lengths = Counter(len(row) for row in rows).most_common()
    if most < 2 or (len(rows[0]) == lengths[0][0] == 1):
        return 0
    first = next(at for at, count in enumerate(counts) if count > most / 2)
    if _has_any_figures(rows[first]):  # then it may be a record with notes in the margin
        usual = max(2, median_low(counts))
        named = (
            at for at in range(first) if counts[at] >= usual and not _has_any_figures(rows[at])
        )
        first = next(named, first)
    fullest = counts.index(most)
    if fullest == first or _has_any_figures(rows[fullest]):
        return first
    # A fuller row of words alone is the header, if the rows below it are of another sort.
    below = rows[fullest + 1 :]
    has_figures = sum(map(_has_any_figures, below)) > len(below) / 2
    is_note = len(rows[first]) < len(rows[fullest]) or _has_any_figures(rows[first])
    return fullest if has_figures and is_note else first


def _count(row: Row) -> int:
    """The filled cells. A saved index has no name, so the first counts if all others do."""
    count = sum(map(bool, row))
    return count + (count == len(row) - 1 and not row[0])


def _is_data(header: Row, below: Sequence[Row]) -> bool:
    """Numbers can be names (years, ids), but they do not repeat or come with fractions."""
    numbers = [cell for cell in header if cell and _has_figures(cell)]
    if not numbers:
        return False
    if len(set(numbers)) < len(numbers) or any(map(_MEASUREMENT.fullmatch, numbers)):
        return True
    words = (at for at, cell in enumerate(header) if not _has_figures(cell))
    return any(_recurs(header, at, below) for at in words)


def _has_figures(cell: str | None) -> bool:
    return cell is not None and _FIGURES.fullmatch(cell) is not None


def _has_any_figures(row: Row) -> bool:
    return any(map(_has_figures, row))


def may_be_data(header: Row, below: Sequence[Row]) -> bool:
    """Whether half of the names are numbers, or come again in their own columns."""
    like_data = sum(
        _has_figures(cell) or _recurs(header, at, below) for at, cell in enumerate(header)
    )
    return like_data >= len(header) / 2 and list(header) != numbered_labels(len(header))


def _recurs(header: Row, at: int, below: Sequence[Row]) -> bool:
    return bool(header[at]) and any(at < len(row) and row[at] == header[at] for row in below)
