"""Refusing arrays that could send a kernel out of bounds, round a loop, or to NaN."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.errors import ModelFileError
from faircut.forest.contract import Arrays, Shape
from faircut.forest.factor.arrays import (
    BEND,
    COORDINATES,
    FEATURE_BITS,
    HIDDEN,
    HIGH,
    LEFT,
    LINEAR,
    LOW,
    MOST_LIFT,
    NODE,
    QUANTILE_SCORES,
    TERMS,
    UNIT,
    Encoding,
    Parts,
    Rules,
)
from faircut.forest.factor.parts import from_arrays
from faircut.forest.simd.lanes import WIDTH, padded

MOST_VISITS = 4096
_ANY = -1


def check(arrays: Arrays, shape: Shape) -> None:
    _check_forms(arrays, shape)
    parts, _ = from_arrays(arrays, shape.target)
    _check_encoding(parts.encoding, shape)
    _check_rules(parts.rules, shape)
    _check_trees(parts)
    _check_corrector(parts)
    _check_precedents(parts)


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ModelFileError(f"its forest is damaged ({what})")


def _check_forms(arrays: Arrays, shape: Shape) -> None:
    """Each array's type and shape, and a limit on the size of its floats."""
    numbers = int((shape.levels == 0).sum())
    categories, levels = len(shape.levels) - numbers, int(shape.levels.sum(dtype=np.int64))
    slots = arrays["encoding.slot_levels"].size if "encoding.slot_levels" in arrays else 0
    outputs = padded(numbers) + padded(slots)
    forms: dict[str, tuple[type, tuple[int, ...], float | None]] = {
        "encoding.number_columns": (np.uint32, (numbers,), None),
        "encoding.ranges": (np.float64, (6, numbers), 1e120),
        "encoding.warps": (np.float32, (4, padded(numbers)), 1e9),
        "encoding.category_columns": (np.uint32, (categories,), None),
        "encoding.level_starts": (np.uint32, (categories + 1,), None),
        "encoding.slot_starts": (np.uint32, (categories + 1,), None),
        "encoding.feature_starts": (np.uint32, (categories + 1,), None),
        "encoding.level_slots": (np.uint32, (levels,), None),
        "encoding.level_shares": (np.float32, (levels,), 1.0),
        "encoding.slot_levels": (np.uint32, (slots,), None),
        "encoding.slot_categories": (np.uint32, (slots,), None),
        "encoding.coordinates": (np.float32, (slots, COORDINATES), 1e9),
        "rules.links": (np.uint32, (_ANY, 4), None),
        "rules.terms": (np.float64, (_ANY, 2), 1e300),
        "trees.nodes": (np.float32, (_ANY, NODE), None),
        "trees.leaves": (np.uint8, (_ANY,), None),
        "trees.routes": (np.int32, (1, _ANY), None),
        "trees.dials": (np.float32, (MOST_LIFT + 1,), 1e3),
        "corrector.anchors": (np.float32, (outputs,), 1e9),
        "corrector.trust": (np.float32, (outputs,), 1e3),
        "corrector.widening": (np.float32, (padded(numbers),), 10.0),
        "corrector.scales": (np.float32, (_ANY,), 1e3),
        "corrector.first": (np.float32, (_ANY, HIDDEN), 1e6),
        "corrector.second": (np.float32, (_ANY, HIDDEN), 1e6),
        "corrector.last": (np.float32, (_ANY, HIDDEN), 1e6),
        "corrector.bias": (np.float32, (_ANY,), 1e6),
        "precedents.links": (np.uint32, (_ANY, 5), None),
        "precedents.keys": (np.float64, (_ANY,), 1e120),
        "precedents.effects": (np.float32, (_ANY, 2), 1e10),
        "calibration.quantiles": (np.float64, (numbers, len(QUANTILE_SCORES)), 1e9),
        "calibration.moments": (np.float64, (numbers, 2), 1e9),
        "calibration.rule_errors": (np.float64, (numbers,), 1e120),
    }
    _require(arrays.keys() == forms.keys(), "other arrays than its method has")
    for name, (dtype, sizes, limit) in forms.items():
        array = arrays[name]
        _require(array.dtype == dtype and array.ndim == len(sizes) and array.flags.aligned, name)
        _require(
            all(want in (_ANY, size) for want, size in zip(sizes, array.shape, strict=True)), name
        )
        with np.errstate(invalid="ignore"):
            _require(limit is None or (np.abs(array) <= limit).all(), name)


def _steps(starts: NDArray[np.uint32], first: int) -> NDArray[np.int64]:
    _require(starts[0] == first, "a list of starts")
    return starts[1:].astype(np.int64) - starts[:-1].astype(np.int64)


