"""An opened file of any format, which gives its rows as a run of chunks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from faircut_app.files.format import Format
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source
from faircut_app.files.tables.chunks import Chunk


class TableReader(ABC):
    """The base of each format's reader. A new format needs to implement only `_read`."""

    unit = "row"
    """What messages call one of its rows."""
    separator: str | None = None
    """The mark between its cells, if it has one. That hints at its decimal mark."""

    def __init__(self, source: Source, options: ReadOptions, format: Format) -> None:
        self.source = source
        self.options = options
        self.format = format
        self.name = source.name
        self.notices: list[str] = []
        """What was assumed about the file, for the user to check."""
        self._held: list[Chunk] | None = None

    def chunks(self) -> Iterator[Chunk]:
        """Give all rows from the first, at each call. There is always a chunk, if an empty one."""
        return self._read() if self._held is None else iter(self._held)

    def hold(self) -> list[Chunk]:
        """Read the whole table into memory, so that later calls of `chunks` read nothing."""
        self._held = list(self._read())
        return self._held

    def holds_more(self) -> bool:
        """Tell whether the file holds what a copy of the table would lack, such as formulas."""
        return False

    @property
    def margin_rows(self) -> int:
        """How many rows below the header hold something, and yet are not records."""
        return 0

    def note(self, notice: str) -> None:
        """Add a notice, unless an earlier pass over the file has given it."""
        if notice not in self.notices:
            self.notices.append(notice)

    def options_to_remember(self) -> dict[str, Any]:
        return self.options.to_remember(self.format.name)

    @abstractmethod
    def _read(self) -> Iterator[Chunk]: ...

    @property
    def progress(self) -> float:
        """How far the latest call of `chunks` has come, from 0 to 1."""
        return self.source.progress
