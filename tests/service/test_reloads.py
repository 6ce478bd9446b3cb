import os
import shutil
import sys
from contextlib import ExitStack
from functools import partial

import psutil
import pytest

import faircut
from tests.service.load import failures, steady_load
from tests.service.running import Server, put, wait_for
from tests.tables import make_loans

RECORD = {"LOAN": 11000}


@pytest.fixture(scope="module")
def versions(tmp_path_factory, loans_path, paper_path):
    """Three models that answer differently, by their files."""
    third = tmp_path_factory.mktemp("versions") / "third.fcf"
    faircut.train(make_loans(400, seed=5), "paper-mid", trees=4).save(third)
    return {path: faircut.load(path) for path in (loans_path, paper_path, third)}


@pytest.fixture(scope="module")
def live(tmp_path_factory, loans_path):
    """Two workers over a folder, and `clients`, with a connection to each."""
    folder = tmp_path_factory.mktemp("live")
    put(loans_path, folder / "steady.fcf")
    with Server(folder, workers=2, reload_seconds=0.02) as server:
        server.clients = [server.client_of(worker) for worker in server.workers()]
        yield server
        for client in server.clients:
            client.close()


def await_version(server, name, version):
    def is_served(client):
        return client.get(f"/v1/models/{name}").json().get("version") == version

    wait_for(lambda: all(map(is_served, server.clients)))


def await_refusal(server, name):
    wait_for(lambda: server.metric("faircut_model_stale", model=name) == 1)


