"""Moved to simd/."""

from faircut.forest.simd.algebra import (
    TILE,
    Solver,
    asinh,
    cholesky_of,
    clip,
    exp,
    log,
    multiply,
    sinh,
    solvers_of,
)

__all__ = [
    "TILE",
    "Solver",
    "asinh",
    "cholesky_of",
    "clip",
    "exp",
    "log",
    "multiply",
    "sinh",
    "solvers_of",
]
