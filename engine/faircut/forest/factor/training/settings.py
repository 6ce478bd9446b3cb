"""The parameters of a factor preset, as training reads and settles them."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ForestSettings:
    """docs/methods.md explains each. None is left for the validation rows to choose."""

    trees: int
    repeats: int
    visits: int | None
    tolerance: float | None
    thrift: float
    trials: int
    max_rows: int
    rows_per_tree: int
    rank: int | None
    leaf_rows: int | None
    smoothing: float | None
    steps: int | None
    temperature: float | None
    megabytes: float | None
    groups: bool
    outages: bool
    corrector: bool
    units: int
    examples: int
    precedents: bool

    def cost(self, error: float, work: float) -> float:
        """What a choice that takes time is judged by. The least wins.

        Work is counted and never timed, so that training gives the same model each time.
        """
        return math.log(error + 1e-9) + self.thrift * math.log2(work)
