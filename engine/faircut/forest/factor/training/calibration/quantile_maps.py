"""Fitting the maps that give draws a column's real spikes, tails and mean.

Cells are hidden in the training rows and drawn out of bag. Among records with a like mean and
spread, each quantile of the draws is then mapped to the same quantile of the true values.

Gaussian leaves describe a large spike poorly, and differently for each pattern of gaps. So if the
strata tell about as much as the forest, such a column is *ranked*: a draw gives only its rank.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import (
    CENTRE,
    HIGH,
    LOW,
    STRATUM,
    UNIT,
    Doubles,
    Encoding,
    QuantileMaps,
)
from faircut.forest.factor.forest import FactorForest
from faircut.forest.factor.model import FactorModel
from faircut.forest.factor.training.calibration.precedents import Links
from faircut.forest.factor.training.validation.masks import Masker
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.factor.training.validation.unfinished import pieces
from faircut.forest.factor.warping import unwarp, warp
from faircut.options import Options

_EXAMPLES, _MOST_COPIES, _MOST_CELLS = 32_000, 16, 12_000_000
_DRAWS = 4
_OUTAGE_SHARE = 0.5
_LEAST_ROWS = 20  # with a known value, for a number to get a map
_STRATUM_ROWS, _MOST_MEANS, _MOST_SPREADS = 200, 8, 3
_CHANCES = np.array([NormalDist().cdf(score) for score in np.linspace(-3.2, 3.2, 21)])
_SPIKE_SHARE, _SPIKE_ROWS = 0.02, 4  # of a stratum, for one value to be drawn exactly
_LARGE_SPIKE, _RANKED_LOSS = 0.1, 1.06  # of the cells; of the squared error
_BEYOND = np.array([0.25, 0.5, 1.0, 2.0, 4.0])  # warped steps, by which a map runs on past its ends
_NO_LIMIT = 1e9


class _Cells(NamedTuple):
    """The hidden cells of one number."""

    rows: Rows
    truth: Doubles
    means: Doubles
    spreads: Doubles
    draws: Doubles  # [cell, draw], warped

    def part(self, chosen: Rows) -> _Cells:
        return _Cells._make(array[chosen] for array in self)


def fit_maps(
    model: FactorModel,
    masker: Masker,
    links: Links | None,
    pool: Executor,
    rng: np.random.Generator,
) -> QuantileMaps:
    """`model` routes each fold through the trees that never saw it."""
    stops, ranked, strata, knots = [0], [], [], []
    for number, cells in enumerate(_draw_hidden(model, masker, links, pool, rng)):
        own = {limits: cells.part(chosen) for limits, chosen in _strata(cells)}
        ranked.append(bool(own) and _is_ranked(model.encoding, number, cells, own.values()))
        for limits, stratum in own.items():
            strata.append(limits)
            knots.append(_knots(model.encoding, number, stratum, ranked[-1]))
        stops.append(len(strata))
    inputs, outputs = np.concatenate([np.zeros((2, 0)), *knots], axis=1)
    return QuantileMaps(
        stratum_starts=np.array(stops, np.uint32),
        ranked=np.array(ranked, np.uint8),
        strata=np.array(strata, STRATUM),
        knot_stops=np.cumsum([pairs.shape[1] for pairs in knots]).astype(np.uint32),
        inputs=inputs.astype(np.float32),
        outputs=outputs,
    )


def _draw_hidden(
    model: FactorModel,
    masker: Masker,
    links: Links | None,
    pool: Executor,
    rng: np.random.Generator,
) -> Iterator[_Cells]:
    """Each number's cells. A row's precedents come from the other half of the folds."""
    encoding, sample = model.encoding, masker.sample
    columns, width = encoding.number_columns, sample.rows.shape[1]
    count = min(_EXAMPLES, _MOST_COPIES * len(sample.rows), _MOST_CELLS // width) * (
        len(columns) > 0
    )
    rows = np.arange(count) % len(sample.rows)
    gaps = masker.gaps(rows, rng, _OUTAGE_SHARE)
    ranges = encoding.ranges.copy()
    ranges[LOW], ranges[HIGH] = -np.inf, np.inf
    model = model._replace(
        encoding=encoding._replace(ranges=ranges),
        calibration=model.calibration._replace(leverages=0 * model.calibration.leverages),
    )
    forests = [FactorForest(model)] * 2
    if links:
        halves = (links.precedents(links.folds % 2 != half) for half in range(2))
        forests = [FactorForest(model._replace(precedents=precedents)) for precedents in halves]
    found = np.zeros((2 + _DRAWS, len(columns), count), np.float32)

    def run(piece: tuple[int, Rows]) -> None:
        fold, examples = piece
        forest = forests[fold % 2]
        forest.workspace().fold[0] = fold
        shown = np.where(gaps[examples], np.nan, sample.rows[rows[examples]])
        posteriors = np.empty((len(shown), model.offsets.end), np.float32)
        options = Options(draws=_DRAWS, seed=int(examples[0]))
        draws = forest.predict(shown, options, posteriors=posteriors).draws
        assert draws is not None
        spreads = posteriors[:, model.offsets.spreads :]
        warped = warp(encoding, (draws[..., columns] - ranges[CENTRE]) / ranges[UNIT])
        parts = [posteriors[:, : len(columns)], spreads[:, : len(columns)], *warped]
        found[:, :, examples] = np.transpose(parts, (0, 2, 1))

    list(pool.map(run, pieces(count, sample.folds[rows])))
    for number, column in enumerate(columns):
        truth = sample.rows[rows, column]
        hidden = np.flatnonzero(gaps[:, column] & ~np.isnan(truth) & (column != model.target))
        means, spreads, *draws = found[:, number, hidden].astype(float)
        yield _Cells(rows[hidden], truth[hidden], means, spreads, np.transpose(draws))


def _strata(cells: _Cells) -> Iterator[tuple[tuple[float, float], Rows]]:
    """The limits and the cells of each: bands of spread, and within each, bands of the mean."""
    rows = len(np.unique(cells.rows))
    if rows < _LEAST_ROWS:
        return
    spreads = min(max(int((rows / _STRATUM_ROWS / 3) ** 0.5), 1), _MOST_SPREADS)
    means = min(max(rows // _STRATUM_ROWS // spreads, 1), _MOST_MEANS)
    for most_spread, band in _bands(cells.spreads, spreads):
        for most_mean, chosen in _bands(cells.means[band], means):
            yield (most_spread, most_mean), band[chosen]


def _bands(values: Doubles, count: int) -> Iterator[tuple[float, Rows]]:
    """The upper limit and the members of about equal bands. Ties may leave fewer."""
    limits = np.sort(values)[np.arange(1, count) * len(values) // count]
    limits = np.append(np.unique(limits[limits < values.max()]), _NO_LIMIT)
    bands = np.searchsorted(limits, values)
    return ((limit, np.flatnonzero(bands == band)) for band, limit in enumerate(limits.tolist()))


def _is_ranked(encoding: Encoding, number: int, cells: _Cells, strata: Iterable[_Cells]) -> bool:
    centre, unit = encoding.ranges[[CENTRE, UNIT], number]
    counts = np.unique(cells.truth, return_counts=True)[1]
    misses = warp(encoding, (cells.truth - centre) / unit, number) - cells.means
    within = [warp(encoding, (stratum.truth - centre) / unit, number) for stratum in strata]
    as_telling = sum(len(truth) * truth.var() for truth in within) < _RANKED_LOSS * misses @ misses
    return bool(as_telling and counts.max() >= _LARGE_SPIKE * len(misses))


def _knots(encoding: Encoding, number: int, cells: _Cells, ranked: bool) -> Doubles:
    """[input or output, knot] of one stratum's map."""
    rows = len(np.unique(cells.rows))
    values, codes, counts = np.unique(cells.truth, return_inverse=True, return_counts=True)
    value_rows = np.bincount(codes[np.unique(cells.rows, return_index=True)[1]], None, len(values))
    stops = np.cumsum(counts) / len(codes)
    starts = stops - counts / len(codes)
    spikes = (stops - starts >= _SPIKE_SHARE) & (value_rows >= _SPIKE_ROWS)

    # A spike has a knot at each end of its share. The other knots are quantiles of the other cells.
    others = np.flatnonzero(np.repeat(~spikes, counts))
    edge = 0.5 / max(rows * len(others) / len(codes), 1)
    picked = np.unique((_CHANCES.clip(edge, 1 - edge) * len(others)).astype(int))[: len(others)]
    chances = (others[picked] + 0.5) / len(codes)
    smooth = np.interp(chances, (starts + stops) / 2, values)
    chances = np.concatenate([chances, starts[spikes], stops[spikes]])
    outputs = np.concatenate([smooth, values[spikes], values[spikes]])
    order = np.argsort(outputs, kind="stable")
    chances, outputs = np.sort(chances.clip(0, 1)), outputs[order]
    if ranked:
        return np.array([[0.0, *chances, 1.0], [values[0], *outputs, values[-1]]])
    inputs = np.quantile(cells.draws, chances)

    centre, unit = encoding.ranges[[CENTRE, UNIT], number]
    warped = warp(encoding, (outputs - centre) / unit, number)
    if not spikes.any():
        # Draws are moved only as far as they differ from the truth by more than chance.
        found = np.searchsorted(np.sort(cells.draws, axis=None), warped) / cells.draws.size
        misfit = rows * np.mean((found - chances) ** 2 / (chances * (1 - chances)))
        warped += (inputs - warped) / max(misfit, 1.0)
        outputs = centre + unit * unwarp(encoding, warped, number)
    knots = [np.array([inputs, outputs])]
    for end, steps in ((0, -_BEYOND[::-1]), (-1, _BEYOND)):
        if not spikes[end]:
            further = centre + unit * unwarp(encoding, warped[end] + steps, number)
            knots.insert(len(knots) if end else 0, np.array([inputs[end] + steps, further]))
    return np.asarray(
        np.concatenate(knots, axis=1).clip([[-_NO_LIMIT], [-1e110]], [[_NO_LIMIT], [1e110]])
    )
