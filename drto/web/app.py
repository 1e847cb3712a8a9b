"""The HTTP application: REST, its description, and the console."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from drto.service.service import Service
from drto.web import pages
from drto.web.access import Access
from drto.web.diagnoses import Diagnoses
from drto.web.limits import Rates
from drto.web.problems import MEDIA_TYPE, Problem, answer_with_problems
from drto.web.routes import cases, health, log, production, runs, units

API = "/api/v1"

_HEADERS = {
    # Plotly styles its drawings inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _SafeHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive, sending)


def create_app(service: Service, secret: str | None, rates: Rates) -> FastAPI:
    """`secret` is an engineer's token, beside those in the store."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        yield
        app.state.access.close()
        app.state.diagnoses.close()

    app = FastAPI(
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # FastAPI's own pages load scripts from the internet
        redoc_url=None,
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.access = Access(service.store, secret, rates)
    app.state.diagnoses = Diagnoses()
    for module in (units, cases, production, runs, log):
        app.include_router(module.router, prefix=API)
    for router in (health.probes, health.router, pages.router):
        app.include_router(router)
    answer_with_problems(app)
    app.add_middleware(_SafeHeaders)
    app.openapi = cache(lambda: _description(app))  # type: ignore[method-assign]
    return app


def _description(app: FastAPI) -> dict[str, Any]:
    """OpenAPI, with problem documents in place of FastAPI's own errors."""
    summary = "Dynamic real-time optimization. An operation's `x-role` is the least role that may call it."
    document = get_openapi(
        title="DRTO", version=version("drto-server"), description=summary, routes=app.routes
    )
    components = document["components"]
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Problem"] = Problem.model_json_schema()
    for name in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(name, None)
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {
                "description": "Refused; nothing has changed.",
                "content": content,
            }
            operation["responses"]["503"] = {"description": "Not available now.", "content": content}
    return document
