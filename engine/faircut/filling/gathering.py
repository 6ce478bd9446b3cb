"""Predicting a large matrix piece by piece, and keeping only what concerns its gaps.

A forest answers with whole rows, for every draw. Keeping those would take the table's memory as
many times as there are draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from faircut.columns import Rows
from faircut.forest.contract import Matrix
from faircut.imputer import Imputer
from faircut.options import Options
from faircut.parallel import spread


class Gathered(NamedTuple):
    """Encoded values by column name, in the order of the column's gaps."""

    completions: dict[str, Matrix]
    """[completion, gap]: the fills, and then each draw."""
    lower: dict[str, Matrix]
    upper: dict[str, Matrix]
    probabilities: dict[str, Matrix]
    """[row, level], for all rows."""


def gather(
    imputer: Imputer,
    matrix: Matrix,
    gaps: Mapping[str, Rows],
    options: Options,
    probable: Sequence[str],
    first_row: int,
    threads: int,
) -> Gathered:
    """Predict every row, with the probabilities of the columns that `probable` names."""
    schema = imputer.schema
    counts = [len(rows) for rows in gaps.values()]
    rows = np.concatenate([np.empty(0, np.intp), *gaps.values()])
    positions = np.array([schema.positions.get(name, 0) for name in gaps], np.intp)
    cells = rows * schema.width + positions.repeat(counts)
    by_row = rows.argsort(kind="stable")
    sorted_rows = rows[by_row]

    completions = np.empty((1 + (options.draws or 0), len(cells)))
    ends = np.empty((2, len(cells) if options.interval is not None else 0))
    probabilities = {
        name: np.empty((len(matrix), len(schema.codecs[name].outcomes))) for name in probable
    }

    def run(piece: slice) -> None:
        part = np.array(matrix[piece], order="C")
        found = imputer.predict(part, options, gaps, probable, first_row + piece.start)
        own = by_row[slice(*sorted_rows.searchsorted((piece.start, piece.stop)))]
        within = cells[own] - piece.start * schema.width
        completions[0][own] = found.filled.take(within)
        if found.draws is not None:
            completions[1:, own] = found.draws.reshape(len(found.draws), part.size).take(
                within, axis=1
            )
        if found.lower is not None and found.upper is not None:
            ends[:, own] = found.lower.take(within), found.upper.take(within)
        for name, whole in probabilities.items():
            whole[piece] = imputer.probabilities_in(found, name)

    spread(run, imputer.pieces(len(matrix), threads, options, probable), threads)
    stops = np.cumsum(counts).tolist()
    spans = [slice(stop - count, stop) for stop, count in zip(stops, counts, strict=True)]

    def by_column(values: Matrix) -> dict[str, Matrix]:
        return {name: values[..., span] for name, span in zip(gaps, spans, strict=True)}

    return Gathered(by_column(completions), by_column(ends[0]), by_column(ends[1]), probabilities)
