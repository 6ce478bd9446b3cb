"""The working memory for predicting one record after another. Each thread has its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.factor.arrays import RANK, Encoding, Indices, Records, record
from faircut.forest.factor.model import FactorModel, Member, offsets_of
from faircut.forest.simd.lanes import WIDTH, Floats, aligned_zeros, padded

Starts = NDArray[np.int64]

POOL = 4 * WIDTH  # the draws that balanced ones are chosen from
MEANS, SQUARES, PLAIN_MEANS, VARIANCES, SHRINKING = range(5)  # rows of ForestWork.sums
NOISE, MEAN = RANK, RANK + 1  # rows of ForestWork.conditionals, after the loadings

_COUNTS = record(np.int64, "known_numbers", "known_categories", "visits", "all_visits")


class Record(NamedTuple):
    """One record, as a model or one of its forests sees it."""

    posterior: Floats
    numbers: Indices  # the known ones from the front, the gaps from the back
    categories: Indices  # the known ones' slots from the front, the gaps from the back
    counts: Records  # one entry; `visits` is 0 if the forest was not needed


class ForestWork(NamedTuple):
    record: Record
    features: Floats  # [feature, lane]
    links: NDArray[np.int32]  # [lane]: where each tree has got to
    starts: Starts  # [visit]: where each leaf's bytes start
    scores: Floats  # [visit]
    weights: Floats  # [lane]
    whitened: Floats  # [known number, rank + 1, lane], flat so that its strides are constants
    sums: Floats  # [5, number]: four sums over the weighted leaves, and what shrinkage added
    shares: Floats  # [slot], likewise
    total_weight: Floats  # one entry
    conditionals: Floats  # [number, RANK + 2, visit]: each leaf's Gaussian for a gap
    outputs: Floats  # [output]: the corrector's
    active: Indices  # a layer's inputs that are not zero
    amounts: Floats  # and their values
    hidden: Floats  # [layer, unit]


class DrawWork(NamedTuple):
    state: NDArray[np.uint64]  # of the random numbers
    chances: Floats  # [visit, lane]
    starts: Starts  # [lane]: of the leaves picked
    factors: Floats  # [RANK, lane]
    slots: Floats  # [2, slot, lane]: a category's probabilities in the leaf, and in the posterior
    pool: Floats  # [variable, POOL]: warped numbers, and slots counted within their category
    ranks: Floats  # [POOL]
    ordered: Floats  # [POOL]


class Workspace(NamedTuple):
    record: Record
    forests: list[ForestWork]
    draws: DrawWork
    plain: Floats  # [padded number]
    fold: NDArray[np.int64]  # one entry: the row of `Trees.routes` to take


def new_workspace(model: FactorModel) -> Workspace:
    forests = [_new_forest_work(member) for member in model.members]
    encoding = model.encoding
    visits = max(member.trees.routes.shape[1] for member in model.members)
    draws = DrawWork(
        state=np.zeros(1, np.uint64),
        chances=aligned_zeros((visits, WIDTH)),
        starts=aligned_zeros(WIDTH, np.int64),
        factors=aligned_zeros((RANK, WIDTH)),
        slots=aligned_zeros((2, int(np.diff(encoding.slot_starts).max(initial=0)), WIDTH)),
        pool=aligned_zeros((len(encoding.number_columns) + len(encoding.category_columns), POOL)),
        ranks=aligned_zeros(POOL),
        ordered=aligned_zeros(POOL),
    )
    # A lone forest sees every column, so its posterior is the model's.
    whole = forests[0].record if len(forests) == 1 else _new_record(encoding)
    plain = aligned_zeros(model.offsets.probabilities)
    return Workspace(whole, forests, draws, plain, np.zeros(1, np.int64))


def _new_record(encoding: Encoding) -> Record:
    return Record(
        posterior=aligned_zeros(offsets_of(encoding).end),
        numbers=np.zeros(len(encoding.number_columns), np.uint32),
        categories=np.zeros(len(encoding.category_columns), np.uint32),
        counts=np.zeros(1, _COUNTS),
    )


def _new_forest_work(member: Member) -> ForestWork:
    encoding, offsets = member.encoding, member.offsets
    numbers, visits = len(encoding.number_columns), member.trees.routes.shape[1]
    units = member.corrector.first.shape[1]
    inputs = 2 * offsets.end + units + WIDTH
    return ForestWork(
        record=_new_record(encoding),
        features=aligned_zeros((int(encoding.feature_starts[-1]), WIDTH)),
        links=aligned_zeros(WIDTH, np.int32),
        starts=aligned_zeros(visits, np.int64),
        scores=aligned_zeros(visits),
        weights=aligned_zeros(WIDTH),
        whitened=aligned_zeros(numbers * (RANK + 1) * WIDTH),
        sums=aligned_zeros((5, padded(numbers))),
        shares=aligned_zeros(offsets.gaps - offsets.probabilities),
        total_weight=np.zeros(1, np.float32),
        conditionals=aligned_zeros((numbers, RANK + 2, visits)),
        outputs=aligned_zeros(offsets.gaps),
        active=np.zeros(inputs, np.uint32),
        amounts=np.zeros(inputs, np.float32),
        hidden=aligned_zeros((2, units)),
    )
