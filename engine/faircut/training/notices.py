"""What training tells of a whole table. Notices about one column's cells are in `columns`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from faircut.columns import IDENTIFIER, IGNORED, UNREADABLE, Notice
from faircut.errors import listed, quoted
from faircut.filling import NOT_APPLICABLE
from faircut.header import Header
from faircut.imputer import Imputer, SchemaLabels
from faircut.training.near_copies import find_near_copies
from faircut.training.source import EncodedTable, TrainingTable

_TRIED_COLUMNS = 3  # that are outside the model, and might name the subjects of near copies
_LEAST_GROUPS = 20
_LEAST_GROUP_ROWS = 1.3  # on average


def unreadable_cells(table: EncodedTable) -> Iterator[Notice]:
    for name, column in table.faulty.items():
        count, first = len(column.rows[UNREADABLE]), column.faults[0]
        message = (
            f"Column {quoted(name)} was trained with gaps for the cells that cannot be read, "
            f"{count:,} in all. In row {first.index}, {first.message}."
        )
        rows = tuple(fault.index for fault in column.faults)
        yield Notice(name, UNREADABLE, message, rows, {"count": count})


def near_copies(header: Header, source: TrainingTable, table: EncodedTable) -> Iterator[Notice]:
    """Point out ungrouped rows about one subject, which make the report flatter the model."""
    found = header.scores and header.group is None and find_near_copies(table.matrix, header.shape)
    if not found:
        return
    modelled = (header.schema.modelled[at].name for at in found.columns)
    group = _left_out_group(header, source, table) or next(modelled, None)
    advice = "add a column that names each row's subject, and pass it as group="
    if group is not None:
        advice = f"pass group={quoted(group)}, or another column that names each row's subject"
    message = (
        f"About {found.rows:,} rows are near copies of others, as several rows about one subject "
        "are. If new records will be about new subjects, the reported errors are too small and the "
        f"intervals too narrow: {advice}."
    )
    yield Notice(group or "", "near_copies", message, data={"group": group, "count": found.rows})


def _left_out_group(header: Header, source: TrainingTable, table: EncodedTable) -> str | None:
    """A column outside the model whose repeated values account for the near copies."""
    columns = header.schema.columns
    names = [column.name for column in columns if column.role in (IGNORED, IDENTIFIER)]
    labelled = ((name, source.label_groups(name)[table.rows]) for name in names)
    likely = (
        (name, groups)
        for name, groups in labelled
        if _LEAST_GROUPS <= groups.max() + 1 <= len(groups) / _LEAST_GROUP_ROWS
    )
    for name, groups in islice(likely, _TRIED_COLUMNS):
        if find_near_copies(table.matrix, header.shape, groups) is None:
            return name
    return None


def not_applicable(imputer: Imputer) -> Iterator[Notice]:
    """Point out the columns that do not always apply, unless their gaps are kept already."""
    labels = SchemaLabels(imputer.schema)
    for rule in () if imputer.header.keeps_not_applicable else imputer.forest.not_applicable:
        name, when = labels.name(rule.column), labels.name(rule.when)
        values = [labels.value(rule.when, value) for value in rule.values]
        message = (
            f"Column {quoted(name)} is never known where {quoted(when)} is "
            f"{'one of ' if values[1:] else ''}{listed(values, 3)}, so it may not apply to such "
            "rows. Its gaps there will be filled, with a warning. To leave them, train with "
            'not_applicable="keep".'
        )
        yield Notice(name, NOT_APPLICABLE, message, data={"when": when, "values": values})


def merged_messages(notices: Iterable[Notice]) -> Iterator[str]:
    """Word the notices for Python's warnings. Those with one cause share a message."""
    alike: dict[tuple[str, object], list[Notice]] = {}
    for notice in notices:
        alike.setdefault((notice.code, notice.data.get("marker")), []).append(notice)
    for (code, _), (first, *others) in alike.items():
        message = first.message
        if first.rows and code == "mostly_numbers":
            message += f" Its first words are in row {', '.join(map(str, first.rows[:5]))}."
        if more := dict.fromkeys(one.column for one in others if one.column != first.column):
            message += f" Likewise {listed(more)}."
        yield message
