"""What deserves a look after training or filling, in a sentence for each kind of thing."""

from __future__ import annotations

from collections.abc import Iterator

from faircut.internal import Trained, listed, quoted
from faircut_app.cli.report import counted
from faircut_app.files.filling.faults import argument, list_rows
from faircut_app.files.filling.filler import TableFiller
from faircut_app.files.tables.reader import Chunk, TableReader

_SHOWN = 3  # columns named in one notice, since a wide table may have thousands
_AFTER_TRAINING = {
    "left_out": "Left out, and never filled: {}. To model one, pass --kind COL=category.",
    "empty_column": "No value is known in {}, so gaps there will stay gaps.",
    "dates": "Dates in {} will soon pass the training range, and then count as its end. Train "
    "again from time to time.",
    "text_dates": "Taken as text, though the cells look like dates: {}. To read one as dates, pass "
    "--kind COL=date or COL=datetime.",
    "serial_dates": "Taken as numbers, though they look like a spreadsheet's day numbers: {}. To "
    "have dates, format the cells as dates and save the file again.",
}
_AFTER_FILLING = {
    "unseen_category": "a category that the model never saw, kept but not used as evidence",
    "out_of_range": "a value outside the training range, kept as it is",
    "unreadable": "text that cannot be read, replaced by a filled value",
    "empty_column": "a gap that stays, since training knew no value",
}


def training_notices(trained: Trained, table: TableReader, chunk: Chunk) -> Iterator[str]:
    for marker in dict.fromkeys(marker for met in trained.markers.values() for marker in met):
        counts = {column: met[marker] for column, met in trained.markers.items() if marker in met}
        cells = counted(sum(counts.values()), "cell")
        yield f"{quoted(marker)} was read as a gap in {cells}, in {listed(counts, _SHOWN)}."
    for code, sentence in _AFTER_TRAINING.items():
        if columns := [notice.column for notice in trained.notices if notice.code == code]:
            yield sentence.format(listed(columns, _SHOWN))
    worded = [notice for notice in trained.notices if notice.code == "mostly_numbers"]
    for notice in worded[:_SHOWN]:
        column, rows = notice.column, notice.rows
        words = f" but for words in {list_rows(table, chunk.rows[list(rows)])}" if rows else ""
        yield (
            f"{quoted(column)} was taken as text, though it looks like numbers{words}. If it is "
            f"numbers, pass --kind {argument(f'{column}=number')}."
        )
    if worded[_SHOWN:]:
        yield f"The same holds for {listed(notice.column for notice in worded[_SHOWN:])}."


def filling_notices(filler: TableFiller) -> Iterator[str]:
    table = filler.survey.table
    if filler.absent and filler.done:
        yield f"{table.name} lacks {listed(filler.absent)}: added, and filled in every row."
    for code, meaning in _AFTER_FILLING.items():
        found = [(name, *rest) for (kind, name), rest in filler.flagged.items() if kind == code]
        places = [f"{quoted(name)} (first in {table.unit} {row})" for name, _, row in found]
        if places[_SHOWN:]:
            places[_SHOWN:] = [counted(len(places) - _SHOWN, "more column")]
        if found:
            cells = counted(sum(count for _, count, _ in found), "cell")
            yield f"{cells} with {meaning}: {', '.join(places)}."
