"""What a caller may ask for beside filled values, checked in one place for every entrance."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

from faircut.errors import OptionError, quoted

MAX_SEED = 2**63 - 1
MAX_DRAWS = 100_000


def whole_number(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise OptionError(f"{name} must be a whole number from {low} to {high}, not {quoted(value)}.")


def check_seed(seed: object) -> int:
    return whole_number("seed", seed, 0, MAX_SEED)


def check_choice(name: str, value: object, *choices: str) -> None:
    if not (isinstance(value, str) and value in choices):
        raise OptionError(
            f"{name} must be {' or '.join(map(quoted, choices))}, not {quoted(value)}."
        )


def check_level(level: object) -> float:
    if isinstance(level, Real) and 0 < level < 1:  # type: ignore[operator]
        return float(level)
    raise OptionError(f"An interval's level lies between 0 and 1, like 0.9, not {quoted(level)}.")


def check_draws(draws: object) -> int:
    return whole_number("draws", draws, 1, MAX_DRAWS)


def as_list(given: Any) -> list[Any]:
    """Return the names or markers of an option that may be given several, one, or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _option(default: Any, description: str, **bounds: float) -> Any:
    return field(default=default, metadata={"description": description, **bounds})


@dataclass(frozen=True)
class Options:
    """What to fill, and what to give beside the fills. Every entrance takes these.

    HTTP and the command derive their own options from the fields. A field's metadata holds its
    description, and its bounds under the names that pydantic gives them.
    """

    interval: float | None = _option(
        None, "Adds intervals that hold the true value this often.", gt=0, lt=1
    )
    probabilities: bool = _option(False, "Adds the probabilities of the categories.")
    draws: int | None = _option(
        None, "Adds this many joint random draws of the gaps.", ge=1, le=MAX_DRAWS
    )
    seed: int = _option(0, "The same seed gives the same draws.", ge=0, le=MAX_SEED)
    balanced: bool = _option(
        False,
        "Spreads a record's draws evenly, for averaging a score. They then depend on the record "
        "and the seed alone. Multiple imputation needs independent ones.",
    )
    columns: Sequence[str] | None = _option(None, "Fills only these columns.")
    invalid: Literal["error", "impute"] = _option(
        "error", "`impute` takes an unreadable cell as a gap, with a warning."
    )

    def __post_init__(self) -> None:
        # Kernels are compiled for Python's own numbers, so NumPy's are replaced.
        if self.interval is not None:
            object.__setattr__(self, "interval", check_level(self.interval))
        if self.draws is not None:
            object.__setattr__(self, "draws", check_draws(self.draws))
        object.__setattr__(self, "seed", check_seed(self.seed))
        if self.balanced not in (True, False):
            raise OptionError(f"balanced must be true or false, not {quoted(self.balanced)}.")
        object.__setattr__(self, "balanced", bool(self.balanced))
        check_choice("invalid", self.invalid, "error", "impute")


NO_OPTIONS = Options()
