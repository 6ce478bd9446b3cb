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
    pieces = imputer.pieces(len(matrix), threads, options, probable)
    if not (probable or options.draws or options.interval is not None):
        return Gathered(_fills_alone(imputer, matrix, gaps, pieces, threads), {}, {}, {})
    # All gaps are numbered, column after column. Those of one column and piece then form a run.
    starts = np.cumsum([0, *map(len, gaps.values())]).tolist()
    borders = np.array([*(piece.start for piece in pieces), len(matrix)])
    cells = np.empty(starts[-1], np.intp)  # of each gap, in the flattened matrix
    runs = np.empty((len(borders), len(gaps)), np.intp)
    spans = dict(zip(gaps, map(slice, starts, starts[1:]), strict=True))
    for column, (name, rows) in enumerate(gaps.items()):
        cells[spans[name]] = rows * schema.width + schema.positions.get(name, 0)
        runs[:, column] = starts[column] + rows.searchsorted(borders)

    completions = np.empty((1 + (options.draws or 0), len(cells)))
    ends = np.empty((2, len(cells) if options.interval is not None else 0))
    probabilities = {
        name: np.empty((len(matrix), len(schema.codecs[name].outcomes))) for name in probable
    }

    def run(number: int) -> None:
        piece = pieces[number]
        part = np.array(matrix[piece], order="C")
        found = imputer.predict(part, options, gaps, probable, first_row + piece.start)
        own = _joined_ranges(runs[number], runs[number + 1])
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

    spread(run, range(len(pieces)), threads)

    def by_column(values: Matrix) -> dict[str, Matrix]:
        return {name: values[..., span] for name, span in spans.items()}

    return Gathered(by_column(completions), by_column(ends[0]), by_column(ends[1]), probabilities)


def _fills_alone(
    imputer: Imputer, matrix: Matrix, gaps: Mapping[str, Rows], pieces: list[slice], threads: int
) -> dict[str, Matrix]:
    """Fills take only one copy of the table, so it is kept whole. A piece then costs least."""
    filled, positions = np.empty(matrix.shape), imputer.schema.positions

    def run(piece: slice) -> None:
        part = filled[piece]
        part[:] = matrix[piece]
        imputer.forest.fill(part)

    spread(run, pieces, threads)
    return {name: filled[:, positions.get(name, 0)][rows][None] for name, rows in gaps.items()}


def _joined_ranges(starts: Rows, stops: Rows) -> Rows:
    """All numbers from each start up to its stop."""
    counts = stops - starts
    joined: Rows = (stops - counts.cumsum()).repeat(counts) + np.arange(counts.sum())
    return joined
