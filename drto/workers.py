"""Worker processes that can be killed, behind the executor interface of `concurrent.futures`."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from multiprocessing.connection import wait
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

from pebble import ProcessPool

from drto.errors import CaseError

CONNECT_SECONDS = 10

_on_cluster = threading.local()
_spawning = threading.Lock()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Process(SpawnProcess):
    def start(self) -> None:
        """Without running the user's script again, which may have no `if __name__ == "__main__"`."""
        with _spawning:
            script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script


class _Context(SpawnContext):
    Process = _Process


class Workers(Executor):
    """Cancelling a running future kills its process, and so does `timeout`. A dead process is replaced."""

    def __init__(self, count: int | None = None, timeout: float | None = None) -> None:
        self._count, self._timeout = count or core_count(), timeout
        self._pool, self._closed, self._renewing = self._new_pool(), False, threading.Lock()

    def _new_pool(self) -> ProcessPool:
        context: Any = _Context()
        return ProcessPool(self._count, initializer=_prepare, context=context)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self.schedule(function, arguments, keywords, self._timeout)

    def schedule(
        self, function: Callable[..., Any], arguments: Any, keywords: Any, timeout: float | None
    ) -> Future[Any]:
        with self._renewing:
            # Once its workers have failed to start, as when memory was short, a pool refuses all work for good.
            if not self._closed and not self._pool.active:
                self._pool.join()
                self._pool = self._new_pool()
        return self._pool.schedule(function, arguments, keywords, timeout)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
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


@contextmanager
def executor(
    cluster: str | None = None, *, count: int | None = None, timeout: float | None = None
) -> Iterator[Executor]:
    """At most `count` local processes, or the Dask scheduler at `cluster`. Inside a worker, work runs in place.

    Submit module-level functions of this package and plain data. Work that takes over `timeout` seconds is
    killed, and its future raises `TimeoutError`.
    """
    count = min(count or core_count(), core_count())
    if isinstance(multiprocessing.current_process(), _Process) or (
        cluster is None and count == 1 and timeout is None
    ):
        pool: Executor = _InPlace()
    elif cluster is None:
        pool = Workers(count, timeout)
    else:
        pool = _Cluster(cluster, timeout)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


class _InPlace(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*arguments, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


class _Cluster(Executor):
    """Dask gives the work of a worker that dies to another."""

    def __init__(self, address: str, timeout: float | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise CaseError("a cluster needs Dask: pip install 'drto-server[cluster]'") from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CaseError(f"no Dask scheduler answers at {address}: {error}") from None
        self._executor, self._timeout = self._client.get_executor(pure=False), timeout

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return self._executor.submit(_in_child, self._timeout, function, arguments, keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._executor.shutdown(wait=wait and not cancel_futures)
        self._client.close()


def _in_child(timeout: float | None, function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Dask cannot stop running work, so each of its threads keeps a process that can be killed."""
    if not hasattr(_on_cluster, "workers"):
        # Dask's workers are daemons, which may have no children. Ours end with their parent anyway.
        multiprocessing.current_process().daemon = False
        _on_cluster.workers = Workers(1)
    return _on_cluster.workers.schedule(function, arguments, keywords, timeout).result()
