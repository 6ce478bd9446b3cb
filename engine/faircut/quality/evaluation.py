"""Measuring a model on new data: hide known cells, fill them, and compare."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from faircut.columns import Notation, pick_name
from faircut.errors import DataError, OptionError, listed
from faircut.filling import Batch
from faircut.forest.contract import REPORTED_LEVEL, HeldOut, Matrix
from faircut.imputer import Imputer
from faircut.options import Options, as_list, check_seed
from faircut.parallel import spread, thread_count
from faircut.scores import report, score

FOLDS = 5  # each known cell is hidden once, together with a fifth of the others
MAX_CELLS = 5_000_000  # of all folds' matrices. Rows are sampled down to this


def evaluate(
    imputer: Imputer,
    table: Any,
    notations: Mapping[Hashable, Notation] | None = None,
    seed: int = 0,
    threads: int | None = None,
    hide: Iterable[Hashable] | None = None,
    invalid: Literal["error", "impute"] = "error",
) -> dict[str, Any]:
    """Score fills of known cells: hidden at random, or all those of the columns in `hide`."""
    random = np.random.default_rng(check_seed(seed))
    threads = thread_count(threads)
    schema = imputer.schema
    outage = _outage(imputer, as_list(hide))
    batch = Batch(imputer, table, notations, Options(invalid=invalid), threads=threads)
    folds = FOLDS if outage is None else 1
    most = max(MAX_CELLS // folds // schema.width, 1)
    rows = np.tile(np.sort(random.permutation(len(batch.matrix))[:most]), folds)
    if outage is None:
        fold_of_cell = random.integers(FOLDS, size=(len(rows) // FOLDS, schema.width))
        hidden = np.concatenate([fold_of_cell == fold for fold in range(FOLDS)])
    else:
        hidden = np.tile(outage, (len(rows), 1))
    truth = batch.truth(rows)
    if outage is not None and len(rows) and np.isnan(truth[:, outage]).all():
        raise DataError(
            "The table has no value in the columns to hide, so there is no truth to compare with. "
            "Rehearse an outage on rows that still have those columns."
        )
    held_out = fill_hidden(imputer, batch.matrix[rows], truth, hidden, threads)
    scores = score(held_out, schema, imputer.header.baselines)
    return report(scores, schema, in_training=False)


def fill_hidden(
    imputer: Imputer, given: Matrix, truth: Matrix, hidden: NDArray[np.bool_], threads: int = 1
) -> HeldOut:
    """Fill encoded rows with some cells hidden, and give intervals if the model has them."""
    shown = np.ascontiguousarray(np.where(hidden, np.nan, given))
    options = Options(interval=REPORTED_LEVEL if imputer.header.has_uncertainty else None)
    filled, lower, upper = np.empty((3, *shown.shape))

    def run(piece: slice) -> None:
        found = imputer.forest.predict(shown[piece], options)
        filled[piece] = found.filled
        if options.interval:
            lower[piece], upper[piece] = found.lower, found.upper

    spread(run, imputer.pieces(len(shown), threads), threads)
    bounds = (lower, upper) if options.interval else None
    return HeldOut(np.where(hidden, truth, np.nan), filled, bounds)


def _outage(imputer: Imputer, labels: list[Hashable]) -> NDArray[np.bool_] | None:
    """Which columns of the matrix the labels mean, or None if there are no labels."""
    if not labels:
        return None
    schema = imputer.schema
    names = {pick_name(schema.feature_names, label, "hide") for label in labels}
    if names.isdisjoint(schema.positions):
        raise OptionError(
            f"hide: training saw at most one value in {listed(sorted(names))}, so there is nothing "
            "to measure. Name a column that varies."
        )
    return np.array([name in names for name in schema.positions])
