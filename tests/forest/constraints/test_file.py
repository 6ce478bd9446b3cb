"""A damaged file is refused, or else cannot lead the kernels astray."""

import numpy as np
import pytest

from faircut.errors import ModelFileError
from faircut.forest.constraints.constraint import Kind, from_arrays, to_arrays
from faircut.forest.constraints.forest import Solver
from faircut.forest.constraints.search import find_constraints
from faircut.forest.constraints.wording import describe
from faircut.forest.contract import Prediction
from tests.forest.constraints.samples import make_orders, training_of

WILD = [-1e250, -1, 0, 1e-300, 0.5, 1, 2, 3, 7, 40, 1e9, 1e100, 1e250, np.inf, np.nan]


@pytest.fixture(scope="module")
def found():
    table = make_orders(600)
    table["grade"] = table.wealth.where(table.smoker == "yes") ** 2
    table["mix"] = table[["wealth", "stars", "limit"]] @ np.sqrt([2, 3, 1e-8])
    table["logged"], table["logged_one_on"] = np.log(table.price), np.log1p(table.billed)
    training, names = training_of(table)
    return training, names, to_arrays(find_constraints(training))


def test_arrays_come_back_as_they_were(found):
    training, _, arrays = found
    findings = from_arrays(arrays, training.shape)
    assert {c.kind for c in findings.constraints} == set(Kind) - {Kind.AT_MOST_ONE}
    for name, array in to_arrays(findings).items():
        np.testing.assert_array_equal(array, arrays[name])


def test_a_missing_or_shortened_array_is_refused(found):
    training, _, arrays = found
    for name, array in arrays.items():
        others = {other: arrays[other] for other in arrays if other != name}
        for damaged in (others, others | {name: array[:-1]}, others | {name: array[:, 1:]}):
            with pytest.raises(ModelFileError, match="damaged"):
                from_arrays(damaged, training.shape)


def test_any_changed_number_is_refused_or_harmless(found):
    training, names, arrays = found
    rng, shape = np.random.default_rng(0), training.shape
    truth, coded = training.matrix[:40], shape.levels > 0
    truth = np.where(np.isnan(truth), 1.0, truth)
    given = np.where(rng.random(truth.shape) < 0.5, np.nan, truth)
    refused = 0
    for _ in range(1200):
        name = rng.choice(list(arrays))
        array = arrays[name].copy()
        array.flat[rng.integers(array.size)] = rng.choice(WILD)
        try:
            findings = from_arrays({**arrays, name: array}, shape)
        except ModelFileError:
            refused += 1
            continue
        solver, deduced = Solver(findings, shape), given.copy()
        solver.deduce(deduced, to_repair=True)
        filled = np.where(np.isnan(deduced), truth[::-1], deduced)
        answer = Prediction(filled, filled - 1, filled + 1, {}, filled[None].copy())
        solver.repair(answer)
        for matrix in (answer.filled, answer.draws[0]):
            assert (np.abs(matrix) < 1e101).all(), (name, array[array != arrays[name]])
            assert (matrix[:, coded] == matrix[:, coded].astype(int) % shape.levels[coded]).all()
            assert (matrix == given)[~np.isnan(given)].all()
        assert np.isfinite([answer.lower, answer.upper]).all()
        assert describe(findings.constraints, shape, names)
    assert 300 < refused < 900


def test_a_matrix_of_another_form_is_refused(found):
    training, _, arrays = found
    solver = Solver(from_arrays(arrays, training.shape), training.shape)
    for matrix in (training.matrix[:, 1:].copy(), np.asfortranarray(training.matrix)):
        with pytest.raises(TypeError, match="C-ordered"):
            solver.deduce(matrix)
