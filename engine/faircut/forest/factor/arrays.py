"""Each array that a factor model stores, declared once. docs/format.md gives their meaning.

Kernels see a record as *numbers* and *categories*, each counted from 0. A number is *warped*
towards a standard normal shape. A category's levels fall into *slots*: one each, unless there are
hundreds. Trees split on *features*: the warped numbers, then a few coordinates for each category.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.simd.lanes import Floats
from faircut.forest.stored import Stored

Indices = NDArray[np.uint32]
Doubles = NDArray[np.float64]
Bytes = NDArray[np.uint8]
Records = NDArray[np.void]

RANK, HALF_RANK = 8, 4  # factors in a leaf; a forest has room for the one or the other
UNIT_BLOCK = 64  # each layer of the corrector's network has a multiple of this many units
COORDINATES = 4  # features for each category, at most
LEAST_SHARE = 1e-3  # added before a log, so that the corrector can overrule a confident mixture

# A node is NODE words: TERMS coefficients, each with its feature in its low bits, and then these.
TERMS = 3
THRESHOLD, LEFT, RIGHT, NODE = 3, 4, 5, 6
FEATURE_BITS = np.uint32(0xFFFF)

# A leaf has a cell for each number: an int16 mean, a byte each for the precision and the loadings'
# step, and an int8 for each loading. Then 255 * sqrt(share) for each slot, and last its size.
CELL_HEAD = 4
MEAN_UNIT, PRECISION_UNIT, STEP_UNIT = 2.0**-10, 2.0**-7, 2.0**-14
SIZE_STEPS = 16.0  # the size is SIZE_STEPS * ln(rows)

LOW, HIGH, TAME_LOW, TAME_HIGH, CENTRE, UNIT = range(6)  # rows of Encoding.ranges
BEND, SHIFT, TOP, BOTTOM = range(4)  # rows of Encoding.warps
TEMPERATURE, DEGREES, JITTER, OVERVIEW_SCORE, MOST_LIFT = range(5)  # Trees.hyperparameters

QUANTILE_SCORES = np.linspace(-3.5, 3.5, 29)


def record(dtype: type, *fields: str) -> np.dtype[np.void]:
    """The type of an array whose columns have names."""
    return np.dtype([(field, dtype) for field in fields])


class Encoding(NamedTuple):
    """How a row of the matrix becomes a record's warped numbers and slots, and back.

    A number's *plain* value is (x - CENTRE) / UNIT, which equals sinh(BEND * warped + SHIFT).
    """

    number_columns: Annotated[Indices, Stored(np.uint32, "numbers")]
    ranges: Annotated[Doubles, Stored(np.float64, 6, "numbers", limit=1e120)]
    warps: Annotated[Floats, Stored(np.float32, 4, "padded numbers", limit=1e9)]
    category_columns: Annotated[Indices, Stored(np.uint32, "categories")]
    level_starts: Annotated[Indices, Stored(np.uint32, "categories + 1")]
    slot_starts: Annotated[Indices, Stored(np.uint32, "categories + 1")]
    feature_starts: Annotated[Indices, Stored(np.uint32, "categories + 1")]
    level_slots: Annotated[Indices, Stored(np.uint32, "levels")]
    level_shares: Annotated[Floats, Stored(np.float32, "levels", limit=1.0)]
    """Each level's share of its slot's rows."""
    slot_levels: Annotated[Indices, Stored(np.uint32, "slots")]
    """The code of each slot's commonest level."""
    slot_categories: Annotated[Indices, Stored(np.uint32, "slots")]
    coordinates: Annotated[Floats, Stored(np.float32, "slots", COORDINATES, limit=1e9)]


class Scope(NamedTuple):
    """The columns that one forest of a model sees, and what it does for each."""

    columns: Annotated[Indices, Stored(np.uint32, "own columns")]
    """Their positions in a row, rising."""
    weights: Annotated[Floats, Stored(np.float32, "own columns", limit=1.0)]
    """Its share in a column's answer. With none, the column is only evidence."""
    drawn: Annotated[Bytes, Stored(np.uint8, "own columns", limit=1)]
    """Whether a column's draws come from this forest."""
    coordinates: Annotated[Floats, Stored(np.float32, "own slots", COORDINATES, limit=1e9)]


