"""Which requests wait for a bulk job. The application runs in this process, to hold the job up."""

import asyncio
import shutil
import threading

import httpx
import pytest

from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.models.registry import Registry
from faircut_app.service.models.snapshots import Publisher
from faircut_app.service.server.application import build_application
from faircut_app.service.settings import Settings
from faircut_app.service.state import Service

MANY = "/v1/models/loans/impute/batch"
TENSOR = {"name": "LOAN", "shape": [1], "datatype": "FP64", "data": [1100]}
SHORT = [
    ("/v1/models/loans/impute", {"json": {"record": {}, "draws": 200}}),
    (MANY, {"json": {"records": [{"LOAN": 1100}] * 200}}),
    (MANY, {"content": "LOAN\n1100\n", "headers": {"Content-Type": "text/csv"}}),
    ("/v2/models/loans/infer", {"json": {"inputs": [TENSOR]}}),
]


@pytest.fixture
def service(loans_path, tmp_path):
    shutil.copy(loans_path, tmp_path)
    metrics = Metrics(tmp_path, 0)
    (tmp_path / "snapshots").mkdir()
    Publisher(tmp_path, tmp_path / "snapshots", metrics).refresh()
    registry = Registry(tmp_path / "snapshots", metrics, audit_rate=0)
    registry.refresh()
    return Service(Settings(tmp_path), registry, metrics)


def test_short_requests_pass_a_bulk_job_and_long_ones_wait_for_it(service):
    may_end = threading.Event()

    async def call():
        transport = httpx.ASGITransport(build_application(service))
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1") as client:
            job = asyncio.create_task(service.run(lambda: may_end.wait(120), is_short=False))
            long = asyncio.create_task(client.post(MANY, json={"records": [{}] * 3000}))
            for path, request in SHORT:
                assert (await client.post(path, **request)).status_code == 200
            assert not job.done()
            assert not long.done()
            may_end.set()
            assert (await long).status_code == 200

    try:
        asyncio.run(call())
    finally:
        may_end.set()
