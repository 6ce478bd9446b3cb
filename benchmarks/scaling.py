"""How training's time and memory grow with the table, and what the largest jobs take.

    python benchmarks/scaling.py DATA

    rows      20,000 and 200,000 rows of 10 columns
    columns   100 and 1,000 columns of 50,000 rows
    whole     all of covtype

Each job trains on all cores, on a data frame with 20% gaps, in a process of its own.
"""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import cases
import pandas as pd
import psutil
from cache import cached, path_of, release
from report import command_line, figure, note, print_setting, print_table

import faircut

_MEASUREMENTS = 10  # covtype's first columns. The rest are indicators
# Each job's rows and columns. None is the whole table.
PARTS = {
    "rows": [(20_000, 10), (200_000, 10)],
    "columns": [(50_000, 100), (50_000, 1_000)],
    "whole": [None],
}


class Cost(NamedTuple):
    seconds: float
    peak: float
    """MB, of the whole process."""
    added: float
    """MB, over what it held with its table and kernels loaded."""
    size: float


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call it in a new process. A child starts with its parent's peak, so this one stays small."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_table(data: Path, size: tuple[int, int] | None, path: Path) -> tuple[int, int]:
    """A wide table has several samples of covtype's measurements side by side."""
    table = cases.read(data, "covtype")
    if size:
        rows, columns = size
        feeds = [
            table.iloc[:, :_MEASUREMENTS].sample(rows, random_state=number, ignore_index=True)
            for number in range(columns // _MEASUREMENTS)
        ]
        table = pd.concat([feed.add_suffix(f"_{n}") for n, feed in enumerate(feeds)], axis=1)
    cases.hide(table, seed=0).to_pickle(path)
    return table.shape


def warm_up(table: pd.DataFrame, preset: str) -> None:
    faircut.train(table.iloc[:500, :100], preset, trees=8)


def compile_kernels(path: Path, preset: str) -> None:
    warm_up(pd.read_pickle(path), preset)


def train(path: Path, preset: str, threads: int | None) -> Cost:
    table = pd.read_pickle(path)
    warm_up(table, preset)
    before = psutil.Process().memory_info().rss
    started = time.perf_counter()
    model = faircut.train(table, preset, threads=threads)
    seconds = time.perf_counter() - started
    model.save(path.with_suffix(".fcf"))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return Cost(seconds, peak / 1e6, (peak - before) / 1e6, model.describe()["size"] / 1e6)


def main() -> None:
    parser = command_line(__doc__, parts=PARTS)
    parser.add_argument("--preset", default="default")
    parser.add_argument("--threads", type=int, help="by default, all cores")
    parser.add_argument("--resume", action="store_true", help="keep the jobs that were finished")
    options = parser.parse_args()

    def measure(size: tuple[int, int] | None) -> tuple[tuple[int, int], tuple[float, ...]]:
        with TemporaryDirectory() as folder:
            path = Path(folder, "table")
            shape = apart(write_table, options.data, size, path)
            apart(compile_kernels, path, options.preset)  # compiling has a peak of its own
            return shape, tuple(apart(train, path, options.preset, options.threads))

    lines = []
    for part in options.parts:
        first = None
        for size in PARTS[part]:
            inputs = release("faircut"), size, options.preset, options.threads
            path = path_of("timings/scaling", *inputs)
            (rows, columns), cost = cached(path, partial(measure, size), again=not options.resume)
            cells = list(map(figure, cost))
            if first:
                cells = [f"{figure(a)} ({a / b:.1f}x)" for a, b in zip(cost, first, strict=True)]
            first = cost
            lines.append([f"{rows:,} rows, {columns:,} columns", *cells])
            note(", ".join(lines[-1]))
    print_setting()
    measures = ["training, s", "peak, MB", "added by training, MB", "model, MB"]
    print_table([f"`{options.preset}`", *measures], lines)


if __name__ == "__main__":
    main()
