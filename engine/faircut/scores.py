"""Scoring fills of hidden cells, beside what the training median or mode would have scored."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from faircut.columns import Array, Codec, Rows, Schema
from faircut.errors import listed
from faircut.forest.contract import REPORTED_LEVEL, HeldOut, Matrix
from faircut.forest.validation import HELD_OUT_SHARE

MIN_CELLS = 10  # an error measured on fewer says next to nothing
_FEW_CELLS = 100  # with fewer, chance alone can move an error by a tenth or more

# A column drifts if its error on later rows passes its error within the period by all of these.
_DRIFT_RATIO = 1.2  # later rows are filled by a forest of fewer rows, which alone costs a little
_DRIFT_OF_BASELINE = 0.02  # an error that was next to nothing may double and still be so
_DRIFT_STANDARD_ERRORS = 3.0


class Score(NamedTuple):
    """One column's error: the RMSE in its own units, or the share of wrong categories."""

    name: str
    cells: int
    error: float
    baseline: float
    coverage: float | None


class Losses(NamedTuple):
    """For each hidden cell of one column, its squared encoded miss, or 1 for a wrong category."""

    codec: Codec
    rows: Rows
    model: Array
    baseline: Array
    covered: Array | None
    """Whether the interval held the truth. None for a category, or a model without intervals."""

    def error(self, losses: Array) -> float:
        """The mean of some losses as it is reported."""
        if self.codec.column.level_count:
            return float(losses.mean())
        return min(math.sqrt(losses.mean()) * self.codec.error_unit[0], sys.float_info.max)


def find_baselines(matrix: Matrix, schema: Schema) -> list[float]:
    """For each column of a training matrix, its encoded median or mode."""
    baselines = []
    for at, column in enumerate(schema.modelled):
        known = matrix[:, at].copy()
        known = known[~np.isnan(known)]
        if column.level_count:
            baselines.append(float(np.bincount(known.astype(np.intp)).argmax()))
        else:
            baselines.append(float(np.median(known, overwrite_input=True)))
    return baselines


def find_losses(
    held_out: HeldOut, schema: Schema, baselines: Sequence[float], least: int = MIN_CELLS
) -> Iterator[Losses]:
    """Compare the truth with the values that a user would get, where enough cells were hidden."""
    bounds = held_out.bounds and schema.round_inward(*held_out.bounds, held_out.filled)
    hidden = ~np.isnan(held_out.truth)
    for at in np.flatnonzero(hidden.sum(axis=0) >= least).tolist():
        column = schema.modelled[at]
        if column is schema.target:
            continue
        codec = schema.codecs[column.name]
        rows = hidden[:, at].nonzero()[0]
        truth = held_out.truth[rows, at]
        guesses = held_out.filled[rows, at], np.full(len(rows), baselines[at])
        covered = None
        if column.level_count:
            model, baseline = ((guess != truth).astype(np.float64) for guess in guesses)
        else:
            model, baseline = ((codec.rounded(guess) - truth) ** 2 for guess in guesses)
            if bounds:
                lower, upper = (codec.rounded(ends[rows, at]) for ends in bounds)
                covered = (lower <= truth) & (truth <= upper)
        yield Losses(codec, rows, model, baseline, covered)


def score(held_out: HeldOut, schema: Schema, baselines: Sequence[float]) -> list[Score]:
    """The error and the coverage of each column in which enough cells were hidden."""
    return [
        Score(
            name=losses.codec.column.name,
            cells=len(losses.rows),
            error=losses.error(losses.model),
            baseline=losses.error(losses.baseline),
            coverage=None if losses.covered is None else float(losses.covered.mean()),
        )
        for losses in find_losses(held_out, schema, baselines)
    ]


def find_drift(
    within: HeldOut, later: HeldOut, schema: Schema, baselines: Sequence[float]
) -> list[str]:
    """The columns that are filled clearly worse after the training period than within it."""
    earlier = {losses.codec: losses for losses in find_losses(within, schema, baselines)}
    names = []
    for after in find_losses(later, schema, baselines):
        before = earlier.get(after.codec)
        if before is None:
            continue
        usual = before.error(before.model)
        least = max(
            _DRIFT_RATIO * usual, usual + _DRIFT_OF_BASELINE * before.error(before.baseline)
        )
        chance = math.hypot(_standard_error(before, within), _standard_error(after, later))
        rise = after.model.mean() - before.model.mean()
        if after.error(after.model) > least and rise > _DRIFT_STANDARD_ERRORS * chance:
            names.append(after.codec.column.name)
    return names


def _standard_error(losses: Losses, held_out: HeldOut) -> float:
    """The standard error of the mean loss. A cell that was hidden several times counts once."""
    rows = losses.rows if held_out.rows is None else np.unique(held_out.rows[losses.rows])
    size = float(losses.model.max()) or 1.0  # so that squaring a loss cannot overflow
    return size * float((losses.model / size).std()) / math.sqrt(len(rows))


def report(
    scores: Sequence[Score],
    schema: Schema,
    *,
    in_training: bool,
    later: Sequence[Score] = (),
    drift: Sequence[str] = (),
) -> dict[str, Any]:
    """The quality as users see it, in `Model.describe` and from `Model.evaluate`."""
    return {
        "measured": bool(scores),
        "note": _note(scores, schema, in_training),
        "level": REPORTED_LEVEL,
        "columns": [_describe(one, schema) for one in scores],
        "later": [_describe(one, schema) for one in later] or None,
        "drift": list(drift),
    }


def _describe(score: Score, schema: Schema) -> dict[str, Any]:
    codec = schema.codecs[score.name]
    is_category = bool(codec.column.level_count)
    return {
        "name": score.name,
        "cells": score.cells,
        "measure": "error_rate" if is_category else "rmse",
        "unit": None if is_category else codec.error_unit[1],
        "error": score.error,
        "baseline": score.baseline,
        "coverage": score.coverage,
    }


def _note(scores: Sequence[Score], schema: Schema, in_training: bool) -> str | None:
    if not schema.modelled:
        return "No column varies, so there is no quality to measure."
    if not scores:
        return "The table is too small to measure quality on."
    # Training may hide each held-out cell many times, so its count of cells is no guide.
    rough = [
        name
        for name, cells, *_ in scores
        if cells < _FEW_CELLS
        or (in_training and HELD_OUT_SHARE * schema.codecs[name].column.known < _FEW_CELLS)
    ]
    if not rough:
        return None
    which = "Every column" if len(rough) == len(scores) else listed(rough, 3)
    return (
        f"{which} had under {_FEW_CELLS} different cells to be measured on, so a gain or a loss "
        "there may be chance."
    )
