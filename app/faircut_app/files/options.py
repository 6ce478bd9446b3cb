"""What a user says about reading and filling a file. Cheap to import, for the commands' help."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from faircut_app.files.errors import NO_LIMITS, Limits


@dataclass(frozen=True)
class ReadOptions:
    """None: the file shows it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    header_row: int | None = None
    sheet: str | None = None
    limits: Limits = NO_LIMITS


class EmptyRows(StrEnum):
    """Which rows of bare separators are records. Spreadsheets leave such rows below a table."""

    AUTO = "auto"
    FILL = "fill"
    SKIP = "skip"


@dataclass(frozen=True)
class FillOptions:
    columns: Sequence[str] | None = None
    invalid: str = "error"
    missing: Sequence[str] = ()
    """Texts that are gaps in this file, beside the model's markers."""
    mark: bool = False
    interval: float | None = None
    probabilities: Sequence[str] = ()
    draws: int | None = None
    seed: int = 0
    threads: int | None = None
