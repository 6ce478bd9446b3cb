"""faircut beside its peers: speed, size and error, on one thread unless stated.

    python benchmarks/side_by_side.py DATA --plot docs/error-latency.svg

Filling is always timed now, in turns. So is the training of the methods under --retrain. The others
are trained once and then come from the cache, so their training times are marked as earlier ones.
"""

from __future__ import annotations

import itertools
import math
import statistics
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import cases
import pandas as pd
from cache import cached, path_of, release
from cases import Case
from contenders import CONTENDERS, PRESETS, Contender, Faircut, bare_kernel, trained
from plot import plot
from report import command_line, figure, geometric_mean, note, print_setting, print_table
from threadpoolctl import threadpool_limits

from faircut import FaircutWarning

TABLES = ("california", "wine", "letter", "adult", "covtype")
MEASURES = {
    "record": "One record, µs",
    "batch": "Batch, µs a row",
    "training": "Training, s",
    "size": "Model, MB",
    "RMSE": "RMSE, of the mean's",
    "categories": "Wrong categories, of the mode's",
}
_FASTEST = ("LightGBM", "isotree")
# A preset, a measure, and the peers of which the best counts on each table.
ADVANTAGES = [
    *((preset, name, _FASTEST) for preset in PRESETS[:3] for name in ("batch", "record")),
    ("paper-mid", "batch", ("isotree",)),
    *((preset, "training", ("LightGBM",)) for preset in PRESETS[:3]),
    *((preset, "size", ("isotree",)) for preset in PRESETS),
]
THREADS = {
    "threads": "2 threads, times the rows of one",
    "ceiling": "two bare kernels, times the rows of one",
    "efficiency": "2 threads, as a share of two bare kernels",
}

_TURN_SECONDS = 0.15  # a slow contender is timed on fewer calls
_BATCHES_A_TURN = 3
_RECORDS_A_TURN = 800
_RECORDS_A_STEP = 20


def seconds(call: Callable[..., object], *arguments: Any) -> float:
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def time_batches(contender: Contender, case: Case, seeds: Iterator[int], **options: int) -> float:
    times: list[float] = []
    while sum(times) < _TURN_SECONDS and len(times) < _BATCHES_A_TURN:
        rows = contender.encode(case.fresh_rows(contender.batch_rows, next(seeds)))
        times.append(seconds(partial(contender.fill, **options), rows))
    return statistics.median(times) / contender.batch_rows


def time_records(contender: Contender, case: Case, seeds: Iterator[int]) -> float:
    """Take the mean, since records differ in their number of gaps."""
    records = contender.records(case.fresh_rows(_RECORDS_A_TURN + 1, next(seeds)))
    fill = contender.fill_one
    fill(records.pop())
    spent = done = 0
    while spent < _TURN_SECONDS and done < _RECORDS_A_TURN:
        some = records[done : done + _RECORDS_A_STEP]
        started = time.perf_counter()
        for record in some:
            fill(record)
        spent += time.perf_counter() - started
        done += len(some)
    return spent / done


def time_ceiling(contender: Faircut, case: Case, seeds: Iterator[int]) -> float:
    """Measure what a second core adds for two threads that never wait for each other."""
    tables = (case.fresh_rows(contender.batch_rows, next(seeds)) for _ in range(3))
    first, *pair = (bare_kernel(contender.model, table) for table in tables)
    alone = seconds(first)
    together = threading.Barrier(2)

    def rate(kernel: Callable[[], object]) -> float:
        together.wait()
        return alone / seconds(kernel)

    with ThreadPoolExecutor(1) as other:
        second = other.submit(rate, pair[1])
        return rate(pair[0]) + second.result()


def take_turn(method: str, contender: Contender, case: Case, seeds: Iterator[int]) -> dict:
    batch = time_batches(contender, case, seeds)
    found = {"batch": batch * 1e6}
    if method == "default":
        found["threads"] = batch / time_batches(contender, case, seeds, threads=2)
        found["ceiling"] = time_ceiling(contender, case, seeds)
        found["efficiency"] = found["threads"] / found["ceiling"]
    return found | {"record": time_records(contender, case, seeds) * 1e6}


def measure(case: Case, methods: list[str], retrain: list[str], rounds: int) -> pd.DataFrame:
    """Return a row for each round and method.

    Contenders take turns, so that a machine whose speed drifts slows them all alike.
    """
    contenders = {method: trained(method, case, again=method in retrain) for method in methods}
    seeds = itertools.count()
    turns = {
        (number, method): figures | take_turn(method, contender, case, seeds)
        for number in range(rounds)
        for method, (contender, figures) in contenders.items()
    }
    return pd.DataFrame.from_dict(turns, orient="index").rename_axis(["round", "method"])


