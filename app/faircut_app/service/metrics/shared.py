"""Counters that every worker can read: each worker adds to plain floats in a mapped file.

An addition takes no lock and no system call, is seen at once by whichever worker is scraped, and
outlives a killed worker, whose successor carries on in the same file. prometheus-client's own
multi-process mode takes a lock for each addition and leaves a file for each dead worker.
"""

from __future__ import annotations

import logging
import mmap
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import NDArray

from faircut_app.service.logs import log

Key = tuple[str, ...]

_CAPACITY = 2**22  # floats in a file, which is sparse
_FLOAT_BYTES = 8


class SharedCounters:
    """One worker's counters, in named blocks. Only one thread may add to a given counter."""

    def __init__(self, folder: Path, slot: int) -> None:
        self._index = folder / f"{slot}.index"
        self._values = self._index.with_suffix(".values")
        with self._values.open("a+b") as file:
            file.truncate(_CAPACITY * _FLOAT_BYTES)
            self._floats = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
        self._index.touch()
        self._spans = dict(_read_index(self._index))
        self._end = max((span.stop for span in self._spans.values()), default=0)
        self._lock = threading.Lock()

    def block(self, key: Key, size: int) -> memoryview[float]:
        """Return the counters of this key, which start at zero."""
        with self._lock:
            try:
                if key not in self._spans:
                    self._spans[key] = self._allot(key, size)
            except OSError as error:
                log("metric_lost", f"Cannot add a metric: {error}.", logging.ERROR)
                return memoryview(bytearray(size * _FLOAT_BYTES)).cast("d")
            return self._floats[self._spans[key]]

    def _allot(self, key: Key, size: int) -> slice:
        start, stop = self._end, self._end + size
        if stop > _CAPACITY:
            raise OSError("there are too many series")
        with self._values.open("r+b") as file:  # on a full disk this fails; the mapping would crash
            file.seek(start * _FLOAT_BYTES)
            file.write(bytes(size * _FLOAT_BYTES))
        with self._index.open("ab") as file:
            file.write(b"\n" + orjson.dumps([start, stop, key]))
        self._end = stop
        return slice(start, stop)


def totals(folder: Path) -> dict[Key, NDArray[np.float64]]:
    """Sum each block over all workers."""
    summed: dict[Key, NDArray[np.float64]] = {}
    for index in sorted(folder.glob("*.index")):
        spans = dict(_read_index(index))
        end = max((span.stop for span in spans.values()), default=0)
        values = np.fromfile(index.with_suffix(".values"), count=end)
        for key, span in spans.items():
            summed[key] = values[span] + summed.get(key, 0.0)
    return summed


def _read_index(index: Path) -> Iterator[tuple[Key, slice]]:
    for line in index.read_bytes().split(b"\n"):
        with suppress(orjson.JSONDecodeError):  # a line that is still being written
            start, stop, key = orjson.loads(line)
            yield tuple(key), slice(start, stop)
