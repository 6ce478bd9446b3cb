"""What the library needs of any kind of table."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Protocol

from faircut.columns.cells import Array, Cells, Rows
from faircut.columns.column import Level
from faircut.columns.fill import Fill


class TableView(Protocol):
    """A view of a user's table, which is never changed."""

    labels: Sequence[Hashable]
    length: int

    def cells(self, position: int) -> Cells:
        """The cells of one column. This may be called from several threads at once."""

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> Any:
        """A new table with gaps filled in the columns at some positions, and columns appended.

        An appended column has gaps in the rows that its fill does not cover.
        """

    def take(self, rows: Rows) -> Any:
        """A table of this type with these rows, which may repeat."""

    def beside(self, levels: Sequence[Level], values: Array) -> Any:
        """A table of this type and with these rows, that holds a float column for each level."""
