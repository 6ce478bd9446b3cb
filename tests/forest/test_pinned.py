from typing import NamedTuple

import numba
import numpy as np
import pytest

from faircut.forest.simd.pinned import pin

PAIR = np.dtype([("low", np.uint32), ("high", np.uint32)])


class Inner(NamedTuple):
    grid: np.ndarray
    factor: int


class Outer(NamedTuple):
    pairs: np.ndarray
    items: list
    last: Inner
    out: np.ndarray


@numba.njit
def read(outer):
    for at in range(len(outer.items)):
        item = outer.items[at]
        outer.out[at] = item.grid[1, 2] * item.factor + item.grid[1].sum() + item.grid.size
    return outer.pairs[1].high + outer.last.grid.shape[1] * outer.last.factor


def test_a_kernel_reads_and_writes_a_pinned_bundle_as_python_does():
    items = [Inner(np.arange(2.0 * width).reshape(2, -1), -width) for width in (3, 4, 7)]
    outer = Outer(np.array([(1, 2), (3, 4)], PAIR), items, items[1], np.zeros(3))
    found = read(pin(outer)), outer.out.tolist()
    assert found == (4 - 16, [grid[1, 2] * f + grid[1].sum() + grid.size for grid, f in items])


def test_a_strided_array_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        pin(Inner(np.zeros((4, 4)).T[::2], 1))
