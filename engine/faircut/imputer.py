"""A loaded model: its verified file, its schema and its forest, answering for matrices."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from faircut import forest
from faircut.columns import Schema
from faircut.errors import ModelFileError
from faircut.forest.contract import REPORTED_LEVEL, Arrays, Forest, Labels, Matrix, Prediction
from faircut.header import Header
from faircut.options import NO_OPTIONS, Options
from faircut.parallel import pieces
from faircut.storage import disk, layout

VERSION_DIGITS = 12
_PIECE_CELLS = 1 << 20  # of one prediction, with its draws and probabilities


class Imputer:
    """An opened model file, which predicts for encoded rows. Many threads may use one at once."""

    def __init__(self, data: layout.Buffer, source: str = "The model") -> None:
        with _loading(source):
            contents = layout.unpack(data)
            self.header = Header.from_json(contents.header, contents.format)
            self.schema = self.header.schema
            self.forest: Forest = _NoForest()  # type: ignore[assignment, unused-ignore]
            if self.schema.modelled:
                self.forest = forest.restore(self.header.method, contents.arrays, self.header.shape)
        self._two_valued = {
            column.name: at
            for at, column in enumerate(self.schema.modelled)
            if column.level_count and self.schema.codecs[column.name].is_ordered
        }
        self.data = contents.data
        self.format = contents.format
        self.size = len(contents.data)
        self.checksum = contents.checksum
        self.version = contents.checksum[:VERSION_DIGITS]
        self.preset = self.header.preset

    @classmethod
    def open(cls, path: str | os.PathLike[str], mapped: bool = True) -> Self:
        """Verify a model file, and map it or else read it into memory."""
        with _loading(os.fspath(path)):
            data = disk.read_file(Path(path), mapped)
        return cls(data, os.fspath(path))

    def __reduce__(self) -> tuple[type[Self], tuple[bytes]]:
        return type(self), (self.data.tobytes(),)

    def save(self, path: str | os.PathLike[str]) -> None:
        disk.write_file(Path(path), self.data)

    def describe(self) -> dict[str, Any]:
        file = {"version": self.version, "format": self.format, "size": self.size}
        return file | self.header.describe() | self.forest.describe(SchemaLabels(self.schema))

    def blank(self, rows: int) -> Matrix:
        return np.full((rows, self.schema.width), np.nan)

    def pieces(
        self, rows: int, threads: int, options: Options = NO_OPTIONS, probable: Iterable[str] = ()
    ) -> list[slice]:
        """Cut rows into runs so short that `predict`'s answer stays small whatever is asked."""
        cells = self.schema.width * (1 + (options.draws or 0))
        cells += sum(len(self.schema.codecs[name].outcomes) for name in probable)
        return pieces(rows, threads, min(self.forest.piece_rows, max(_PIECE_CELLS // cells, 1)))

    def predict(
        self,
        matrix: Matrix,
        options: Options,
        gapped: Collection[str] = (),
        probable: Iterable[str] = (),
        first_row: int = 0,
    ) -> Prediction:
        """Give fills, intervals, probabilities and draws from one pass through the forest.

        The ends of intervals are ready to be rounded like fills.

        Args:
            matrix: Encoded rows, which are not changed.
            options: The interval and the draws to give.
            gapped: The columns whose intervals will be read.
            probable: The columns whose probabilities will be read, through `probabilities_in`.
            first_row: The first row's position in its table, which keys independent draws.
        """
        categories, pairs = [], []
        for name in probable:
            if name in self.schema.positions:
                categories.append(self.schema.positions[name])
        if options.interval is None:
            return self.forest.predict(matrix, options, categories, first_row)
        if not self._two_valued.keys().isdisjoint(gapped):
            pairs = [at for name, at in self._two_valued.items() if name in gapped]
            categories += [at for at in pairs if at not in categories]
        found = self.forest.predict(matrix, options, categories, first_row)
        assert found.lower is not None
        assert found.upper is not None
        lower, upper = self.schema.round_inward(found.lower, found.upper, found.filled)
        # To a forest, a column of two numbers is a category. Its interval holds each likely one.
        for at in pairs:
            likely = found.probabilities[at] > (1 - options.interval) / 2
            lower[:, at], upper[:, at] = ~likely[:, 0], likely[:, 1]
        return Prediction(found.filled, lower, upper, found.probabilities, found.draws)

    def probabilities_in(self, prediction: Prediction, name: str) -> Matrix:
        """Return one column's probabilities as [row, level]. A constant column is certain."""
        if name in self.schema.positions:
            return prediction.probabilities[self.schema.positions[name]]
        return np.ones((len(prediction.filled), 1))

    def warm(self) -> None:
        """Run each kernel once, so that no caller waits for one to be compiled or read."""
        row, fill_row = self.forest.row_filler()
        row[:] = np.nan
        fill_row()
        blank = self.blank(1)
        categories = [c.name for c in self.schema.features if c.level_count][:1]
        self.predict(blank, NO_OPTIONS)
        self.predict(blank, NO_OPTIONS, probable=categories)
        if self.header.has_uncertainty:
            for balanced in (False, True):
                self.predict(blank, Options(interval=REPORTED_LEVEL, draws=1, balanced=balanced))


class SchemaLabels:
    """The user's words for the columns and cells of a forest's matrix."""

    def __init__(self, schema: Schema) -> None:
        self._codecs = [schema.codecs[name] for name in schema.positions]

    def name(self, column: int) -> str:
        return self._codecs[column].column.name

    def value(self, column: int, encoded: float) -> str | int | float | bool:
        write = self._codecs[column].writer(as_json=True)
        value: str | int | float | bool = write(float(encoded))
        return value


@contextmanager
def _loading(source: str) -> Iterator[None]:
    try:
        yield
    except ModelFileError as error:
        reason = str(error).removesuffix(".")
        raise ModelFileError(f"{source} cannot be loaded: {reason}.") from error.__cause__


class _NoForest:
    """The forest of a model in which no column varies. Constant columns ignore the matrix."""

    piece_rows = sys.maxsize

    @property
    def arrays(self) -> Arrays:
        return {}

    not_applicable = ()

    def describe(self, labels: Labels) -> dict[str, Any]:
        return {}

    def predict(
        self, matrix: Matrix, options: Options, categories: Sequence[int] = (), first_row: int = 0
    ) -> Prediction:
        zeros = np.zeros_like(matrix)
        ends = None if options.interval is None else zeros
        draws = np.zeros((options.draws, *matrix.shape)) if options.draws else None
        return Prediction(zeros, ends, ends, {}, draws)

    def fill(self, matrix: Matrix) -> None:
        matrix[:] = 0

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        return np.zeros(1), lambda: None
