"""The kinds of column. Each is a subclass of `Codec`, and `KINDS` is the only list of them."""

from __future__ import annotations

from faircut.columns.column import Column
from faircut.columns.kinds.boolean import Boolean
from faircut.columns.kinds.category import Category
from faircut.columns.kinds.codec import Codec
from faircut.columns.kinds.date import Date
from faircut.columns.kinds.datetime import Datetime
from faircut.columns.kinds.duration import Duration
from faircut.columns.kinds.empty import Empty
from faircut.columns.kinds.number import Integer, Number
from faircut.columns.markers import Markers

KINDS: dict[str, type[Codec]] = {
    kind.name: kind for kind in (Number, Integer, Boolean, Category, Date, Datetime, Duration)
}
"""Each kind by its name. A column is of the first kind that claims it, or else a category."""


def codec_for(column: Column, markers: Markers) -> Codec:
    """Return a column's codec. An impossible column raises ValueError or KeyError."""
    kind = KINDS[column.kind]
    if column.is_empty:
        return Empty(column, markers, kind)
    if not kind.is_sound(column):
        raise ValueError("a column's description contradicts itself")
    return kind.of(column, markers)
