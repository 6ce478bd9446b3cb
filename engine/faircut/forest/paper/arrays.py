"""The arrays of a forest of the published method, and the bit arithmetic that reads them.

Fields that a kernel reads together share a row of 32-bit words, floats among them by their bits.

A node that stores values is a *holder*. A leaf holds the columns of which it knows enough cells,
and an inner node holds only those that one of its children must inherit. Holder 0 stands for the
whole training table, from which every root inherits. The value of a number is its mean, and so is
that of a category with two levels. A category with more has a *tally*, which is a list of *votes*:
one for each level that the node's rows have.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Matrix
from faircut.forest.simd.jit import step
from faircut.forest.stored import Stored

Words = NDArray[np.int32]
Floats = NDArray[np.float32]
at = np.uint64  # an unsigned index spares numba's test for a negative one

# The columns of `splits`. A link is a split's index, or ~index of a leaf.
LEFT, RIGHT, THRESHOLD, TERMS = range(4)
# Each term of the projection follows. A category's term has a key in the bits above its column,
# which picks its levels' coefficients from `normals`. In place of a coefficient it has a mask of
# the levels that its node saw, by level % SEEN_BITS. So its size does not grow with the levels.
COLUMN, COEFFICIENT, MEDIAN, TERM_WORDS = range(4)
SEEN = COEFFICIENT
COLUMN_BITS = KEY_BITS = 16
SEEN_BITS = 32

# The columns of `leaves`: the nearest holder, its weight, and the weight of any holder above it.
HOLDER, NEAR_WEIGHT, FAR_WEIGHT, LEAF_WORDS = range(4)

# The columns of `holders`: the next holder up, then a group of words for every GROUP columns of the
# table. HELD is a mask of the columns held, whose means and tallies are stored in column order.
PARENT, GROUPS = range(2)
HELD, FIRST_MEAN, FIRST_TALLY, GROUP_WORDS = range(4)
GROUP = 32

# The columns of `votes`. The weight is the level's proportion times the column's share.
LEVEL, VOTE_WEIGHT, VOTE_WORDS = range(3)

# The columns of `scales`. The trees see a number as (value - centre) / unit.
CENTRE, UNIT, LOW, HIGH, SCALE_FIELDS = range(5)
LIMIT = 1e18  # of scaled numbers and of coefficients, so that their product is a float32

FULL_SHARE = 65_535


class PaperArrays(NamedTuple):
    """A forest as its file holds it. While a forest grows, one of these holds each tree."""

    scales: Annotated[Matrix, Stored(np.float64, "columns", SCALE_FIELDS, limit=1e300)]
    roots: Annotated[Words, Stored(np.int32, "trees")]
    """The link to each tree's root."""
    splits: Annotated[Words, Stored(np.int32, "splits", "split words")]
    normals: Annotated[Floats, Stored(np.float32, "normals")]
    """Draws from N(0, 1), a power of two of them. A key picks a run of them, one for each level."""
    leaves: Annotated[Words, Stored(np.int32, "leaves", LEAF_WORDS)]
    holders: Annotated[Words, Stored(np.int32, "holders", "holder words")]
    means: Annotated[Floats, Stored(np.float32, "means")]
    shares: Annotated[NDArray[np.uint16], Stored(np.uint16, "means")]
    """For each mean, the factor of its weight that depends on its column, out of FULL_SHARE."""
    tallies: Annotated[Words, Stored(np.int32, "tallies")]
    """Where each tally's votes end. They start where those of the tally before it end."""
    votes: Annotated[Words, Stored(np.int32, "votes", VOTE_WORDS)]


class ScaledData(NamedTuple):
    """The training data as the trees see it."""

    cells: Floats
    """[column, row], with numbers scaled and NaN for a gap."""
    levels: Words
    scales: Matrix
    normals: Floats
    target: int


def holder_words(columns: int) -> int:
    return GROUPS + group_count(columns) * GROUP_WORDS


def group_count(columns: int) -> int:
    return -(-columns // GROUP)


def tally_masks(levels: Words) -> NDArray[np.uint32]:
    """For each group of columns, return a mask of those whose values are tallies."""
    flags = np.zeros(group_count(len(levels)) * GROUP, np.bool_)
    flags[: len(levels)] = levels > 2
    return np.packbits(flags, bitorder="little").view(np.uint32)


@step
def as_float(word: int | np.integer) -> np.float32:
    """Read a word's bits as a float."""
    return np.int32(word).view(np.float32)


@step
def as_word(value: float | np.float32) -> int:
    """Read a float's bits as a word."""
    return int(np.float32(value).view(np.int32))


@step
def count_bits(bits: int) -> int:
    """Count the set bits of a 32-bit mask. The compiler turns this idiom into one instruction."""
    word = np.uint64(bits)
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64((word * np.uint64(0x0101010101010101)) >> np.uint64(56)))


@step
def level_coefficient(normals: Floats, key: np.uint64, level: int | np.uint32) -> np.float32:
    return np.float32(normals[(key + np.uint64(level)) & np.uint64(len(normals) - 1)])
