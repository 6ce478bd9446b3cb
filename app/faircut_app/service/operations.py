"""The routes for operators: health checks and metrics."""

from __future__ import annotations

import asyncio
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from faircut_app.service.http.json_bodies import json_response
from faircut_app.service.http.refusals import Refusal
from faircut_app.service.http.responses import Closed, Responses, answers
from faircut_app.service.metrics.exposition import scrape
from faircut_app.service.state import service_of

router = APIRouter(tags=["operations"])

_METRICS: Responses = answers(Closed, 401) | {200: {"content": {"text/plain": {}}}}


class Health(Closed):
    status: Literal["live", "ready"]


@router.get("/health/live", responses=answers(Health))
async def live() -> Response:
    """Answers while the process does, with or without a model."""
    return json_response({"status": "live"})


@router.get("/health/ready", responses=answers(Health, 503))
async def ready(request: Request) -> Response:
    """Answers 200 once a model is mapped and its kernels are warm, and until SIGTERM."""
    service = service_of(request)
    if not service.ready:
        raise Refusal(
            503, "The service is stopping." if service.stopping else "No model is loaded."
        )
    return json_response({"status": "ready"})


@router.get("/metrics", response_class=Response, responses=_METRICS)
async def metrics(request: Request) -> Response:
    """Prometheus text, summed over all workers."""
    service = service_of(request)
    models = service.registry.models
    versions = {name: served.version for name, served in models.items()}
    expected = {name: served.audit.expected for name, served in models.items()}
    text = await asyncio.to_thread(scrape, service.metrics, versions, expected)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
