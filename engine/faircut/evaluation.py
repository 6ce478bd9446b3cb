"""Measuring a model on new data: hide known cells, fill them, and compare."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from faircut import quality
from faircut.columns.notation import Notation
from faircut.filling import Batch
from faircut.forest.contract import REPORTED_LEVEL, HeldOut
from faircut.imputer import Imputer
from faircut.options import Options, check_seed
from faircut.parallel import spread, thread_count

FOLDS = 5  # each known cell is hidden once, together with a fifth of the others
MAX_CELLS = 5_000_000  # of all folds' matrices. Rows are sampled down to this


def evaluate(
    imputer: Imputer,
    table: Any,
    notations: Mapping[Hashable, Notation] | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> dict[str, Any]:
    random, threads = np.random.default_rng(check_seed(seed)), thread_count(threads)
    matrix = Batch(imputer, table, notations, threads=threads).matrix
    most = max(MAX_CELLS // FOLDS // matrix.shape[1], 1)
    matrix = matrix[np.sort(random.permutation(len(matrix))[:most])]
    folds = random.integers(FOLDS, size=matrix.shape)
    hidden = np.concatenate([folds == fold for fold in range(FOLDS)])
    repeated = np.tile(matrix, (FOLDS, 1))
    shown = np.ascontiguousarray(np.where(hidden, np.nan, repeated))
    parts = [shown[piece] for piece in imputer.pieces(len(shown), threads)]
    options = Options(interval=REPORTED_LEVEL if imputer.header.has_uncertainty else None)
    found = spread(lambda part: imputer.forest.predict(part, options), parts, threads)
    filled, *ends = (
        np.concatenate([part[at] for part in found]) for at in range(3 if options.interval else 1)
    )
    held_out = HeldOut(
        np.where(hidden, repeated, np.nan), filled, (ends[0], ends[1]) if ends else None
    )
    scores = quality.score(held_out, imputer.schema, imputer.header.baselines)
    return quality.report(scores, imputer.schema, in_training=False)
