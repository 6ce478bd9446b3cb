"""What each stage of the default method is worth: every measure, with that stage switched off.

    python benchmarks/ablation.py DATA

Each measure takes a few small tables, since it runs once for every stage. --all takes all that
guided the design. --without KEY=JSON names other parameters to change.
"""

from __future__ import annotations

import statistics
import time
import warnings
from pathlib import Path
from typing import Any

import cases
import pandas as pd
from contenders import bare_kernel
from measures import running
from measures.running import Job, average
from measures.tables import GUIDING
from report import command_line, figure, geometric_mean, print_table

import faircut

STAGES = [
    ("corrector", False),
    ("precedents", False),
    ("groups", False),
    ("outages", False),
    ("constraints", False),
    ("backtest", False),
    ("thrift", 0),
]
SMALL_TABLES = {
    "gaps": ("hmeq", "wine"),
    "later": ("storms",),
    "outage": ("churn",),
    "wide": ("caravan",),
    "downstream": ("shoppers",),
    "published": ("coded/obesity", "coded/bike"),
}
COLUMNS = [
    ("gaps", "RMSE"),
    ("gaps", "categories"),
    ("later", "RMSE"),
    ("outage", "RMSE"),
    ("wide", "RMSE"),
    ("downstream", "8 draws"),
    ("published", "RMSE"),
]
_TIMED_TABLES = ("hmeq", "wine")
_TIMED_ROWS = 5_000
_ROUNDS = 7


def kernel_times(data: Path, variants: dict[str, dict[str, Any]]) -> dict[str, float]:
    """Time the bare kernel of each variant in turns, in microseconds a row."""
    times: dict[str, list[float]] = {label: [] for label in variants}
    for name in _TIMED_TABLES:
        case = cases.Case.of(cases.read(data, name))
        models = {label: faircut.train(case.training, **given) for label, given in variants.items()}
        turns: dict[str, list[float]] = {label: [] for label in variants}
        for seed in range(_ROUNDS):
            rows = case.fresh_rows(_TIMED_ROWS, seed)
            for label, model in models.items():
                kernel = bare_kernel(model, rows)
                started = time.process_time()
                kernel()
                turns[label].append(time.process_time() - started)
        for label, seconds in turns.items():
            times[label].append(statistics.median(seconds) / _TIMED_ROWS * 1e6)
    return {label: geometric_mean(micros) for label, micros in times.items()}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--without", nargs="+", type=running.keyword, default=STAGES)
    running.add_options(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", faircut.FaircutWarning)
    whole = {"preset": options.preset, **dict(options.set)}
    variants = {f"`{options.preset}`": whole}
    variants |= {f"`{name}={value}`": whole | {name: value} for name, value in options.without}
    chosen = [
        (name, measure)
        for measure, small in SMALL_TABLES.items()
        for name, table in GUIDING.items()
        if measure in table.measures and (options.all or name in small)
    ]

    jobs = [Job(*pair, keywords) for keywords in variants.values() for pair in chosen]
    index = [(label, measure, name) for label in variants for name, measure in chosen]
    found = running.run(jobs, options.data, options.jobs)
    scores = pd.DataFrame(found, pd.MultiIndex.from_tuples(index)).sort_index()
    times = kernel_times(options.data, variants)
    rows = [
        [
            label,
            *(f"{average(m, scores.loc[label, m])[name]:.3f}" for m, name in COLUMNS),
            figure(times[label]),
        ]
        for label in variants
    ]
    print_table(["Model", *map(": ".join, COLUMNS), "kernel, µs a row"], rows)


if __name__ == "__main__":
    main()
