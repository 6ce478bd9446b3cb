"""Deciding, by the backtest, how each column of a later record is filled."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Grower, Grown, HeldOut, Matrix, Prediction, Shape, Training
from faircut.forest.time.clock import Doubles, sample_rows
from faircut.forest.time.drift.arrays import LARGEST, Drift
from faircut.forest.time.drift.backtest import Backtest, run_backtest
from faircut.forest.time.drift.calibration import (
    UNTESTED_WIDENING,
    cross_calibrated,
    final_widening,
    fit_widening,
    width_ratios,
)
from faircut.forest.time.drift.defaults import default_drift
from faircut.forest.time.drift.forest import DriftLayer
from faircut.forest.time.drift.history import NO_HISTORY, History
from faircut.forest.time.drift.smoothing import choose_history, fit_history
from faircut.forest.time.drift.trends import Trend, fit_trend

_GROWING_SHARE = 0.85  # of the progress bar
_LEAST_TREND = 0.25  # of a column's usual error, over the tested horizon
_SECOND_PASS_GAIN = 0.03  # of a column's loss, for filling it otherwise than most
_TIME_GAIN = 0.01  # likewise for using the time at all, as a table's last rows may be unfinished
_PILE = 0.005  # the share of rows at an extreme that shows it to be a limit
_LEAST_WIDENING = 0.1  # with the time a fill rests on the last few rows, which no backtest has
_DRIFTING = 0.25  # a column that needs more widening may leave its training range


def grow(training: Training, times: list[int], placed: list[int], inner: Grower) -> Grown:
    """Grow the forest, and fit its drift on a backtest.

    `times` has the clock, and then the other dates. Those in `placed` are filled from their
    distance to the clock.
    """

    def progress(phase: str, done: float) -> None:
        training.progress(phase, _GROWING_SHARE * done)

    def testing(phase: str, done: float) -> None:
        training.progress("testing on later rows", _GROWING_SHARE + (1 - _GROWING_SHARE) * done)

    grown = inner(replace(training, progress=progress))
    backtest = None
    if training.parameters["backtest"]:
        settled = replace(training, parameters=grown.parameters, progress=testing)
        backtest = run_backtest(settled, times, inner)
    drift, history, later = _fit_drift(
        training.matrix, training.shape, times, grown.held_out, backtest
    )
    drift.columns["timeless"][placed] = 0  # their own fills go unused, so they need no pass
    training.progress("measuring", 1.0)
    forest = DriftLayer(grown.forest, drift, training.shape.target, history)
    return Grown(forest, grown.parameters, grown.held_out, later)


def _fit_drift(
    matrix: Matrix,
    shape: Shape,
    times: list[int],
    held_out: HeldOut | None,
    backtest: Backtest | None,
) -> tuple[Drift, History, HeldOut | None]:
    """How later records are filled, and the backtest's cells filled in that way."""
    drift = default_drift(matrix, shape, times)
    columns, clock = drift.columns, times[0]
    numbers = (shape.levels == 0) & (np.arange(len(columns)) != shape.target)
    if backtest is None:
        columns["widening"][numbers] = UNTESTED_WIDENING
        return drift, NO_HISTORY, None

    # The backtest's own trends are fitted to its earlier rows alone.
    tried = default_drift(backtest.earlier, shape, times)
    tried.times["last"][0] = backtest.earlier[:, clock].max()
    drift.horizon[0] = tried.horizon[0] = backtest.horizons(tried).mean()
    rows = sample_rows(matrix)
    rows = rows[rows[:, clock] <= drift.times["last"][0]]
    errors = _usual_errors(held_out, len(columns))
    for at in np.flatnonzero(numbers & (columns["slope"] == 0)).tolist():
        least_slope = _LEAST_TREND * errors[at] / drift.horizon[0]
        trends = _trends(rows[:, [clock, at]], backtest.earlier[:, [clock, at]], least_slope)
        for column, trend in zip((columns[at], tried.columns[at]), trends, strict=True):
            column["slope"], column["growth"], column["damping"] = trend
    for at in np.setdiff1d(np.flatnonzero(numbers), times):
        ends = _limits(rows[:, clock] > tried.times["last"][0], rows[:, at], columns[at])
        tried.columns[at]["low"], tried.columns[at]["high"] = ends
    tried.columns["timeless"] = columns["timeless"] = _choose_passes(backtest, tried, shape)

    found = backtest.predict(tried, [])
    everything = np.ones(len(backtest.rows), bool)
    widening = tried.columns["widening"] = numbers * fit_widening(
        backtest, tried, found, everything
    )
    choices = choose_history(backtest, tried, shape, backtest.predict(tried, []))
    later = cross_calibrated(backtest, tried, fit_history(backtest.earlier, tried, choices), found)

    ratios = width_ratios(backtest.grown.held_out, held_out, len(columns))
    least = _LEAST_WIDENING * (numbers & (columns["timeless"] < 0))
    columns["widening"] = np.maximum(final_widening(widening, ratios), least)
    # A level errs as much whichever forest it is blended with, so its intervals keep their width.
    narrower = ratios * (1 + widening) / (1 + columns["widening"])
    choices = [choice._replace(scale=choice.scale * narrower[choice.column]) for choice in choices]
    # Any other column keeps to its training range.
    free = (columns["widening"] > _DRIFTING) | (columns["slope"] != 0) | (columns["growth"] != 0)
    for end in ("low", "high"):
        columns[end][free] = tried.columns[end][free]
    return drift, fit_history(matrix, drift, choices), later


