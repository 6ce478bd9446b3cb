"""Unrelated tables side by side. Each column should be filled as well as in its own table.

    python benchmarks/many_feeds.py DATA

The first five feeds are scored. The widest table has three more samples of each beside them.
"""

from __future__ import annotations

import statistics
import time
import warnings
from pathlib import Path

import cases
import numpy as np
import pandas as pd
from cases import Case
from report import command_line, figure, note, print_table

import faircut

SOURCES = ("california", "letter", "cards", "shoppers", "bank")
_COPIES = 4
_ROWS = 12_000
_TRAINING_ROWS = 10_000
_CALLS = 200


def read_feeds(data: Path) -> list[Case]:
    random = np.random.default_rng(0)
    sources = [cases.read(data, name).select_dtypes("number") for name in SOURCES]
    feeds = []
    for number, source in enumerate(sources * _COPIES):
        rows = source.sample(_ROWS, random_state=number).reset_index(drop=True)
        rows = rows.add_prefix(f"{number}_")
        truth = rows[_TRAINING_ROWS:]
        asked = truth.mask(random.random(truth.shape) < cases.GAPS)
        feeds.append(Case(rows[:_TRAINING_ROWS], asked, truth))
    return feeds


def measure(feeds: list[Case], preset: str) -> dict[str, float]:
    training = pd.concat([feed.training for feed in feeds], axis=1)
    model = faircut.train(training, preset)
    filled = model.impute(pd.concat([feed.asked for feed in feeds], axis=1))
    rmse = np.mean([feed.errors(filled)["RMSE"] for feed in feeds[: len(SOURCES)]])

    record = pd.concat([feed.truth.iloc[-1] for feed in feeds]).to_dict()
    record[training.columns[0]] = None
    times = []
    for _ in range(5):
        started = time.process_time()
        for _ in range(_CALLS):
            model.impute_record(record)
        times.append((time.process_time() - started) / _CALLS * 1e6)
    found = {"columns": training.shape[1], "rmse": rmse, "micros": statistics.median(times)}
    note(str(found))
    return found


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--preset", default="default")
    options = parser.parse_args()
    warnings.simplefilter("ignore", faircut.FaircutWarning)
    feeds = read_feeds(options.data)
    scored = feeds[: len(SOURCES)]
    alone = pd.DataFrame([measure([feed], options.preset) for feed in scored]).mean()
    found = {
        "each alone, on average": alone,
        f"{len(scored)} side by side": measure(scored, options.preset),
        f"{len(feeds)} side by side": measure(feeds, options.preset),
    }
    rows = [
        [
            label,
            f"{figures['columns']:.0f}",
            f"{figures['rmse']:.3f}",
            f"{figures['rmse'] / alone['rmse']:.3f}",
            figure(figures["micros"]),
        ]
        for label, figures in found.items()
    ]
    header = ["Feeds", "columns", "RMSE, of the mean's", "of each alone", "one gap, µs a record"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
