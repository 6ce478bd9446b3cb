"""Puts the routes together, behind the gateway."""

from __future__ import annotations

import copy
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from faircut import FaircutError, __version__
from faircut_app.service import operations, page
from faircut_app.service.http.json_bodies import dump_json
from faircut_app.service.http.refusals import answer_to
from faircut_app.service.server.gateway import Gateway
from faircut_app.service.state import Service
from faircut_app.service.v1 import routes as v1
from faircut_app.service.v2 import routes as v2


def build_application(service: Service) -> Gateway:
    api = FastAPI(
        title="faircut",
        summary="Fills the gaps in records.",
        version=__version__,
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    api.state.service = service
    for router in (v1.router, operations.router, v2.router, page.router):
        api.include_router(router)
    for kind in (HTTPException, FaircutError, MemoryError, Exception):
        api.add_exception_handler(kind, _refuse)

    @api.get("/openapi.json", include_in_schema=False)
    def document() -> Response:  # not async, so that it is built off the event loop
        model = next(iter(service.registry.models), None)
        adapted = _adapted(api.openapi(), keyed=bool(service.settings.api_key), model=model)
        return Response(dump_json(adapted), media_type="application/json")

    return Gateway(service, api)


async def _refuse(request: Request, error: Exception) -> Response:
    return answer_to(error, request.scope["path"])


def _adapted(document: dict[str, Any], *, keyed: bool, model: str | None) -> dict[str, Any]:
    """The document for this service: with its key, or else with a model that examples can use."""
    document = copy.deepcopy(document)
    if keyed:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path in document["paths"].values():
        for operation in path.values():
            if keyed and "401" in operation["responses"]:
                operation["security"] = [{"key": []}]
            for parameter in operation.get("parameters", ()):
                if parameter["name"] == "name" and model and not keyed:
                    parameter["example"] = model
    return document
