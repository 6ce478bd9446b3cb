"""An old name of `faircut.filling.records`."""

from faircut.filling.records import RecordFiller
from faircut.options import NO_OPTIONS

__all__ = ["NO_OPTIONS", "RecordFiller"]
