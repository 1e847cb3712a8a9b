"""Simulated time: a clock that stands in for `time.monotonic`, and event loops that never really wait."""

import asyncio
import math
import selectors
from contextlib import contextmanager
from unittest.mock import patch


class Clock:
    now = 0.0

    def __call__(self):
        return self.now

    @contextmanager
    def installed(self):
        with patch("time.monotonic", self):
            yield self


class _Selector(selectors.SelectSelector):
    def __init__(self, loop):
        super().__init__()
        self._loop = loop

    def select(self, timeout=None):
        if timeout != 0:
            self._loop.wakes = self._loop.time() + (math.inf if timeout is None else timeout + 1e-7)
            self._loop.stop()
        return []


class SteppedLoop(asyncio.SelectorEventLoop):
    """`run_forever` returns where a real loop would sleep, and `wakes` says until when."""

    def __init__(self):
        self.wakes = 0.0
        super().__init__(_Selector(self))

    def call_soon_threadsafe(self, callback, *arguments, context=None):
        self.wakes = self.time()
        return self.call_soon(callback, *arguments, context=context)
