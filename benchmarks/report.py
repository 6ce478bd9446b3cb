"""What the benchmarks share at their two ends: the command line, and Markdown tables."""

from __future__ import annotations

import argparse
import math
import os
import platform
import re
import statistics
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

DATA_HELP = "the folder that holds the tables, as NAME.csv.gz"


def command_line(description: str, **choices: Iterable[str]) -> argparse.ArgumentParser:
    """The data folder, and for each keyword an option that picks some of its values."""
    parser = plain_command_line(description, **choices)
    parser.add_argument("data", type=data_folder, help=DATA_HELP)
    return parser


def plain_command_line(description: str, **choices: Iterable[str]) -> argparse.ArgumentParser:
    """The same without the data folder."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for option, values in choices.items():
        names = list(values)
        listed = f"some of {', '.join(names)}"
        parser.add_argument(
            f"--{option}", nargs="+", choices=names, default=names, metavar="NAME", help=listed
        )
    return parser


def data_folder(text: str) -> Path:
    if not any(Path(text).glob("*.csv.gz")):
        raise argparse.ArgumentTypeError(f"{text} holds no .csv.gz table; see docs/benchmarks.md")
    return Path(text)


def note(text: str) -> None:
    """Progress, kept apart from the results."""
    print(text, file=sys.stderr, flush=True)


def print_setting(*packages: str) -> None:
    cpus = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    versions = "".join(f", {name} {version(name)}" for name in ("numba", *packages))
    processor = named[1] if named else platform.processor()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}{versions}.\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def figure(value: float) -> str:
    """Three significant digits, never with an exponent. NaN is a figure that does not apply."""
    if math.isnan(value):
        return ""
    digits = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, digits):,.{max(digits, 0)}f}"


def geometric_mean(values: Iterable[float]) -> float:
    """Of the values that apply."""
    present = [value for value in values if not math.isnan(value)]
    return statistics.geometric_mean(present) if present else math.nan


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"
