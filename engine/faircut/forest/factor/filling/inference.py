"""Kernel steps that infer one record's posterior: the forests that it needs, then precedents."""

from __future__ import annotations

import math

import numpy as np

from faircut.forest.factor.arrays import Doubles
from faircut.forest.factor.filling.corrector import correct
from faircut.forest.factor.filling.mixture import mix_leaves
from faircut.forest.factor.filling.precedents import apply_precedents
from faircut.forest.factor.filling.records import category_gaps, number_gaps, read_row
from faircut.forest.factor.filling.workspace import Record, Workspace
from faircut.forest.factor.model import DRAWS, FactorModel, Member
from faircut.forest.simd.jit import step


@step
def infer(model: FactorModel, work: Workspace, row: Doubles, for_draws: bool) -> None:
    """Leave the posterior of the row's gaps in `work.record`."""
    whole, blends = work.record, len(model.members) > 1
    read_row(model.encoding, model.offsets, row, whole)
    for number in number_gaps(whole)[: len(whole.numbers) * blends]:
        whole.posterior[model.offsets.spreads + number] = 0.0
    for index in range(len(model.members)):
        member, own = model.members[index], work.forests[index]
        own.record.counts[0].visits = 0
        if _is_needed(member, row, model.target, for_draws):
            if blends:
                read_row(member.encoding, member.offsets, row, own.record)
            mix_leaves(member, own, work.fold[0], for_draws)
            if len(member.corrector.shrinkage):
                correct(member, own)
            if blends:
                _blend(model, whole, member, own.record)
    apply_precedents(model, whole.posterior, row)


@step
def _is_needed(member: Member, row: Doubles, target: int, for_draws: bool) -> bool:
    """Whether the forest has a say in any of the row's gaps."""
    scope = member.scope
    for at in range(len(scope.columns) if len(member.trees.leaves) else 0):
        column = scope.columns[at]
        has_say = scope.weights[at] > 0 or (for_draws and scope.drawn[at] == DRAWS)
        if math.isnan(row[column]) and has_say and column != target:
            return True
    return False


@step
def _blend(model: FactorModel, whole: Record, member: Member, own: Record) -> None:
    """Add one forest's weighted means, spreads and probabilities to the model's posterior."""
    for number in number_gaps(own):
        weight, variable = member.weights[number], member.variables[number]
        spread = own.posterior[member.offsets.spreads + number]
        whole.posterior[variable] += weight * own.posterior[number]
        whole.posterior[model.offsets.spreads + variable] += weight * spread
    for category in category_gaps(own):
        at = len(own.numbers) + category
        first = member.encoding.slot_starts[category]
        source = own.posterior[np.uint64(member.offsets.probabilities + first) :]
        start = model.encoding.slot_starts[member.variables[at] - len(whole.numbers)]
        blended = whole.posterior[np.uint64(model.offsets.probabilities + start) :]
        for slot in range(member.encoding.slot_starts[category + 1] - first):
            blended[slot] += member.weights[at] * source[slot]
