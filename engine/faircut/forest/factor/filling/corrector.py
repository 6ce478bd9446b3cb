"""Kernel steps of the corrector: shrinkage, and a small network for what the mixture misses.

The network moves a number by a multiple of its spread, and adds to a category's log probabilities.
"""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from faircut.forest.factor.arrays import LEAST_SHARE, UNIT_BLOCK, Corrector, Encoding, Indices
from faircut.forest.factor.filling.records import category_gaps, normalise, number_gaps
from faircut.forest.factor.filling.workspace import SHRINKING, ForestWork, Record
from faircut.forest.factor.model import Member, Offsets
from faircut.forest.simd.algebra import clip, exp, log
from faircut.forest.simd.jit import routine, step
from faircut.forest.simd.lanes import (
    WIDTH,
    Floats,
    Lanes,
    at_least,
    at_most,
    load,
    new_square,
    positive_bits,
    splat,
    store,
    total,
    where_positive,
)

_BLOCKS = UNIT_BLOCK // WIDTH
_FAINT = 0.03  # an input this small is not worth reading its weights for
_KNOT_REACH = 2.5
_LARGEST_LOG = 30.0
_LARGEST_VALUE = 1e3


@routine
def correct(member: Member, work: ForestWork) -> None:
    """Replace the mixture in the posterior with the corrected answer."""
    corrector, offsets, record = member.corrector, member.offsets, work.record
    posterior, outputs = record.posterior, work.outputs
    for at in range(0, offsets.gaps, WIDTH):
        store(outputs, at, 0.0)
    if _needs_network(member, work.record):
        _run_network(member, work)
    gap_share = (len(number_gaps(record)) + len(category_gaps(record))) / len(member.variables)
    for at in range(0, offsets.probabilities, WIDTH):
        value, gaps = load(posterior, at), load(posterior, offsets.gaps + at)
        spread = load(posterior, offsets.spreads + at)
        drawn_in = shrunk(corrector, at, value, spread)
        shrinks = 1 - load(corrector.shrinkage, at)  # a factor above 1 stretches instead
        store(work.sums, (SHRINKING, at), where_positive(shrinks, drawn_in - value, 0.0))
        corrected = drawn_in + spread * load(outputs, at)
        corrected = clip(corrected, -_LARGEST_VALUE, _LARGEST_VALUE)
        store(posterior, at, where_positive(gaps, corrected, value))
        widening = exp(gap_share * load(corrector.widening, at))
        store(posterior, offsets.spreads + at, spread * widening)
    slots = np.uint64(offsets.probabilities)
    for at in range(
        offsets.probabilities, offsets.gaps if len(category_gaps(record)) else 0, WIDTH
    ):
        store(outputs, at, odds(corrector, at, load(posterior, at), load(outputs, at)))
    for category in category_gaps(record):
        normalise(member.encoding, category, outputs[slots:], posterior[slots:])


@step
def shrunk(corrector: Corrector, at: int, output: Lanes, spread: Lanes) -> Lanes:
    """An output drawn towards its prior mean, but the less so the surer the mixture is."""
    pull = (1 - load(corrector.shrinkage, at)) * at_most(spread, 1.0)
    return output + pull * (load(corrector.prior_means, at) - output)


@step
def odds(corrector: Corrector, at: int, probabilities: Lanes, change: Lanes) -> Lanes:
    """The corrected probabilities, not yet scaled to sum to 1."""
    logs = shrunk(corrector, at, log(probabilities + LEAST_SHARE), 1.0) + change
    return exp(clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


@step
def _needs_network(member: Member, record: Record) -> bool:
    served = 0
    for number in number_gaps(record):
        served += member.networked[number]
    for category in category_gaps(record):
        served += member.networked[len(record.numbers) + category]
    return served > 0


@step
def _run_network(member: Member, work: ForestWork) -> None:
    """Two layers, the second added to the first, and then only the outputs for gaps."""
    corrector, offsets, record = member.corrector, member.offsets, work.record
    lower, upper = work.hidden[0], work.hidden[1]
    active, amounts = work.active, work.amounts
    count = list_inputs(member.encoding, offsets, corrector, record.posterior, active, amounts)
    sparse_layer(corrector.first, active, amounts, count, lower)
    count = _list_larger(lower, 0.0, active, amounts)
    sparse_layer(corrector.second, active, amounts, count, upper)
    for at in range(0, len(upper), WIDTH):
        store(upper, at, load(lower, at) + load(upper, at))

    for number in number_gaps(record):
        work.outputs[number] = _output(corrector, upper, number)
    slot_starts = member.encoding.slot_starts
    for category in category_gaps(record):
        if member.networked[len(record.numbers) + category]:
            for slot in range(slot_starts[category], slot_starts[category + 1]):
                at = offsets.probabilities + slot
                work.outputs[np.uint64(at)] = _output(corrector, upper, at)


@step
def list_inputs(
    encoding: Encoding,
    offsets: Offsets,
    corrector: Corrector,
    posterior: Floats,
    active: Indices,
    amounts: Floats,
) -> int:
    """List the network's inputs that are not zero, and count them.

    They are the posterior, and the knots beside each known number. Knots are evenly spaced, and a
    number is shared between its two nearest. They let the network draw a sharp border, or treat
    one value unlike its neighbours.
    """
    numbers, inputs = len(encoding.number_columns), amounts[np.uint64(offsets.end) :][: offsets.end]
    for at in range(0, offsets.end, WIDTH):
        store(inputs, at, load(posterior, at) * load(corrector.scales, at))
    count = _list_larger(inputs, _FAINT, active, amounts)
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
def _list_larger(values: Floats, limit: float, active: Indices, amounts: Floats) -> int:
    """List the positions and values of those larger in size than the limit, and count them."""
    count = np.uint64(0)
    for first in range(0, len(values), 64):
        bits = np.uint64(0)
        for at in range(first, min(first + 64, len(values)), WIDTH):
            sizes = at_least(load(values, at), 0 - load(values, at))
            bits |= positive_bits(sizes - limit) << np.uint64(at - first)
        while bits:
            place = np.uint64(first) + trailing_zeros(bits)
            active[count], amounts[count] = place, values[place]
            count += np.uint64(1)
            bits &= bits - np.uint64(1)
    return int(np.int64(count))


@step
def sparse_layer(
    weights: Floats, active: Indices, amounts: Floats, count: int, out: Floats
) -> None:
    """out = max(0, inputs @ weights + bias), for the inputs listed."""
    sums = new_square()
    for first in range(0, weights.shape[1], UNIT_BLOCK):
        for block in range(_BLOCKS):
            sums[0, block] = load(weights, (len(weights) - 1, first + block * WIDTH))
        for at in range(count):
            for block in range(_BLOCKS):
                sums[0, block] += amounts[at] * load(weights, (active[at], first + block * WIDTH))
        for block in range(_BLOCKS):
            store(out, first + block * WIDTH, at_least(sums[0, block], 0.0))


@step
def _output(corrector: Corrector, units: Floats, at: int) -> float:
    sums = splat(0.0)
    for block in range(0, len(units), WIDTH):
        sums += load(corrector.last, (at, block)) * load(units, block)
    value: float = total(sums) + corrector.bias[np.uint64(at)]
    return value
