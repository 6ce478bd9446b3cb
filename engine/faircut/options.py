"""What a caller may ask for beside filled values, checked in one place for every entrance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from faircut.errors import OptionError, quoted

MAX_SEED = 2**63 - 1
MAX_DRAWS = 100_000


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise OptionError(f"{name} must be a whole number from {low} to {high}, not {quoted(value)}.")


def check_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, MAX_SEED)


def check_draws(draws: object) -> int:
    return whole_number("draws", draws, 1, MAX_DRAWS)


def check_level(level: object) -> float:
    if isinstance(level, Real) and 0 < level < 1:  # type: ignore[operator]
        return float(level)
    raise OptionError(f"An interval's level lies between 0 and 1, like 0.9, not {quoted(level)}.")


def is_lenient(invalid: object) -> bool:
    """Whether an unreadable cell is taken for a gap."""
    if invalid not in ("error", "impute"):
        raise OptionError(f'invalid must be "error" or "impute", not {quoted(invalid)}.')
    return invalid == "impute"


@dataclass(frozen=True)
class Options:
    interval: float | None = None
    probabilities: bool = False
    draws: int | None = None
    seed: int = 0
    balanced: bool = False
    columns: Sequence[str] | None = None
    invalid: str = "error"

    def __post_init__(self) -> None:
        if self.interval is not None:
            check_level(self.interval)
        if self.draws is not None:
            check_draws(self.draws)
        check_seed(self.seed)
        is_lenient(self.invalid)


NO_OPTIONS = Options()
