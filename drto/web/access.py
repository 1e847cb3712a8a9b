"""Who is asking, and whether they may. Every route of the API passes here before its body is read."""

import asyncio
import hmac
import logging
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.types import Message

from drto.case.files import decode
from drto.errors import StoreError
from drto.store.codec import from_json
from drto.store.records import Role, Token
from drto.store.store import Store
from drto.store.tokens import SERVICE_TOKEN_NAME, digest, find_token
from drto.web.limits import Rates, Throttle, read_body

ROLE_KEY = "x-role"
_LOOKUP_SECONDS = 5

logger = logging.getLogger(__name__)


def needs(role: Role) -> dict[str, Any]:
    """A route's `openapi_extra`: the one statement of its role, both published and enforced."""
    return {ROLE_KEY: role.value, "security": [{"token": []}]}


VIEWER, OPERATOR, ENGINEER = (needs(role) for role in Role)


class Access:
    def __init__(self, store: Store, secret: str | None, rates: Rates) -> None:
        self._store = store
        self._own = digest(secret) if secret else ""
        self._seen: dict[str, Token] = {}
        # Threads of its own, so that slow reports and a hung database cannot shut operators out.
        self._lookups = ThreadPoolExecutor(2, "tokens")
        self._reads, self._changes, self._refusals = map(
            Throttle, (rates.reads, rates.changes, rates.refusals)
        )

    def close(self) -> None:
        self._lookups.shutdown(wait=False, cancel_futures=True)

    async def admit(self, request: Request, role: Role) -> Token:
        scheme, _, secret = request.headers.get("authorization", "").partition(" ")
        caller = await self._identify(secret.strip()) if scheme.lower() == "bearer" else None
        if caller is None:
            self._refusals.admit(request.client.host if request.client else "")
            detail = "send a valid token as 'Authorization: Bearer TOKEN'"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        (self._reads if request.method == "GET" else self._changes).admit(caller.name)
        if not caller.role.covers(role):
            logger.warning(
                "refused %s %r to %s, a %s", request.method, request.url.path, caller.name, caller.role
            )
            raise HTTPException(403, f"this needs the role {role}; yours is {caller.role}")
        return caller

    async def _identify(self, secret: str) -> Token | None:
        key = digest(secret)
        if hmac.compare_digest(key, self._own):
            return Token(name=SERVICE_TOKEN_NAME, role=Role.ENGINEER)
        lookup = asyncio.wrap_future(self._lookups.submit(find_token, self._store, secret))
        try:
            token = await asyncio.wait_for(lookup, _LOOKUP_SECONDS)
        except (StoreError, TimeoutError) as error:
            # While the database is down, those who were signed in must still see the alarm that says so.
            token = self._seen.get(key)
            if token is None:
                raise StoreError(f"a token could not be checked: {error}") from error
            return token if token.expires is None or token.expires > datetime.now(UTC) else None
        if token is None:
            self._seen.pop(key, None)
        else:
            self._seen[key] = token
        return token


class GuardedRoute(APIRoute):
    """Checks the token, the rate, the role and the body, in that order. It cannot be made without a role."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        role = Role((self.openapi_extra or {})[ROLE_KEY])

        async def guarded(request: Request) -> Response:
            request.state.caller = await request.app.state.access.admit(request, role)
            return await handle(_as_json(request, await read_body(request)))

        return guarded


def _as_json(request: Request, body: bytes) -> Request:
    """The request with a body that is strict JSON in UTF-8, whatever type `curl -d` or a shell gave it."""
    text = decode(body).strip()
    if text:
        try:
            from_json(text)
        except ValueError as error:
            raise HTTPException(400, f"the body is not valid JSON: {error}") from None

    async def receive() -> Message:
        return {"type": "http.request", "body": text.encode()}

    return Request({**request.scope, "headers": [(b"content-type", b"application/json")]}, receive)