def _trends(rows: Matrix, earlier: Matrix, least_slope: float) -> tuple[Trend, Trend]:
    """A column's trend in all rows and in the earlier ones, each given as [row, clock or value].

    Both are flat unless the first is steep enough to matter, and the second goes the same way.
    """
    trend = fit_trend(*rows.T)
    typical = np.nanmedian(rows[:, 1]) if trend.growth else 0.0
    if abs(trend.slope + trend.growth * typical) > least_slope:
        former = fit_trend(*earlier.T)
        if (former.slope + former.growth) * (trend.slope + trend.growth) > 0:
            return trend, former
    return Trend(), Trend()


def _usual_errors(held_out: HeldOut | None, columns: int) -> Doubles:
    """Each column's median absolute error within the period; 0 if it is not known."""
    errors = np.zeros(columns)
    if held_out:
        for at, misses in enumerate(np.abs(held_out.filled - held_out.truth).T):
            errors[at] = 0.0 if np.isnan(misses).all() else np.nanmedian(misses)
    return errors


def _limits(is_later: NDArray[np.bool_], values: Doubles, column: Any) -> tuple[float, float]:
    """How far a number can go: never past 0, nor past an extreme that rows have always piled at."""
    ends = []
    for extreme, side in ((column["low"], -1), (column["high"], 1)):
        at_extreme = values == extreme
        piled = all(
            at_extreme[part].sum() > 1 + _PILE * part.sum() for part in (is_later, ~is_later)
        )
        ends.append(extreme if piled else side * LARGEST if side * extreme > 0 else 0.0)
    return ends[0], ends[1]


def _choose_passes(backtest: Backtest, drift: Drift, shape: Shape) -> Doubles:
    """For each column, 1 if it does better without the time, -1 if with it, and 0 if untested.

    A column follows the majority unless it clearly gains, so that most records need one pass.
    """
    categories = np.flatnonzero(backtest.asked.any(axis=0) & (shape.levels > 0)).tolist()
    losses = []
    for timeless in (-1, 1):
        columns = drift.columns.copy()
        columns["timeless"] = timeless
        found = backtest.predict(drift._replace(columns=columns), categories)
        losses.append(_total_losses(backtest, found))
    timed, timeless_losses = losses
    is_time = drift.columns["is_time"] > 0
    tested = (timed + timeless_losses > 0) & ~is_time
    gains = 2 * (timed - timeless_losses)[tested] / (timed + timeless_losses)[tested]
    choices = -is_time.astype(float)
    if tested.any():
        bias = _SECOND_PASS_GAIN * np.sign(gains.mean() + _TIME_GAIN)
        choices[tested] = np.where(gains + bias > 0, 1, -1)
    return choices


def _total_losses(backtest: Backtest, found: Prediction) -> Doubles:
    """Each number's squared error, and each category's Brier score."""
    asked = backtest.asked
    losses = np.where(asked, (found.filled - backtest.truth) ** 2, 0.0).sum(axis=0)
    for column, probabilities in found.probabilities.items():
        cells = asked[:, column]
        given = probabilities[cells, backtest.truth[cells, column].astype(np.intp)]
        losses[column] = (probabilities[cells] ** 2).sum() + (1 - 2 * given).sum()
    return np.asarray(losses)
