"""Limits on how much, and how often, a client may ask."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from fastapi import HTTPException, Request
from starlette.requests import ClientDisconnect

LARGEST_BODY = 2**20
_BODY_SECONDS = 30
_MOST_CLIENTS = 10_000


@dataclass(frozen=True)
class Rate:
    per_second: float
    burst: float


@dataclass(frozen=True)
class Rates:
    reads: Rate = Rate(200, 1000)  # for each token
    changes: Rate = Rate(10, 200)  # for each token
    refusals: Rate = Rate(5, 200)  # requests without a valid token, for each address


class Throttle:
    """A token bucket for each client. Only the event loop uses it."""

    def __init__(self, rate: Rate, clock: Callable[[], float] = time.monotonic) -> None:
        self._rate, self._clock = rate, clock
        self._buckets: OrderedDict[str, tuple[float, float]] = OrderedDict()

    def admit(self, client: str) -> None:
        now, rate = self._clock(), self._rate
        level, then = self._buckets.pop(client, (rate.burst, now))
        level = min(rate.burst, level + (now - then) * rate.per_second)
        self._buckets[client] = (level - 1 if level >= 1 else level, now)
        if len(self._buckets) > _MOST_CLIENTS:
            self._buckets.popitem(last=False)
        if level < 1:
            wait = str(math.ceil((1 - level) / rate.per_second))
            raise HTTPException(429, f"too many requests; wait {wait} s", {"Retry-After": wait})


async def read_body(request: Request) -> bytes:
    """Refuses a large body before it has arrived, whether or not its length was declared."""
    too_large = HTTPException(413, f"a request's body may hold {LARGEST_BODY // 2**20} MiB at most")
    if float(request.headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > LARGEST_BODY:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {_BODY_SECONDS} s") from None
    return bytes(body)
