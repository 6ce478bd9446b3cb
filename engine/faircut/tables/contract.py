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
        """Return the cells of one column. This may be called from several threads at once."""

    def patched(self, changed: Mapping[int, Fill], added: Sequence[Fill]) -> Any:
        """Return a new table with the columns at some positions filled, and columns appended.

        An appended column has gaps in the rows that its fill does not cover.
        """

    def take(self, rows: Rows) -> Any:
        """Return a table of this type with these rows, which may repeat."""

    def beside(self, levels: Sequence[Level], values: Array) -> Any:
        """Return a table of this type and with these rows, with a float column for each level."""
