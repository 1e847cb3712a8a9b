"""A tank with a closed-form answer, as a unit with every part of the handshake, and ways to drive it."""

import asyncio
import sys
import threading
from contextlib import contextmanager
from datetime import timedelta

from drto.case.case import Case
from drto.plant.simulator.plant import SimulatedPlant
from drto.plant.simulator.server import serve_plant
from drto.signals import Beat, Mode, Write

DRTO = [sys.executable, "-c", "from drto.cli import main; main()"]


def node(name):
    return f"nsu=urn:test:plant;s={name}"


def nodes(*names):
    return {name: node(name) for name in names}


def tank(**changes):
    """x' = u + v - x from x = 0, with only setpoint tags."""
    document = {
        "model": {
            "equations": "der(x) = gain * u + v - x",
            "variables": {"x": 0},
            "inputs": {"u": {"value": 1, "unit": "degC"}, "v": 0},
            "parameters": {"gain": 1},
        },
        "problem": {
            "maximize": "integral(x) / duration",
            "horizon": 5,
            "controls": {"u": {"lower": 0, "upper": 400}, "v": {"lower": -1, "upper": 1}},
            "constraints": {"x": {"upper": 0.5, "sigma": 0.01}},
        },
        "plant": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "measurements": {"x": {"node": node("x"), "sigma": 0.01}},
        "setpoints": {"u": {"node": node("u")}, "v": {"node": node("v")}},
        "loop": {"scan": 1, "mode": "closed"},
        "simulator": {"duration": 10},
    }
    return Case.from_document(document).merged(changes)


HANDSHAKE = {
    "plant": {
        **nodes("clock", "counter", "heartbeat", "owner", "permissive", "remote"),
        **nodes("requested_mode", "actual_mode", "last_solution"),
        "commit": nodes("sequence", "echo", "valid_until", "checksum"),
    },
    "setpoints": {
        "u": {"staged": node("u.staged"), **nodes("readback", "lower_limit", "upper_limit")},
        "v": {"staged": node("v.staged"), "permissive": node("v.permissive")},
    },
    "outputs": {"shown": {"of": "x", "node": node("shown")}},
}


class Driver:
    """Calls a gateway as the service does."""

    def __init__(self, gateway):
        self.gateway, self.count = gateway, 0

    def read(self):
        return asyncio.run(self.gateway.read())

    def scan(self, token=0, mode=Mode.CLOSED):
        self.count += 1
        snapshot = self.read()
        self.beaten = asyncio.run(
            self.gateway.beat(Beat(count=self.count, mode=mode, token=token, solved=snapshot.time))
        )
        return snapshot

    def wait(self, seconds):
        return asyncio.run(
            self.gateway.wait_until(asyncio.run(self.gateway.now()) + timedelta(seconds=seconds))
        )

    def write(self, values, *, token=0, valid=600, after=0, **limits):
        now = asyncio.run(self.gateway.now())
        when = now + timedelta(seconds=after)
        writes = [Write(time=when, name=k, computed=v, value=v, **limits) for k, v in values.items()]
        return asyncio.run(
            self.gateway.write(writes, valid_until=now + timedelta(seconds=valid), token=token)
        )

    def close(self):
        asyncio.run(self.gateway.close())


@contextmanager
def serving(case, *, port=0, **options):
    """The simulated plant's server on a thread. Gives it, and the case pointed at it."""
    started, stop, served = threading.Event(), threading.Event(), []

    async def serve():
        try:
            async with serve_plant(
                SimulatedPlant(case), endpoint=f"opc.tcp://127.0.0.1:{port}", **options
            ) as one:
                served.append(one)
                started.set()
                await asyncio.to_thread(stop.wait)
        finally:
            started.set()

    thread = threading.Thread(target=lambda: asyncio.run(serve()))
    thread.start()
    try:
        started.wait()
        yield served[0], case.merged({"plant": {"endpoint": served[0].endpoint}})
    finally:
        stop.set()
        thread.join()
