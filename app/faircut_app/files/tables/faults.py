"""The engine's faults of cells, told with the file's name, its row numbers and the way out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from faircut.internal import CellError, Fault, listed, quoted
from faircut_app.files.errors import FileError
from faircut_app.files.options import argument
from faircut_app.files.tables.chunks import Positions
from faircut_app.files.tables.grid import GridReader
from faircut_app.files.tables.margins import MOST_SUBHEADER_ROWS
from faircut_app.files.tables.notations import DECIMAL_REMEDY
from faircut_app.files.tables.reader import TableReader

_MOST_ROWS = 6
_MOST_COLUMNS = 20
_MOST_MARKERS = 3  # more kinds of stray text than this are mistakes, not ways to write a gap
_LONGEST_MARKER = 20
_REMEDIES = {
    "day_order": "Pass --day-first or --month-first.",
    "decimal_mark": DECIMAL_REMEDY,
    "other_spelling": "It is not spelled as the rest of its column is. Write all its cells in "
    "one way.",
    "serial_date": "Numbers are not read as dates. Format the cells as dates, and save the file "
    "again.",
}


@contextmanager
def locating_faults(
    reader: TableReader,
    rows: Positions,
    markers: Iterable[str],
    first: int = 0,
) -> Iterator[None]:
    """Turn the engine's `CellError` into a message about the file, which names every column.

    Args:
        reader: The file.
        rows: The file's number for each row that the engine was given.
        markers: The values that a new `--missing` must repeat.
        first: The engine's index of the first of `rows`.
    """
    try:
        yield
    except CellError as error:
        columns = list(error.columns.items())
        sentences = [
            _describe(reader, count, faults, [rows[fault.index - first] for fault in faults])
            for _, (count, faults) in columns[:_MOST_COLUMNS]
        ]
        if more := columns[_MOST_COLUMNS:]:
            sentences.append(f"there are such cells in {listed(name for name, _ in more)}.")
        faults = [fault for _, (_, own) in columns for fault in own]
        message = f"{reader.name}, {' Also, '.join(sentences)}"
        remedy = _remedy(faults, markers) + _more_header(reader, rows, faults)
        raise FileError(message, remedy) from error


def list_rows(reader: TableReader, rows: Iterable[int], more: bool = False) -> str:
    """Name some rows in words, such as "rows 2, 5 and 9"."""
    numbers = [str(row) for row in dict.fromkeys(rows)]
    if more or len(numbers) > _MOST_ROWS:
        numbers = [*numbers[:_MOST_ROWS], "more"]
    if len(numbers) == 1:
        return f"{reader.unit} {numbers[0]}"
    return f"{reader.unit}s {', '.join(numbers[:-1])} and {numbers[-1]}"


def _describe(reader: TableReader, count: int, faults: Sequence[Fault], rows: list[int]) -> str:
    """Describe the faults of one column."""
    text = f"{reader.unit} {rows[0]}, column {quoted(faults[0].column)}: {faults[0].message}."
    if count > 1:
        places = list_rows(reader, rows, more=count > len(rows))
        text += f" At least {count:,} of its cells cannot be read, in {places}."
    return text


def _more_header(reader: TableReader, rows: Positions, faults: Sequence[Fault]) -> str:
    """Offer to skip the rows just below the header, if all faults are there and they are words."""
    count = max(fault.index for fault in faults) + 1
    if not isinstance(reader, GridReader) or count > min(MOST_SUBHEADER_ROWS, len(rows) - 1):
        return ""
    is_top = rows[count - 1] == reader.header_row + len(reader.subheader) + count
    if not is_top or any(re.search(r"\d", str(fault.cell)) for fault in faults):
        return ""
    skipped = count + sum(row.is_occupied for row in reader.subheader)
    return f" If the records start below row {rows[count - 1]}, pass --skip-rows {skipped}."


def _remedy(faults: Sequence[Fault], markers: Iterable[str]) -> str:
    """Give the advice for each cause that is known, then the ways out for all other cells."""
    # A file that needs an option gets no offer to fill its cells, since they are not wrong.
    reasons = dict.fromkeys(fault.reason for fault in faults if fault.reason)
    options = [_REMEDIES[reason] for reason in reasons if reason in ("day_order", "decimal_mark")]
    strays = [fault for fault in faults if fault.reason not in ("day_order", "decimal_mark")]
    if not strays:
        return " ".join(options)
    texts = list(dict.fromkeys(str(fault.cell).strip() for fault in strays))
    are_markers = len(texts) <= _MOST_MARKERS and max(map(len, texts)) <= _LONGEST_MARKER
    causes = {fault.reason for fault in strays}
    lenient = "--invalid impute to take whatever cannot be read as a gap"
    if causes == {"other_spelling"} or (causes == {"serial_date"} and not are_markers):
        advice = _REMEDIES[str(strays[0].reason)]
        return " ".join([*options, advice, f"Or pass {lenient}."])
    ways = ["Fix the cell" if len(strays) == 1 else "Fix the cells"]
    if are_markers:
        flags = " ".join(f"--missing {argument(text)}" for text in [*texts, *markers])
        ways.append(f"pass {flags} to read such text as a gap")
    if strays[0].code == "stray" and len({fault.column for fault in strays}) == 1:
        ways.append(f"pass --kind {argument(f'{strays[0].column}=category')}")
    ways.append(f"pass {lenient}")
    return " ".join([*options, f"{', or '.join(ways)}."])
