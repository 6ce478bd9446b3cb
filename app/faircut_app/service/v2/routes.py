"""The protocol's routes: health, metadata and infer."""

from __future__ import annotations

from fastapi import APIRouter, Request, Response

from faircut.internal import __version__
from faircut_app.service.http.json_bodies import json_response
from faircut_app.service.http.refusals import Refusal
from faircut_app.service.http.uploads import is_small
from faircut_app.service.metrics.counters import Counts
from faircut_app.service.models.registry import ServedModel
from faircut_app.service.state import service_of
from faircut_app.service.v2.filling import declared, fill
from faircut_app.service.v2.messages import HEADER_LENGTH, Inference

router = APIRouter(include_in_schema=False)

_MODEL = "/v2/models/{name}"
_VERSION = _MODEL + "/versions/{version}"


@router.get("/v2")
@router.get("/v2/")
async def server_metadata() -> Response:
    return json_response(
        {"name": "faircut", "version": __version__, "extensions": ["binary_tensor_data"]}
    )


@router.get("/v2/health/live")
async def server_live() -> Response:
    return json_response({"live": True})


@router.get("/v2/health/ready")
async def server_ready(request: Request) -> Response:
    ready = service_of(request).ready
    # The specification calls this key "live"; KServe's client reads "ready".
    return json_response({"live": True, "ready": ready}, 200 if ready else 503)


@router.get(_MODEL)
@router.get(_VERSION)
async def model_metadata(request: Request) -> Response:
    served = _find(request)
    schema = served.imputer.schema
    tensors = [
        {"name": name, "datatype": declared(schema.codecs[name]), "shape": [-1, 1]}
        for name in schema.feature_names
    ]
    about = {"name": served.name, "versions": [served.version], "platform": "faircut_fcf"}
    return json_response({**about, "inputs": tensors, "outputs": tensors})


@router.get(_MODEL + "/ready")
@router.get(_VERSION + "/ready")
async def model_ready(request: Request) -> Response:
    name = _find(request).name
    ready = service_of(request).ready
    return json_response({"name": name, "ready": ready}, 200 if ready else 503)


@router.post(_MODEL + "/infer")
@router.post(_VERSION + "/infer")
async def infer(request: Request) -> Response:
    service = service_of(request)
    served = _find(request)
    body = await service.read_body(request)

    def work() -> tuple[bytes, int | None, Counts]:
        inference = Inference(body, request.headers.get(HEADER_LENGTH), service.settings)
        tensors, counts = fill(service, served, inference)
        about: dict[str, object] = {"model_name": served.name, "model_version": served.version}
        if counts.warnings:
            about["parameters"] = _warnings(counts)
        return *inference.respond(about, tensors), counts

    answer, header_length, counts = await service.run(work, is_small(body))
    served.counters.add(counts)
    if header_length is None:
        return Response(answer, media_type="application/json")
    headers = {HEADER_LENGTH: str(header_length)}
    return Response(answer, headers=headers, media_type="application/octet-stream")


def _find(request: Request) -> ServedModel:
    served = service_of(request).find(request.path_params["name"])
    version = request.path_params.get("version", served.version)
    if version != served.version:
        raise Refusal(
            404,
            f"Model {served.name} is at version {served.version}, not {version[:100]!r}. "
            "Leave the version out to use whichever is served.",
        )
    return served


def _warnings(counts: Counts) -> dict[str, int]:
    """Count the cells with each warning, since the protocol's parameters cannot hold a list."""
    totals: dict[str, int] = {}
    for (code, _), count in counts.warnings.items():
        totals[code] = totals.get(code, 0) + count
    return totals
