"""The time stage, which docs/time.md explains. It has two layers, each used only where needed.

`dates` is the outer one. It adds columns derived from dates, and fills a date from the others.
`drift` is the inner one. It deals with records that are later than every training row.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from faircut.forest.contract import Arrays, Forest, Grower, Grown, Shape, Training
from faircut.forest.settings import Setting

SETTINGS = {"backtest": Setting(True, False, True)}


def grow(training: Training, inner: Grower) -> Grown:
    """Grow the inner forest within both layers, or bare if the table has no time."""
    # Not at the top: a service never needs them.
    from faircut.forest.time.clock import find_time_columns
    from faircut.forest.time.dates import training as dates
    from faircut.forest.time.drift import training as drift

    times = find_time_columns(training.matrix, training.shape)
    if not times:
        return inner(training)
    return dates.grow(training, times, lambda wide, placed: drift.grow(wide, times, placed, inner))


def restore(arrays: Arrays, shape: Shape, inner: Callable[[Shape], Forest]) -> Forest:
    """Wrap the inner forest in the layers that a file's arrays hold."""
    from faircut.forest.time.dates import forest as dates
    from faircut.forest.time.drift import forest as drift

    return dates.restore(arrays, shape, partial(drift.restore, arrays, inner=inner))