def _check_encoding(encoding: Encoding, shape: Shape) -> None:
    categories = np.flatnonzero(shape.levels)
    _require(np.array_equal(encoding.number_columns, np.flatnonzero(shape.levels == 0)), "numbers")
    _require(np.array_equal(encoding.category_columns, categories), "categories")
    ranges = encoding.ranges
    _require((ranges[LOW] <= ranges[HIGH]).all() and (ranges[UNIT] > 0).all(), "ranges")
    _require((encoding.warps[BEND] > 0).all() and (encoding.level_shares > 0).all(), "scales")

    levels, slots = _steps(encoding.level_starts, 0), _steps(encoding.slot_starts, 0)
    features = _steps(encoding.feature_starts, len(encoding.number_columns))
    _require(np.array_equal(levels, shape.levels[categories]), "levels")
    _require(((features >= 1) & (features <= COORDINATES)).all(), "features")
    _require((slots >= 1).all() and slots.sum() == len(encoding.slot_levels), "slots")
    owners = np.repeat(np.arange(len(categories)), slots)
    _require(np.array_equal(encoding.slot_categories, owners), "slots")
    _require((encoding.slot_levels < levels[owners]).all(), "slots")
    _require((encoding.level_slots < len(owners)).all(), "levels")
    wanted = np.repeat(np.arange(len(categories)), levels)
    _require(np.array_equal(owners[encoding.level_slots], wanted), "levels")


def _are_indices(values: NDArray[Any], count: int) -> bool:
    return bool(((values >= 0) & (values < count) & (values == np.floor(values))).all())


def _check_rules(rules: Rules, shape: Shape) -> None:
    columns = len(shape.levels)
    for column, source, start, stop in rules.links.tolist():
        _require(column < columns and start < stop <= len(rules.terms), "a rule")
        terms, levels = rules.terms[start:stop], shape.levels[column]
        if source == LINEAR:
            _require(not levels and _are_indices(terms[1:, 0], columns), "a rule")
        else:
            _require(
                source < columns and (not levels or _are_indices(terms[:, 1], levels)), "a rule"
            )


def _check_trees(parts: Parts) -> None:
    trees, features = parts.trees, max(int(parts.encoding.feature_starts[-1]), 1)
    nodes, leaves = len(trees.links), (len(trees.leaves) - WIDTH) // parts.offsets.leaf_bytes
    visits = trees.routes.shape[1]
    _require(nodes and leaves > 0 and visits % WIDTH == 0 and 0 < visits <= MOST_VISITS, "trees")
    _require(
        ((trees.routes >= -leaves) & (trees.routes < nodes) & (trees.routes != 0)).all(), "routes"
    )
    _require((trees.routes[0, :WIDTH] < 0).all(), "routes")
    _require((trees.links[:, :TERMS] & FEATURE_BITS).max() < features, "a split")
    _require(not trees.links[0].any(), "the idling node")
    children, own = trees.links[1:, LEFT:], np.arange(1, nodes)[:, None]
    _require(
        np.where(children < 0, children >= -leaves, (children > own) & (children < nodes)).all(),
        "a link",
    )


def _check_corrector(parts: Parts) -> None:
    corrector, offsets = parts.corrector, parts.offsets
    if len(corrector.first):
        _require(
            len(corrector.scales) == offsets.end < len(corrector.first), "the network's inputs"
        )
        _require(
            len(corrector.first) <= offsets.end + 1 + 256 * offsets.shares, "the network's knots"
        )
        _require(len(corrector.second) == HIDDEN + 1, "the network's layers")
        _require(
            len(corrector.last) == len(corrector.bias) == offsets.gaps, "the network's outputs"
        )


def _check_precedents(parts: Parts) -> None:
    encoding, (links, keys, effects) = parts.encoding, parts.precedents
    columns = [*encoding.number_columns, *encoding.category_columns]
    _require(len(keys) == len(effects) and (effects[:, 1] >= 1e-9).all(), "precedents")
    for key, column, index, start, stop in links.tolist():
        _require(max(key, index) < len(columns) and start < stop <= len(keys), "precedents")
        _require(column == columns[index], "precedents")
        firsts, category = effects[start:stop, 0], index - len(encoding.number_columns)
        if category < 0:
            _require((np.abs(firsts) <= 1e3).all(), "precedents")
        else:
            low, high = encoding.slot_starts[category : category + 2].tolist()
            _require(_are_indices(firsts - low, high - low), "precedents")
            same = np.diff(keys[start:stop]) == 0
            _require((np.diff(firsts)[same] > 0).all(), "precedents")  # so no factor counts twice
