"""What deserves a look after training or filling, in a sentence for each kind of thing.

The engine words its notices for Python. Here they are worded again with the flags to pass.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from faircut.internal import Imputer, Notice, Trained, listed, quoted
from faircut_app import files
from faircut_app.cli.report import counted

if TYPE_CHECKING:
    from faircut_app.files import Chunk, Format, TableFiller, TableReader

_SHOWN = 3  # columns named in one notice, since a wide table may have thousands
_MOST_FLAGS = 20

# For each code: the sentence, and the flag that settles one column. In the sentence, {columns}
# stands for the columns with that code and {flags} for their flags.
_AFTER_TRAINING = {
    "left_out": (
        "Left out, and never filled: {columns}. To model one, pass --kind COL=category.",
        "",
    ),
    "empty_column": ("No value is known in {columns}, so gaps there will stay gaps.", ""),
    "dates": (
        "Dates in {columns} will soon pass the training range, and then count as its end. Train "
        "again from time to time.",
        "",
    ),
    "text_dates": (
        "Taken as text, though the cells look like dates: {columns}. To read them as dates, pass "
        "{flags}, or the kind datetime if they have times.",
        "--kind {column}=date",
    ),
    "text_durations": (
        "Taken as text, though the cells look like durations: {columns}. If they are, pass "
        "{flags}.",
        "--kind {column}=duration",
    ),
    "serial_dates": (
        "Taken as numbers, though they look like a spreadsheet's day numbers: {columns}. To have "
        "dates, format the cells as dates and save the file again.",
        "",
    ),
    "date_numbers": (
        "Taken as numbers, though they look like dates, so a fill may be no date: {columns}. If "
        "they are dates, pass {flags}.",
        "--kind {column}=date",
    ),
    "month_numbers": (
        "Taken as numbers, though they look like months, so a fill may be no month: {columns}. If "
        "they are months, pass {flags}.",
        "--kind {column}=category",
    ),
    "endless_dates": (
        "A date such as 9999-12-31 stands beside real ones in {columns}, so a fill may be "
        "centuries off. To leave such a column as it is, pass {flags}.",
        "--ignore {column}",
    ),
    "identifier_numbers": (
        "Taken as numbers, though they look like identifiers, so gaps would get invented ones: "
        "{columns}. If they are identifiers, pass {flags}.",
        "--ignore {column}",
    ),
    "sentinel": (
        "One value is frequent, and far from all others, in {columns}. If it stands for a gap, "
        "pass {flags}.",
        "--missing {column}={marker}",
    ),
    "possible_marker": (
        "A category is spelled like a gap in {columns}. If it is one, pass {flags}.",
        "--missing {column}={marker}",
    ),
    "not_applicable": (
        "Some cells of {columns} seem not to apply. They will be filled, with a warning. To "
        "leave them empty, pass --not-applicable keep.",
        "",
    ),
}
_AFTER_FILLING = {
    "unseen_category": "a category that the model never saw, kept but not used as evidence",
    "out_of_range": "a value outside the training range, kept as it is",
    "unreadable": "text that cannot be read, replaced by a filled value",
    "empty_column": "a gap that stays, since training knew no value",
    "not_applicable": "a gap that seems not to apply to its row, {fate}",
}
_FATES = {True: "left empty", False: "filled (`train --not-applicable keep` would leave it)"}

RowLister = Callable[[Notice], str]
"""Names the file's rows that a notice points at."""


def training_notices(trained: Trained, reader: TableReader, sample: Chunk) -> Iterator[str]:
    """Give a sentence for each marker that was met, and for each code of the engine's notices."""
    for marker in dict.fromkeys(marker for met in trained.markers.values() for marker in met):
        counts = {column: met[marker] for column, met in trained.markers.items() if marker in met}
        cells = counted(sum(counts.values()), "cell")
        yield f"{quoted(marker)} was read as a gap in {cells}, in {listed(counts, _SHOWN)}."
    by_code: dict[str, list[Notice]] = {}
    for notice in trained.notices:
        by_code.setdefault(notice.code, []).append(notice)

    def rows(notice: Notice) -> str:
        return files.list_rows(reader, sample.rows[list(notice.rows)])

    for code, notices in by_code.items():
        if code in _AFTER_TRAINING:
            yield _together(*_AFTER_TRAINING[code], notices)
            continue
        word = _ONE_BY_ONE.get(code, lambda notice, _: notice.message)
        yield from (word(notice, rows) for notice in notices[:_SHOWN])
        if notices[_SHOWN:]:
            yield f"The same holds for {listed(notice.column for notice in notices[_SHOWN:])}."


def _together(sentence: str, flag: str, notices: Sequence[Notice]) -> str:
    name, _, value = flag.partition(" ")
    flags = [
        f"{name} {files.argument(value.format(column=notice.column, **notice.data))}"
        for notice in notices[:_MOST_FLAGS]
    ]
    more = ", and the same for the others" if notices[_MOST_FLAGS:] else ""
    columns = listed(dict.fromkeys(notice.column for notice in notices), _SHOWN)
    return sentence.format(columns=columns, flags=" ".join(flags) + more)


def _mostly_numbers(notice: Notice, rows: RowLister) -> str:
    words = f" but for words in {rows(notice)}" if notice.rows else ""
    return (
        f"{quoted(notice.column)} was taken as text, though it looks like numbers{words}. If it "
        f"is numbers, pass --kind {files.argument(f'{notice.column}=number')}"
        f"{' --invalid impute' if notice.rows else ''}."
    )


def _unreadable(notice: Notice, rows: RowLister) -> str:
    cells = counted(notice.data["count"], "cell")
    return (
        f"What cannot be read in {quoted(notice.column)} was taken as a gap: {cells}, in "
        f"{rows(notice)}."
    )


def _near_copies(notice: Notice, _: RowLister) -> str:
    advice = "add a column that names each row's subject, and name it with --group"
    if group := notice.data["group"]:
        advice = f"pass --group {files.argument(group)}, if that names each row's subject"
    return (
        f"About {notice.data['count']:,} rows are near copies of others, as several rows about one "
        "subject are. If new records will be about new subjects, the errors above are too small "
        f"and the intervals too narrow: {advice}."
    )


_ONE_BY_ONE: dict[str, Callable[[Notice, RowLister], str]] = {
    "mostly_numbers": _mostly_numbers,
    "unreadable": _unreadable,
    "near_copies": _near_copies,
}


def filling_notices(filler: TableFiller, output: Format, imputer: Imputer) -> Iterator[str]:
    """Give a sentence for what was added or dropped, and one for each code of warning."""
    reader = filler.scan.reader
    if (count := reader.margin_rows) and not output.has_margins:
        rows = "row that is not a record" if count == 1 else f"{count:,} rows that are not records"
        yield f"{output.title} has no place for the {rows}. CSV and xlsx do."
    if filler.absent and filler.filled_rows:
        yield f"{reader.name} lacks {listed(filler.absent)}: added, and filled in every row."
    for code, meaning in _AFTER_FILLING.items():
        found = {name: count for (kind, name), count in filler.warnings.items() if kind == code}
        places = [
            f"{quoted(name)} (first in {reader.unit} {count.first_row})"
            for name, count in found.items()
        ]
        if places[_SHOWN:]:
            places[_SHOWN:] = [counted(len(places) - _SHOWN, "more column")]
        if found:
            cells = counted(sum(count.cells for count in found.values()), "cell")
            meaning = meaning.format(fate=_FATES[imputer.header.keeps_not_applicable])
            yield f"{cells} with {meaning}: {', '.join(places)}."
