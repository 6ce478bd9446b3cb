"""Results that are slow to compute, kept outside the repository so that a run can be resumed.

The folder is FAIRCUT_BENCH_CACHE, or else ~/.cache/faircut-benchmarks. Delete it to start afresh.
"""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

import pandas as pd

Result = TypeVar("Result")


def path_of(name: str, *inputs: object) -> Path:
    """The file of a result, which is another whenever one of its inputs differs."""
    digest = hashlib.sha256()
    for given in inputs:
        if isinstance(given, pd.DataFrame):
            digest.update(pd.util.hash_pandas_object(given).to_numpy().tobytes())
            given = list(given.columns)
        digest.update(repr(given).encode())
    folder = os.environ.get("FAIRCUT_BENCH_CACHE") or Path.home() / ".cache" / "faircut-benchmarks"
    return Path(folder, f"{name}-{digest.hexdigest()[:16]}.pickle")


def store(path: Path, result: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    with partial.open("wb") as file:
        pickle.dump(result, file)
    partial.replace(path)


def cached(path: Path, compute: Callable[[], Result], *, again: bool = False) -> Result:
    if path.exists() and not again:
        with path.open("rb") as file:
            found: Result = pickle.load(file)
        return found
    result = compute()
    store(path, result)
    return result


@cache
def release(package: str) -> str:
    """What a package's results depend on: a peer's version, or a digest of faircut's source."""
    if package != "faircut":
        return version(package)
    sources = sorted(Path(find_spec("faircut").origin).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
