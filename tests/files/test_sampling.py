import io
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from faircut.internal import usable_memory
from faircut_app.files import sampling
from faircut_app.files.opening import open_table
from faircut_app.files.options import ReadOptions
from faircut_app.files.source import Source

SORTED = pl.DataFrame({"position": range(10_000), "town": "Oslo"}).write_csv().encode()


def sample(most=None, seed=0):
    table = open_table(Source("sorted.csv", SORTED), ReadOptions())
    return sampling.take_sample(table, most, seed, lambda _: None), table.notices


def test_a_sample_is_even_in_order_and_knows_its_rows(small_chunks):
    chunk, _ = sample(2000)
    positions = chunk.cells["position"].cast(int).to_numpy()
    assert len(positions) == 2000
    assert (np.diff(positions) > 0).all()
    assert (chunk.rows == positions + 2).all()
    assert abs(np.bincount(positions // 1000) - 200).max() < 50  # four standard deviations


def test_the_seed_chooses_the_rows():
    assert (
        sample(50)[0].rows.tolist() == sample(50)[0].rows.tolist() != sample(50, 1)[0].rows.tolist()
    )


def test_a_table_that_fits_is_taken_whole():
    chunk, notices = sample()
    assert (len(chunk), notices) == (10_000, [])


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/jobs/mine", "jobs/memory.max"),
        ("4:memory:/docker/1\n1:cpu:/", "memory/memory.limit_in_bytes"),
    ],
)
def test_a_container_s_limit_sets_the_size_and_is_said(groups, file, monkeypatch, tmp_path):
    for name, text in {"proc/self/cgroup": groups, f"sys/fs/cgroup/{file}": "1000000\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(sampling, "usable_memory", partial(usable_memory, tmp_path))
    chunk, [notice] = sample()
    assert len(chunk) == 1000
    assert notice.startswith("1,000 of its 10,000 rows")
    assert "would not fit in memory" in notice


def test_a_sample_does_not_follow_a_user_s_own_random_numbers():
    hidden = np.random.default_rng(0).random(10_000) < 0.1
    assert hidden[sample(500)[0].rows - 2].mean() < 0.2


def test_a_sample_keeps_the_columns_types(small_chunks):
    types = [pl.Categorical, pl.Enum(["1"]), pl.Decimal(9, 2), pl.String, pl.Binary, pl.Float32]
    frame = pl.DataFrame({str(at): pl.Series(["1"] * 200).cast(t) for at, t in enumerate(types)})
    frame.write_ipc(stream := io.BytesIO())
    reader = open_table(Source("typed.arrow", stream.getvalue()), ReadOptions())
    cells = sampling.take_sample(reader, 190, 0, lambda _: None).cells
    assert cells.equals(pa.ipc.open_file(stream).read_all()[:190])
