"""The paper's three presets, and what their open parameters come to on a given table."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from faircut.forest.contract import MAX_COLUMNS, Parameters
from faircut.forest.settings import Setting

_MANY = 2**31 - 1


class PaperSettings(NamedTuple):
    """The parameters of one forest, once the data has settled those that were left open."""

    trees: int
    trials: int
    max_depth: int
    rows_per_tree: int
    split_columns: int
    min_known: int
    min_gain: float
    weigh_by_rows: bool


def _preset(
    trees: int, trials: int, max_depth: int | None, depth_factor: int, rows_per_tree: int | None
) -> dict[str, Setting]:
    return {
        "trees": Setting(trees, 1, 10_000),
        "trials": Setting(trials, 1, 1_000),
        "max_depth": Setting(max_depth, 0, 10_000),
        "depth_factor": Setting(depth_factor, 1, 100),
        "rows_per_tree": Setting(rows_per_tree, 1, _MANY),
        "split_columns": Setting(3, 1, MAX_COLUMNS),
        "min_known": Setting(3, 1, _MANY),
        "min_gain": Setting(0.0, 0.0, 1.0),
        "weigh_by_rows": Setting(True, False, True),
    }


PRESETS = {
    "paper-large": _preset(500, 20, max_depth=None, depth_factor=3, rows_per_tree=None),
    "paper-mid": _preset(100, 10, max_depth=None, depth_factor=1, rows_per_tree=None),
    "paper-small": _preset(100, 10, max_depth=13, depth_factor=1, rows_per_tree=5_000),
}


def settings_for(parameters: Parameters, rows: int, columns: int) -> PaperSettings:
    """Settle the parameters for a table of this size.

    Without a `max_depth`, trees stop at `depth_factor` * ceil(log2(`rows_per_tree`)).
    """
    used: dict[str, Any] = dict(parameters)
    used["rows_per_tree"] = min(used["rows_per_tree"] or rows, rows)
    used["split_columns"] = min(used["split_columns"], columns)
    if used["max_depth"] is None:
        used["max_depth"] = used["depth_factor"] * math.ceil(math.log2(used["rows_per_tree"]))
    return PaperSettings(*(used[name] for name in PaperSettings._fields))
