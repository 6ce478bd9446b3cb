"""What every kind of column does: infer a column, encode its cells, and decode its fills.

An *encoded* value is the float that stands for a cell in a forest's matrix. `Codec.read` and
`Codec.writer` are the rules for one cell, and every faster path is tested to agree with them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypedDict

import numpy as np

from faircut.columns.cells import Array, Cells, Rows, Times, as_coded
from faircut.columns.column import Column, Level
from faircut.columns.kinds.evidence import ColumnEvidence
from faircut.columns.markers import Markers, unwrap
from faircut.columns.status import GAP, KNOWN, UNREADABLE, Unreadable
from faircut.columns.text.notation import PLAIN, Notation, write_text
from faircut.errors import MAX_FAULTS, Fault

Dimension = Literal["number", "moment", "duration", "category"]

A_GAP = (math.nan, GAP)


class ScaleFields(TypedDict):
    """What encoded values stand for: value = offset + factor * encoded, with times in seconds."""

    dimension: Dimension
    offset: float
    factor: float
    grain: float
    continuous: bool


@dataclass(frozen=True)
class EncodedColumn:
    """A whole column as a forest sees it, and what reading it found."""

    encoded: Array
    """It may be the table's own array, and so must not be changed."""
    rows: dict[str, Rows]
    """The rows of each status but `KNOWN`. All faults count as `UNREADABLE`."""
    faults: list[Fault] = field(default_factory=list)
    """The first few cells that could not be read."""


