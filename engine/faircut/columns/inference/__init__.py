"""Deciding from a training column's cells what kind it is, and what range or categories it has."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace

from faircut.columns.cells import Cells
from faircut.columns.column import UNSUPPORTED, Column
from faircut.columns.inference.notices import Notice, empty_notice, find_notices
from faircut.columns.kinds import KINDS
from faircut.columns.kinds.category import Category
from faircut.columns.kinds.codec import Codec
from faircut.columns.kinds.evidence import ColumnEvidence
from faircut.columns.markers import Markers
from faircut.columns.text.notation import Notation

_SUPPORTED = (str, *(cell_type for kind in KINDS.values() for cell_type in kind.cell_types))


@dataclass
class InferredColumn:
    column: Column
    markers: Counter[str] = field(default_factory=Counter)
    """How often each marker was met."""
    notices: list[Notice] = field(default_factory=list)

    def without_placeholder(self) -> InferredColumn:
        """Make the column empty if no cell could be read, for when such cells count as gaps.

        Inference gives it a stand-in range or level, so that reading it reports every cell.
        """
        column = self.column
        if column.known or column.is_empty:
            return self
        empty = Column(column.name, column.kind, column.role, markers=column.markers)
        return replace(self, column=empty, notices=[empty_notice(empty)])


def infer_column(
    name: str,
    cells: Cells,
    kind: str | None,
    notation: Notation | None,
    markers: Markers,
    *,
    own_markers: Iterable[str] = (),
    clamped: bool = True,
    is_time: bool = False,
) -> InferredColumn:
    """Infer one column of a training table.

    Cells that do not fit its kind are passed over here, and reported when the column is read.

    Args:
        name: The column's name.
        cells: All of its cells.
        kind: The kind that the user named, if any.
        notation: With one, text may turn out to be of any kind. Without, it stays text.
        markers: What stands for a gap in every column.
        own_markers: What else does in this one.
        clamped: Whether fills are kept within the training range here, rather than by the forest.
        is_time: Whether the user named this column as the time.
    """
    own_markers = Markers(own_markers).texts
    evidence = ColumnEvidence(name, cells, kind, notation, markers.plus(own_markers))
    column = replace(_infer(evidence), markers=own_markers)
    if column.axis:
        column = replace(column, clamped=clamped, is_time=is_time)
    return InferredColumn(column, +evidence.met, find_notices(column, evidence))


def _infer(evidence: ColumnEvidence) -> Column:
    named = KINDS[evidence.kind] if evidence.kind else None
    for kind in [named] if named else KINDS.values():
        if column := kind.infer_in_bulk(evidence):
            return column
    if not evidence.known and named is not Category:
        return evidence.empty_column()
    # A table's own categories may be of any type, such as intervals, but not lists or dicts.
    supported = (Hashable,) if evidence.coded.declared else _SUPPORTED
    if not (named or _all_of_types(evidence, supported)):
        return Column(evidence.name, role=UNSUPPORTED)
    return (named or _guess_kind(evidence)).infer(evidence)


def _guess_kind(evidence: ColumnEvidence) -> type[Codec]:
    if evidence.notation is None and (evidence.coded.declared or _all_of_types(evidence, (str,))):
        return Category
    return next((kind for kind in KINDS.values() if kind.claims(evidence)), Category)


def _all_of_types(evidence: ColumnEvidence, types: tuple[type, ...]) -> bool:
    return all(isinstance(cell, types) for cell, _ in evidence.known)
