"""The published method: David Cortes, "Imputing missing values with unsupervised random trees"."""

from faircut.forest.paper.checks import restore
from faircut.forest.paper.presets import PRESETS
from faircut.forest.paper.training import grow

__all__ = ["PRESETS", "grow", "restore"]
