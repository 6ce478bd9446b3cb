"""Choosing which keys' precedents to keep for each column, as held-out cells say.

Trees and the network take near values to be alike. A price, a flight number or a customer's id also
tells something by its exact value, which only the other rows with that value show.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import EFFECT, LINK, Doubles, Precedents
from faircut.forest.factor.model import FactorModel
from faircut.forest.factor.training.calibration.key_statistics import Codes, Lifts, Means, Strength
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.masks import Mask
from faircut.forest.factor.training.validation.sample import Rows
from faircut.forest.factor.training.validation.scorers import Scorer
from faircut.forest.simd.lanes import Floats

_LEAST_VALUES = 13  # of a key; trees tell fewer apart by themselves
_MOST_KEYS, _MOST_PAIRS = 24, 1200  # tried: keys, and keys times columns
_SHORTLIST, _KEYS_A_COLUMN = 4, 3
_LEAST_GAIN = 0.01  # of a column's loss
_LEAST_PROOF = 3.0  # the gain in standard errors; with less, some of the many tries pass by luck
_ENTRY_BYTES, _SIZE_SHARE = 16, 0.15  # of the trees' megabytes, at most


class _Key(NamedTuple):
    column: int
    values: Doubles  # rising
    codes: Codes  # [row]
    masked_codes: Codes  # [masked held-out row]


class _Link(NamedTuple):
    scorer: Scorer
    key: _Key
    strength: Strength
    gain: float


@dataclass(frozen=True)
class Links:
    """The pairs of a key and a column that were chosen."""

    data: TrainingData
    chosen: list[_Link]

    @property
    def folds(self) -> Rows:
        return self.data.sample.folds

    def precedents(self, rows: Mask) -> Precedents:
        """What these training rows hold for each link."""
        links, keys, effects, stop = [], [np.zeros(0)], [np.zeros((0, 2), np.float32)], 0
        for scorer, key, strength, _ in self.chosen:
            codes, found = _statistics(self.data, scorer, key, rows).entries(strength)
            if scorer.number is None:
                found[:, 0] += scorer.outputs.start - self.data.offsets.probabilities
            if len(codes):
                links.append((key.column, scorer.column, scorer.variable, stop, stop + len(codes)))
                keys.append(key.values[codes])
                effects.append(found)
                stop += len(codes)
        joined = np.ascontiguousarray(np.concatenate(effects)).view(EFFECT).ravel()
        return Precedents(np.array(links, LINK), np.concatenate(keys), joined)


def choose_links(data: TrainingData, validation: FactorModel, megabytes: float) -> Links | None:
    """The most useful first, as many as there is room for. None if none helps."""
    keys = _keys(data, min(_MOST_KEYS, _MOST_PAIRS // len(data.scorers))) if data.scorers else []
    if not keys:
        return None
    found = data.pool.map(partial(_choose, data, data.validate(validation), keys), data.scorers)
    kept, room = [], _SIZE_SHARE * megabytes * 1e6 / _ENTRY_BYTES
    every_row = np.ones(len(data.answers), bool)
    for link in sorted(chain.from_iterable(found), key=lambda link: -link.gain):
        entries = _statistics(data, link.scorer, link.key, every_row).size
        if entries <= room:
            kept.append(link)
            room -= entries
    return Links(data, kept) if kept else None


def _keys(data: TrainingData, most: int) -> list[_Key]:
    """Columns with many values that come again; those with the most first."""
    scored, rows = [], data.sample.rows
    for column, cells in enumerate(rows.T if most else ()):
        values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        if len(values) >= _LEAST_VALUES and column != data.target and counts.max() > 1:
            scored.append((-np.count_nonzero(counts > 1), column, values))
    return [
        _Key(
            column, values, _codes(values, rows[:, column]), _codes(values, data.masked[:, column])
        )
        for _, column, values in sorted(scored, key=lambda found: found[:2])[:most]
    ]


def _codes(values: Doubles, cells: Doubles) -> Codes:
    return np.where(np.isnan(cells), -1, np.searchsorted(values, cells))


def _choose(
    data: TrainingData, posteriors: Floats, keys: list[_Key], scorer: Scorer
) -> list[_Link]:
    """One key after another, while one clearly helps."""
    guesses, sample = _guesses(data, scorer, posteriors), data.sample
    owners = scorer.examples % (len(sample.rows) - sample.fitted)

    def losses_of(guesses: Floats) -> Doubles:
        """Summed by held-out row, since a row's examples share their luck."""
        answers = guesses if scorer.number is None else guesses[:, :1]
        return np.bincount(owners, scorer.losses(answers)).astype(float)

    def gains_of(found: Means | Lifts, *strengths: Strength) -> Iterator[tuple[Doubles, Strength]]:
        return ((losses - losses_of(found.adjusted(guesses, one)), one) for one in strengths)

    losses = losses_of(guesses)
    links: list[_Link] = []
    usable = [key for key in keys if key.column != scorer.column]
    is_fitted = np.arange(len(sample.rows)) < sample.fitted
    candidates = [_statistics(data, scorer, key, is_fitted) for key in usable]
    promise = [next(gains_of(found, found.USUAL))[0].sum() for found in candidates]
    shortlist = [at for at in np.argsort(promise, kind="stable")[-_SHORTLIST:] if promise[at] > 0]
    while len(links) < _KEYS_A_COLUMN:
        clear = [
            (gains.sum(), at, strength)
            for at in shortlist
            for gains, strength in gains_of(candidates[at], *candidates[at].GRID)
            if gains.sum() > max(_LEAST_PROOF * np.linalg.norm(gains), _LEAST_GAIN * losses.sum())
        ]
        if not clear:
            break
        gain, at, strength = max(clear)
        links.append(_Link(scorer, usable[at], strength, gain / len(owners)))
        shortlist.remove(at)
        guesses = candidates[at].adjusted(guesses, strength)
        losses = losses_of(guesses)
    return links


def _guesses(data: TrainingData, scorer: Scorer, posteriors: Floats) -> Floats:
    """[example, slot] log odds for a category; a warped mean and a spread for a number."""
    found: Floats = posteriors[scorer.examples, scorer.outputs]
    if scorer.number is None:
        return np.asarray(np.log(found + 1e-30))
    spreads = posteriors[scorer.examples, data.offsets.spreads + scorer.number]
    return np.column_stack([found, spreads])


def _statistics(data: TrainingData, scorer: Scorer, key: _Key, rows: Mask) -> Means | Lifts:
    """Of the scorer's column, by the key, over those of these rows that have both."""
    cells = data.sample.rows[:, scorer.column]
    chosen = np.flatnonzero(rows & (key.codes >= 0) & ~np.isnan(cells))
    codes, asked = key.codes[chosen], key.masked_codes[scorer.examples]
    if scorer.number is not None:
        return Means(codes, data.answers[chosen, scorer.number], asked)
    encoding, category = data.encoding, scorer.variable - len(data.encoding.number_columns)
    slots = encoding.level_slots[encoding.level_starts[category] + cells[chosen].astype(np.intp)]
    first, stop = encoding.slot_starts[category : category + 2].tolist()
    return Lifts(codes, slots.astype(np.intp) - first, asked, stop - first)
