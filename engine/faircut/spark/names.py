"""Stand-ins for column names, since Spark reads a dot or a backtick in a name as syntax."""

from __future__ import annotations


def positional_names(count: int) -> list[str]:
    return [f"c{position}" for position in range(count)]
