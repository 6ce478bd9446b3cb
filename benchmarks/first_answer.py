"""How long a fresh install takes to give its first answer, which is mostly compiling kernels.

    python benchmarks/first_answer.py [--against CHECKOUT]

Each step is a new process with an empty kernel cache, on a small invented table. The other checkout
runs from its source, in this environment.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from report import figure, note, plain_command_line, print_setting, print_table

_TRAIN = ("train", "table.csv", "-o", "model.fcf")
_IMPUTE = ("impute", "model.fcf", "table.csv", "-o", "filled.csv")


def write_table(path: Path) -> None:
    random = np.random.default_rng(0)
    numbers = random.normal(size=(500, 2)) @ random.normal(size=(2, 5))
    table = pd.DataFrame(numbers + random.normal(0, 0.3, numbers.shape)).round(2).add_prefix("x")
    table["size"] = pd.qcut(table.pop("x4"), 3, labels=["small", "medium", "large"])
    table.mask(random.random(table.shape) < 0.1).to_csv(path, index=False)


def measure(checkout: Path) -> dict[str, float]:
    with TemporaryDirectory() as folder:
        write_table(Path(folder, "table.csv"))

        def seconds(arguments: tuple[str, ...], kernels: str) -> float:
            environment = os.environ | {
                "NUMBA_CACHE_DIR": str(Path(folder, kernels)),
                "PYTHONPATH": os.pathsep.join(str(checkout / part) for part in ("engine", "app")),
            }
            Path(folder, "filled.csv").unlink(missing_ok=True)
            command = [sys.executable, "-m", "faircut_app", *arguments]
            started = time.perf_counter()
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
            if done.returncode:
                sys.exit(done.stderr.decode())
            return time.perf_counter() - started

        return {
            "Train and then fill": seconds(_TRAIN, "first") + seconds(_IMPUTE, "first"),
            "Fill from a model that was trained elsewhere": seconds(_IMPUTE, "second"),
            "The same once kernels are compiled": seconds(_IMPUTE, "second"),
        }


def main() -> None:
    parser = plain_command_line(__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rounds", type=int, default=1)
    options = parser.parse_args()
    checkouts = {"this checkout": Path(__file__).resolve().parents[1]}
    if options.against:
        if not (options.against / "engine" / "faircut").is_dir():
            parser.error(f"{options.against} is not a checkout of faircut")
        checkouts["the other"] = options.against.resolve()

    rounds: dict[str, list[dict[str, float]]] = {label: [] for label in checkouts}
    for _ in range(options.rounds):
        for label, checkout in checkouts.items():
            rounds[label].append(measure(checkout))
            note(f"{label}: {rounds[label][-1]}")
    times = pd.DataFrame({label: pd.DataFrame(found).median() for label, found in rounds.items()})
    if options.against:
        times["ratio"] = times["this checkout"] / times["the other"]
    print_setting()
    rows = [[step, *map(figure, values)] for step, values in times.iterrows()]
    print_table(["After a fresh install, s", *times], rows)


if __name__ == "__main__":
    main()
