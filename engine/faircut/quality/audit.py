"""Checking a model on live records: hide one known cell of each, fill it, and compare."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from faircut.columns import Codec
from faircut.filling.reader import Record, RowReader
from faircut.imputer import Imputer
from faircut.quality.evaluation import fill_hidden
from faircut.scores import Losses, find_losses

# The sums feed counters that only grow, and which one wild cell would swamp for good.
_LARGEST_MISS = 100  # times the training range
_LARGEST_SUM = 1e290

_CELL_BYTES = 8


class Audit(NamedTuple):
    """Sums over the hidden cells of one column."""

    column: str
    cells: int
    error: float
    baseline: float
    """Squared misses in the column's own units, or wrong categories: the model's, and those of the
    training median or mode."""
    intervals: int
    covered: int
    """How many cells had an interval at the reported level, and how many held the truth."""


class Auditor:
    """Audits one model, in one thread at a time.

    Being later than the training table is normal, so the cell that tells a record's time is never
    hidden: that of the column named as the time, or a record's only known date.
    """

    def __init__(self, imputer: Imputer, seed: int | None = None) -> None:
        schema = imputer.schema
        self._imputer = imputer
        self._random = np.random.default_rng(seed)
        self._reader = RowReader(schema, as_json=True)
        codecs = [schema.codecs[name] for name in schema.positions]
        self._dates = np.array([codec.dimension == "moment" for codec in codecs], bool)
        self._audited = np.array([self._can_audit(codec) for codec in codecs], bool)
        self.columns = [c.column.name for c, can in zip(codecs, self._audited, strict=True) if can]
        """The names of the columns that may be audited."""

    def _can_audit(self, codec: Codec) -> bool:
        column = codec.column
        if column is self._imputer.schema.target or column.name == self._imputer.header.time:
            return False
        # A model that clamps dates reads a later one as the last of training, which is no truth.
        return codec.dimension != "moment" or (self._dates.sum() > 1 and not column.clamped)

    def read(self, records: Sequence[Record]) -> memoryview:
        """Encode records as the bytes of a matrix. A cell that cannot be read is a gap.

        A request waits for this, and NumPy's fixed costs would be several times the reading.
        """
        size = _CELL_BYTES * self._imputer.schema.width
        rows = memoryview(bytearray(size * len(records)))
        for index, record in enumerate(records):
            self._reader.read(record, rows, index * size, index, [])
        return rows

    def check(self, rows: bytes | memoryview) -> list[Audit]:
        """Audit one known cell of each encoded, unfilled row, given as the bytes of a matrix."""
        if not self.columns:
            return []
        matrix = np.frombuffer(rows).reshape(-1, self._imputer.schema.width)
        known = ~np.isnan(matrix)
        lone_date = self._dates & ((known & self._dates).sum(axis=1, keepdims=True) == 1)
        eligible = known & self._audited & ~lone_date
        chosen = np.where(eligible, self._random.random(matrix.shape), -1).argmax(axis=1)
        hidden = eligible & (np.arange(matrix.shape[1]) == chosen[:, None])
        held_out = fill_hidden(self._imputer, matrix, matrix, hidden)
        header = self._imputer.header
        return list(map(_add_up, find_losses(held_out, header.schema, header.baselines, least=1)))


def _add_up(losses: Losses) -> Audit:
    column = losses.codec.column
    largest, unit = math.inf, 1.0
    if column.axis and not column.level_count:
        span = column.axis.high / column.axis.scale - column.axis.low / column.axis.scale
        miss = _LARGEST_MISS * max(span, column.axis.grain)
        largest, unit = miss * miss, losses.codec.error_unit[0]
    error, baseline = (
        min(float(each.clip(max=largest).sum()) * unit * unit, _LARGEST_SUM)
        for each in (losses.model, losses.baseline)
    )
    covered = np.empty(0) if losses.covered is None else losses.covered
    return Audit(column.name, len(losses.rows), error, baseline, len(covered), int(covered.sum()))
