"""An old name of `faircut.filling.batch`."""

from faircut.filling.batch import Batch, Flag

__all__ = ["Batch", "Flag"]
