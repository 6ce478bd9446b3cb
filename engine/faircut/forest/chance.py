"""Moved to simd/."""

from faircut.forest.simd.random import State, below, normal, rough_normal, scramble, seeded, uniform

bell = rough_normal

__all__ = ["State", "bell", "below", "normal", "rough_normal", "scramble", "seeded", "uniform"]
