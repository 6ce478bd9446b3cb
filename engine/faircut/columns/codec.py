"""Moved to `faircut.columns.kinds.codec`."""

from faircut.columns.kinds.codec import Codec

__all__ = ["Codec"]
