import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import faircut

COUNT = 250


@pytest.mark.parametrize("preset", ["default", "paper-mid"])
def test_a_mutated_model_is_refused_or_gives_finite_answers(mixed, tmp_path, preset):
    with pytest.warns(faircut.FaircutWarning):
        faircut.train(mixed, preset, trees=3).save(tmp_path / "model.fcf")
    result = subprocess.run(
        [sys.executable, "-m", "tests.service.mutations", tmp_path / "model.fcf", str(COUNT)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    lines = result.stdout.splitlines()
    assert result.returncode == 0, f"at {lines[-1:]}: {result.stderr}"
    outcomes = Counter(line.split()[1] for line in lines)
    assert outcomes.total() >= COUNT
    assert min(outcomes["refused"], outcomes["finite"]) > COUNT / 10
