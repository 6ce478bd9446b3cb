"""Where the header stands in the top rows of a sheet or a delimited file, and what it names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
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
    """Tell whether a label stands for no name, as that of a saved index does in pandas."""
    return _UNNAMED.fullmatch(label) is not None


def find_header(rows: Sequence[Row], name: str, given: int | None) -> int:
    """Return the header's row number, from 1, or 0 if the user says that there is none."""
    filled = [number for number, row in enumerate(rows, 1) if any(row)]
    if not filled:
        raise FileError(f"{name} is empty. It needs a row of column names.")
    if given is not None:
        if given and given not in filled:
            raise FileError(f"{name}, row {given}: no column names stand here.")
        return given
    # A comment may have as many words as the table has columns. A lone "#" may be a name.
    comments = len(list(takewhile(lambda number: _is_comment(rows[number - 1]), filled)))
    if 1 < comments < len(filled) and not has_any_figures(rows[filled[comments] - 1]):
        filled = filled[comments:]
    number = filled[_header_among([rows[number - 1] for number in filled])]
    if _is_data(rows[number - 1], rows[number:]):
        raise FileError(
            f"{name}, row {number}: this looks like data, not like the columns' names.",
            f"Pass --header-row 0 if the file has no header, or --header-row {number} if this "
            "is it.",
        )
    return number


def column_labels(header: Row, name: str, number: int) -> list[str]:
    """Return a label for each column of the header in row `number` of the file `name`."""
    labels = [cell or f"Unnamed: {index}" for index, cell in enumerate(header)]
    refuse_repeats(labels, f"{name}, row {number}")
    return labels


def refuse_repeats(labels: Sequence[str], place: str) -> None:
    """Refuse two columns of one name, since they cannot be told apart."""
    for label, count in Counter(labels).items():
        if count > 1:
            first, second, *_ = (at for at, other in enumerate(labels, 1) if other == label)
            raise FileError(
                f"{place}: columns {first} and {second} are both named {quoted(label)}. "
                "Rename or remove one."
            )


def numbered_labels(width: int) -> list[str]:
    """Name the columns of a table without a header, as the library names those of an array."""
    return [str(index) for index in range(width)]


def _header_among(rows: Sequence[Row]) -> int:
    """Find the header. Titles and notes above it are shorter, or have fewer cells filled."""
    counts = [_count(row) for row in rows]
    most = max(counts)
    lengths = Counter(len(row) for row in rows).most_common()
    if most < 2 or (len(rows[0]) == lengths[0][0] == 1):
        return 0
    first = next(at for at, count in enumerate(counts) if count > most / 2)
    if has_any_figures(rows[first]):  # then it may be a record with notes in the margin
        usual = max(2, median_low(counts))
        named = (at for at in range(first) if counts[at] >= usual and not has_any_figures(rows[at]))
        first = next(named, first)
    fullest = counts.index(most)
    if fullest == first or has_any_figures(rows[fullest]):
        return first
    # A fuller row of words alone is the header, if the rows below it are of another sort.
    below = rows[fullest + 1 :]
    has_figures = sum(map(has_any_figures, below)) > len(below) / 2
    is_note = len(rows[first]) < len(rows[fullest]) or has_any_figures(rows[first])
    return fullest if has_figures and is_note else first


def _is_comment(row: Row) -> bool:
    return (row[0] or "").startswith("#")


def _count(row: Row) -> int:
    """Count the filled cells. A saved index has no name, so the first counts if all others do."""
    count = sum(map(bool, row))
    return count + (count == len(row) - 1 and not row[0])


def _is_data(header: Row, below: Sequence[Row]) -> bool:
    """Tell whether a row is data. Names may be numbers, but not repeated ones or fractions."""
    numbers = [cell for cell in header if cell and has_figures(cell)]
    if not numbers:
        return False
    if len(set(numbers)) < len(numbers) or any(map(_MEASUREMENT.fullmatch, numbers)):
        return True
    words = (at for at, cell in enumerate(header) if not has_figures(cell))
    return any(recurs(header, at, below) for at in words)


def has_figures(cell: str | None) -> bool:
    """Tell whether a cell is a number, a date or a time."""
    return cell is not None and _FIGURES.fullmatch(cell) is not None


def has_any_figures(row: Row) -> bool:
    return any(map(has_figures, row))


def may_be_data(header: Row, below: Sequence[Row]) -> bool:
    """Tell whether half of the names are numbers, or come again in their own columns."""
    like_data = sum(
        has_figures(cell) or recurs(header, at, below) for at, cell in enumerate(header)
    )
    return like_data >= len(header) / 2 and list(header) != numbered_labels(len(header))


def recurs(row: Row, at: int, others: Sequence[Row]) -> bool:
    """Tell whether a row's cell comes again in its column."""
    return bool(row[at]) and any(at < len(other) and other[at] == row[at] for other in others)
