"""A forest's parts as the named arrays of a model file, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faircut.forest.contract import Arrays
from faircut.forest.factor.arrays import (
    HIDDEN,
    NODE,
    Calibration,
    Corrector,
    Encoding,
    Parts,
    Precedents,
    Rules,
    Trees,
    offsets_of,
)
from faircut.forest.simd.jit import frozen
from faircut.forest.simd.lanes import WIDTH, aligned_zeros

_GROUPS: dict[str, Any] = {
    "encoding": Encoding,
    "rules": Rules,
    "trees": Trees,
    "corrector": Corrector,
    "precedents": Precedents,
    "calibration": Calibration,
}


def bare_parts(encoding: Encoding, rules: Rules, target: int) -> Parts:
    """With no trees and no corrector: the kernel then only reads rows into posteriors."""
    none, nodes = np.zeros(0, np.float32), np.zeros((0, NODE), np.float32)
    no_leaves, routes = np.zeros(0, np.uint8), np.zeros((1, WIDTH), np.int32)
    trees = Trees(nodes, nodes.view(np.int32), no_leaves, routes, none)
    layer = np.zeros((0, HIDDEN), np.float32)
    corrector = Corrector(none, none, none, none, layer, layer, layer, none)
    precedents = Precedents(np.zeros((0, 5), np.uint32), np.zeros(0), np.zeros((0, 2), np.float32))
    return Parts(encoding, offsets_of(encoding), rules, trees, corrector, precedents, target)


def to_arrays(parts: Parts, calibration: Calibration) -> Arrays:
    groups = parts._asdict() | {"calibration": calibration}
    arrays = {
        f"{name}.{field}": _aligned(array)
        for name in _GROUPS
        for field, array in groups[name]._asdict().items()
    }
    del arrays["trees.links"]
    return {name.replace("hyperparameters", "dials"): array for name, array in arrays.items()}


def _aligned(array: NDArray[Any]) -> NDArray[Any]:
    """On a cache line, as in a file."""
    copy = aligned_zeros(array.shape, array.dtype)
    copy[...] = array
    return copy


def from_arrays(arrays: Arrays, target: int) -> tuple[Parts, Calibration]:
    arrays = {**arrays, "trees.links": arrays["trees.nodes"].view(np.int32)}
    arrays["trees.hyperparameters"] = arrays["trees.dials"]
    groups = {
        name: frozen(group(*(np.asarray(arrays[f"{name}.{field}"]) for field in group._fields)))
        for name, group in _GROUPS.items()
    }
    calibration = groups.pop("calibration")
    return Parts(offsets=offsets_of(groups["encoding"]), target=target, **groups), calibration
