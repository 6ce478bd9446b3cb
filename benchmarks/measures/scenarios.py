"""The ways in which cells go missing. Each turns a table into a case."""

from __future__ import annotations

import numpy as np
import pandas as pd
from cases import GAPS, MOST_ROWS, Case, is_category, shuffled, split

_LIVE_ROWS = 10_000
_SPARSE_GAPS = 0.6
_MOST_LEVELS = 30  # in the live scenarios, a category with more is evidence only
_FEED_COLUMNS = 5


def make_case(scenario: str, table: pd.DataFrame, time: str | None) -> Case:
    if scenario == "gaps":
        return Case.of(table)
    if scenario == "clean":
        return _clean(table)
    return _live(scenario, table, time)


def _clean(table: pd.DataFrame) -> Case:
    """Only asked rows lose cells: 10% to 50%, more where the first column of numbers is high."""
    random = np.random.default_rng(0)
    training, truth = split(shuffled(table, random, MOST_ROWS))
    driver = next(name for name in training if not is_category(training[name]))
    rates = 0.1 + 0.4 * truth[driver].rank(pct=True).fillna(0.5).to_numpy()
    hidden = (random.random(truth.shape) < rates[:, None]) & (truth.columns != driver)
    return Case(training, truth.mask(hidden), truth)


def _live(scenario: str, table: pd.DataFrame, time: str | None) -> Case:
    """The gaps that a scoring system meets: `later`, `outage`, `sparse` or `wide`."""
    random = np.random.default_rng(0)
    table = shuffled(table, random, _LIVE_ROWS)
    if scenario == "later":
        table = table.sort_values(time, kind="stable").reset_index(drop=True)
    training, truth = split(table)
    scored = [
        name
        for name, values in training.items()
        if name != time and not (is_category(values) and values.nunique() > _MOST_LEVELS)
    ]

    def at_random(rows: pd.DataFrame, share: float) -> pd.DataFrame:
        return rows.mask((random.random(rows.shape) < share) & rows.columns.isin(scored))

    if scenario == "outage":
        feeds = np.array([truth.columns.isin(feed) for feed in find_feeds(training[scored])])
        asked = truth.mask(feeds[random.integers(len(feeds), size=len(truth))])
    elif scenario == "sparse":
        asked = at_random(truth, _SPARSE_GAPS)
        training = at_random(training, _SPARSE_GAPS)
    else:
        asked = at_random(truth, GAPS)
    if scenario == "wide":  # these have nearly constant columns, whose ratios would be noise
        scored = [name for name in scored if truth[name][asked[name].isna()].nunique() > 1]
    return Case(training, asked, truth[scored], time if scenario == "later" else None)


def find_feeds(table: pd.DataFrame) -> list[list[str]]:
    """Small groups of alike columns, by single linkage on their rank correlations.

    When a whole group is lost, no column that could stand in for another is left.
    """
    codes = {
        name: values.astype("category").cat.codes
        for name, values in table.items()
        if not pd.api.types.is_numeric_dtype(values)
    }
    likeness = table.assign(**codes).corr("spearman").abs().fillna(0).to_numpy()
    largest = min(_FEED_COLUMNS, table.shape[1] // 3)
    feeds = [[column] for column in range(table.shape[1])]
    while pairs := [
        (likeness[np.ix_(feeds[second], feeds[first])].max(), second, first)
        for second in range(len(feeds))
        for first in range(second)
        if len(feeds[first]) + len(feeds[second]) <= largest
    ]:
        _, second, first = max(pairs)
        feeds[first] += feeds.pop(second)
    return [list(table.columns[feed]) for feed in feeds]
