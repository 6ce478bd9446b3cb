"""Puts the routes together, behind the gateway."""

from __future__ import annotations

import copy
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.routing import Route

from faircut.internal import FaircutError, __version__
from faircut_app.service import operations, page
from faircut_app.service.http.json_bodies import json_response
from faircut_app.service.http.refusals import answer_to
from faircut_app.service.server.gateway import Gateway
from faircut_app.service.state import Service, service_of
from faircut_app.service.v1 import routes as v1
from faircut_app.service.v2 import routes as v2

_document = APIRouter(include_in_schema=False)
_ROUTERS = (v1.router, operations.router, v2.router, page.router, _document)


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
    for router in _ROUTERS:
        api.include_router(router)
    for kind in (HTTPException, FaircutError, MemoryError, Exception):
        api.add_exception_handler(kind, _refuse)
    routes = [route for router in _ROUTERS for route in router.routes if isinstance(route, Route)]
    for route in routes:
        service.metrics.declare_route(route.path, fills="POST" in (route.methods or ()))
    return Gateway(service, api, [route.path for route in routes])


async def _refuse(request: Request, error: Exception) -> Response:
    return answer_to(error, request.scope["path"])


@_document.get("/openapi.json")
def document(request: Request) -> Response:  # not async, so that it is built off the event loop
    return json_response(_adapted(request.app.openapi(), service_of(request)))


def _adapted(document: dict[str, Any], service: Service) -> dict[str, Any]:
    """Add this service's root path, and its key or else a model that the examples can use."""
    document = copy.deepcopy(document)
    is_keyed = bool(service.settings.api_key)
    model = next(iter(service.registry.models), None)
    if service.settings.root_path:
        document["servers"] = [{"url": service.settings.root_path}]
    if is_keyed:
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path in document["paths"].values():
        for operation in path.values():
            if is_keyed and "401" in operation["responses"]:
                operation["security"] = [{"key": []}]
            for parameter in operation.get("parameters", ()):
                if parameter["name"] == "name" and model and not is_keyed:
                    parameter["example"] = model
    return document
