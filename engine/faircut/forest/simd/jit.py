"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache

from faircut.forest.simd.pipelines import AS_WRITTEN, UNROLLED

Function = TypeVar("Function", bound=Callable[..., Any])
Group = TypeVar("Group")

_FOREST = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from faircut\.forest\.([\w.]+) import", re.MULTILINE)

# Without numba's runtime a kernel cannot allocate, and counts no references to its arrays.
# Full fastmath would remove the tests for NaN, which is how a gap is spelled.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": AS_WRITTEN,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # if no folder is writable, each process compiles for itself
        compiled._cache = _Cache(function)
    return cast("Function", compiled)


def step(function: Function, pipeline: object = AS_WRITTEN) -> Function:
    """Compile a small function that only kernels call, inlined into each."""
    _name_apart(function)
    options = _OPTIONS | {"pipeline_class": pipeline}
    compiled = numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function)
    return cast("Function", compiled)


def unrolled(function: Function) -> Function:
    """Compile a `step` into straight code. Each of its loops must have a constant length."""
    return step(function, UNROLLED)


def view(function: Function) -> Function:
    """Compile a function that returns part of an array, which a `step` cannot, into its callers."""
    return cast("Function", numba.njit(inline="always", **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Compile a function that only kernels call, too large to be worth inlining."""
    return cast("Function", numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def _name_apart(function: Callable[..., Any]) -> None:
    """Closures of one function must differ in name, or code from the cache could mix them up."""
    for cell in function.__closure__ or ():
        function.__qualname__ += (
            f"_{getattr(cell.cell_contents, '__qualname__', cell.cell_contents)}"
        )


@contextmanager
def on_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, when a kernel is first compiled rather than read from the cache."""
    with event.install_listener("numba:compile", _FirstCompile(notify)):
        yield


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, _: object) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: object) -> None:
        pass


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba would notice an edit to this function's file, but not to the steps that it imports,
        # or to how its arguments are passed.
        sources = Path(function.__code__.co_filename), Path(__file__).with_name("pinned.py")
        self._cache_file._source_stamp = "".join(map(_digest, sources))

    def load_overload(self, signature: object, context: object) -> object:
        """numba's own first loads its whole compiler, for 0.3 s, which these kernels can spare."""
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def _digest(source: Path) -> str:
    """A hash of a source file and of all the forest's files that it imports."""
    if not source.is_file():
        return ""
    text = source.read_text(encoding="utf-8")
    imported = (_FOREST / f"{name.replace('.', '/')}.py" for name in _IMPORT.findall(text))
    return hashlib.sha256("".join([text, *map(_digest, imported)]).encode()).hexdigest()


def frozen(group: Group) -> Group:
    """With read-only views of its arrays, as a mapped file has, so that kernels compile once."""
    if isinstance(group, np.ndarray):
        view = group.view()
        view.flags.writeable = False
        return cast("Group", view)
    if isinstance(group, tuple):
        return type(group)(*map(frozen, group))
    return group


class Direct:
    """Calls a kernel without numba's look at its arguments, which costs microseconds for tuples.

    Every call must have the argument types of the first.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._dispatcher: Any = function
        self._entry: Callable[..., None] | None = None

    def compiled(self, *examples: object) -> Callable[..., None]:
        if self._entry is None:
            self._entry = self._dispatcher.compile(tuple(map(numba.typeof, examples)))
        return self._entry

    def __call__(self, *arguments: object) -> None:
        self.compiled(*arguments)(*arguments)
