"""The time stage."""

from __future__ import annotations

from collections.abc import Callable

from faircut.forest.contract import Arrays, Forest, Grower, Grown, Shape, Training
from faircut.forest.settings import Setting

SETTINGS: dict[str, Setting] = {}


def grow(training: Training, inner: Grower) -> Grown:
    return inner(training)


def restore(arrays: Arrays, shape: Shape, inner: Callable[[Shape], Forest]) -> Forest:
    return inner(shape)
