"""The simulated plant as a process of its own, until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable
from datetime import UTC, datetime
from urllib.parse import urlsplit

from drto.case.case import Case
from drto.plant.client import plant_of
from drto.plant.simulator.performance import Performance
from drto.plant.simulator.plant import SimulatedPlant
from drto.plant.simulator.server import serve_plant


def run_plant(case: Case, *, speed: float, host: str, tell: Callable[[str], None]) -> Performance:
    """Serve until SIGTERM or Ctrl-C, and give what the scenario realized. Call it on the main thread."""
    port = urlsplit(plant_of(case).endpoint).port or 4840
    endpoint = f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"
    plant = SimulatedPlant(case, start=datetime.now(UTC).replace(microsecond=0), recorded=False)
    stop: list[int] = []

    async def serve() -> None:
        async with serve_plant(plant, speed=speed, endpoint=endpoint) as served:
            if "clock" not in plant.tags.handshake:  # the loop keeps wall time, so the timestamps must too
                plant.start = datetime.now(UTC)
            tell(
                f"The simulated plant is at {served.endpoint}, at {speed:g} times real time. Ctrl-C stops it."
            )
            told = False
            while not stop:
                await asyncio.sleep(0.1)
                if plant.ended and not told:
                    told = True
                    tell("The scenario has ended. The plant runs on.")

    numbers = (signal.SIGINT, signal.SIGTERM)
    before = {number: signal.signal(number, lambda caught, _: stop.append(caught)) for number in numbers}
    try:
        asyncio.run(serve())
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return plant.performance()
