"""Several units in one process, each on its own thread, with its own gateway and its own failures."""

import asyncio
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Self

from drto.case.case import Case
from drto.errors import CaseError, suggestion
from drto.loop.errors import NotFoundError
from drto.plant.gateway import Gateway
from drto.service.jobs import Executors
from drto.service.pacing import Pacer
from drto.service.unit import Unit
from drto.store.store import Store
from drto.workers import Workers, core_count

STUCK = 60.0  # wall seconds without a turn of a unit's cycle
STOP_PATIENCE = 8.0


def _connect(case: Case) -> Gateway:
    from drto.plant.client import connect

    return connect(case)


def _load(module: str) -> None:
    import_module(module)


class Service:
    """The units run inside a `with` block. Without `executors` the service has worker processes of its own."""

    def __init__(
        self,
        cases: Sequence[Case],
        store: Store,
        *,
        connect: Callable[[Case], Gateway] = _connect,
        executors: Executors | None = None,
    ) -> None:
        names = [case.name for case in cases]
        for name in (each for each in names if names.count(each) > 1):
            raise CaseError(f"a unit is named after its file, and two are named '{name}'")
        self.store, self._stack = store, ExitStack()
        # With one to spare, a solve that hangs leaves the other units a worker, and an interruption need not wait.
        self._counts = min(len(cases), core_count()), min(len(cases), max(core_count(), 2)) + 1
        self._own = executors is None
        self._executors = executors or Executors(*(Workers(count) for count in self._counts))
        self.units = {case.name: Unit(case, connect(case), store, self._executors) for case in cases}
        self._pacers = {name: Pacer(unit.scanner) for name, unit in self.units.items()}
        self._threads: dict[str, threading.Thread] = {}

    def __enter__(self) -> Self:
        if self._own:
            self._start_workers()
        for name, pacer in self._pacers.items():
            self.units[name].scanner.lead()
            self._threads[name] = threading.Thread(
                target=asyncio.run, args=(pacer.run(),), name=name, daemon=True
            )
            self._threads[name].start()
        return self

    def _start_workers(self) -> None:
        pools = self._executors.estimation, self._executors.optimization
        for pool, count, module in zip(
            pools, self._counts, ("drto.estimation.estimate", "drto.loop.optimization"), strict=True
        ):
            self._stack.callback(pool.shutdown, cancel_futures=True)
            for _ in range(count):
                pool.submit(_load, module)

    def __exit__(self, *_: object) -> None:
        for pacer in self._pacers.values():
            pacer.stop()
        deadline = time.monotonic() + STOP_PATIENCE
        for thread in self._threads.values():
            thread.join(max(deadline - time.monotonic(), 0.0))
        self._stack.close()

    def unit(self, name: str) -> Unit:
        if name not in self.units:
            raise NotFoundError(f"there is no unit '{name}'{suggestion(name, self.units)}")
        return self.units[name]

    def healthy(self) -> bool:
        """False if only a restart can help."""
        turning = all(time.monotonic() - each.pulse < STUCK for each in self._pacers.values())
        return turning and all(each.is_alive() for each in self._threads.values())

    def unready(self) -> list[str]:
        """Why the service is not ready, or nothing. A standby is ready once it has seen its leader alive."""
        reasons = []
        for name, unit in self.units.items():
            status, ledger = unit.status(), unit.scanner.ledger
            if ledger.trouble:
                reasons.append(f"unit {name} cannot use the database")
            elif status.standby and not ledger.saw_leader:
                reasons.append(f"unit {name} is waiting for its lease")
            elif not (status.standby or status.connected):
                reasons.append(f"unit {name} cannot read its plant")
        return reasons


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """An event that SIGTERM and Ctrl-C set, for the main thread to wait on."""
    stop, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    # A handler runs between the main thread's own steps, which may hold the event's lock.
    before = {
        each: signal.signal(each, lambda *_: threading.Thread(target=stop.set).start()) for each in numbers
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
