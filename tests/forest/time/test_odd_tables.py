"""Training and filling must work, and keep the forest's contract, on any table with times."""

import numpy as np
import pytest

from faircut import forest
from faircut.forest.contract import NO_COLUMN, Scale, Shape
from faircut.options import Options

DAYS, SECONDS = Scale("moment", 0.0, 86_400.0, 1.0), Scale("moment", 1.7e9, 1.0, 1.0)


def odd_table(rng):
    rows = rng.choice([3, 12, 70, 150, 400])
    clock = rng.choice(
        [
            rng.integers(19_000, 20_000, rows),
            rng.integers(3, size=rows),
            np.arange(rows) * (np.arange(rows) > 0.9 * rows),
            np.where(rng.random(rows) < 0.2, 2_932_896, np.arange(rows)),
        ]
    ).astype(float)
    late = clock > np.quantile(clock, 0.8)
    columns = [
        (clock + rng.integers(9, size=rows), 0, DAYS),
        (clock * 86_400 - 1.7e9 + rng.integers(9999, size=rows), 0, SECONDS),
        (rng.integers(-9000, 9000, rows), 0, DAYS),
        (np.where(late, clock, np.nan), 0, DAYS),
        (np.exp((clock - clock.mean()) / (clock.std() + 1)), 0, Scale()),
        (np.where(rng.random(rows) < 0.05, 1e100, -clock), 0, Scale()),
        (late * rng.random(rows), 0, Scale()),
        (rng.normal(size=rows), 0, Scale()),
        (late, 2, Scale("category")),
        (rng.integers(5, size=rows), 5, Scale("category")),
    ]
    named = rng.random() < 0.5
    chosen = [(clock, 0, Scale(grain=1.0) if named else DAYS)]
    chosen += [columns[at] for at in rng.permutation(len(columns))[: rng.integers(7)]]
    values, levels, scales = zip(*chosen, strict=True)
    matrix = np.column_stack(values).astype(float)
    matrix[rng.random(matrix.shape) < rng.choice([0, 0.1, 0.6])] = np.nan
    matrix[0, np.isnan(matrix).all(axis=0)] = 0.0
    target = len(chosen) - 1 if len(chosen) > 1 and rng.random() < 0.3 else NO_COLUMN
    return matrix, Shape(np.array(levels, np.int32), target, scales, 0 if named else NO_COLUMN)


@pytest.mark.parametrize("seed", range(16))
def test_any_table_trains_and_later_records_are_filled(seed):
    rng = np.random.default_rng(seed)
    matrix, shape = odd_table(rng)
    grown = forest.grow(
        "factor",
        matrix,
        shape,
        forest.settle("default", {"trees": 2, "corrector": False}),
        seed=0,
        threads=1,
        progress=lambda phase, done: None,
        groups=rng.integers(9, size=len(matrix)) if seed % 4 == 0 else None,
    )
    restored = forest.restore("factor", grown.forest.arrays, shape)
    asked = matrix[rng.integers(len(matrix), size=60)]
    asked[:, 0] += rng.choice([0, 1, 1e3, 1e7], 60)
    asked[rng.random(asked.shape) < 0.4] = np.nan
    filled = np.arange(asked.shape[1]) != shape.target
    asked[:, ~filled] = np.nan

    found = restored.predict(asked, Options(interval=0.9, draws=2))
    known, numbers = ~np.isnan(asked), filled & (shape.levels == 0)
    for rows in (found.filled, *found.draws):
        assert (np.abs(rows[:, filled]) <= 1e100).all()
        assert (rows[known] == asked[known]).all()
    assert ((found.lower <= found.filled) & (found.filled <= found.upper))[:, numbers].all()
    assert (found.lower == found.upper)[known & numbers].all()
    restored.fill(asked)
    assert (asked == found.filled)[:, filled].all()
