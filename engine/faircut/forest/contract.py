"""What every forest takes and gives. Numbers only: no names, text or dates.

A *matrix* is C-ordered float64, one row a record, with NaN for a gap. Its cells are *encoded*
values: a category column holds the codes 0 .. levels - 1, and numbers are finite and at most 1e100
in size. Every column of a training matrix has a known value.

A *stage* is a forest that wraps another, and changes what goes into it or comes out of it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from faircut.options import Options

Matrix = NDArray[np.float64]
Arrays = Mapping[str, NDArray[Any]]
Parameters = Mapping[str, int | float | bool | None]
Progress = Callable[[str, float], None]
"""Called with a phase's name and the share of all the work that is done, 0 to 1."""

NO_COLUMN = -1
MAX_COLUMNS = 16_000  # a node names its features in 16 bits, and a category has up to 4 of them
REPORTED_LEVEL = 0.9


class Scale(NamedTuple):
    """What a column's encoded values stand for: value = offset + factor * encoded.

    This holds for a column of two numbers too, whose codes are 0 and 1, and for a boolean.
    """

    dimension: Literal["number", "moment", "duration", "category"] = "number"
    """A moment's value is in seconds since 1970, and a duration's in seconds."""
    offset: float = 0.0
    factor: float = 1.0
    grain: float = 0.0
    """The encoded distance between neighbouring values, as fills are rounded; 0 if they are not."""
    continuous: bool = False
    """Whether the user named the kind `number`, which allows values between those of a grid."""


@dataclass(frozen=True)
class Shape:
    """What a forest knows of its columns."""

    levels: NDArray[np.int32]
    """For each column, 0 for a number, else how many categories it has."""
    target: int = NO_COLUMN
    """A column that shapes training, but is NaN in every row that a forest is asked to fill.
    It is not a gap, and what it holds after a fill is unspecified."""
    scales: Sequence[Scale] = ()
    """One for each column. Only stages read them."""
    time: int = NO_COLUMN
    """The column that the user named as the one that orders the rows."""
    soft: Sequence[int] = ()
    """Columns of two levels that are filled with the probability of level 1, not with a code."""


class Prediction(NamedTuple):
    """All that one pass through a forest gives. What was not asked for is None or empty."""

    filled: Matrix
    lower: Matrix | None
    upper: Matrix | None
    """The ends of intervals, which hold the fill: a known number itself, NaN for a category."""
    probabilities: Mapping[int, Matrix]
    """For each category column asked for, [row, level]. A known cell has probability 1."""
    draws: Matrix | None
    """[draw, row, column]: completed rows whose gaps are drawn jointly."""


class Labels(Protocol):
    """The user's words for a matrix's columns and cells."""

    def name(self, column: int) -> str: ...

    def value(self, column: int, encoded: float) -> str | int | float | bool:
        """As JSON can hold it."""


class NotApplicable(NamedTuple):
    """Training never knew `column` in a row whose column `when` held one of `values`."""

    column: int
    when: int
    values: tuple[float, ...]


class Forest(Protocol):
    """A grown forest. Its methods release the GIL and may be called from many threads at once.

    A row's answer depends on that row alone. Only `fill` and `row_filler` work in place.
    """

    piece_rows: int
    """How many rows are best given to one call."""

    @property
    def arrays(self) -> Arrays:
        """All of its state, as C-ordered arrays of plain integers and floats."""

    @property
    def not_applicable(self) -> Sequence[NotApplicable]: ...

    def describe(self, labels: Labels) -> dict[str, Any]:
        """What training found, as further keys of `Model.describe`."""

    def fill(self, matrix: Matrix) -> None:
        """Fill the gaps in place."""

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        """A 1-D row and a call that fills it in place, at the least cost. For one thread."""

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        """Fills, and the intervals and draws that `options` ask for.

        Probabilities are given for the columns in `categories`. Independent draws are keyed by the
        seed and by `first_row` plus a row's position; balanced ones by the seed and the cells.
        """


@dataclass(frozen=True)
class Training:
    """All that a forest is grown from."""

    matrix: Matrix
    shape: Shape
    parameters: Parameters
    seed: int
    threads: int
    progress: Progress
    clusters: NDArray[np.intp]
    """A label for each row. Rows that share one are copies, or about one subject, and so must never
    be on both sides of a split."""
    held_out: NDArray[np.bool_]
    """The validation rows. Nothing that is measured on them may have been fitted to them."""
    prepare: Callable[[Matrix], None] = field(default=lambda matrix: None)
    """What the stages around a forest do to rows before it sees them, in place: they fill the gaps
    that follow exactly, and blank what was derived from a gap. Training applies it to the rows in
    which it has hidden cells."""


@dataclass(frozen=True)
class HeldOut:
    """Known training cells, hidden and then filled by a forest that never saw their rows."""

    truth: Matrix
    """NaN except in the cells that were hidden. A row may come more than once."""
    filled: Matrix
    bounds: tuple[Matrix, Matrix] | None
    """Intervals at `REPORTED_LEVEL`, from a forest that has them."""
    given: Matrix | None = None
    """The rows with those cells hidden, before `Training.prepare`."""
    rows: NDArray[np.intp] | None = None
    """Which row of the training matrix each one is."""


@dataclass(frozen=True)
class Grown:
    forest: Forest
    parameters: Parameters
    """Every parameter, with the value that was used where the data chose it."""
    held_out: HeldOut | None
    """None if the table is too small to measure."""
    later: HeldOut | None = None
    """The same for the latest rows, filled by a forest of the earlier ones. None without time."""


Grower = Callable[[Training], Grown]
