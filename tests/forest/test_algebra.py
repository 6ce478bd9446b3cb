import numba
import numpy as np
import pytest

from faircut.forest.simd import algebra
from faircut.forest.simd.lanes import WIDTH, load, store


@numba.njit
def elementary(values, out):
    for at in range(0, len(values), WIDTH):
        lanes = load(values, at)
        store(out, (0, at), algebra.exp(lanes))
        store(out, (1, at), algebra.log(lanes * lanes))
        store(out, (2, at), algebra.sinh(lanes))
        store(out, (3, at), algebra.asinh(lanes))


def test_elementary_functions_agree_with_numpy():
    values, out = np.linspace(-30, 30, 4096, dtype=np.float32), np.zeros((4, 4096), np.float32)
    elementary(values, out)
    x = values.astype(float)
    expected = np.array([np.exp(x), np.log(x * x), np.sinh(x), np.arcsinh(x)])
    assert out == pytest.approx(expected, rel=5e-6, abs=5e-7)


def test_exp_and_log_are_always_finite():
    values = np.resize(np.array([np.nan, np.inf, -np.inf, 0, 1e38], np.float32), WIDTH)
    out = np.zeros((4, WIDTH), np.float32)
    elementary(values, out)
    assert np.isfinite(out[:3]).all()


def test_multiply_agrees_with_numpy():
    rng = np.random.default_rng(0)
    left, right = rng.random((16, 7), np.float32), rng.random((7, 32), np.float32)
    out = np.zeros((16, 32), np.float32)
    numba.njit(lambda a, b, c: algebra.multiply(a, b, c, 13, 5, 20))(out, left, right)
    assert out[:13, :20] == pytest.approx(left[:13, :5] @ right[:5, :20], rel=1e-5)
