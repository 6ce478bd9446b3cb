"""The page at `/` and the API docs at `/docs`. Neither asks anything of another host."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from faircut_app.service.http.refusals import Refusal

router = APIRouter(include_in_schema=False)

_HERE = Path(__file__).parent
_SWAGGER = Path(str(files("fastapi_offline"))) / "static"
_STATIC = {path.name: path for path in [*_HERE.glob("static/*"), *_SWAGGER.glob("swagger-ui*")]}
# Not left to `mimetypes`, whose answers depend on the machine.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def _send(path: Path) -> FileResponse:
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)


@router.get("/")
async def page() -> FileResponse:
    return _send(_HERE / "index.html")


@router.get("/docs")
async def docs() -> FileResponse:
    return _send(_HERE / "docs.html")


@router.get("/static/{file}")
async def static(file: str) -> FileResponse:
    if file not in _STATIC:
        raise Refusal(404, "The page has no such file.")
    return _send(_STATIC[file])
