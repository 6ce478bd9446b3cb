"""Scoring many tables: several at once, and none twice for the same faircut and options."""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from cache import cached, path_of, release
from report import geometric_mean, note
from threadpoolctl import threadpool_limits

from faircut import FaircutWarning
from faircut.internal import usable_cores
from measures import downstream, fills, published
from measures.tables import GUIDING, UNSEEN

MEASURES = ("gaps", "clean", "later", "outage", "sparse", "wide", "downstream", "published")


class Job(NamedTuple):
    table: str
    measure: str
    options: dict[str, Any]
    """The keywords of `faircut.train`."""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", default="default")
    parser.add_argument(
        "--set",
        action="append",
        type=keyword,
        default=[],
        metavar="KEY=JSON",
        help="a keyword for faircut.train",
    )
    parser.add_argument("--jobs", type=int, default=usable_cores(), help="tables scored at once")


def keyword(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    return name, json.loads(value)


def run(jobs: Sequence[Job], folder: Path | None, processes: int) -> list[dict[str, float]]:
    pool = ProcessPoolExecutor(processes, mp_context=get_context("spawn"))
    try:
        return list(pool.map(partial(_score, folder), jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def _score(folder: Path | None, job: Job) -> dict[str, float]:
    warnings.simplefilter("ignore", FaircutWarning)  # test rows have a few unseen categories
    source = (GUIDING | UNSEEN)[job.table]
    table = source.read(folder)
    options = job.options | {"threads": 1}

    def score() -> dict[str, float]:
        if job.measure == "downstream":
            return downstream.score(table, source.label, options)
        if job.measure == "published":
            return published.score(table, options)
        return fills.score(job.measure, source, table, options)

    started = time.perf_counter()
    path = path_of("scores/faircut", release("faircut"), table, job.measure, options)
    with threadpool_limits(1):
        found = cached(path, score)
    figures = ", ".join(f"{name} {value:.3f}" for name, value in found.items())
    note(f"{job.table}, {job.measure}: {figures} ({time.perf_counter() - started:.0f} s)")
    return found


def average(measure: str, scores: pd.DataFrame) -> pd.Series:
    """Average each column over the tables, in the way that suits the measure."""
    if measure == "downstream":  # beating the retrained classifier on one table is luck
        return scores.clip(upper=1).mean()
    if measure == "published":
        return scores.mean()
    return scores.drop(columns="covered", errors="ignore").apply(geometric_mean)
