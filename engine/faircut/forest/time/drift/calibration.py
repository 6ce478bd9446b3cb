"""Measuring on the backtest how much wider a later record's intervals must be."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import REPORTED_LEVEL, HeldOut, Matrix, Prediction
from faircut.forest.simd.pinned import pin
from faircut.forest.time.clock import Doubles
from faircut.forest.time.drift.arrays import Drift
from faircut.forest.time.drift.backtest import Backtest
from faircut.forest.time.drift.history import History, carry_forward
from faircut.forest.time.drift.kernels import AT_ONCE, LEAST_SIDE, PLAN, widen_intervals

UNTESTED_WIDENING = 0.25

_MOST_WIDENING = 100.0
_MOST_WIDTH_RATIO = 2.0
_LEAST_ROWS = 10
_LEVEL = REPORTED_LEVEL + 0.02  # the next period differs from the tested one, and mostly for worse


def fit_widening(
    backtest: Backtest, drift: Drift, found: Prediction, examples: NDArray[np.bool_]
) -> Doubles:
    """For each column, the least widening at which the intervals `found` cover enough examples.

    This is split conformal prediction. It must also hold among the examples with the fewest gaps,
    as most live records are. A column with too few rows takes the others' median.
    """
    assert found.lower is not None
    assert found.upper is not None
    truth, filled = backtest.truth, found.filled
    below, above = filled - found.lower, found.upper - filled
    sides = np.maximum(np.where(truth < filled, below, above), LEAST_SIDE * np.fmax(below, above))
    misses = np.maximum(found.lower - truth, truth - found.upper)
    growth = np.sqrt(AT_ONCE + (1 - AT_ONCE) * backtest.horizons(drift) / drift.horizon[0])
    usable = backtest.asked & examples[:, None] & (sides > 0)
    widening = np.full(len(drift.columns), np.nan)
    gaps = backtest.asked.sum(axis=1)
    for column in np.flatnonzero(usable.any(axis=0)):
        every = usable[:, column]
        for cells in (every, every & (gaps <= np.median(gaps[every]))):
            rows = len(np.unique(backtest.rows[cells]))
            if rows >= _LEAST_ROWS:
                needed = misses[cells, column] / sides[cells, column] / growth[cells]
                widening[column] = np.fmax(widening[column], conformal_quantile(needed, rows))
    measured = ~np.isnan(widening)
    widening[~measured] = np.median(widening[measured]) if measured.any() else UNTESTED_WIDENING
    return np.where(np.isnan(found.lower).all(axis=0), 0.0, widening.clip(0, _MOST_WIDENING))


def conformal_quantile(scores: Doubles, rows: int) -> float:
    """The score that enough new cells will stay under, from the cells of so many distinct rows."""
    return float(np.quantile(scores, min(_LEVEL * (1 + 1 / rows), 1.0)))


def width_ratios(tested: HeldOut | None, final: HeldOut | None, columns: int) -> Doubles:
    """How many times narrower the final forest's intervals are than those of the backtest's."""
    if not (tested and final):
        return np.ones(columns)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.nan_to_num(_mean_widths(tested) / _mean_widths(final), nan=1.0)
    return ratios.clip(1, _MOST_WIDTH_RATIO)


def final_widening(widening: Doubles, ratios: Doubles) -> Doubles:
    """The widening for the final forest, from the backtest's and from `width_ratios`.

    Drift adds as much variance to either, which is a larger share of the sharper forest's own.
    """
    return np.asarray(np.sqrt(1 + ((1 + widening) ** 2 - 1) * ratios**2) - 1)


def _mean_widths(cells: HeldOut) -> Doubles:
    assert cells.bounds is not None
    hidden = ~np.isnan(cells.truth)
    widths = np.where(hidden, cells.bounds[1] - cells.bounds[0], 0.0)
    return np.asarray(widths.sum(axis=0) / hidden.sum(axis=0))


def cross_calibrated(
    backtest: Backtest, drift: Drift, history: History, found: Prediction
) -> HeldOut:
    """The backtest's fills, with each half's intervals calibrated on the other half in time."""
    assert found.lower is not None
    assert found.upper is not None
    horizons = backtest.horizons(drift)
    first_half = backtest.rows != backtest.rows[len(horizons) // 2]
    first_half &= np.arange(len(horizons)) < len(horizons) // 2
    ends: tuple[Matrix, Matrix] = found.lower.copy(), found.upper.copy()
    for half in (first_half, ~first_half):
        columns, plans = drift.columns.copy(), np.zeros(len(horizons), PLAN)
        columns["widening"] = fit_widening(backtest, drift, found, ~half)
        plans["horizon"] = horizons * half
        widen_intervals(pin(drift._replace(columns=columns)), plans, found.filled, *ends)
    filled, plans["horizon"] = found.filled.copy(), horizons
    for answers in (*ends, filled) if len(history.links) else ():
        carry_forward(pin(drift), pin(history), backtest.seen, plans, filled, answers)
    return HeldOut(backtest.truth, filled, ends, backtest.given, backtest.rows)
