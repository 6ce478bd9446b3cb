"""The kernel that grows one tree's splits."""

from __future__ import annotations

from faircut.forest.cuts import best_cut
from faircut.forest.paper.arrays import LEFT, RIGHT, THRESHOLD, ScaledData, Words, as_float, as_word
from faircut.forest.paper.presets import PaperSettings
from faircut.forest.paper.projections import SplitWorkspace, choose_terms, write_terms
from faircut.forest.simd.jit import kernel, step
from faircut.forest.simd.random import State

# The columns of `nodes`. A node has rows[START:END], and sends those before MIDDLE left; MIDDLE is
# END for a leaf. CONSTANT_COLUMNS counts those known not to vary in it, and LINK is how its parent
# names it.
START, MIDDLE, END, DEPTH, PARENT_NODE, CONSTANT_COLUMNS, LINK, NODE_FIELDS = range(8)


@step
def _split_node(
    data: ScaledData,
    rows: Words,
    terms: int,
    settings: PaperSettings,
    work: SplitWorkspace,
    split: Words,
) -> int:
    """Write the split, move the rows that go left to the front, and return their number.

    That is 0 if the best cut gains too little.
    """
    write_terms(data, rows, terms, work, split)
    projected = work.projected[: len(rows)]
    gain, threshold = best_cut(projected, 1, work.histogram)
    if gain < settings.min_gain:
        return 0
    split[THRESHOLD] = as_word(threshold)
    left = 0
    for place in range(len(rows)):
        rows[left], rows[place] = rows[place], rows[left]
        left += projected[place] <= as_float(split[THRESHOLD])
    return left


@step
def _start_node(nodes: Words, node: int, parent: int, start: int, end: int) -> None:
    record = nodes[node]
    record[START], record[MIDDLE], record[END] = start, end, end
    record[PARENT_NODE] = parent
    record[DEPTH] = nodes[parent, DEPTH] + 1 if node else 0
    record[CONSTANT_COLUMNS] = nodes[parent, CONSTANT_COLUMNS] if node else 0


@kernel
def grow_splits(
    data: ScaledData,
    rows: Words,
    settings: PaperSettings,
    state: State,
    work: SplitWorkspace,
    nodes: Words,
    splits: Words,
) -> int:
    """Grow a tree depth first, reorder its rows leaf by leaf, and return the number of splits."""
    node = count = start = 0
    parent = -1
    end = len(rows)
    while True:
        _start_node(nodes, node, parent, start, end)
        record = nodes[node]
        own = rows[start:end]
        left = 0
        if len(own) > 1 and record[DEPTH] < settings.max_depth:
            record[CONSTANT_COLUMNS], terms = choose_terms(
                data, own, node, record[CONSTANT_COLUMNS], settings.trials, state, work
            )
            left = _split_node(data, own, terms, settings, work, splits[count]) if terms else 0
        is_split = 0 < left < len(own)
        record[LINK] = count if is_split else ~(node - count)
        if node:
            splits[nodes[parent, LINK], LEFT if parent == node - 1 else RIGHT] = record[LINK]

        if is_split:  # on to its left child
            record[MIDDLE] = end = start + left
            parent = node
            count += 1
        elif end == len(rows):
            return count
        else:  # on to the right child that starts where this leaf ends
            while nodes[parent, MIDDLE] != end:
                parent = nodes[parent, PARENT_NODE]
            start, end = end, nodes[parent, END]
        node += 1
