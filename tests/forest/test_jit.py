import os
import shutil
import subprocess
import sys
from pathlib import Path

import faircut

RUN = """
from faircut.forest.simd.jit import on_compile
from faircut.forest.outer import outer
with on_compile(lambda: print("compiling")):
    print(outer())
"""
INNER = "from faircut.forest.simd.jit import step\n@step\ndef inner():\n    return {}\n"
OUTER = """
from faircut.forest.inner import inner
from faircut.forest.simd.jit import kernel
@kernel
def outer():
    return inner()
"""


def test_a_kernel_compiles_once_and_again_when_a_step_in_another_file_changes(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    forest = (
        shutil.copytree(Path(faircut.__file__).parent, tmp_path / "faircut", ignore=skipped)
        / "forest"
    )
    (forest / "outer.py").write_text(OUTER)

    def run(value):
        (forest / "inner.py").write_text(INNER.format(value))
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output(
            [sys.executable, "-c", RUN], env=environment, text=True
        ).split()

    assert [run(1), run(1), run(2)] == [["compiling", "1"], ["1"], ["compiling", "2"]]