class Codec(ABC):
    """A subclass is a kind of column, and an instance reads and writes one column of that kind."""

    name: ClassVar[str]
    """What users call the kind, and what a model file stores."""
    cell_types: ClassVar[tuple[type, ...]] = ()
    """The Python types, other than text, in which a table may hold values of this kind."""
    dimension: ClassVar[Dimension] = "number"
    json_type: type = str
    """The type that a filled value has in JSON."""
    is_ordered = False
    """Whether values lie on an axis, so that a fill has an interval."""
    is_text = False
    """Whether every value is text."""
    markers_in_any_case = True
    """Whether a marker matches whatever its case."""
    zone: str | None = None
    """The time zone of a new column of fills, if they are moments that have one."""
    own_range = (math.inf, -math.inf)
    """Numbers from the first to the second are their own encoded values, and need no reading."""
    pair: tuple[float, float] | None = None
    """The two keys of `exact` as floats, if the column holds only two numbers."""

    def __init__(self, column: Column, markers: Markers) -> None:
        self.column = column
        self.markers = markers.plus(column.markers)
        self.exact: dict[Any, float] = {}
        """Further cells that need no reading, each with its encoded value."""

    @classmethod
    def of(cls, column: Column, markers: Markers) -> Codec:
        """Return the codec for a column of this kind. A kind with variants chooses one here."""
        return cls(column, markers)

    # Training

    @classmethod
    def infer_in_bulk(cls, evidence: ColumnEvidence) -> Column | None:
        """Return the column, if its cells come in an array that settles the kind as a whole."""
        return None

    @classmethod
    def claims(cls, evidence: ColumnEvidence) -> bool:
        """Tell whether a column whose kind the user did not name is of this kind."""
        return False

    @classmethod
    def infer(cls, evidence: ColumnEvidence) -> Column:
        """Find the column's range or levels. Cells that do not fit are reported by `read`."""
        raise NotImplementedError

    @classmethod
    def is_sound(cls, column: Column) -> bool:
        """Tell whether `infer` can have made this column, which comes from a model file."""
        raise NotImplementedError

    # Reading

    def read(self, cell: object, notation: Notation = PLAIN) -> tuple[float, str]:
        """Return a cell's encoded value (NaN if no evidence) and status, or raise `Unreadable`."""
        if type(cell) is str and cell in self.exact:
            return self.exact[cell], KNOWN
        cell = unwrap(cell)
        if self.markers.find(cell, any_case=self.markers_in_any_case) is not None:
            return A_GAP
        return self._encode(cell, notation)

    @abstractmethod
    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        """Do the work of `read` for an unwrapped cell that is not a marker."""

    def read_column(self, cells: Cells, notation: Notation = PLAIN) -> EncodedColumn:
        """Read each distinct cell once. Kinds override this for the arrays that they know."""
        coded = as_coded(cells)
        encoded = [math.nan] * len(coded.distinct)
        codes_of: dict[str, list[int]] = {}
        errors: dict[int, Unreadable] = {}
        for code, cell in enumerate(coded.distinct):
            try:
                encoded[code], status = self.read(cell, notation)
            except Unreadable as error:
                errors[code] = error.with_traceback(None)
                status = UNREADABLE
            if status != KNOWN:
                codes_of.setdefault(status, []).append(code)
        codes = coded.codes.astype(np.intp, copy=False)
        rows = {}
        for status, chosen in codes_of.items():
            has_status = np.zeros(len(encoded), bool)
            has_status[chosen] = True
            rows[status] = has_status.take(codes).nonzero()[0]
        faults = []
        for row in rows[UNREADABLE][:MAX_FAULTS].tolist() if errors else ():
            found = errors[int(codes[row]) % len(encoded)]
            name, reason = self.column.name, self._reason(found)
            faults.append(Fault(row, name, found.code, found.cell, str(found), reason))
        return EncodedColumn(np.array(encoded).take(codes), rows, faults)

    def _reason(self, error: Unreadable) -> str | None:
        """Return what lies behind a refused cell, if that suggests a way out."""
        return None

    # Writing fills

    @abstractmethod
    def writer(self, as_json: bool = False) -> Callable[[float], Any]:
        """Return the function from an encoded value to a plain one. A constant ignores it."""

    @abstractmethod
    def array(self, encoded: Array) -> Array:
        """Decode into the NumPy type that suits the column, which never depends on the rows."""

    def array_for(self, encoded: Array, dtype: np.dtype[Any], zoned: bool) -> Array:
        """Decode for a table's column of this type, which has a time zone or not."""
        return self.array(encoded)

    def values(self, encoded: Array) -> list[Any]:
        """Decode into plain Python values."""
        values: list[Any] = self.array(encoded).tolist()
        return values

    def texts(self, encoded: Array, notation: Notation) -> list[str]:
        """Decode into the shortest texts that read back exactly."""
        values = self.values(encoded)
        return values if self.is_text else [write_text(value, notation) for value in values]

    def notation_of(self, cells: Cells) -> Notation:
        """Choose how to spell fills among these cells, for which the caller gave no notation."""
        return PLAIN

    # Turning known text into values, for a format that has types

    def value_of(self, text: str | None, notation: Notation, as_json: bool = False) -> Any:
        """Return the unrounded value that a cell spells, None for a gap, or raise `Unreadable`."""
        if text is None or self.read(text, notation)[1] == GAP:
            return None
        return self._parse(text, notation, as_json)

    def _parse(self, text: str, notation: Notation, as_json: bool) -> Any:
        """Do the work of `value_of` for a cell that is not a gap."""
        return text if self.is_text else notation.number(text)

    def times_of(self, texts: Iterable[str | None], notation: Notation) -> Times | None:
        """Return the cells in one array, if this is a kind of time and one array holds them all."""
        return None

    def keeps_spelling(self, notation: Notation, as_json: bool) -> bool:
        """Tell whether a fill beside text in this notation stays text, in a format with types."""
        return False

    # Describing

    @property
    def outcomes(self) -> tuple[Level, ...]:
        """The values that have probabilities, in the order of their codes."""
        return ()

    @property
    def scale(self) -> ScaleFields:
        return ScaleFields(
            dimension=self.dimension, offset=0.0, factor=1.0, grain=1.0, continuous=False
        )

    @property
    def error_unit(self) -> tuple[float, str | None]:
        """The factor from an encoded error to a reported one, and its unit if it is a time."""
        return 1.0, None

    def rounded(self, encoded: Array) -> Array:
        """Return the encoded values of the fills that a user would get."""
        return encoded

    def describe(self) -> dict[str, Any]:
        """Return the column's entry in `Model.describe`."""
        column = self.column
        facts = {"name": column.name, "kind": column.kind, "known": column.known}
        extras = {"missing": list(column.markers), "unit": "".join(column.units[:1]).strip()}
        return facts | self._describe_values() | {key: x for key, x in extras.items() if x}

    def _describe_values(self) -> dict[str, Any]:
        return {"categories": list(self.column.levels)}
