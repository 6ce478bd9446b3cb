"""Choosing, column by column, how far to trust its group's forest and how far the whole table's."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from faircut.forest.factor.arrays import Bytes, Doubles
from faircut.forest.factor.training.groups.clustering import Group
from faircut.forest.factor.training.member import TrainedForest
from faircut.forest.factor.training.validation.data import TrainingData
from faircut.forest.factor.training.validation.scorers import Scorer
from faircut.forest.simd.lanes import Floats

_SHARES = np.linspace(0, 1, 9, dtype=np.float32)  # of the group's forest in an answer
_SHARE_RANGE = 0.2  # how far the columns of a table usually differ in it
_LEAST_SHARE = 0.2  # a forest with less is not worth running for that column
_GROUPS_GAIN = 0.985  # of the error, for the groups to be worth their time
_WHOLE_GAIN = 0.993  # likewise for the whole table's forest beside them


class Blend(NamedTuple):
    """One forest's part in the model, for each column that it sees."""

    group: int
    weights: Floats
    drawn: Bytes


def choose_blend(
    whole: TrainingData, groups: list[Group], forests: list[TrainedForest]
) -> list[Blend]:
    """The forests that the model keeps. The first group is the whole table."""
    width = len(groups[0].columns)
    owners, exclusive = np.zeros(width, np.intp), np.zeros(width, bool)
    for index, group in enumerate(groups):
        owners[group.columns[group.is_own]] = index
        exclusive[group.columns[group.is_own]] = group.exclusive

    def errors_of(scorer: Scorer) -> Doubles:
        index = owners[scorer.column]
        own = forests[index].answers[int(np.searchsorted(groups[index].columns, scorer.column))]
        return scorer.error(_blended(scorer, forests[0].answers[scorer.column], own))

    scorers = [s for s in whole.scorers if owners[s.column] and not exclusive[s.column]]
    shares = _choose_shares(scorers, np.array(list(map(errors_of, scorers))), width)
    if not shares.any():
        owners *= exclusive
    shares = np.where(exclusive, 1.0, shares * (owners > 0))
    blends = []
    for index, group in enumerate(groups):
        drawn = owners[group.columns] == index
        weights = (drawn * shares[group.columns] if index else 1 - shares).astype(np.float32)
        if drawn.any() or weights.any():
            blends.append(Blend(index, weights, drawn.astype(np.uint8)))
    return blends


def _blended(scorer: Scorer, whole: Floats, own: Floats) -> Floats:
    """[share, example, output]. Probabilities are averaged, and not their logs."""
    shares = _SHARES[:, None, None]
    if scorer.number is not None:
        return whole + shares * (own - whole)
    return np.asarray(np.log(np.exp(whole) * (1 - shares) + np.exp(own) * shares))


def _choose_shares(scorers: list[Scorer], errors: Doubles, width: int) -> Doubles:
    """Each column's posterior mean, under a prior centred on the best share for all together."""
    if not scorers:
        return np.zeros(width)
    totals = errors.sum(axis=0)
    usual = _SHARES[totals.argmin()]
    evidence = np.array([scorer.evidence for scorer in scorers])[:, None]
    logs = -evidence * np.log(errors) - 1.5 * np.log1p(((_SHARES - usual) / _SHARE_RANGE) ** 2 / 2)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chosen = chances @ _SHARES / chances.sum(axis=1)
    blended = sum(np.interp(share, _SHARES, row) for share, row in zip(chosen, errors, strict=True))
    if blended > _GROUPS_GAIN * totals[0]:
        return np.zeros(width)
    if blended > _WHOLE_GAIN * totals[-1]:
        return np.ones(width)
    shares = np.full(width, float(usual))
    shares[[scorer.column for scorer in scorers]] = chosen
    return np.where(np.abs(shares - 0.5) > 0.5 - _LEAST_SHARE, shares.round(), shares)