class Trees(NamedTuple):
    """A *link* is a node's index, or the bitwise complement of a leaf's."""

    nodes: Annotated[Floats, Stored(np.float32, "nodes", NODE)]
    leaves: Annotated[Bytes, Stored(np.uint8, "leaf bytes")]
    """One leaf after another, and then WIDTH spare bytes."""
    routes: Annotated[NDArray[np.int32], Stored(np.int32, 1, "visits")]
    """The links that a record walks from. If there is an overview, the first WIDTH are its leaves.
    In training there is a row for each out-of-bag fold."""
    rank: Annotated[Bytes, Stored(np.uint8, 1, default=RANK)]
    regression: Annotated[Floats, Stored(np.float32, "terms", "guesses", limit=1e6, default=0.0)]
    """The first guess at the gaps: a row of slopes for each warped number and slot, then one of
    intercepts and one of spreads. If it is empty, an overview gives that guess."""
    hyperparameters: Annotated[Floats, Stored(np.float32, 5, limit=1e3, name="dials")]
    tolerance: Annotated[Floats, Stored(np.float32, 1, limit=1e3, default=0.0)]
    """A record walks no more trees once the sampling error of its average gap is below this."""


class Corrector(NamedTuple):
    """Corrects a posterior's warped numbers and log probabilities, which are its *outputs*:

    output += (1 - shrinkage) * min(spread, 1) * (prior mean - output) + spread * network(posterior)

    A log probability's spread counts as 1. With no rows in `first` there is no network.
    """

    prior_means: Annotated[Floats, Stored(np.float32, "outputs", limit=1e9, name="anchors")]
    shrinkage: Annotated[Floats, Stored(np.float32, "outputs", limit=1e3, name="trust")]
    """The share of its distance from the prior mean that an output keeps."""
    widening: Annotated[Floats, Stored(np.float32, "own padded numbers", limit=10.0)]
    """A spread grows by exp(this * the record's share of gaps)."""
    scales: Annotated[Floats, Stored(np.float32, "inputs", limit=1e3)]
    """The factor of each entry of a posterior as an input; 0 if it is not read."""
    first: Annotated[Floats, Stored(np.float32, "inputs + knots + 1", "units", limit=1e6)]
    second: Annotated[Floats, Stored(np.float32, "units + 1", "units", limit=1e6)]
    """The layers' weights, with the bias in the last row."""
    last: Annotated[Floats, Stored(np.float32, "network outputs", "units", limit=1e6)]
    bias: Annotated[Floats, Stored(np.float32, "network outputs", limit=1e6)]


LINK = record(np.uint32, "key", "column", "variable", "first_entry", "stop_entry")
EFFECT = record(np.float32, "subject", "amount")


class Precedents(NamedTuple):
    """For some pairs of columns, what the training rows with each value of the *key* held."""

    links: Annotated[Records, Stored(LINK, "links")]
    """A *variable* is the filled column's number, or its category counted on from the numbers."""
    keys: Annotated[Doubles, Stored(np.float64, "entries", limit=1e120)]
    """Rising within a link."""
    effects: Annotated[Records, Stored(EFFECT, "entries", limit=1e10)]
    """A warped mean and its variance, or a slot and a factor on its odds."""


MOMENTS = record(np.float64, "mean", "deviation")


class Calibration(NamedTuple):
    """How held-out numbers lay about their answers. An *error* is warped, in units of spread."""

    quantiles: Annotated[Doubles, Stored(np.float64, "numbers", len(QUANTILE_SCORES), limit=1e9)]
    moments: Annotated[Records, Stored(MOMENTS, "numbers", limit=1e9)]
    leverages: Annotated[Floats, Stored(np.float32, "columns", limit=1.0, default=0.0)]
    """For each variable, the share of its variance that one known cell's coefficient is unsure."""


STRATUM = record(np.float32, "most_spread", "most_mean")


class QuantileMaps(NamedTuple):
    """Rising functions from a warped draw to a value, which give draws a column's real shape.

    Each number has one for each *stratum* of records: the first whose limits its posterior is
    within. A number without strata is only unwarped.
    """

    stratum_starts: Annotated[Indices, Stored(np.uint32, "numbers + 1", default=0)]
    ranked: Annotated[Bytes, Stored(np.uint8, "numbers", default=0)]
    """Whether its maps take a draw's quantile among the record's own, and not its warped value."""
    strata: Annotated[Records, Stored(STRATUM, "strata", limit=1e9, default=0)]
    knot_stops: Annotated[Indices, Stored(np.uint32, "strata", default=0)]
    inputs: Annotated[Floats, Stored(np.float32, "knots", limit=1e9, default=0)]
    outputs: Annotated[Doubles, Stored(np.float64, "knots", limit=1e120, default=0)]