def cut_off(source, target):
    os.truncate(target, target.stat().st_size // 2)


def altered(source, target):
    with target.open("r+b") as file:
        file.seek(target.stat().st_size // 2)
        file.write(b"not what was there")


def half_copied(source, target):
    target.write_bytes(source.read_bytes()[:1000])


def emptied(source, target):
    target.write_bytes(b"")


def removed_then_copied(source, target):
    target.unlink()
    shutil.copyfile(source, target)


GOOD = [put, shutil.copyfile, removed_then_copied]
BAD = [cut_off, altered, half_copied, emptied]


def holdings(server):
    """Each worker's open files and mapped snapshots, and the files in the temporary folder."""
    files = len(list(server.temporary.rglob("*")))
    return files, [
        (worker.num_fds(), sum(".fcf" in area.path for area in worker.memory_maps(grouped=False)))
        for worker in server.workers()
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the workers' mappings")
def test_fifty_swaps_under_load_cost_no_request_and_leak_nothing(live, versions):
    target, paths = live.path / "swapped.fcf", list(versions)

    def swap(turn):
        source = paths[turn % 3]
        GOOD[turn // 3 % 3](source, target)
        await_version(live, "swapped", versions[source].version)
        wait_for(lambda: live.metric("faircut_model_stale", model="swapped") == 0)

    one, many = "/v1/models/swapped/impute", "/v1/models/swapped/impute/batch"
    swap(0)
    with ExitStack() as stack:
        callers = []
        for worker in live.workers():
            single, batch = live.client_of(worker), live.client_of(worker)
            stack.callback(single.close)
            stack.callback(batch.close)
            callers.append(partial(single.post, one, json={"record": RECORD}))
            callers.append(partial(batch.post, many, json={"records": [RECORD] * 200}))
        before = holdings(live)
        with steady_load(callers) as outcomes:
            for turn in range(1, 37):
                if turn % 2:
                    BAD[turn // 2 % 4](paths[turn % 3], target)
                    await_refusal(live, "swapped")
                swap(turn)
                if turn == 6:
                    memory = [worker.memory_info().rss for worker in live.workers()]
        wait_for(lambda: holdings(live) == before, 20)
    for worker, earlier in zip(live.workers(), memory, strict=True):
        assert worker.memory_info().rss - earlier < 8 * 2**20

    assert failures(outcomes) == []
    expected = {model.version: model.impute_record(RECORD) for model in versions.values()}
    answers = [outcome.json() for outcome in outcomes]
    for answer in answers:
        for record in answer.get("records") or [answer["record"]]:
            assert record == expected[answer["model"]["version"]]
    assert {answer["model"]["version"] for answer in answers} == set(expected)
    assert live.metric("faircut_model_reloads_total", model="swapped", outcome="loaded") == 37
    assert live.metric("faircut_model_reloads_total", model="swapped", outcome="refused") >= 18
    assert not live.logs("worker_died")


def test_a_model_that_is_added_and_removed_comes_and_goes_in_every_worker(
    live, loans_path, loans_model
):
    shutil.copyfile(loans_path, live.path / "passing.fcf")
    await_version(live, "passing", loans_model.version)
    assert live.metric("faircut_model_info", model="passing", version=loans_model.version) == 1
    (live.path / "passing.fcf").unlink()
    await_version(live, "passing", None)
    assert live.metric("faircut_model_info", model="passing") == 0
    wait_for(lambda: not list(live.temporary.rglob("passing*")), 60)


def test_a_kubernetes_volume_is_followed_through_its_symlinks(live, versions):
    (live.path / "mounted.fcf").symlink_to("..data/mounted.fcf")
    for turn, (path, model) in enumerate(versions.items()):
        (live.path / f"..{turn}").mkdir()
        shutil.copyfile(path, live.path / f"..{turn}" / "mounted.fcf")
        (live.path / "..data_tmp").symlink_to(f"..{turn}")
        (live.path / "..data_tmp").replace(live.path / "..data")
        shutil.rmtree(live.path / f"..{turn - 1}", ignore_errors=True)
        await_version(live, "mounted", model.version)


def test_a_symlink_loop_does_not_stop_other_models_from_reloading(live, loans_path, loans_model):
    (live.path / "loop.fcf").symlink_to("loop.fcf")
    put(loans_path, live.path / "beside.fcf")
    await_version(live, "beside", loans_model.version)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's open files")
def test_workers_with_no_file_left_to_open_keep_serving_and_catch_up(live, loans_path, loans_model):
    workers, failed = live.workers(), len(live.logs("reload_failed"))
    allowed = workers[0].rlimit(psutil.RLIMIT_NOFILE)
    try:
        for worker in workers:
            worker.rlimit(psutil.RLIMIT_NOFILE, (3, allowed[1]))
        live.await_log("reload_failed", failed + 2)
        put(loans_path, live.path / "delayed.fcf")
        for client in live.clients:
            assert client.post("/v1/models/steady/impute", json={"record": {}}).status_code == 200
    finally:
        for worker in workers:
            worker.rlimit(psutil.RLIMIT_NOFILE, allowed)
    await_version(live, "delayed", loans_model.version)


def test_a_new_worker_serves_the_last_good_version_of_a_corrupt_file(live, loans_path, loans_model):
    target = live.path / "spoilt.fcf"
    put(loans_path, target)
    await_version(live, "spoilt", loans_model.version)
    altered(loans_path, target)
    await_refusal(live, "spoilt")
    line = wait_for(lambda: [x for x in live.logs("model_refused") if x["model"] == "spoilt"])[0]
    assert str(target) in line["message"]

    live.workers()[0].kill()
    live.await_log("worker_started", 3)
    live.clients[0].close()
    live.clients[0] = live.client_of(live.workers()[0])
    answer = live.clients[0].post("/v1/models/spoilt/impute", json={"record": RECORD}).json()
    assert answer["model"]["version"] == loans_model.version


def test_with_no_model_it_is_live_but_not_ready_until_one_comes(serve, tmp_path, loans_path):
    (tmp_path / "junk.fcf").write_bytes(b"junk")
    server = serve(tmp_path, ready=False, reload_seconds=0.02)
    server.await_log("no_models")
    assert server.client.get("/health/live").status_code == 200
    assert server.client.get("/health/ready").status_code == 503
    assert server.client.get("/v1/models").json() == {"models": []}
    put(loans_path, tmp_path / "loans.fcf")
    wait_for(lambda: server.client.get("/health/ready").status_code == 200)
    assert server.client.post("/v1/models/loans/impute", json={"record": {}}).status_code == 200


# As on Windows, a file that is mapped cannot be renamed, replaced or removed. And while the file
# `held` exists, no file can be replaced, as when a virus scanner has it open.
LIKE_WINDOWS = """
import os, pathlib
def refusing(call, when_held):
    def refuse_or_call(*paths, **keywords):
        maps = pathlib.Path("/proc/self/maps").read_text()
        is_mapped = any(str(path).endswith(".fcf") and f"{path}\\n" in maps for path in paths)
        if is_mapped or (when_held and os.path.exists(os.environ["HELD"])):
            raise PermissionError(13, "Access is denied", str(paths[-1]))
        return call(*paths, **keywords)
    return refuse_or_call
os.replace, os.unlink = refusing(os.replace, True), refusing(os.unlink, False)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the workers' mappings")
def test_a_reload_touches_no_mapped_file_and_is_retried(serve, versions, tmp_path):
    first, second, third = versions
    target, held = tmp_path / "m.fcf", tmp_path / "held"
    put(first, target)
    server = serve(target, prelude=LIKE_WINDOWS, HELD=held, reload_seconds=0.02)

    def is_served(path):
        return server.client.get("/v1/models/m").json()["version"] == versions[path].version

    put(second, target)
    wait_for(lambda: is_served(second) or server.logs("reload_failed"))
    assert is_served(second)
    held.touch()
    put(third, target)
    server.await_log("reload_failed")
    assert is_served(second)
    await_refusal(server, "m")
    held.unlink()
    wait_for(lambda: is_served(third))
    wait_for(lambda: len(list(server.temporary.rglob("*.fcf"))) == 1, 60)
    assert server.metric("faircut_model_stale") == 0
    assert server.metric("faircut_model_reloads_total", outcome="loaded") == 3
