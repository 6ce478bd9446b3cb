"""A factor model as the named arrays of a file, and back once every index has been checked."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays, Shape
from faircut.forest.factor.arrays import (
    BEND,
    COORDINATES,
    FEATURE_BITS,
    HALF_RANK,
    HIGH,
    LEFT,
    LOW,
    RANK,
    TERMS,
    UNIT,
    UNIT_BLOCK,
    Calibration,
    Corrector,
    Encoding,
    Indices,
    Precedents,
    QuantileMaps,
    Scope,
    Trees,
)
from faircut.forest.factor.model import FactorModel, Member, assemble, columns_of
from faircut.forest.simd.lanes import WIDTH, aligned_zeros, padded
from faircut.forest.stored import Sizes, are_indices, pack, require, unpack

MOST_VISITS = 4096
_MOST_KNOTS = 256  # of the network, for each number
_SHARED: dict[str, Any] = {
    "precedents": Precedents,
    "calibration": Calibration,
    "maps": QuantileMaps,
}
_OWN: dict[str, Any] = {"scope": Scope, "trees": Trees, "corrector": Corrector}


def to_arrays(model: FactorModel) -> Arrays:
    """Copies that start on a cache line, as in a file."""
    arrays: dict[str, NDArray[Any]] = {}
    for name in ("encoding", *_SHARED):
        arrays |= pack(f"{name}.", getattr(model, name))
    for index, member in enumerate(model.members):
        for name in _OWN:
            arrays |= pack(f"forests.{index}.{name}.", getattr(member, name))
    for name, array in arrays.items():
        arrays[name] = aligned_zeros(array.shape, array.dtype)
        arrays[name][...] = array
    return arrays


def from_arrays(arrays: Arrays, shape: Shape) -> FactorModel:
    """A model over a file's arrays, uncopied. Raises `ModelFileError` if they are damaged."""
    sizes = _sizes(shape)
    encoding = unpack(Encoding, "encoding.", arrays, sizes)
    _check_encoding(encoding, shape)
    shared = [unpack(bundle, f"{name}.", arrays, sizes) for name, bundle in _SHARED.items()]
    forests: list[Any] = []
    while f"{(prefix := f'forests.{len(forests)}')}.scope.columns" in arrays:
        own: Sizes = {}
        forests.append(
            [unpack(part, f"{prefix}.{name}.", arrays, own) for name, part in _OWN.items()]
        )
    _check_scopes([scope for scope, _, _ in forests], shape)
    precedents, calibration, maps = shared
    model = assemble(encoding, forests, precedents, calibration, maps, shape.target, shape.soft)
    for member in model.members:
        _check_trees(member)
        _check_corrector(member)
    _check_precedents(model)
    _check_maps(maps)
    require((calibration.leverages >= 0).all(), "leverages")
    return model


def _sizes(shape: Shape) -> Sizes:
    numbers = int((shape.levels == 0).sum())
    categories = len(shape.levels) - numbers
    return {
        "columns": len(shape.levels),
        "numbers": numbers,
        "numbers + 1": numbers + 1,
        "padded numbers": padded(numbers),
        "categories": categories,
        "categories + 1": categories + 1,
        "levels": int(shape.levels.sum(dtype=np.int64)),
    }


def _lengths(starts: Indices, first: int) -> NDArray[np.int64]:
    require(starts[0] == first, "a list of starts")
    return np.asarray(np.diff(starts.astype(np.int64)), np.int64)


def _check_encoding(encoding: Encoding, shape: Shape) -> None:
    categories = np.flatnonzero(shape.levels)
    require(np.array_equal(encoding.number_columns, np.flatnonzero(shape.levels == 0)), "numbers")
    require(np.array_equal(encoding.category_columns, categories), "categories")
    ranges = encoding.ranges
    require((ranges[LOW] <= ranges[HIGH]).all() and (ranges[UNIT] > 0).all(), "ranges")
    require((encoding.warps[BEND] > 0).all() and (encoding.level_shares > 0).all(), "scales")

    levels = _lengths(encoding.level_starts, 0)
    slots = _lengths(encoding.slot_starts, 0)
    features = _lengths(encoding.feature_starts, len(encoding.number_columns))
    require(np.array_equal(levels, shape.levels[categories]), "levels")
    require(((features >= 1) & (features <= COORDINATES)).all(), "features")
    require((slots >= 1).all() and slots.sum() == len(encoding.slot_levels), "slots")
    owners = np.repeat(np.arange(len(categories)), slots)
    require(np.array_equal(encoding.slot_categories, owners), "slots")
    require((encoding.slot_levels < levels[owners]).all(), "slots")
    require((encoding.level_slots < len(owners)).all(), "levels")
    wanted = np.repeat(np.arange(len(categories)), levels)
    require(np.array_equal(owners[encoding.level_slots], wanted), "levels")


