import shutil
from contextlib import ExitStack

import pytest

import faircut
from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.models.registry import Registry
from faircut_app.service.models.snapshots import Publisher
from faircut_app.service.settings import Settings
from faircut_app.service.state import Service
from tests.service.running import Server


@pytest.fixture(scope="session")
def paper_path(loans, tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "paper.fcf"
    faircut.train(loans, preset="paper-mid", trees=4).save(path)
    return path


@pytest.fixture(scope="session")
def server(loans_path, paper_path, mixed_path, tmp_path_factory):
    """One worker with the default limits, over `loans`, `mixed` and `paper`. Change nothing."""
    folder = tmp_path_factory.mktemp("served")
    for name, path in {"loans": loans_path, "mixed": mixed_path, "paper": paper_path}.items():
        shutil.copyfile(path, folder / f"{name}.fcf")
    with Server(folder) as running:
        yield running


@pytest.fixture
def serve():
    """Starts servers of a test's own, and stops them after it."""
    with ExitStack() as stack:
        yield lambda *arguments, **keywords: stack.enter_context(Server(*arguments, **keywords))


@pytest.fixture(scope="session")
def prefixed(loans_path):
    """A server with a key, for a proxy that offers it under /ml/faircut."""
    with Server(loans_path, "--root-path", "ml/faircut/", api_key="s3cret") as running:
        yield running


@pytest.fixture
def service(loans_path, tmp_path):
    """One worker's state over `loans`, in this process."""
    shutil.copy(loans_path, tmp_path)
    metrics = Metrics(tmp_path, 0)
    (tmp_path / "snapshots").mkdir()
    Publisher(tmp_path, tmp_path / "snapshots", metrics).refresh()
    registry = Registry(tmp_path / "snapshots", metrics, audit_rate=0)
    registry.refresh()
    return Service(Settings(tmp_path), registry, metrics)
