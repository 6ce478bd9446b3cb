"""Each kernel of training writes what the plain NumPy version works out, node by node."""

import numpy as np
import pytest

from faircut.forest.paper import projections
from faircut.forest.simd.jit import kernel
from tests.forest.paper import reference
from tests.forest.paper.samples import MIXED, grow, related, with_gaps


@kernel
def describe(values, rows, known):
    """Routines can only be called from a kernel."""
    return projections._standard_deviation(values, rows), projections._centre(values, known)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 50, 51])
@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_deviations_medians_and_centring_ignore_gaps(count, distinct):
    random = np.random.default_rng([count, distinct])
    known = 5000.0 + random.integers(distinct, size=count)
    values = random.permutation(np.r_[known, np.nan, np.nan]).astype(np.float32)
    centred = np.nan_to_num(values - np.median(known))
    deviation, median = describe(values, np.arange(count + 2, dtype=np.int32), values.copy())
    assert deviation == pytest.approx(known.std(), rel=1e-9, abs=0)
    assert median == np.median(known)
    np.testing.assert_array_equal(values, centred)


def nodes_of(arrays, training, levels, **weighing):
    for tree in reference.read_trees(arrays, levels):
        yield from reference.nodes(reference.fit(tree, training, levels, **weighing))


def test_every_split_stores_its_own_rows_medians_and_levels_and_divides_them():
    levels = (*MIXED, 40)  # more levels than a mask has bits
    training = with_gaps(related(300, levels))
    arrays = grow(training, levels, trees=2).forest.arrays
    splits = [node for node in nodes_of(arrays, training, levels) if node.terms]
    assert sorted(node.link for node in splits) == list(range(len(arrays["splits"])))
    for node in splits:
        assert 0 < len(node.left.rows) < len(node.rows)
        for named, word, median in reference.terms_of(arrays["splits"][node.link])[
            : len(node.terms)
        ]:
            column = named % 2**16
            seen = reference.known(node.rows[:, column])
            if levels[column]:
                expected = np.median(node.terms[column][seen.astype(int)])
                assert word == sum({1 << int(level) % 32 for level in seen})
            else:
                centre, unit, _, _ = arrays["scales"][column]
                expected = (np.median(seen) - centre) / unit
            assert median.view(np.float32) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("levels", "weighing"),
    [
        (MIXED, {}),
        (MIXED, {"min_known": 1}),
        (MIXED, {"min_known": 12, "weigh_by_rows": False}),
        (MIXED * 6, {}),
    ],
)
def test_every_leaf_has_the_papers_value_and_weight_for_every_column(levels, weighing):
    training = with_gaps(related(120, levels), 0.4)
    arrays = grow(training, levels, trees=2, **weighing).forest.arrays
    leaves = [node for node in nodes_of(arrays, training, levels, **weighing) if not node.terms]
    assert len(leaves) == len(arrays["leaves"])
    for leaf in leaves:
        for column in range(len(levels)):
            value, weight = reference.read_leaf(arrays, levels, leaf.link, column)
            np.testing.assert_allclose(value, leaf.values[column], atol=1e-5)
            assert weight == pytest.approx(leaf.weights[column], rel=2e-4)
