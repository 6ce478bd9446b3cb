"""The paper's algorithms in plain NumPy: slow, recursive and in float64."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Node:
    terms: dict | None = None
    """Column -> its coefficient, or for a category an array of one a level. None for a leaf."""
    threshold: float = 0.0
    left: "Node | None" = None
    right: "Node | None" = None
    link: int | None = None
    """Its place in a forest's arrays, if it was read from them."""
    # Set by `fit`:
    rows: np.ndarray | None = None
    depth: int = 0
    values: list | None = None
    weights: list | None = None


def known(values):
    return values[~np.isnan(values)]


def varying(rows):
    return [column for column, values in enumerate(rows.T) if len(np.unique(known(values))) > 1]


def project(terms, training, rows):
    """A gap, or a level that the node's training rows lack, counts as their median."""
    projected = np.zeros(len(rows))
    for column, coefficient in terms.items():
        seen, values = known(training[:, column]), rows[:, column]
        if np.ndim(coefficient):
            usable = np.isin(values, seen)
            parts = coefficient[np.where(usable, values, 0).astype(int)]
            median = np.median(coefficient[seen.astype(int)])
        else:
            usable, parts = ~np.isnan(values), coefficient * values
            median = coefficient * np.median(seen)
        projected += np.where(usable, parts - median, 0.0)
    return projected


def pooled_gain(projected, threshold):
    sides = projected[projected <= threshold], projected[projected > threshold]
    return 1 - sum(len(side) * side.std() for side in sides) / (len(projected) * projected.std())


def best_threshold(projected):
    distinct = np.unique(projected.round(9))
    middles = (distinct[1:] + distinct[:-1]) / 2
    return max(((pooled_gain(projected, middle), middle) for middle in middles), default=(-1, 0))


def grow(rows, levels, random, *, trials, max_depth, split_columns=3):
    columns, best, node = varying(rows), -1, Node()
    for _ in range(trials if columns and max_depth else 0):
        terms = {
            column: random.normal(size=levels[column])
            if levels[column]
            else random.normal() / np.nanstd(rows[:, column])
            for column in random.permutation(columns)[:split_columns]
        }
        gain, threshold = best_threshold(project(terms, rows, rows))
        if gain > best:
            best, node = gain, Node(terms, threshold)
    if node.terms:
        left = project(node.terms, rows, rows) <= node.threshold
        node.left, node.right = (
            grow(rows[side], levels, random, trials=trials, max_depth=max_depth - 1)
            for side in (left, ~left)
        )
    return node


def summary(values, levels):
    """The mean, or each level's proportion."""
    return (
        np.bincount(values.astype(int), minlength=levels) / len(values) if levels else values.mean()
    )


def fit(node, rows, levels, *, min_known=3, weigh_by_rows=True, depth=0, inherited=None):
    """Give every node its rows, values and weights."""
    node.rows, node.depth, node.values, node.weights = rows, depth, [], []
    for column, values in enumerate(map(known, rows.T)):
        own = len(values) >= min_known
        keeps = own or inherited is None
        node.values.append(summary(values, levels[column]) if keeps else inherited[column])
        count = (len(values) if own else len(rows)) if weigh_by_rows else 1
        node.weights.append(max(depth, 1) / np.sqrt(count) / (1 if own else 2))
    if node.terms:
        left = project(node.terms, rows, rows) <= node.threshold
        options = {"min_known": min_known, "weigh_by_rows": weigh_by_rows, "depth": depth + 1}
        for child, side in ((node.left, left), (node.right, ~left)):
            fit(child, rows[side], levels, inherited=node.values, **options)
    return node


def leaf_of(node, row):
    while node.terms:
        left = project(node.terms, node.rows, row[None])[0] <= node.threshold
        node = node.left if left else node.right
    return node


def blend(trees, row):
    """For each column, the weighted mean of the leaves' values."""
    leaves = [leaf_of(tree, row) for tree in trees]
    return [
        np.average(
            [leaf.values[column] for leaf in leaves],
            weights=[leaf.weights[column] for leaf in leaves],
            axis=0,
        )
        for column in range(len(row))
    ]


def nodes(node):
    yield node
    if node.terms:
        yield from nodes(node.left)
        yield from nodes(node.right)


def terms_of(split):
    """The words of each term: its key and column, its coefficient or mask, and its median."""
    return split[3:].view(np.uint32).reshape(-1, 3)


def read_leaf(arrays, levels, link, column):
    """A leaf's value and weight for one column, read as the file format describes them."""
    nearest, near_weight, far_weight = arrays["leaves"][~link]
    group, bit = divmod(column, 32)
    holder = nearest
    while not arrays["holders"][holder, 1 + 3 * group] >> bit & 1:
        holder = arrays["holders"][holder, 0]
    held, first_mean, first_tally = arrays["holders"][holder, 1:].reshape(-1, 3)[group]
    weight = (near_weight if holder == nearest else far_weight).view(np.float32)
    earlier = [levels[32 * group + lower] > 2 for lower in range(bit) if held >> lower & 1]
    if levels[column] > 2:
        tally = first_tally + sum(earlier)
        ends = np.r_[0, arrays["tallies"]]
        voted, words = arrays["votes"][ends[tally] : ends[tally + 1]].T
        votes = np.bincount(voted, words.view(np.float32), levels[column])
        return votes / votes.sum(), weight * votes.sum()
    index = first_mean + len(earlier) - sum(earlier)
    centre, unit, _, _ = arrays["scales"][column]
    mean = centre + unit * arrays["means"][index]
    return [1 - mean, mean] if levels[column] else mean, weight * arrays["shares"][index] / 65_535


def read_trees(arrays, levels):
    """A grown forest's coefficients and thresholds, read as the file format describes them.

    Medians, values and weights are left behind, for `fit` to work out.
    """

    def read(link):
        if link < 0:
            return Node(link=link)
        split, terms = arrays["splits"][link], {}
        for named, word, _ in terms_of(split):
            column, key = int(named % 2**16), int(named >> 16)
            if word and levels[column]:
                drawn = arrays["normals"].take(key + np.arange(levels[column]), mode="wrap")
                terms[column] = drawn.astype(float)
            elif word:
                terms[column] = word.view(np.float32) / arrays["scales"][column, 1]
        left, right, threshold = split[:3]
        return Node(terms, float(threshold.view(np.float32)), read(left), read(right), link)

    return [read(root) for root in arrays["roots"]]
