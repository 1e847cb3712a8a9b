"""Worker processes that can be killed, behind the executor interface of `concurrent.futures`."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from multiprocessing.connection import wait
from typing import Any

from pebble import ProcessPool


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(Executor):
    """Cancelling a running future kills its process, and so does `timeout`. A dead process is replaced."""

    def __init__(self, count: int | None = None, timeout: float | None = None) -> None:
        context: Any = multiprocessing.get_context("spawn")
        self._pool = ProcessPool(count or core_count(), initializer=_prepare, context=context)
        self._timeout = timeout

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self._pool.schedule(function, arguments, keywords, self._timeout)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if cancel_futures or not wait:
            self._pool.stop()
        else:
            self._pool.close()
        self._pool.join()

    def __exit__(self, kind: Any, *_: Any) -> None:
        self.shutdown(cancel_futures=kind is not None)


def _prepare() -> None:
    # Ctrl-C reaches the whole process group, and it is the parent that decides how to stop.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
