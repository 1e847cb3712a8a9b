"""A small unit on the simulated clock, with a link, a database and workers that a test can spoil."""

import asyncio
from concurrent.futures import Executor, Future
from contextlib import contextmanager

from drto.case.case import Case
from drto.case.merge import merge
from drto.case.source import Source
from drto.errors import PlantError, StoreError
from drto.plant.link import Answer
from drto.plant.simulator.local import LocalLink, local_gateway
from drto.plant.simulator.plant import SimulatedPlant
from drto.service.jobs import Executors
from drto.service.unit import Unit
from drto.signals import Outcome
from drto.store.store import Store


def node(name):
    return f"nsu=urn:test;s={name}"


# At rest x = gain * u + d and y = v. Without its limit the best u is `gain`; the best v is a half.
TANKS = {
    "model": {
        "equations": "5 * der(x) = gain * u + d - x\n5 * der(y) = v - y",
        "variables": {"x": 0.2, "y": 0.2},
        "inputs": {"u": 0.2, "v": 0.2, "d": 0.0},
        "parameters": {"gain": 1.0, "price": 2.0},
    },
    "problem": {
        "maximize": "integral(price * x - u^2 + y - v^2) / duration",
        "horizon": 48,
        "controls": {
            "u": {"lower": 0, "upper": 2, "max_rate": 0.2},
            "v": {"lower": 0, "upper": 1, "max_rate": 0.1},
        },
        "constraints": {"full": {"of": "x", "upper": 0.8, "sigma": 0.01}},
    },
    "solver": {"elements": 12},
    "plant": {
        "endpoint": "opc.tcp://127.0.0.1:4840",
        "security": "none",
        "clock": node("Clock"),
        "heartbeat": node("Beat"),
        "permissive": node("Permitted"),
    },
    "measurements": {name: {"node": node(name), "sigma": 0.01} for name in "xyd"},
    "setpoints": {name: {"node": node(name)} for name in "uv"},
    "estimator": {"method": "cekf", "memory": 20},
    "loop": {"scan": 1, "mode": "closed"},
    "simulator": {"duration": 1e6, "seed": 1, "noise": 0, "dcs": {"watchdog": 1e6}},
}


def tanks(*changes):
    document = TANKS
    for each in changes:
        document = merge(document, each)
    return Case.from_document(document, Source("tanks"))


def limit(upper):
    return {"problem": {"constraints": {"full": {"upper": upper}}}}


class Bench(Executor):
    """Runs in place, unless `holding`: then work waits for `release`."""

    def __init__(self):
        self.holding, self.held = False, []

    def submit(self, function, /, *arguments):
        future = Future()
        self.held.append((future, function, arguments))
        if not self.holding:
            self.release()
        return future

    def release(self):
        held, self.held = self.held, []
        for future, function, arguments in held:
            if not future.cancelled():
                future.set_result(function(*arguments))


class FaultyLink(LocalLink):
    down = False
    refused = ()

    async def read(self, addresses):
        if self.down:
            raise PlantError("no answer")
        return await super().read(addresses)

    async def write(self, values):
        answers = await super().write({at: value for at, value in values.items() if at not in self.refused})
        return {at: answers.get(at, Answer(Outcome.REFUSED, "BadNotWritable")) for at in values}


class FaultyStore(Store):
    down = False

    @contextmanager
    def journal(self, unit, lease=None):
        if self.down:
            raise StoreError("the disk is full")
        with super().journal(unit, lease) as log:
            yield log


class Rig:
    def __init__(self, case, *, plant=None, store=None, instant=True, leased=False):
        self.plant, self.store = plant or SimulatedPlant(case, recorded=False), store or FaultyStore()
        self.link, self.estimation, self.optimization = FaultyLink(self.plant), Bench(), Bench()
        executors, gateway = (
            Executors(self.estimation, self.optimization),
            local_gateway(self.plant, self.link),
        )
        self.unit = Unit(case, gateway, self.store, executors, instant=instant, leased=leased)
        self.scanner = self.unit.scanner
        self.scanner.lead()

    def scan(self, count=1):
        async def scans():
            for _ in range(count):
                await self.scanner.scan(self.plant.now())
                self.plant.advance_to(self.plant.elapsed + self.unit.case.loop.scan)

        asyncio.run(scans())
        return self.unit.status()

    def finish_runs(self):
        self.optimization.release()
        self.scanner.attend()

    def __getitem__(self, name):
        return self.plant.values()[name]

    def tag(self, name):
        return self.plant.dcs.cells[node(name)]

    def set_tag(self, name, value):
        self.plant.dcs.cells[node(name)] = value

    def writes(self, **conditions):
        return self.store.writes(self.unit.name, limit=10_000, **conditions)[::-1]

    def runs(self, kind="optimization"):
        return self.store.runs(self.unit.name, kind=kind, limit=10_000)[::-1]

    def events(self, kind):
        return self.store.events(self.unit.name, kind=kind, limit=10_000)[::-1]

    def alarms(self):
        """The keys of all that were ever raised."""
        return [each.key for each in self.store.alarms(self.unit.name, limit=10_000)[::-1]]
