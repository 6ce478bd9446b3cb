"""The kernels that split rows and train the network, each beside a slow and obvious version."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from faircut.forest.cuts import BINS, best_cut, new_histogram
from faircut.forest.factor.arrays import BEND, SHIFT, Corrector
from faircut.forest.factor.model import offsets_of
from faircut.forest.factor.training.encoding import fit_encoding
from faircut.forest.factor.training.network import backpropagation as network
from faircut.forest.factor.training.trees import splits
from faircut.forest.factor.training.trees.bags import new_bag
from faircut.forest.factor.training.trees.em import fit_shares
from faircut.forest.factor.training.trees.regression import fit_regression
from faircut.forest.factor.training.validation.unfinished import lone_model, posteriors_of
from faircut.forest.simd.jit import kernel
from faircut.forest.simd.lanes import aligned_zeros
from faircut.forest.simd.pinned import pin
from faircut.forest.simd.random import seeded
from faircut.forest.stored import zeros
from tests.forest.factor.samples import MIXED_LEVELS, mixed, with_gaps


@kernel
def cut(projected, least_rows, histogram):
    """Routines and steps can only be called from a kernel."""
    return best_cut(projected, least_rows, histogram)


@kernel
def split(features, rows, sample, least_rows, trials, state, work):
    return splits.split(features, rows, sample, least_rows, trials, state, work)


@kernel
def shares_of(slots, rows, starts, parent, pseudo_count, shares):
    fit_shares(slots, rows, starts, parent, pseudo_count, shares)


def pooled_gain(values, threshold):
    sides = values[values <= threshold], values[values > threshold]
    return 1 - sum(len(side) * side.std() for side in sides) / len(values) / values.std()


@pytest.mark.parametrize(("count", "least"), [(2, 1), (9, 3), (100, 1), (128, 40)])
@pytest.mark.parametrize("distinct", [2, 5, 10**6])
def test_the_best_cut_is_the_best_between_any_two_bins(count, least, distinct, rng):
    values = np.r_[0, 1, rng.integers(distinct, size=count - 2)].astype(np.float32) ** 1.5
    gain, threshold = cut(values, least, new_histogram())
    values = values.astype(float)
    bins = np.minimum((values / values.max() * BINS).astype(int), BINS - 1)
    edges = [values[bins == slot].max() for slot in np.unique(bins)]
    allowed = [edge for edge in edges if least <= (values <= edge).sum() <= count - least]
    assert gain == pytest.approx(max((pooled_gain(values, at) for at in allowed), default=-1), 1e-5)
    if allowed:
        assert pooled_gain(values, threshold) == pytest.approx(gain, 1e-5)
        middle = (values[values <= threshold].max() + values[values > threshold].min()) / 2
        assert threshold == pytest.approx(middle)


def test_equal_values_have_no_cut():
    assert cut(np.ones(5, np.float32), 1, new_histogram())[0] == -1


def test_the_split_search_keeps_the_trial_that_explains_most_and_divides_by_it(rng):
    features, weights = aligned_zeros((100, 16)), aligned_zeros(16)
    features[:, :7] = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 7)) + rng.normal(
        size=(100, 7)
    )
    weights[:7] = rng.random(7)
    sample = splits.FeatureSample(np.arange(1, 6, dtype=np.uint32), np.zeros(0, np.uint32), weights)

    def search(trials, state):
        rows, work = np.arange(100, dtype=np.uint32), splits.new_splitting(100, 7)
        left = split(features, rows, pin(sample), 10, trials, state, pin(work))
        plane = work.planes[splits.BEST]
        terms = plane[:3].view(np.uint32) & 0xFFFF
        goes_left = features[:, terms] @ plane[:3] <= plane[3]
        assert set(terms[np.abs(plane[:3]) > 1e-10]) <= set(sample.allowed)
        assert list(rows) == [*np.flatnonzero(goes_left), *np.flatnonzero(~goes_left)]
        assert 25 <= left == goes_left.sum() <= 75
        gaps = features[goes_left].mean(axis=0) - features[~goes_left].mean(axis=0)
        between = goes_left.var() * gaps**2
        return -weights @ np.log(1 - between / (features.var(axis=0) + 0.01))

    state = seeded(3)
    one_by_one = [search(1, state) for _ in range(40)]
    assert search(40, seeded(3)) > np.quantile(one_by_one, 0.8)
    growing = [search(trials, seeded(3)) for trials in range(1, 12)]
    assert growing == sorted(growing)
    assert growing[0] < growing[-1]


@pytest.fixture(scope="module")
def encoded():
    """An encoding, and the posteriors of some rows without and with cells hidden."""
    rng = np.random.default_rng(0)
    table = with_gaps(mixed(network.BATCH, rng), rng, 0.1)
    encoding = fit_encoding(table, table, np.array(MIXED_LEVELS, np.int32), rng)
    blank = lone_model(encoding, -1, None, None)
    with ThreadPoolExecutor(1) as pool:
        rows = table, with_gaps(table, rng, 0.4)
        return encoding, table, *(posteriors_of(blank, matrix, pool) for matrix in rows)


def test_a_bag_has_the_known_cells_and_shares_count_them(encoded, rng):
    encoding, table, posteriors, _ = encoded
    rows = rng.permutation(len(table))[:50].astype(np.uint32)
    bag = new_bag(encoding, offsets_of(encoding), posteriors, rows, seeded(0))
    known = ~np.isnan(table[rows][:, encoding.number_columns])
    assert np.array_equal(bag.values[:, :5], np.where(known, posteriors[rows, :5], np.nan), True)
    assert np.array_equal(bag.features[:, :5][known], bag.values[:, :5][known])
    codes = table[rows][:, encoding.category_columns]
    assert np.array_equal(bag.slots, np.nan_to_num(codes + encoding.slot_starts[:-1], nan=12))

    parent, shares = rng.random((2, 16), np.float32)
    shares_of(bag.slots, np.arange(50, dtype=np.uint32), encoding.slot_starts, parent, 2.0, shares)
    counts = np.bincount(bag.slots.ravel(), minlength=13)[:12] + 2 * parent[:12]
    owners = encoding.slot_categories
    assert shares[:12] == pytest.approx(counts / np.bincount(owners, counts)[owners], rel=1e-5)


def test_the_first_guess_is_the_ridge_regression_over_every_pattern_of_gaps(rng):
    table = mixed(200, rng)
    encoding = fit_encoding(table, table, np.array(MIXED_LEVELS, np.int32), rng)
    with ThreadPoolExecutor(1) as pool:
        posteriors = posteriors_of(lone_model(encoding, -1, None, None), table, pool)
    offsets, sample = offsets_of(encoding), SimpleNamespace(fitted=len(table))
    data = SimpleNamespace(offsets=offsets, encoding=encoding, sample=sample, target=-1)
    regression = fit_regression(data, posteriors)

    outputs = np.r_[:5, offsets.probabilities : offsets.probabilities + 12]
    owners, rows = np.r_[:5, 5 + encoding.slot_categories], posteriors[:, outputs].astype(float)
    centred, patterns = rows - rows.mean(axis=0), list(product([0, 1], repeat=owners.max() + 1))
    roots = np.sqrt(np.where(patterns, 0.75, 0.25).prod(axis=1))[:, None, None]
    masked = (roots * np.array(patterns)[:, None, owners] * centred).reshape(-1, len(owners))
    for at, output in enumerate(outputs):
        inputs, wanted = masked * (owners != owners[at]), (roots * centred[:, [at]]).ravel()
        slopes = np.linalg.solve(inputs.T @ inputs + 3.75 * np.eye(len(owners)), inputs.T @ wanted)
        guesses = rows @ regression[outputs, output] + regression[-2, output]
        assert guesses == pytest.approx(centred @ slopes + rows[:, at].mean(), abs=1e-4)


@pytest.mark.parametrize("units", [64, 128])
def test_backpropagation_agrees_with_finite_differences(encoded, units, rng):
    encoding, _, answers, posteriors = encoded
    offsets, owners, knots = offsets_of(encoding), encoding.slot_categories, 4
    numbers, slots = slice(5), slice(offsets.probabilities, offsets.probabilities + 12)
    is_gap, category_gaps = (
        posteriors[:, offsets.gaps :][:, :5],
        posteriors[:, offsets.category_gaps :],
    )
    hidden = is_gap > answers[:, offsets.gaps :][:, :5]
    hidden_slots = (category_gaps > answers[:, offsets.category_gaps :])[:, owners]
    posteriors = posteriors.copy()
    posteriors[:, slots] += category_gaps[:, owners] / np.bincount(owners)[owners]
    layers = network.new_layers(offsets.end + 5 * knots, units, offsets.gaps)
    for layer in layers:
        layer[network.WEIGHTS] = rng.normal(0, 0.07, layer.shape[1:])
    corrector = zeros(Corrector, {"outputs": offsets.gaps, "inputs": offsets.end})
    corrector.shrinkage[:] = corrector.scales[:] = 1.0
    corrector = corrector._replace(first=layers.first[network.WEIGHTS])
    scales = np.ones(offsets.probabilities, np.float32)
    examples = network.TrainingSet(encoding, offsets, corrector, posteriors, answers, scales)
    weights = [layer[network.WEIGHTS].astype(float) for layer in layers]

    places = np.clip((posteriors[:, numbers] / 5 + 0.5) * (knots - 1), 0, knots - 1.001)
    hats = np.maximum(1 - np.abs(places[..., None] - np.arange(knots)), 0) * (1 - is_gap[..., None])
    inputs = np.hstack([posteriors * (np.abs(posteriors) > 0.03), hats.reshape(len(hats), -1)])
    bend, shift = encoding.warps[[BEND, SHIFT], numbers]

    def forward(first, second, last):
        lower = np.maximum(inputs @ first[:-1] + first[-1], 0)
        upper = lower + np.maximum(lower @ second[:units] + second[units], 0)
        outputs = upper @ last[:units] + last[units]
        return np.sinh(bend * (posteriors[:, numbers] + outputs[:, numbers]) + shift), outputs

    # Easy cells are weighted up, by weights that count as constants.
    emphasis = hidden / (0.3 + bend**2 * (1 + forward(*weights)[0] ** 2))

    def loss(*weights):
        guesses, outputs = forward(*weights)
        misses = np.abs(guesses - np.sinh(bend * answers[:, numbers] + shift))
        huber = np.where(misses < 3, misses**2 / 2, 3 * misses - 4.5)
        odds = (posteriors[:, slots] + 1e-3) * np.exp(outputs[:, slots])
        chances = odds / (odds @ (owners[:, None] == owners))
        return (emphasis * huber).sum() - 2 * (
            hidden_slots * answers[:, slots] * np.log(chances)
        ).sum()

    # After one step that moves nothing, the running mean holds a tenth of the gradient.
    order = np.arange(network.BATCH, dtype=np.uint32)[None]
    settings = network.OptimiserSettings(rate=0.0, decay=0.0, category_weight=2.0)
    batch = network.new_minibatch(offsets, units)
    network.learn(pin(examples), order, 0, settings, pin(layers), pin(batch))
    for layer, matrix in zip(layers, weights, strict=True):
        gradient = 10 * layer[network.MOMENTUM]
        for _ in range(5):
            direction, start = rng.normal(size=matrix.shape), matrix.copy()
            matrix[:] = start + 1e-7 * direction
            above = loss(*weights)
            matrix[:] = start - 1e-7 * direction
            slope = (above - loss(*weights)) / 2e-7
            matrix[:] = start
            margin = 1e-3 * float(np.linalg.norm(gradient))
            assert (gradient * direction).sum() == pytest.approx(slope, abs=margin)
