"""The stage that finds what a table's rows always keep, and makes every answer keep it too.

docs/constraints.md says what is found. `search/` finds it, `propagation.py` deduces the gaps that
follow from it, and `repair.py` makes the inner forest's answers obey it.
"""

from __future__ import annotations

from collections.abc import Callable

from faircut.forest.constraints.constraint import from_arrays
from faircut.forest.constraints.forest import ConstrainedForest, inner_shape
from faircut.forest.contract import Arrays, Forest, Grower, Grown, Shape, Training
from faircut.forest.settings import Setting

SETTINGS = {"constraints": Setting(True, False, True)}


def grow(training: Training, inner: Grower) -> Grown:
    """Search for constraints, and grow the inner forest. Without any, that is returned bare."""
    from faircut.forest.constraints import growing  # not at the top: a service never needs it

    return growing.grow(training, inner) if training.parameters["constraints"] else inner(training)


def restore(arrays: Arrays, shape: Shape, inner: Callable[[Shape], Forest]) -> Forest:
    """Wrap the inner forest in the constraints that a file's arrays hold."""
    findings = from_arrays(arrays, shape)
    return ConstrainedForest(findings, shape, inner(inner_shape(findings, shape)))
