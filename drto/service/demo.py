"""The simulated plant behind a real OPC UA server, on a thread of its own, for a service to connect to."""

import asyncio
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import urlsplit

from drto.case.case import Case
from drto.plant.client import plant_of
from drto.plant.simulator.plant import SimulatedPlant, baseline
from drto.plant.simulator.server import LOOPBACK, ServedPlant, serve_plant
from drto.service.backtest import Backtest, Tally, summary
from drto.service.service import Service
from drto.service.status import UnitStatus

WARM_UP = 60.0  # wall seconds for which the plant waits for the first plan
SHED_AFTER = 30  # at the demo's speed, three scans are only a hiccup of a busy machine
_POLL = 0.05


def free_port(wanted: int, host: str = LOOPBACK) -> int:
    """The wanted port, or 0, which stands for any, if that is busy."""
    try:
        socket.create_server((host, wanted)).close()
    except OSError:
        return 0
    return wanted


@dataclass(frozen=True)
class DemoPlant:
    plant: SimulatedPlant
    case: Case  # with the endpoint at which the plant listens
    start: Callable[[], object]  # lets plant time run
    serving: Future[None]


@contextmanager
def demo_plant(case: Case, speed: float) -> Iterator[DemoPlant]:
    """Its time stands until it is started."""
    plant = SimulatedPlant(case, start=datetime.now(UTC).replace(microsecond=0), recorded=False)
    endpoint = f"opc.tcp://{LOOPBACK}:{free_port(urlsplit(plant_of(case).endpoint).port or 4840)}"
    ready: Future[tuple[ServedPlant, asyncio.AbstractEventLoop]] = Future()
    serving: Future[None] = Future()
    stop = threading.Event()

    async def serve() -> None:
        try:
            async with serve_plant(plant, speed=speed, endpoint=endpoint, paused=True) as served:
                ready.set_result((served, asyncio.get_running_loop()))
                while not stop.is_set():
                    await asyncio.sleep(_POLL)
            serving.set_result(None)
        except Exception as error:
            (serving if ready.done() else ready).set_exception(error)

    thread = threading.Thread(target=asyncio.run, args=(serve(),), name="plant", daemon=True)
    thread.start()
    try:
        served, events = ready.result()
        connected = case.merged({"plant": {"endpoint": served.endpoint, "stale_after": 2 * WARM_UP}})
        if "shed_after" not in case.loop.model_fields_set:
            connected = connected.merged({"loop": {"shed_after": SHED_AFTER}})
        yield DemoPlant(plant, connected, lambda: events.call_soon_threadsafe(served.run), serving)
    finally:
        stop.set()
        thread.join(10)


def play(
    demo: DemoPlant,
    service: Service,
    stop: threading.Event,
    show: Callable[[UnitStatus], None],
    *,
    to_end: bool,
) -> Backtest:
    """Until `stop` is set, or with `to_end` until the scenario is over. Plant time runs from the first plan on."""
    unit, tally, scans = service.unit(demo.case.name), Tally(), 0
    for _ in range(round(WARM_UP / _POLL)):
        if unit.status().review or stop.wait(_POLL):
            break
    demo.start()
    while not (stop.wait(_POLL) or (to_end and demo.plant.ended)):
        if demo.serving.done():
            demo.serving.result()
        if (status := unit.status()).scans > scans:
            scans = status.scans
            tally.add(status)
            show(status)
    realized = demo.plant.performance()
    if demo.plant.ended:
        held = baseline(demo.case)
    elif realized.duration > 0 and not realized.batches:
        held = baseline(demo.case.merged({"simulator": {"duration": realized.duration}}))
    else:
        held = None
    return summary(unit, service.store, tally, realized, held)
