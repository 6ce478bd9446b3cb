"""What draws and intervals cost, and whether draws give valid multiple imputation.

python benchmarks/draws.py DATA

cost      the bare kernel's time for draws and intervals, in fills
pooling   Rubin's rules on invented tables, whose gaps depend on a known column
"""

from __future__ import annotations

import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cases
import numpy as np
import pandas as pd
from contenders import bare_kernel, trained
from report import command_line, figure, geometric_mean, print_table
from scipy import stats
from side_by_side import TABLES

import faircut

REQUESTS = {
    "a fill": {},
    "with intervals and probabilities": {"interval": 0.9, "probabilities": True},
    "with 16 draws": {"draws": 16},
    "with 16 balanced draws": {"draws": 16, "balanced": True},
}
_TIMED_ROWS = 2_000
_ROUNDS = 9

_ROWS = 500
_DRAWS = 20


def costs(case: cases.Case) -> pd.Series:
    """Time each request in turns, as a multiple of a plain fill's time."""
    model = trained("default", case, again=False).contender.model
    times: dict[str, list[float]] = {label: [] for label in REQUESTS}
    for seed in range(_ROUNDS):
        rows = case.fresh_rows(_TIMED_ROWS, seed)
        for label, options in REQUESTS.items():
            kernel = bare_kernel(model, rows, **options)
            started = time.process_time()
            kernel()
            times[label].append(time.process_time() - started)
    medians = pd.Series({label: statistics.median(seconds) for label, seconds in times.items()})
    return medians.drop("a fill") / medians["a fill"]


def print_costs(data: Path) -> None:
    found = pd.DataFrame({name: costs(cases.Case.of(cases.read(data, name))) for name in TABLES})
    rows = [
        [label, *map(figure, [*ratios, geometric_mean(ratios)])]
        for label, ratios in found.iterrows()
    ]
    print_table(["The kernel's time, in fills", *TABLES, "geometric mean"], rows)


class Estimand(NamedTuple):
    """The first coefficient of a regression of y on some terms of x and z."""

    terms: Callable[[np.ndarray, np.ndarray], list[np.ndarray]]
    truth: float


class Relation(NamedTuple):
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Of y, whose noise is standard normal, as x and z are."""
    estimands: dict[str, Estimand]


RELATIONS = {
    "y = x + z/2": Relation(
        lambda x, z: x + z / 2,
        {
            "slope of x": Estimand(lambda x, z: [x, z, np.ones_like(x)], 1.0),
            "mean of y": Estimand(lambda x, z: [np.ones_like(x)], 0.0),
        },
    ),
    "y = x + x²/2 + z/2": Relation(
        lambda x, z: x + x**2 / 2 + z / 2,
        {
            "coefficient of x²": Estimand(lambda x, z: [x**2, x, z, np.ones_like(x)], 0.5),
            "mean of y": Estimand(lambda x, z: [np.ones_like(x)], 0.5),
        },
    ),
}


def pool(design: np.ndarray, draws: np.ndarray) -> tuple[float, float]:
    """Return the pooled estimate and half its 95% interval. `draws` is y as [row, draw]."""
    rows, terms = design.shape
    coefficients, squares, _, _ = np.linalg.lstsq(design, draws)
    estimates = coefficients[0]
    within = squares.mean() / (rows - terms) * np.linalg.inv(design.T @ design)[0, 0]
    between = (1 + 1 / _DRAWS) * estimates.var(ddof=1)
    degrees = (_DRAWS - 1) * (1 + within / between) ** 2
    return estimates.mean(), stats.t.ppf(0.975, degrees) * np.sqrt(within + between)


def pooled(relation: Relation, repeats: int) -> dict[str, np.ndarray]:
    """For each estimand, return [repeat, (estimate, half its interval)]."""
    random = np.random.default_rng(1)
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in relation.estimands}
    for seed in range(repeats):
        x, z = random.normal(size=(2, _ROWS))
        y = relation.mean(x, z) + random.normal(size=_ROWS)
        y[random.random(_ROWS) < 1 / (1 + np.exp(0.55 - 1.5 * x))] = np.nan  # 40%, more for high x
        table = pd.DataFrame({"x": x, "z": z, "y": y})
        model = faircut.train(table, seed=seed, threads=1)
        draws = np.column_stack([t["y"] for t in model.sample(table, _DRAWS, seed, threads=1)])
        for name, estimand in relation.estimands.items():
            found[name].append(pool(np.column_stack(estimand.terms(x, z)), draws))
    return {name: np.array(pairs) for name, pairs in found.items()}


def print_pooling(repeats: int) -> None:
    rows = []
    for formula, relation in RELATIONS.items():
        for name, pairs in pooled(relation, repeats).items():
            estimates, halves = pairs.T
            truth = relation.estimands[name].truth
            covered = np.mean(np.abs(estimates - truth) < halves)
            rows.append([formula, name, f"{truth:g}", f"{estimates.mean():.3f}", f"{covered:.1%}"])
    print_table([f"{repeats} tables", "estimand", "truth", "estimate", "95% intervals cover"], rows)


def main() -> None:
    parser = command_line(__doc__, parts=("cost", "pooling"))
    parser.add_argument("--repeats", type=int, default=200, help="tables of each relation")
    options = parser.parse_args()
    warnings.simplefilter("ignore", faircut.FaircutWarning)
    if "cost" in options.parts:
        print_costs(options.data)
    if "pooling" in options.parts:
        print_pooling(options.repeats)


if __name__ == "__main__":
    main()
