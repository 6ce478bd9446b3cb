"""Moved to simd/."""

from faircut.forest.simd.jit import (
    Direct,
    Function,
    Group,
    frozen,
    kernel,
    on_compile,
    routine,
    step,
    unrolled,
)

__all__ = [
    "Direct",
    "Function",
    "Group",
    "frozen",
    "kernel",
    "on_compile",
    "routine",
    "step",
    "unrolled",
]
