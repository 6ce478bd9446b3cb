"""faircut and its peers as the speed comparison sees them, trained or taken from the cache."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import peers
from cache import cached, path_of, release
from cases import Case

import faircut
from faircut.internal import Batch, Options

PRESETS = ("default", "fast", "accurate", "paper-mid")


class Faircut:
    """A preset behind the peers' interface. It is timed from frame to frame and dict to dict."""

    package = "faircut"
    batch_rows = peers.BATCH_ROWS

    def __init__(self, preset: str, case: Case) -> None:
        self._preset = preset
        small = faircut.train(case.training[:500], preset, trees=8)  # loads or compiles kernels
        small.impute(case.asked)

    def encode(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def decode(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def records(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        return table.astype(object).where(table.notna(), None).to_dict("records")

    def train(self, table: pd.DataFrame) -> None:
        self.model = faircut.train(table, self._preset, threads=1)

    def fill(self, table: pd.DataFrame, threads: int = 1) -> pd.DataFrame:
        return self.model.impute(table, threads=threads)

    @property
    def fill_one(self) -> Callable[[dict[str, Any]], object]:
        return self.model.impute_record

    def size(self) -> int:
        return self.model.describe()["size"]


def bare_kernel(
    model: faircut.Model, table: pd.DataFrame, probabilities: bool = False, **options: Any
) -> Callable[[], object]:
    """A call that runs only the forest on this table, without reading or writing any cell.

    No public call can do that, so this is the one place where benchmarks use the engine's inside.
    """
    imputer = model._imputer
    matrix = np.ascontiguousarray(Batch(imputer, table).matrix)
    if not options:
        return partial(imputer.forest.fill, matrix)
    categories = np.flatnonzero(imputer.header.shape.levels).tolist() if probabilities else []
    return partial(imputer.forest.predict, matrix, Options(**options), categories)


Contender = Faircut | peers.Peer

CONTENDERS: dict[str, Callable[[Case], Contender]] = {
    **{preset: partial(Faircut, preset) for preset in PRESETS},
    "LightGBM": peers.LightGBM,
    "isotree": peers.Isotree,
    "IterativeImputer": peers.Iterative,
    "KNNImputer": peers.Neighbours,
}


class Trained(NamedTuple):
    contender: Contender
    figures: dict[str, float]
    """Its training's processor time, its size and its errors."""


def trained(method: str, case: Case, again: bool) -> Trained:
    contender = CONTENDERS[method](case)

    def train() -> Trained:
        rows = contender.encode(case.training)
        started = time.process_time()
        contender.train(rows)
        seconds = time.process_time() - started
        errors = case.errors(contender.decode(contender.fill(contender.encode(case.asked))))
        return Trained(contender, {"training": seconds, "size": contender.size() / 1e6} | errors)

    path = path_of(f"models/{method}", release(contender.package), case.training)
    return cached(path, train, again=again)
