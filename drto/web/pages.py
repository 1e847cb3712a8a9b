"""The console's files. They hold no data, so they need no token."""

import gzip
from functools import cache
from hashlib import sha256
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import APIRouter, HTTPException, Request, Response

_MEDIA_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}

router = APIRouter(include_in_schema=False)


@cache
def _files() -> dict[str, Traversable]:
    own = {file.name: file for file in (files("drto.web") / "console").iterdir()}
    return {**own, "plotly.js": files("plotly") / "package_data" / "plotly.min.js"}


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _files()[name].read_bytes()
    return gzip.compress(content, 4), f'W/"{sha256(content).hexdigest()[:32]}"'


@router.get("/console/{name}")
def asset(name: str, request: Request) -> Response:
    media_type = _MEDIA_TYPES.get(name.rpartition(".")[2])
    if name not in _files() or media_type is None:
        raise HTTPException(404, "the console has no such file")
    content, tag = _packed(name)
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(content, media_type=media_type, headers={**headers, "Content-Encoding": "gzip"})
    return Response(gzip.decompress(content), media_type=media_type, headers=headers)


@router.get("/")
def console(request: Request) -> Response:
    return asset("index.html", request)


@router.get("/docs")
def reference(request: Request) -> Response:
    return asset("reference.html", request)


@router.get("/openapi.json")
def description(request: Request) -> object:
    """Also where tools look for it unasked."""
    return request.app.openapi()
