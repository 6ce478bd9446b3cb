"""The filling kernel and EM give what slow, obvious NumPy gives, in every row."""

from dataclasses import replace

import numba
import numpy as np
import pytest

from faircut.forest.factor.arrays import HALF_RANK, RANK
from faircut.forest.factor.training import member
from faircut.forest.factor.training.trees.em import MEAN, NOISE, Prior, fit_numbers, new_fitting
from faircut.forest.factor.training.trees.mixing import choose_mixing
from faircut.forest.factor.training.trees.packing import pack
from faircut.forest.factor.training.trees.regression import NO_REGRESSION
from faircut.forest.simd.lanes import aligned_zeros, padded
from faircut.options import Options
from tests.forest.factor.reference import Reference, cell_type, minifloat
from tests.forest.factor.samples import MIXED_LEVELS, grow, mixed, visits, with_gaps


@pytest.fixture(params=[0, 16], ids=["regression", "overview"])
def overview_leaves(request, monkeypatch):
    """Leaves training no choice of first guess."""

    def choose(data, validation, regression, given):
        start = validation if request.param else replace(validation, regression=regression)
        return choose_mixing(data, start, NO_REGRESSION, given)

    monkeypatch.setattr(member, "choose_mixing", choose)
    return request.param


def check(grown, rows):
    """Compare each row that has a gap. Returns how many leaves each one visited."""
    reference, work = Reference(grown.forest.arrays), grown.forest.workspace().forests[0]
    numbers, categories = reference.a.number_columns, reference.a.category_columns.tolist()
    deviations, counts = np.nanstd(rows[:, numbers], axis=0), []
    for row in rows[np.isnan(rows).any(axis=1)]:
        found = grown.forest.predict(row[None], Options(), categories)
        counts.append(int(work.record.counts["visits"][0]))
        values, shares = reference.answer(row, work.starts[: counts[-1]] // reference.leaf_bytes)
        assert (np.abs(found.filled[0, numbers] - values) <= 2e-3 * deviations).all()
        chances = [chance for column in categories for chance in found.probabilities[column][0]]
        assert chances == pytest.approx(list(shares), abs=2e-3)
    return counts


def test_the_kernel_agrees_with_full_gaussians(grown, rng):
    assert grown.parameters["corrector"]
    check(grown, with_gaps(mixed(100, rng), rng, rng.uniform(0.1, 1.0, (100, 1))))


def test_a_record_stops_walking_once_its_answer_has_settled(overview_leaves, rng):
    grown = grow(mixed(1500, rng), MIXED_LEVELS, visits=64, tolerance=0.01)
    counts = check(grown, with_gaps(mixed(80, rng), rng, 0.3))
    assert {overview_leaves + 16, overview_leaves + 64} <= set(counts)


@pytest.mark.parametrize("units", [1, 100])
def test_it_agrees_with_a_network_of_any_width(units, rng):
    grown = grow(mixed(1500, rng), MIXED_LEVELS, visits=16, units=units, thrift=0)
    assert grown.forest.arrays["forests.0.corrector.first"].shape[1] == (64 if units == 1 else 128)
    check(grown, with_gaps(mixed(60, rng), rng, 0.3))


def test_it_agrees_on_precedents(keyed, rng):
    rows = with_gaps(visits(100, rng), rng, 0.4)
    rows[:15, 0] = np.repeat([999, 1000, 1200.5, 1399, 1400], 3)  # at and beyond the keys' ends
    rows[:15, 1:3] = np.nan
    check(keyed, rows)


@pytest.mark.parametrize("rank", [HALF_RANK, RANK])
@pytest.mark.parametrize(("numbers", "categories"), [(1, 0), (16, 0), (37, 1), (0, 4), (2, 81)])
def test_it_agrees_at_every_width(numbers, categories, rank, overview_leaves, rng):
    table = rng.normal(size=(640, 3)) @ rng.normal(size=(3, numbers + categories))
    table += rng.normal(size=table.shape)
    table[:, numbers:] = np.digitize(table[:, numbers:], [-1, 1])
    table = with_gaps(table, rng)
    grown = grow(table[:600], [0] * numbers + [3] * categories, trees=5, rank=rank, groups=False)
    regresses = len(grown.forest.arrays["forests.0.trees.regression"]) > 0
    assert regresses == (not overview_leaves and categories < 81)
    check(grown, table[600:])


def em_step(values, model, prior):
    """Covariance and mean after one step from the parent's model, a row and a column at a time."""
    loadings, mean, noise = model[:RANK].astype(float), model[MEAN], model[NOISE]
    known, moments = ~np.isnan(values), []
    for row, given in zip(values, known, strict=True):
        scaled = loadings[:, given] / noise[given]
        spread = np.linalg.inv(np.eye(RANK) + scaled @ loadings[:, given].T)
        z = np.append(spread @ scaled @ (row - mean)[given], 1)
        moments.append(np.outer(z, z) + np.pad(spread, (0, 1)))
    moments = np.array(moments)
    centre = moments[:, RANK].mean(axis=0)
    scatter = (moments.sum(axis=0) - len(values) * np.outer(centre, centre))[:RANK, :RANK]
    latent = (scatter + prior.spread * np.eye(RANK)) / (len(values) + prior.spread)

    ridge = prior.loadings * np.diag([1] * RANK + [0]) + prior.mean * np.outer(centre, centre)
    fits, noises = [], []
    for column, rows in enumerate(known.T):
        errors, assumed = values[rows, column] - mean[column], np.append(loadings[:, column], 0)
        crossed = errors @ moments[rows, RANK] + ridge @ assumed
        fits.append(np.linalg.solve(moments[rows].sum(axis=0) + ridge, crossed))
        residual = errors @ errors + assumed @ ridge @ assumed - fits[-1] @ crossed
        freedom = rows.sum() * (1 - 1 / (rows.sum() + prior.mean)) + prior.noise
        noises.append((residual + prior.noise * noise[column]) / freedom)
    fits = np.array(fits)
    return fits[:, :RANK] @ latent @ fits[:, :RANK].T + np.diag(noises), mean + fits @ centre


@pytest.mark.parametrize(("rows", "numbers"), [(3, 5), (50, 16), (131, 21)])
def test_a_step_of_em_agrees(rows, numbers, rng):
    values, parent = aligned_zeros((rows, padded(numbers))), aligned_zeros((10, padded(numbers)))
    values[:, :numbers] = with_gaps(rng.normal(size=(rows, numbers)), rng, 0.3)
    parent[:, :numbers], parent[NOISE] = rng.normal(0, 0.4, (10, numbers)), 0.5
    prior, model = Prior(10.0, 4.0, 3.0, 1.0, 1.0), np.zeros_like(parent)
    every = np.arange(rows, dtype=np.uint32)
    fit_numbers(values, every, parent, parent, prior, new_fitting(rows, numbers), model)

    covariance, mean = em_step(values[:, :numbers], parent[:, :numbers], prior)
    model = model[:, :numbers]
    assert model[:RANK].T @ model[:RANK] + np.diag(model[NOISE]) == pytest.approx(
        covariance, abs=1e-4
    )
    assert model[MEAN] == pytest.approx(mean, abs=1e-4)


def test_packing_keeps_a_model(rng):
    model = (rng.normal(size=(10, 16)) * np.geomspace(0.03, 8, 16)).astype(np.float32)
    model[NOISE] = rng.uniform(0.2, 2, 16) * np.geomspace(0.1, 8, 16) ** 2
    leaf = np.zeros(16 * 12 + 16, np.uint8)
    shares = np.array([0.0, 0.25, 1.0], np.float32)
    numba.njit(lambda model, shares, leaf: pack(model, 16, RANK, shares, 20, leaf))(
        model, shares, leaf
    )
    cells = leaf[: 16 * 12].view(cell_type(RANK))
    noise = 2.0**7 / minifloat(cells["precision"])
    loadings = cells["loadings"].T * 2.0**-14 * minifloat(cells["step"]) * noise
    assert cells["mean"] / 1024 == pytest.approx(model[MEAN], abs=5e-4)
    assert noise == pytest.approx(np.sqrt(model[NOISE]), rel=0.05)
    assert (np.abs(loadings - model[:RANK]) <= np.abs(model[:RANK]).max(axis=0) / 230).all()
    assert list(leaf[16 * 12 :][:3]) == [1, 128, 255]
    assert np.exp(leaf[-1] / 16) == pytest.approx(20, rel=0.04)