class Results:
    def __init__(self, tables: dict[str, pd.DataFrame]) -> None:
        self.tables = list(tables)
        self.turns = pd.concat(tables, names=["table"]).reindex(columns=[*MEASURES, *THREADS])
        self.methods = list(self.turns.index.unique("method"))

    def rounds(self, method: str, name: str) -> pd.DataFrame:
        """Return one measure as [round, table]."""
        return self.turns[name].xs(method, level="method").unstack("table")[self.tables]

    def medians(self, method: str, name: str) -> pd.Series:
        return self.rounds(method, name).median()

    def summary(self) -> pd.DataFrame:
        """Return the geometric means over the tables, as [method, measure]."""
        return pd.DataFrame(
            {
                name: {m: geometric_mean(self.medians(m, name)) for m in self.methods}
                for name in MEASURES
            }
        )


def spread(rounds: pd.DataFrame) -> str:
    """Give the lowest and highest geometric mean of a single round, if rounds differ."""
    means = rounds.apply(geometric_mean, axis=1)
    return f"{figure(means.min())} to {figure(means.max())}" if means.nunique() > 1 else ""


def print_ratios(results: Results, earlier: set[str]) -> None:
    def row(label: str, ratios: pd.Series, rounds: pd.DataFrame) -> list[str]:
        return [label, *map(figure, [*ratios, geometric_mean(ratios)]), spread(rounds)]

    rows = []
    for preset, name, peers in ADVANTAGES:
        if {preset, *peers} <= set(results.methods):
            best = pd.concat([results.medians(peer, name) for peer in peers], axis=1).min(axis=1)
            best_by_round = pd.concat([results.rounds(peer, name) for peer in peers])
            rounds = best_by_round.groupby("round").min() / results.rounds(preset, name)
            mark = "†" * (name == "training" and bool(earlier & {preset, *peers}))
            label = f"`{preset}`, {name}{mark}, against {' and '.join(peers)}"
            rows.append(row(label, best / results.medians(preset, name), rounds))
    for name, label in THREADS.items() if "default" in results.methods else ():
        rounds = results.rounds("default", name)
        rows.append(row(f"`default`, {label}", rounds.median(), rounds))
    print_table(["Times better", *results.tables, "geometric mean", "rounds"], rows)


def print_figures(results: Results, earlier: set[str]) -> None:
    def label(method: str) -> str:
        return f"`{method}`" if method in PRESETS else method

    def cell(method: str, name: str, value: float) -> str:
        varied = spread(results.rounds(method, name))
        mark = "†" * (name == "training" and method in earlier and not math.isnan(value))
        return figure(value) + mark + (f" ({varied})" if varied else "")

    rows = [
        [label(method), *(cell(method, name, value) for name, value in means.items())]
        for method, means in results.summary().iterrows()
    ]
    print_table(["Geometric means", *MEASURES.values()], rows)
    for name in ("record", "batch", "RMSE"):
        rows = [[label(m), *map(figure, results.medians(m, name))] for m in results.methods]
        print_table([MEASURES[name], *results.tables], rows)
    if earlier:
        print("† The processor time of an earlier run, whose model came from the cache.")


def main() -> None:
    parser = command_line(__doc__, tables=TABLES, methods=CONTENDERS)
    parser.add_argument(
        "--retrain",
        nargs="*",
        choices=CONTENDERS,
        default=["default", "fast", "LightGBM"],
        metavar="NAME",
        help="by default %(default)s",
    )
    parser.add_argument("--rounds", type=int, default=3, help="turns that each method takes")
    parser.add_argument("--resume", action="store_true", help="keep the tables that were finished")
    parser.add_argument("--plot", type=Path, help="where to draw error against latency")
    options = parser.parse_args()
    warnings.simplefilter("ignore", FaircutWarning)  # test rows have a few unseen categories

    tables = {}
    for table in options.tables:
        case = Case.of(cases.read(options.data, table))
        settings = options.methods, options.retrain, options.rounds
        path = path_of("timings/side-by-side", release("faircut"), case.training, settings)
        with threadpool_limits(1):
            tables[table] = cached(
                path, partial(measure, case, *settings), again=not options.resume
            )
        note(f"{table}\n{tables[table].groupby('method', sort=False).median().round(3)}")

    results = Results(tables)
    earlier = set(options.methods) - set(options.retrain)
    print_setting("lightgbm", "scikit-learn", *{"isotree"} & set(options.methods))
    print_ratios(results, earlier)
    print_figures(results, earlier)
    if options.plot:
        plot(results.summary(), options.plot)


if __name__ == "__main__":
    main()
