"""A column, of any kind, in which training saw no value. Its gaps stay gaps."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from faircut.columns.cells import Array
from faircut.columns.column import Column
from faircut.columns.kinds.codec import Codec
from faircut.columns.markers import Markers
from faircut.columns.status import KNOWN
from faircut.columns.text.notation import Notation


class Empty(Codec):
    def __init__(self, column: Column, markers: Markers, kind: type[Codec]) -> None:
        super().__init__(column, markers)
        self._kind = kind
        self.json_type = kind.json_type
        self.markers_in_any_case = kind.markers_in_any_case

    def _encode(self, cell: object, notation: Notation) -> tuple[float, str]:
        return math.nan, KNOWN

    def writer(self, as_json: bool = False) -> Callable[[float], Any]:
        return lambda _: None

    def array(self, encoded: Array) -> Array:
        return np.full(len(encoded), np.nan)

    def values(self, encoded: Array) -> list[Any]:
        return [None] * len(encoded)

    def _describe_values(self) -> dict[str, Any]:
        return {"min": None, "max": None} if self._kind.is_ordered else {"categories": []}
