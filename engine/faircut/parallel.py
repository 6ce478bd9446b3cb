"""How many threads to use, and spreading work over them."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import TypeVar

from faircut.options import whole_number
from faircut.resources import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 1024
_LEAST_ROWS = 256  # in a piece, which must be worth waking a thread for
_TAPER = 8  # the largest piece over the smallest


def thread_count(threads: int | None) -> int:
    return usable_cores() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return a process's pool, whose threads start as needed. A forked child gets its own."""
    return ThreadPoolExecutor(MAX_THREADS, "faircut")


def spread(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Work on each item, on up to this many threads, and return the results in order.

    The caller is one of the threads: if it only waited, two would often share a core.
    """
    if min(threads, len(items)) <= 1:
        return list(map(work, items))
    waiting, results = deque(enumerate(items)), {}

    def take_turns() -> None:
        try:
            for at, item in _drain(waiting):
                results[at] = work(item)
        finally:
            waiting.clear()  # after a failure or Ctrl-C, the others stop too

    pool = _helpers(os.getpid())
    jobs = [pool.submit(take_turns) for _ in range(min(threads, len(items)) - 1)]
    take_turns()
    for job in jobs:
        job.result()
    return [results[at] for at in range(len(items))]


def _drain(waiting: deque[Item]) -> Iterator[Item]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def pieces(rows: int, threads: int, most: int) -> list[slice]:
    """Cut rows into runs of at most `most`. No rows make one empty piece.

    They shrink towards the end, so that threads finish together even if their cores differ.
    """
    least = min(max(most // _TAPER, 1), max(math.ceil(rows / threads), _LEAST_ROWS))
    found, start = [], 0
    while start < rows:
        size = most if threads == 1 else min(max((rows - start) // (2 * threads), least), most)
        found.append(slice(start, min(start + size, rows)))
        start += size
    return found or [slice(0, 0)]
