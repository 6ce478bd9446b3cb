"""How accurate faircut is on real tables, beside its peers.

    python benchmarks/accuracy.py               on tables that never guided the design
    python benchmarks/accuracy.py --data DATA   on those that did

    gaps, clean   shuffled rows with gaps at random, beside four common peers
    later         the latest fifth of the rows, from a model of the earlier ones
    outage        each row loses a whole feed of alike columns
    sparse        training and test rows lose 60% of their cells
    wide          tables of 40 to 90 columns
    downstream    what a classifier keeps of its skill when a feed is lost
    published     the benchmark of a recent paper

Peers are trained on the first run, which takes long. Every result is cached, so a run resumes.
"""

from __future__ import annotations

import math

import pandas as pd
from measures import running
from measures.running import MEASURES, Job, average
from measures.tables import GUIDING, SCORECARD, UNSEEN
from report import DATA_HELP, data_folder, plain_command_line, print_table

_RATIOS = ("RMSE", "MAE", "categories")


def decimal(value: float, digits: int = 2) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}f}"


def print_summary(scores: dict[str, pd.DataFrame]) -> None:
    """Print one row for each measure of fills. `gaps` and `clean` count as one."""
    groups = {}
    for measure, tables in scores.items():
        if measure in SCORECARD:
            both = [groups.get("random gaps"), tables.rename(index=f"{{}}, {measure}".format)]
            groups["random gaps"] = pd.concat(both)
        elif measure not in ("downstream", "published"):
            groups[measure] = tables
    rows = []
    for measure, tables in groups.items():
        tables = tables.reindex(columns=[*_RATIOS, "covered"])
        means = average(measure, tables)
        covered = tables["covered"].dropna()
        rows.append(
            [
                measure,
                str(len(tables)),
                *(decimal(means[name], 3) for name in _RATIOS),
                *(_worst(tables[name]) for name in ("RMSE", "categories")),
                f"{covered.min():.0%} to {covered.max():.0%}" if len(covered) else "",
            ]
        )
    if rows:
        header = ["Error, of the best peer's", "cases", *_RATIOS, "worst RMSE", "worst categories"]
        print_table([*header, "90% intervals cover"], rows)


def _worst(ratios: pd.Series) -> str:
    return f"{ratios.max():.2f} ({ratios.idxmax()})" if ratios.notna().any() else ""


def print_tables(measure: str, tables: pd.DataFrame) -> None:
    digits = 3 if measure == "published" else 2
    rows = [
        [name.removeprefix("coded/"), *(decimal(value, digits) for value in values)]
        for name, values in tables.iterrows()
    ]
    means = average(measure, tables).reindex(tables.columns)
    rows.append(["**mean**", *(decimal(value, 3) for value in means)])
    if measure == "downstream":  # one table far below 0 can decide the mean
        rows.append(["**median**", *(decimal(value, 3) for value in tables.median())])
    print_table([measure, *tables], rows)


def main() -> None:
    parser = plain_command_line(__doc__, measures=MEASURES, tables=GUIDING | UNSEEN)
    parser.add_argument("--data", type=data_folder, help=DATA_HELP)
    parser.add_argument("--each", action="store_true", help="print every table of every measure")
    running.add_options(parser)
    options = parser.parse_args()
    keywords = {"preset": options.preset, **dict(options.set)}
    jobs = [
        Job(name, measure, keywords)
        for measure in options.measures
        for name, table in (GUIDING if options.data else UNSEEN).items()
        if name in options.tables and measure in table.measures
    ]
    if not jobs:
        parser.error("no such table has such a measure; the guiding tables need --data")

    found: dict[str, dict[str, dict[str, float]]] = {}
    for job, figures in zip(jobs, running.run(jobs, options.data, options.jobs), strict=True):
        found.setdefault(job.measure, {})[job.table] = figures
    scores = {measure: pd.DataFrame(tables).T for measure, tables in found.items()}
    print_summary(scores)
    for measure, tables in scores.items():
        if options.each or measure in ("downstream", "published"):
            print_tables(measure, tables)


if __name__ == "__main__":
    main()
