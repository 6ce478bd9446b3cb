"""A loaded model: its verified file, its schema and its forest, answering for matrices."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from faircut import forest
from faircut.columns import Column, Schema
from faircut.errors import ModelFileError, OptionError
from faircut.forest.contract import REPORTED_LEVEL, Arrays, Forest, Labels, Matrix, Prediction
from faircut.header import Header
from faircut.options import Options, check_level, check_seed
from faircut.parallel import pieces
from faircut.storage import disk, layout

VERSION_DIGITS = 12


class Imputer:
    """May be used from many threads at once."""

    def __init__(self, data: layout.Buffer, source: str = "The model") -> None:
        with _loading(source):
            contents = layout.unpack(data)
            self.header = Header.from_json(contents.header)
            self.schema = self.header.schema
            self.forest: Forest = _NoForest()
            if self.schema.modelled:
                self.forest = forest.restore(self.header.method, contents.arrays, self.header.shape)
        self.data = contents.data
        self.size = len(contents.data)
        self.checksum = contents.checksum
        self.version = contents.checksum[:VERSION_DIGITS]
        self.preset = self.header.preset

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        with _loading(os.fspath(path)):
            data = disk.map_file(Path(path))
        return cls(data, os.fspath(path))

    def __reduce__(self) -> tuple[type[Self], tuple[bytes]]:
        return type(self), (self.data.tobytes(),)

    def save(self, path: str | os.PathLike[str]) -> None:
        disk.write_file(Path(path), self.data)

    def describe(self) -> dict[str, Any]:
        file = {"version": self.version, "format": layout.FORMAT, "size": self.size}
        return file | self.header.describe() | self.forest.describe(SchemaLabels(self.schema))

    def blank(self, rows: int) -> Matrix:
        return np.full((rows, self.schema.width), np.nan)

    def pieces(self, rows: int, threads: int) -> list[slice]:
        return pieces(rows, threads, self.forest.piece_rows)

    def warm(self) -> None:
        """Run each kernel once, so that no caller waits for one to be compiled or read."""
        row, fill_row = self.forest.row_filler()
        row[:] = np.nan
        fill_row()
        self.forest.fill(self.blank(1))
        for column in [c for c in self.schema.features if c.level_count > 1][:1]:
            with suppress(OptionError):
                self.probabilities(self.blank(1), column)
        with suppress(OptionError):
            self.forest.bounds(self.blank(1), REPORTED_LEVEL)
            self.draw(self.blank(1), 0, 0, 0)

    def filled(self, matrix: Matrix) -> Matrix:
        matrix = np.array(matrix, order="C")
        self.forest.fill(matrix)
        return matrix

    def bounds(self, matrix: Matrix, level: float, names: Collection[str]) -> tuple[Matrix, Matrix]:
        """The ends of intervals for the named ordered columns, ready to be rounded like fills."""
        level = check_level(level)
        ends = self.forest.bounds(matrix, level)
        lower, upper = self.schema.round_inward(*ends, self.filled(matrix))
        for at, column in enumerate(self.schema.modelled):
            if column.axis and column.axis.two_valued and column.name in names:
                rows = np.isnan(matrix[:, at]).nonzero()[0]
                likely = self.forest.probabilities(matrix[rows], at) > (1 - level) / 2
                lower[rows, at], upper[rows, at] = ~likely[:, 0], likely[:, 1]
        return lower, upper

    def probabilities(self, matrix: Matrix, column: Column) -> Matrix:
        if not column.varies:
            return np.ones((len(matrix), 1))
        return self.forest.probabilities(matrix, self.schema.positions[column.name])

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        return self.forest.draw(matrix, check_seed(seed), draw, first_row)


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
    """Stands in where no column varies. Constant columns ignore what the matrix holds."""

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
        return Prediction(zeros, zeros, zeros, {}, np.zeros((options.draws or 0, *matrix.shape)))

    def fill(self, matrix: Matrix) -> None:
        matrix[:] = 0

    def row_filler(self) -> tuple[Matrix, Callable[[], None]]:
        return np.zeros(1), lambda: None

    def bounds(self, matrix: Matrix, level: float) -> tuple[Matrix, Matrix]:
        return np.zeros_like(matrix), np.zeros_like(matrix)

    def probabilities(self, matrix: Matrix, column: int) -> Matrix:
        return np.ones((len(matrix), 1))

    def draw(self, matrix: Matrix, seed: int, draw: int, first_row: int) -> Matrix:
        return np.zeros_like(matrix)
