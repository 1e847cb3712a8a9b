import asyncio
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import httpx
import pytest

from drto.case.files import load_case
from drto.plant.simulator.local import local_gateway
from drto.plant.simulator.plant import SimulatedPlant
from drto.service.jobs import Executors
from drto.service.service import Service
from drto.store.records import Role
from drto.store.store import Store
from drto.store.tokens import create_token
from drto.web.limits import Rate, Rates
from drto.web.server import WebSettings, serving
from drto.workers import executor

TANK = Path(__file__).with_name("tank.toml")
UNLIMITED = Rates(*[Rate(1e6, 1e6)] * 3)


class Site:
    """The real service behind its real server, on a simulated plant whose scans the test calls for."""

    def __init__(self, stack, database, changes, settings):
        case = load_case(TANK, {"loop": {"lease": 3600}}, changes)
        self.store = stack.enter_context(Store(database))
        self.plant = SimulatedPlant(case, start=datetime(2025, 3, 1, tzinfo=UTC))
        in_place = stack.enter_context(executor(count=1))
        self.service = Service(
            [case],
            self.store,
            connect=lambda _: local_gateway(self.plant),
            executors=Executors(in_place, in_place),
        )
        self.unit = self.service.unit("tank")
        self.tokens = {role: create_token(self.store, f"the {role}", role) for role in Role}
        self.served = stack.enter_context(
            serving(self.service, WebSettings(**{"rates": UNLIMITED, **settings}))
        )
        self.anybody, self.viewer, self.operator, self.engineer = (
            stack.enter_context(self.client(token)) for token in (None, *self.tokens.values())
        )
        self._events = stack.enter_context(asyncio.Runner())
        self._due = self.plant.now()
        self.unit.scanner.lead()

    def client(self, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=f"{self.served.url}/api/v1", headers=headers, timeout=300, verify=False)

    def scan(self, count=1):
        scanner = self.unit.scanner
        for _ in range(count):
            self._events.run(scanner.gateway.wait_until(self._due))
            self._events.run(scanner.scan(self._due))
            for _ in range(3):  # each run that ends may start the next
                scanner.attend()
            self._due += scanner.loop.period


@pytest.fixture
def open_site(tmp_path, monkeypatch):
    monkeypatch.delenv("DRTO_TOKEN", raising=False)
    with ExitStack() as stack:
        yield lambda changes=None, **settings: Site(stack, tmp_path / "site.db", changes or {}, settings)


@pytest.fixture
def site(open_site):
    opened = open_site()
    opened.scan(3)
    return opened
