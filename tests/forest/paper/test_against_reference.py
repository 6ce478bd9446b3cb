"""The kernels compute what the paper describes."""

import numpy as np
import pytest

from tests.forest.paper import reference
from tests.forest.paper.samples import (
    MIXED,
    NUMBERS,
    filled,
    grow,
    probabilities,
    related,
    with_gaps,
)


def fitted(grown, training, levels, **options):
    trees = reference.read_trees(grown.forest.arrays, levels)
    return [reference.fit(tree, training, levels, **options) for tree in trees]


@pytest.mark.parametrize(
    ("levels", "gaps", "splitting", "weighing"),
    [
        (NUMBERS, 0.0, {}, {}),
        (NUMBERS, 0.25, {"max_depth": 30}, {}),
        (MIXED, 0.25, {}, {}),
        ((2, 0, 0, 2), 0.25, {}, {}),
        (MIXED, 0.25, {"max_depth": 0}, {}),
        (MIXED, 0.25, {"max_depth": 3}, {"weigh_by_rows": False}),
        (MIXED, 0.25, {"split_columns": 5}, {"min_known": 1}),
        (MIXED, 0.6, {"split_columns": 2}, {"min_known": 10}),
        (MIXED, 0.25, {}, {"min_known": 1000}),
        (MIXED * 12, 0.5, {}, {}),
    ],
)
def test_answers_are_the_weighted_means_of_the_leaves(levels, gaps, splitting, weighing):
    training = with_gaps(related(200, levels), gaps)
    asked = with_gaps(related(40, levels, seed=1), 0.4, seed=1)
    grown = grow(training, levels, **splitting, **weighing)
    trees = fitted(grown, training, levels, **weighing)
    expected = [reference.blend(trees, row) for row in asked]

    answers = filled(grown.forest, asked)
    for column, count in enumerate(levels):
        gapped = np.isnan(asked[:, column])
        blended = np.array([row[column] for row in expected])[gapped]
        if count:
            found = probabilities(grown.forest, asked, column)[gapped]
            np.testing.assert_allclose(found, blended, atol=1e-4)
            np.testing.assert_array_equal(answers[gapped, column], found.argmax(axis=1))
        else:
            np.testing.assert_allclose(answers[gapped, column], blended, atol=2e-4)
        np.testing.assert_array_equal(answers[~gapped, column], asked[~gapped, column])


def test_splits_use_varying_columns_and_cut_near_the_highest_gain():
    training = with_gaps(related(300, MIXED))
    shortfalls = []
    for tree in fitted(grow(training, MIXED, max_depth=9), training, MIXED):
        for node in reference.nodes(tree):
            varying = reference.varying(node.rows)
            assert bool(node.terms) == (bool(varying) and node.depth < 9)
            if node.terms:
                assert set(node.terms) <= set(varying)
                assert len(node.terms) == min(3, len(varying))
                projected = reference.project(node.terms, node.rows, node.rows)
                best, _ = reference.best_threshold(projected)
                shortfalls.append(best - reference.pooled_gain(projected, node.threshold))
    assert max(shortfalls) < 0.02
    assert np.mean(shortfalls) < 0.001


def test_coefficients_are_standard_normal_over_the_nodes_deviation():
    training = with_gaps(related(300, NUMBERS)) * [1, 1e3, 1e-3, 50]
    draws = [
        coefficient * np.nanstd(node.rows[:, column])
        for tree in fitted(grow(training, NUMBERS, trials=1, trees=8), training, NUMBERS)
        for node in reference.nodes(tree)
        for column, coefficient in (node.terms or {}).items()
    ]
    assert np.mean(draws) == pytest.approx(0, abs=0.1)
    assert np.std(draws) == pytest.approx(1, abs=0.1)


def root_gains(training, **options):
    grown = grow(training, MIXED, max_depth=1, **options)
    return [
        reference.pooled_gain(reference.project(root.terms, training, training), root.threshold)
        for root in reference.read_trees(grown.forest.arrays, MIXED)
        if root.terms
    ]


def test_the_best_trial_is_kept():
    training = with_gaps(related(100, MIXED))
    single = root_gains(training, trees=3000, trials=1)
    best_of_ten = root_gains(training, trees=500, trials=10)
    expected = np.random.default_rng(0).choice(single, (2000, 10)).max(axis=1).mean()
    assert np.mean(best_of_ten) == pytest.approx(expected, abs=0.015)
    assert np.mean(best_of_ten) > np.mean(single) + 0.04


def test_a_gain_under_min_gain_ends_the_tree():
    training = with_gaps(related(100, MIXED))
    gains = root_gains(training, trees=50, trials=1)
    least = float(np.median(gains))
    kept = root_gains(training, trees=50, trials=1, min_gain=least)
    assert kept == [gain for gain in gains if gain >= least]


def test_it_is_as_accurate_as_a_plain_forest_that_tries_every_threshold():
    training, truth = with_gaps(related(100, NUMBERS), 0.1), related(150, NUMBERS, seed=1)
    asked, random = with_gaps(truth, seed=1), np.random.default_rng(0)
    trees = [reference.grow(training, NUMBERS, random, trials=2, max_depth=5) for _ in range(20)]
    trees = [reference.fit(tree, training, NUMBERS) for tree in trees]
    plain = np.array([reference.blend(trees, row) for row in asked])
    ours = filled(grow(training, NUMBERS, trees=20, trials=2, max_depth=5).forest, asked)

    def error(answers):
        return np.sqrt(np.mean((answers - truth)[np.isnan(asked)] ** 2))

    assert error(ours) == pytest.approx(error(plain), rel=0.08)
    assert error(ours) < 0.9 * error(np.nanmean(training, axis=0))
