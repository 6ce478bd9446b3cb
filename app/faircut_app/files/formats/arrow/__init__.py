"""Parquet and Arrow, whose columns state their types.

They are read and written with pyarrow alone, and a column that is not filled is never converted.
"""

import os
import sys

# Arrow's own allocator holds on to about 25 MB more. This is read as pyarrow is loaded.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

import pyarrow as pa


class _PandasHider:
    """An import finder for which pandas is not installed."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def _keep_pandas_unloaded() -> None:
    """Spare 50 MB: pyarrow loads pandas for its first array, only to see if that is a series.

    If pandas is hidden then, pyarrow does not look again until something needs it.
    """
    hider = _PandasHider()
    sys.meta_path.insert(0, hider)
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(hider)


_keep_pandas_unloaded()
