"""Choosing which keys' precedents to keep for each column, as held-out cells say.

Trees and the network take near values to be alike. A price, a flight number or a customer's id also
tells something by its exact value, which only the other rows with that value show.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import Doubles, Parts, Precedents
from faircut.forest.factor.training.calibration.key_statistics import (
    Codes,
    Hyperparameters,
    Lifts,
    Means,
)
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.scorers import Scorer
from faircut.forest.simd.lanes import Floats

_LEAST_VALUES = 13  # of a key; trees tell fewer apart by themselves
_MOST_KEYS, _MOST_PAIRS = 24, 1200  # tried: keys, and keys times columns
_SHORTLIST, _KEYS_A_COLUMN = 4, 3
_LEAST_GAIN = 0.01  # of a column's loss
_LEAST_PROOF = 3.0  # the gain in standard errors; with less, some of the many tries pass by luck
_ENTRY_BYTES, _SIZE_SHARE = 16, 0.15  # of the trees' megabytes, at most


class Key(NamedTuple):
    column: int
    values: Doubles  # rising
    codes: Codes  # [row]
    asked: Codes  # [example of the masked]


class Link(NamedTuple):
    scorer: Scorer
    key: Key
    hyperparameters: Hyperparameters
    gain: float


def choose_links(data: TrainingData, validated: Parts, megabytes: float) -> list[Link]:
    """The most useful first, as many as there is room for."""
    keys = _keys(data, min(_MOST_KEYS, _MOST_PAIRS // len(data.scorers)))
    if not keys:
        return []
    found = data.pool.map(partial(_choose, data, data.validate(validated)[1], keys), data.scorers)
    kept, room = [], _SIZE_SHARE * megabytes * 1e6 / _ENTRY_BYTES
    for link in sorted(chain.from_iterable(found), key=lambda link: -link.gain):
        entries = len(_entries(data, link, len(data.rows))[0])
        if entries <= room:
            kept.append(link)
            room -= entries
    return kept


def precedents_of(data: TrainingData, links: list[Link], rows: int) -> Precedents:
    """From the first `rows` rows."""
    table, (_, keys, effects) = [], data.parts.precedents
    for link in links:
        own_keys, own_effects = _entries(data, link, rows)
        span = len(keys), len(keys) + len(own_keys)
        table.append((link.key.column, link.scorer.column, link.scorer.index, *span))
        keys, effects = np.concatenate([keys, own_keys]), np.concatenate([effects, own_effects])
    return Precedents(np.array(table, np.uint32).reshape(-1, 5), keys, effects)


def _keys(data: TrainingData, most: int) -> list[Key]:
    """Columns with many values that come again; those with the most first."""
    scored = []
    for column, cells in enumerate(data.rows.T):
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        if len(values) >= _LEAST_VALUES and column != data.parts.target and counts.max() > 1:
            scored.append((-np.count_nonzero(counts > 1), column, values))
    keys = []
    for _, column, values in sorted(scored, key=lambda found: found[:2])[:most]:
        asked = np.concatenate([copy[:, column] for copy in data.masked])
        keys.append(
            Key(column, values, *(_codes(values, x) for x in (data.rows[:, column], asked)))
        )
    return keys


def _codes(values: Doubles, cells: Doubles) -> Codes:
    return np.where(np.isnan(cells), -1, np.searchsorted(values, cells))


def _choose(data: TrainingData, posteriors: Floats, keys: list[Key], scorer: Scorer) -> list[Link]:
    """One key after another, while one clearly helps."""
    guesses, held = _guesses(data, scorer, posteriors), _held(data, scorer)
    owners = scorer.examples % (len(data.rows) - data.fitted)

    def losses_of(guesses: Floats) -> Doubles:
        """By held-out row, since a row's examples share their luck."""
        answers = guesses if scorer.number is None else guesses[:, :1]
        return np.bincount(owners, scorer.losses(answers)).astype(float)

    def tries(
        statistics: Means | Lifts, *hyperparameters: Hyperparameters
    ) -> Iterator[tuple[Doubles, Hyperparameters]]:
        return (
            (losses - losses_of(statistics.mended(guesses, one)), one) for one in hyperparameters
        )

    losses = losses_of(guesses)
    links: list[Link] = []
    usable = [key for key in keys if key.column != scorer.column]
    candidates = [_statistics(scorer, key, held[: data.fitted]) for key in usable]
    promise = [next(tries(statistics, statistics.USUAL))[0].sum() for statistics in candidates]
    shortlist = [at for at in np.argsort(promise, kind="stable")[-_SHORTLIST:] if promise[at] > 0]
    while len(links) < _KEYS_A_COLUMN:
        clear = [
            (gains.sum(), at, hyperparameters)
            for at in shortlist
            for gains, hyperparameters in tries(candidates[at], *candidates[at].GRID)
            if gains.sum() > max(_LEAST_PROOF * np.linalg.norm(gains), _LEAST_GAIN * losses.sum())
        ]
        if not clear:
            break
        gain, at, hyperparameters = max(clear)
        links.append(Link(scorer, usable[at], hyperparameters, gain / len(owners)))
        shortlist.remove(at)
        guesses = candidates[at].mended(guesses, hyperparameters)
        losses = losses_of(guesses)
    return links


def _guesses(data: TrainingData, scorer: Scorer, posteriors: Floats) -> Floats:
    found: Floats = posteriors[scorer.examples, scorer.outputs]
    if scorer.number is None:
        return np.asarray(np.log(found + 1e-30))
    spreads = posteriors[scorer.examples, data.parts.offsets.spreads + scorer.number]
    return np.column_stack([found, spreads])


def _held(data: TrainingData, scorer: Scorer) -> Doubles:
    """What each row holds in the scorer's column: a warped number, or a slot. NaN is a gap."""
    found = data.answers[:, scorer.outputs]
    cells = found.argmax(axis=1) if scorer.number is None else found[:, 0]
    return np.where(data.answers[:, scorer.flag] > 0, np.nan, cells)


def _statistics(scorer: Scorer, key: Key, held: Doubles) -> Means | Lifts:
    rows = np.flatnonzero((key.codes[: len(held)] >= 0) & ~np.isnan(held))
    codes, asked = key.codes[rows], key.asked[scorer.examples]
    if scorer.number is not None:
        return Means(codes, held[rows], asked)
    width = scorer.outputs.stop - scorer.outputs.start
    return Lifts(codes, held[rows].astype(np.intp), asked, width)


def _entries(data: TrainingData, link: Link, rows: int) -> tuple[Doubles, Floats]:
    scorer, key, hyperparameters, _ = link
    codes, effects = _statistics(scorer, key, _held(data, scorer)[:rows]).entries(hyperparameters)
    if scorer.number is None:
        effects[:, 0] += scorer.outputs.start - data.parts.offsets.shares
    return key.values[codes], effects