def _check_scopes(scopes: list[Scope], shape: Shape) -> None:
    """Each column's weights add up to 1, and exactly one forest draws it."""
    weights, drawn = np.zeros((2, len(shape.levels)))
    for scope in scopes:
        rising = (np.diff(scope.columns.astype(np.int64)) > 0).all()
        require(len(scope.columns) and rising and scope.columns[-1] < len(weights), "a scope")
        require((scope.weights >= 0).all(), "a scope")
        weights[scope.columns] += scope.weights
        drawn[scope.columns] += scope.drawn
    require((np.abs(weights - 1) < 1e-3).all() and (drawn == 1).all(), "the forests' weights")


def _check_trees(member: Member) -> None:
    trees, encoding = member.trees, member.encoding
    require(len(encoding.coordinates) == len(encoding.slot_levels), "coordinates")
    words, routes = trees.nodes.view(np.int32), trees.routes[0]
    nodes = len(words)
    leaves = (len(trees.leaves) - WIDTH) // member.leaf.size
    require(nodes and leaves > 0 and member.leaf.rank in (RANK, HALF_RANK), "trees")
    require(len(routes) % WIDTH == 0 and 0 < len(routes) <= MOST_VISITS, "routes")
    require(((routes >= -leaves) & (routes < nodes) & (routes != 0)).all(), "routes")
    if len(trees.regression):
        outputs = member.offsets.gaps
        require(trees.regression.shape == (outputs + 2, outputs), "the regression")
    else:
        require((routes[:WIDTH] < 0).all(), "routes")
    require((words[:, :TERMS] & FEATURE_BITS).max() < encoding.feature_starts[-1], "a split")
    require(not words[0].any(), "the idling node")
    children, own = words[1:, LEFT:], np.arange(1, nodes)[:, None]
    later = (children > own) & (children < nodes)
    require(np.where(children < 0, children >= -leaves, later).all(), "a link")


def _check_corrector(member: Member) -> None:
    corrector, offsets = member.corrector, member.offsets
    require(len(corrector.shrinkage) == offsets.gaps, "the corrector")
    require(len(corrector.widening) == offsets.probabilities, "the corrector")
    if len(corrector.first):
        most_inputs = offsets.end + 1 + _MOST_KNOTS * offsets.probabilities
        require(len(corrector.scales) == offsets.end, "the network's inputs")
        require(offsets.end < len(corrector.first) <= most_inputs, "the network's knots")
        rows, units = corrector.second.shape
        require(units and units % UNIT_BLOCK == 0 and rows == units + 1, "the network's layers")
        require(len(corrector.last) == offsets.gaps, "the network's outputs")


def _check_precedents(model: FactorModel) -> None:
    encoding, (links, keys, effects) = model.encoding, model.precedents
    columns = columns_of(encoding)
    require((effects["amount"] >= 1e-9).all(), "precedents")
    for key, column, variable, first, stop in links.tolist():
        require(max(key, variable) < len(columns) and first < stop <= len(keys), "precedents")
        require(column == columns[variable], "precedents")
        subjects = effects["subject"][first:stop]
        category = variable - len(encoding.number_columns)
        if category < 0:
            require((np.abs(subjects) <= 1e3).all(), "precedents")
        else:
            low, high = encoding.slot_starts[category : category + 2].tolist()
            require(are_indices(subjects - low, high - low), "precedents")
            same = np.diff(keys[first:stop]) == 0
            require((np.diff(subjects)[same] > 0).all(), "precedents")  # no factor counts twice


def _check_maps(maps: QuantileMaps) -> None:
    strata = _lengths(maps.stratum_starts, 0)
    require((strata >= 0).all() and strata.sum() == len(maps.strata), "quantile maps")
    knots = np.diff(maps.knot_stops.astype(np.int64), prepend=0)
    require((knots >= 2).all() and knots.sum() == len(maps.inputs), "quantile maps")
