"""The library's entrances, for tests that follow a kind of column through each of them."""

from tests.library.conftest import fill

__all__ = ["fill"]
