import os
import subprocess
import sys
from textwrap import dedent

import pytest
from hypothesis import given
from hypothesis import strategies as st

from faircut.parallel import pieces, spread


@given(st.integers(0, 50_000), st.integers(1, 9), st.sampled_from([512, 4096]))
def test_pieces_hold_every_row_once_and_in_order(rows, threads, most):
    found = [range(rows)[piece] for piece in pieces(rows, threads, most)]
    assert [row for piece in found for row in piece] == list(range(rows))
    assert max(map(len, found)) <= most


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_each_item_is_worked_on_once(threads):
    seen = []
    assert spread(lambda item: seen.append(item) or -item, range(300), threads) == [
        -item for item in range(300)
    ]
    assert sorted(seen) == list(range(300))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gets_threads_of_its_own():
    script = """
        import os, threading
        from faircut.parallel import spread

        def meet():
            both = threading.Barrier(2, timeout=60)
            assert sorted(spread(lambda _: both.wait(), range(2), 2)) == [0, 1]

        meet()
        if child := os.fork():
            raise SystemExit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        meet()
    """
    assert subprocess.run([sys.executable, "-c", dedent(script)], timeout=200).returncode == 0


@pytest.mark.parametrize("failing", [0, 1, 299])
def test_a_failure_in_any_thread_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        spread(lambda item: 1 / (item - failing), range(300), 3)
