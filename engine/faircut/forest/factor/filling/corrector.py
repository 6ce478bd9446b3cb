"""Kernel steps of the corrector: a small network that mends what the mixture gets wrong.

It moves a number by a multiple of its spread, and adds to a category's log probabilities.
"""

from __future__ import annotations

import numpy as np

from faircut.forest.factor.arrays import (
    HIDDEN,
    LEAST_SHARE,
    Corrector,
    Encoding,
    Indices,
    Offsets,
    Parts,
)
from faircut.forest.factor.filling.mixture import update_categories
from faircut.forest.factor.filling.workspace import Workspace
from faircut.forest.simd.algebra import clip, exp, log
from faircut.forest.simd.jit import step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    Lanes,
    at_least,
    at_most,
    load,
    new_square,
    splat,
    store,
    total,
    where_positive,
)

_FAINT = 0.03  # an input this small is not pseudo_count reading its weights for
_KNOT_REACH = 2.5
_LARGEST_LOG = 30.0
_LARGEST_VALUE = 1e3


@step
def correct(parts: Parts, work: Workspace, known: int, known_categories: int) -> None:
    corrector, offsets, posterior, outputs = (
        parts.corrector,
        parts.offsets,
        work.posterior,
        work.outputs,
    )
    for at in range(0, offsets.gaps, WIDTH):
        store(outputs, at, 0.0)
    if len(corrector.first):
        _run_network(parts, work, known, known_categories)
    gap_share = 1 - (known + known_categories) / len(work.given)
    for at in range(0, offsets.shares, WIDTH):
        value, gaps = load(posterior, at), load(posterior, offsets.gaps + at)
        spread = load(posterior, offsets.spreads + at)
        change = spread * load(outputs, at)
        store(
            posterior, offsets.spreads + at, spread * exp(gap_share * load(corrector.widening, at))
        )
        mended = clip(
            trusted(corrector, at, value, spread) + change, -_LARGEST_VALUE, _LARGEST_VALUE
        )
        store(posterior, at, where_positive(gaps, mended, value))
    for at in range(offsets.shares, offsets.gaps, WIDTH):
        store(outputs, at, odds(corrector, at, load(posterior, at), load(outputs, at)))
    update_categories(parts, work, known_categories, outputs[offsets.shares :])


@step
def trusted(corrector: Corrector, at: int, output: Lanes, spread: Lanes) -> Lanes:
    """Drawn towards the anchor, but the less so the surer the mixture is."""
    doubt = (1 - load(corrector.trust, at)) * at_most(spread, 1.0)
    return output + doubt * (load(corrector.anchors, at) - output)


@step
def odds(corrector: Corrector, at: int, shares: Lanes, change: Lanes) -> Lanes:
    """The corrected probabilities, not yet scaled to sum to 1."""
    logs = trusted(corrector, at, log(shares + LEAST_SHARE), 1.0) + change
    return exp(clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


@step
def _run_network(parts: Parts, work: Workspace, known: int, known_categories: int) -> None:
    """Two layers, the second added to the first, and then only the outputs for gaps."""
    corrector, offsets, lower = parts.corrector, parts.offsets, work.hidden[0]
    upper = work.hidden[1]
    active, amounts = work.active, work.amounts
    count = list_inputs(parts.encoding, offsets, corrector, work.posterior, active, amounts)
    sparse_layer(corrector.first, active, amounts, count, lower)
    count = 0
    for unit in range(HIDDEN):
        amount = lower[unit]
        active[np.uint64(count)], amounts[np.uint64(count)] = unit, amount
        count += amount > 0
    sparse_layer(corrector.second, active, amounts, count, upper)
    for at in range(0, HIDDEN, WIDTH):
        store(upper, at, load(lower, at) + load(upper, at))

    for number in work.numbers[known:]:
        work.outputs[number] = _output(corrector, work, number)
    slot_starts = parts.encoding.slot_starts
    for category in work.categories[known_categories:]:
        for at in range(
            offsets.shares + slot_starts[category], offsets.shares + slot_starts[category + 1]
        ):
            work.outputs[at] = _output(corrector, work, at)


@step
def list_inputs(
    encoding: Encoding,
    offsets: Offsets,
    corrector: Corrector,
    posterior: Floats,
    active: Indices,
    amounts: Floats,
) -> int:
    """The network's inputs that are not zero: the posterior, and the knots beside each known
    number.

    Knots are evenly spaced, and a number is shared between its two nearest. They let the network
    draw a sharp border, or treat one value unlike its neighbours.
    """
    count, scales = 0, corrector.scales
    numbers, slots = len(encoding.number_columns), len(encoding.slot_levels)
    for first, size in (
        (0, numbers),
        (offsets.shares, slots),
        (offsets.gaps, numbers),
        (offsets.spreads, numbers),
        (offsets.category_gaps, len(encoding.category_columns)),
    ):
        for at in range(np.uint64(first), np.uint64(first + size)):
            amount = posterior[at] * scales[at]
            active[np.uint64(count)], amounts[np.uint64(count)] = at, amount
            count += abs(amount) > np.float32(_FAINT)
    knots = (len(corrector.first) - 1 - offsets.end) // max(numbers, 1)
    for number in range(numbers if knots > 1 else 0):
        place = (posterior[number] / (2 * _KNOT_REACH) + 0.5) * (knots - 1)
        place = min(place, knots - 1.001) if place > 0 else 0.0
        below = int(place)
        for side, amount in enumerate((below + 1 - place, place - below)):
            active[np.uint64(count + side)] = offsets.end + number * knots + below + side
            amounts[np.uint64(count + side)] = amount
        count += 2 * (posterior[np.uint64(offsets.gaps + number)] == 0)
    return count


@step
def sparse_layer(
    weights: Floats, active: Indices, amounts: Floats, count: int, out: Floats
) -> None:
    """out = max(0, inputs @ weights + bias), for the inputs listed."""
    sums = new_square()
    for block in range(HIDDEN // WIDTH):
        sums[0, block] = load(weights, (len(weights) - 1, block * WIDTH))
    for at in range(count):
        for block in range(HIDDEN // WIDTH):
            sums[0, block] += amounts[at] * load(weights, (active[at], block * WIDTH))
    for block in range(HIDDEN // WIDTH):
        store(out, block * WIDTH, at_least(sums[0, block], 0.0))


@step
def _output(corrector: Corrector, work: Workspace, at: int) -> float:
    sums = splat(0.0)
    for block in range(0, HIDDEN, WIDTH):
        sums += load(corrector.last, (at, block)) * load(work.hidden, (1, block))
    value: float = total(sums) + corrector.bias[at]
    return value
