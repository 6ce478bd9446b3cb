"""Numbers only: growing forests, and the kernels that impute.

A method is a package with `PRESETS`, `grow` and `restore`. A stage is a package with `SETTINGS`,
`grow` and `restore`, whose arrays' names start with its own. Each is imported on first use, so that
a service loads only what its models need.
"""

from __future__ import annotations

from functools import partial
from importlib import import_module
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from faircut.errors import ModelFileError, OptionError
from faircut.forest.contract import (
    Arrays,
    Forest,
    Grower,
    Grown,
    Matrix,
    Parameters,
    Progress,
    Shape,
    Training,
)
from faircut.forest.validation import find_clusters, hold_out

METHOD_OF_PRESET = {
    "default": "factor",
    "fast": "factor",
    "accurate": "factor",
    "paper-large": "paper",
    "paper-mid": "paper",
    "paper-small": "paper",
}
_STAGES = {"factor": ("time", "constraints"), "paper": ()}  # from the inside out


def _package(name: str) -> ModuleType:
    return import_module(f"faircut.forest.{name}")


def settle(preset: str, overrides: Parameters) -> Parameters:
    """A preset's parameters with the overrides checked and applied. None: the data chooses."""
    if preset not in METHOD_OF_PRESET:
        raise OptionError(f"Unknown preset {preset!r}. Use one of {', '.join(METHOD_OF_PRESET)}.")
    method = METHOD_OF_PRESET[preset]
    settings = dict(_package(method).PRESETS[preset])
    for stage in _STAGES[method]:
        settings |= _package(stage).SETTINGS
    for name in overrides:
        if name not in settings:
            raise OptionError(
                f"Preset {preset} has no parameter {name!r}. It has {', '.join(settings)}."
            )
    return {name: setting.settle(name, overrides.get(name)) for name, setting in settings.items()}


def grow(
    method: str,
    matrix: Matrix,
    shape: Shape,
    parameters: Parameters,
    *,
    seed: int,
    threads: int,
    progress: Progress,
    groups: NDArray[np.intp] | None = None,
) -> Grown:
    """Grow a forest with parameters from `settle`. The thread count never changes the result.

    `groups` has a label for each row, which the rows about one subject share.
    """
    clusters = find_clusters(matrix, groups)
    grower: Grower = _package(method).grow
    for stage in _STAGES[method]:
        grower = partial(_package(stage).grow, inner=grower)
    held_out = hold_out(clusters, seed, matrix)
    return grower(Training(matrix, shape, parameters, seed, threads, progress, clusters, held_out))


def restore(method: str, arrays: Arrays, shape: Shape) -> Forest:
    """A forest over a file's arrays, uncopied, once every index a kernel follows is checked."""
    if method not in _STAGES:
        raise ModelFileError(f"its method, {method!r}, is unknown")
    stages = [s for s in _STAGES[method] if any(name.startswith(f"{s}.") for name in arrays)]
    own = {name: array for name, array in arrays.items() if name.split(".")[0] not in stages}
    restorer = partial(_package(method).restore, own)
    for stage in stages:
        restorer = partial(_package(stage).restore, arrays, inner=restorer)
    forest: Forest = restorer(shape)
    return forest
