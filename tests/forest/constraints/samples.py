"""Invented tables that keep constraints, and ways to train on them or only to search them."""

import warnings

import numpy as np
import pandas as pd

import faircut
from faircut.forest.constraints.search import find_constraints
from faircut.forest.constraints.wording import describe
from faircut.forest.contract import Scale, Shape, Training
from faircut.forest.validation import find_clusters, hold_out

REGIONS = ["north", "east", "south", "west"]


def train(table, **options):
    with warnings.catch_warnings(action="ignore", category=faircut.FaircutWarning):
        return faircut.train(table, trees=8, corrector=False, threads=1, **options)


class _Names:
    def __init__(self, table):
        self._table = table
        self.levels = {name: sorted(table[name].dropna().unique()) for name in table}

    def name(self, column):
        return self._table.columns[column]

    def value(self, column, encoded):
        levels = self.levels[self.name(column)]
        return levels[int(encoded)] if _level_count(levels) else encoded


def _level_count(levels):
    return len(levels) if len(levels) == 2 or isinstance(levels[0], str) else 0


def training_of(table, groups=None, **shape):
    """A table of numbers and text, encoded as the library would, and the names of its cells."""
    names, columns, scales, counts = _Names(table), [], [], []
    for name, levels in names.levels.items():
        counts.append(_level_count(levels))
        if counts[-1]:
            columns.append(table[name].map({level: at for at, level in enumerate(levels)}))
            is_text = isinstance(levels[0], str)
            span = None if is_text else (float(levels[0]), float(levels[1]) - float(levels[0]))
            scales.append(Scale("category") if is_text else Scale("number", *span, 1.0))
        else:
            columns.append(table[name])
            exact = (n for n in range(7) if (np.round(levels, n) == levels).all())
            scales.append(Scale(grain=next((10.0**-n for n in exact), 0.0)))
    matrix = np.ascontiguousarray(np.array(columns, float).T)
    clusters = find_clusters(matrix, groups)
    shape = Shape(np.array(counts, np.int32), scales=scales, **shape)
    return Training(matrix, shape, {}, 0, 1, print, clusters, hold_out(clusters, 0, matrix)), names


def texts(table, **options):
    """What the search alone finds, in words."""
    training, names = training_of(table, **options)
    described = describe(find_constraints(training).constraints, training.shape, names)
    return [entry["text"] for entries in described.values() for entry in entries]


def make_orders(rows=1200, seed=0):
    """A shop's orders, with a constraint of each kind."""
    rng = np.random.default_rng(seed)
    wealth = rng.normal(size=rows)
    table = pd.DataFrame({"wealth": wealth.round(3)})
    table["price"] = np.exp(3 + 0.5 * wealth + 0.8 * rng.normal(size=rows)).round(2)
    table["quantity"] = rng.geometric(0.25, rows)
    table["total"] = (table.price * table.quantity).round(2)
    seats = rng.lognormal(3, 1, rows).astype(int) + 1
    parts = [rng.multinomial(count, rng.dirichlet([3, 2, 1])) for count in seats]
    table[["a", "b", "c"]] = np.array(parts)
    table["seats"] = seats
    table["billed"] = np.exp(7 + 0.5 * wealth + rng.normal(size=rows)).round()
    table["paid"] = (table.billed * np.where(rng.random(rows) < 0.8, 1, rng.random(rows))).round()
    scores = np.outer(wealth, [-1.5, -0.5, 0.5, 1.5]) + rng.gumbel(size=(rows, 4))
    table[REGIONS] = np.eye(4, dtype=int)[scores.argmax(axis=1)]
    stars = 3.3 + 0.6 * wealth + rng.normal(0, 0.7, rows)
    table["stars"] = ((2 * stars).round() / 2).clip(0.5, 5)
    table["term"] = np.array([12, 36, 60])[np.digitize(wealth + rng.normal(size=rows), [-0.8, 0.6])]
    table["limit"] = 500 * np.exp(3.5 + 0.3 * wealth + 0.6 * rng.normal(size=rows)).round()
    table["smoker"] = np.where(rng.random(rows) < 0.3, "yes", "no")
    table["tobacco"] = np.where(table.smoker == "yes", rng.lognormal(5, 0.5, rows).round(2), 0)
    town = rng.integers(12, size=rows)
    table["town"] = [f"town {number:02}" for number in town]
    table["county"] = np.array(["Avon", "Bute", "Cork"])[town % 3]
    return table


def broken(table):
    """For each constraint of `make_orders`, the rows that break it."""
    county = table.town.str[-2:].astype(int).mod(3).map(dict(enumerate(["Avon", "Bute", "Cork"])))
    return {
        "product": (table.price * table.quantity - table.total).abs() > 0.00501,
        "sum": table.a + table.b + table.c != table.seats,
        "parts": (table[["a", "b", "c"]] < 0).any(axis=1),
        "order": table.paid > table.billed,
        "one-hot": table[REGIONS].sum(axis=1) != 1,
        "stars": table.stars * 2 % 1 != 0,
        "term": ~table.term.isin([12, 36, 60]),
        "limit": table.limit % 500 != 0,
        "implication": (table.smoker == "no") & (table.tobacco != 0),
        "lookup": table.county != county,
    }


def counts_of_broken(table):
    return {name: int(rows.sum()) for name, rows in broken(table).items() if rows.any()}
