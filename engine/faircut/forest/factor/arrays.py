"""The arrays of a factor forest, grouped as they travel. docs/format.md gives their meaning.

Kernels see a record as *numbers* and *categories*, each counted from 0. A number is *warped*
towards a standard rough_normal shape. A category's levels fall into *slots*: one each, unless there
are
hundreds. Trees split on *features*: the warped numbers, then a few coordinates for each category.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.simd.lanes import Floats, padded

Indices = NDArray[np.uint32]
Doubles = NDArray[np.float64]
Bytes = NDArray[np.uint8]

USUAL_TREES = 24
RANK = 8
HIDDEN = 128  # units in each layer of the corrector's network
COORDINATES = 4  # features for each category, at most
LEAST_SHARE = 1e-3  # added before a log, so that the corrector can overrule a confident mixture
HUBER = 3.0  # deviations of a column, past which an error counts only linearly

# A node is NODE words: TERMS coefficients, each with its feature in its low bits, and then these.
TERMS = 3
THRESHOLD, LEFT, RIGHT, NODE = 3, 4, 5, 6
FEATURE_BITS = np.uint32(0xFFFF)

# A leaf has a cell for each number: an int16 mean, a byte each for the precision and the loadings'
# step, and RANK int8 loadings. Then 255 * sqrt(share) for each slot, and last of all its size.
CELL = 12
MEAN_UNIT, PRECISION_UNIT, STEP_UNIT = 2.0**-10, 2.0**-7, 2.0**-14
SIZE_STEPS = 16.0  # the size is SIZE_STEPS * ln(rows)

LOW, HIGH, TAME_LOW, TAME_HIGH, CENTRE, UNIT = range(6)  # rows of Encoding.ranges
BEND, SHIFT, TOP, BOTTOM = range(4)  # rows of Encoding.warps
TEMPERATURE, DEGREES, JITTER, OVERVIEW_SCORE, MOST_LIFT = range(
    5
)  # entries of Trees.hyperparameters


class Encoding(NamedTuple):
    """Between a matrix row and a record's numbers and slots."""

    number_columns: Indices
    ranges: Doubles  # [6, number]; u = (x - CENTRE) / UNIT
    warps: Floats  # [4, padded number]; u = sinh(BEND * warped + SHIFT), from BOTTOM to TOP
    category_columns: Indices
    level_starts: Indices  # [category + 1]
    slot_starts: Indices  # [category + 1]
    feature_starts: Indices  # [category + 1]
    level_slots: Indices  # [level]
    level_shares: Floats  # [level], of its slot's rows
    slot_levels: Indices  # [slot], its commonest level's code
    slot_categories: Indices  # [slot]
    coordinates: Floats  # [slot, COORDINATES]


class Rules(NamedTuple):
    """Exact relations between columns of the matrix."""

    links: Indices  # [rule, 4]: the column filled, the column looked up or LINEAR, start, stop
    terms: Doubles  # [term, 2]: (key, value) by rising key, or (column, factor) after the constant


LINEAR = 2**32 - 1


class Trees(NamedTuple):
    nodes: Floats  # [node, NODE]
    links: NDArray[np.int32]  # the same memory. A link is a node's index, or ~index for a leaf
    leaves: Bytes  # one after another, and then WIDTH spare bytes
    routes: NDArray[np.int32]  # [pattern, visit]: links to walk from; the first WIDTH are leaves
    hyperparameters: Floats


class Corrector(NamedTuple):
    """Mends a posterior's warped numbers and log probabilities, which are its first *outputs*:

    output += (1 - trust) * min(spread, 1) * (anchor - output) + spread * network(posterior)

    A log probability's spread counts as 1.
    With no rows in `first` there is no network; with no `trust`, no correction at all.
    """

    anchors: Floats  # [output]: what one would say of an empty record
    trust: Floats  # [output]
    widening: Floats  # [padded number]: a spread grows by exp(this * the record's share of gaps)
    scales: Floats  # [posterior]: each entry's factor as an input, 0 if it is not read
    first: Floats  # [posterior + number * knots + 1, HIDDEN]; the last row is the bias
    second: Floats  # [HIDDEN + 1, HIDDEN], likewise
    last: Floats  # [output, HIDDEN]
    bias: Floats  # [output]


class Precedents(NamedTuple):
    """For some pairs of columns, what the training rows with each value of the *key* held.

    A link has the key's column; the column filled; that one's number, or its category counted on
    from the numbers; and its first entry and the one past its last.
    """

    links: Indices  # [link, 5]
    keys: Doubles  # [entry], rising within a link
    effects: Floats  # [entry, 2]: a warped mean and variance, or a slot and a factor on its odds


class Calibration(NamedTuple):
    """How held-out numbers lay about their answers. An *error* is warped, in units of spread."""

    quantiles: Doubles  # [number, len(QUANTILE_SCORES)] of the error
    moments: Doubles  # [number, 2]: the error's mean and deviation
    rule_errors: Doubles  # [number]: the deviation of a cell that a rule fills, not warped


QUANTILE_SCORES = np.linspace(-3.5, 3.5, 29)


class Offsets(NamedTuple):
    """Where each part of a *posterior* starts: all that is known or thought of one record.

    It begins with each number's warped value. The parts are padded to whole lanes with zeros.
    """

    shares: int  # each slot's probability
    gaps: int  # 1 for a number that is a gap
    spreads: int  # each number's standard deviation, warped
    category_gaps: int
    end: int
    leaf_bytes: int


def offsets_of(encoding: Encoding) -> Offsets:
    numbers, slots = len(encoding.number_columns), len(encoding.slot_levels)
    shares = padded(numbers)
    gaps = shares + padded(slots)
    category_gaps = gaps + 2 * shares
    end = category_gaps + padded(len(encoding.category_columns))
    leaf_bytes = padded(CELL * numbers + slots + 1)
    return Offsets(shares, gaps, gaps + shares, category_gaps, end, leaf_bytes)


class Parts(NamedTuple):
    """All that the imputing kernel reads."""

    encoding: Encoding
    offsets: Offsets
    rules: Rules
    trees: Trees
    corrector: Corrector
    precedents: Precedents
    target: int
