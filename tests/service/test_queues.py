"""Which requests wait for a bulk job. The application runs in this process, to hold the job up."""

import asyncio
import threading

import httpx

from faircut_app.service.server.application import build_application

MANY = "/v1/models/loans/impute/batch"
TENSOR = {"name": "LOAN", "shape": [1], "datatype": "FP64", "data": [1100]}
SHORT = [
    ("/v1/models/loans/impute", {"json": {"record": {}, "draws": 200}}),
    (MANY, {"json": {"records": [{"LOAN": 1100}] * 200}}),
    (MANY, {"content": "LOAN\n1100\n", "headers": {"Content-Type": "text/csv"}}),
    ("/v2/models/loans/infer", {"json": {"inputs": [TENSOR]}}),
]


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
