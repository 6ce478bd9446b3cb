"""Faults of a file, and the limits that a request's body is held to."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from dataclasses import dataclass

from faircut.internal import DataError

_KEYS_BESIDE_SIZE = 4  # names are often several times as long as the cells under them


class FileError(DataError):
    """A fault that an option may settle. Only the commands, which have options, show `remedy`."""

    def __init__(self, message: str, remedy: str = "") -> None:
        super().__init__(message)
        self.remedy = remedy


class TooLarge(DataError):
    """A body is past one of its limits."""


@dataclass(frozen=True)
class Limits:
    """The most that a table may hold."""

    rows: int = sys.maxsize
    columns: int = sys.maxsize
    size: int = sys.maxsize
    """Bytes, once decompressed."""
    cells: int = sys.maxsize
    """Rows times columns: one that a sparse format omits takes memory all the same."""

    def check_size(self, size: int) -> None:
        if size > self.size:
            raise TooLarge(f"The body unpacks to more than {self.size:,} bytes. Send it in parts.")

    def check_shape(self, rows: int, columns: int) -> None:
        if rows > self.rows:
            raise TooLarge(f"The body has more than {self.rows:,} rows. Send it in parts.")
        if columns > self.columns:
            raise TooLarge(f"The body has more than {self.columns:,} columns. Leave some out.")
        if rows * columns > self.cells:
            raise TooLarge(f"The body has more than {self.cells:,} cells. Send it in parts.")

    def check_keys(self, rows: int, labels: Iterable[str]) -> None:
        """JSON repeats in every record the names that CSV and Arrow give once."""
        if rows * sum(map(len, labels)) > _KEYS_BESIDE_SIZE * self.size:
            raise TooLarge(
                "The columns' names are too long to repeat in every record of JSON. Send the body "
                "in parts, or ask for its own format."
            )


NO_LIMITS = Limits()
