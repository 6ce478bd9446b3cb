"""Checks a model on live records: a known cell is hidden, filled, and compared with its truth.

A request only sets its sampled rows aside, encoded. The audit's own thread fills them about once a
second and keeps nothing but sums, so no answer changes and no value is stored.
"""

from __future__ import annotations

import logging
import math
import random
import sys
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.internal import Auditor, Imputer
from faircut_app.service.logs import describe_failure, log
from faircut_app.service.metrics.audit import AuditCounters, Expected
from faircut_app.service.metrics.shared import SharedCounters

Matrix = NDArray[np.float64]

# What may wait for one round of the audit. This bounds its memory and its share of a busy worker.
_MAX_WAITING_ROWS = 2000
_MAX_WAITING_CELLS = 200_000


class LiveAudit:
    """The audit of one model version in one worker. Any thread may sample; only one may run it."""

    def __init__(self, name: str, imputer: Imputer, shared: SharedCounters, rate: float) -> None:
        self._name = name
        self._rate = rate
        self._auditor = Auditor(imputer)
        names = self._auditor.columns if rate > 0 else []
        codecs = imputer.schema.codecs
        measures = {n: "error_rate" if codecs[n].column.level_count else "rmse" for n in names}
        self._counters = AuditCounters(shared, name, measures)
        self.expected = _expected(imputer.describe()["quality"], measures) if names else []
        self._random = random.Random()
        self._skip = self._draw_skip() if names else sys.maxsize
        self._waiting: deque[bytes | memoryview] = deque()
        self._capacity = min(_MAX_WAITING_ROWS, _MAX_WAITING_CELLS // imputer.schema.width)
        self._room = self._capacity
        self._has_failed = False

    def sample_records(self, records: Sequence[dict[Any, Any]]) -> None:
        """Set some of these records aside. They must not have been filled yet."""
        if self._skip >= len(records):
            self._skip -= len(records)
        elif picked := self._pick(len(records)):
            self._waiting.append(self._auditor.read([records[row] for row in picked]))

    def sample_rows(self, matrix: Matrix) -> None:
        """Set some of a table's encoded, unfilled rows aside."""
        if picked := self._pick(len(matrix)):
            self._waiting.append(matrix[picked].tobytes())

    def run(self) -> None:
        """Audit the rows that wait, and forget them."""
        parts = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            if parts:
                self._counters.add(self._auditor.check(b"".join(parts)))
        except Exception as error:  # the service goes on without its audit
            if not self._has_failed:
                message = f"The audit of {self._name} failed: {type(error).__name__}."
                fields = describe_failure(error)
                log("audit_failed", message, logging.ERROR, model=self._name, **fields)
            self._has_failed = True
        self._room = self._capacity

    def _pick(self, count: int) -> list[int]:
        """Choose among the next rows. Threads may race here, which only shifts the sample."""
        picked: list[int] = []
        row = max(self._skip, 0)
        while row < count:
            picked.append(row)
            row += 1 + self._draw_skip()
        self._skip = row - count
        room = max(self._room, 0)
        if len(picked) > room:
            picked = self._random.sample(picked, room)
        self._room = room - len(picked)
        return picked

    def _draw_skip(self) -> int:
        """Draw how many records pass before the next sampled one, to spare a draw for each."""
        if self._rate == 1:
            return 0
        geometric = self._random.expovariate(1) / -math.log1p(-self._rate)
        return int(min(geometric, sys.maxsize))


def _expected(quality: dict[str, Any], names: dict[str, str]) -> list[Expected]:
    """Live records are later than training, so the figures for later rows come first."""
    figures = {entry["name"]: entry for entry in (*quality["columns"], *(quality["later"] or ()))}
    return [
        Expected(name, entry["measure"], entry["error"], entry["coverage"])
        for name, entry in figures.items()
        if name in names
    ]
