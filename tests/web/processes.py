"""`drto serve`, and a `drto plant` for each unit, as processes."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil

from drto.store.records import Role
from drto.store.store import Store
from drto.store.tokens import create_token
from tests.waiting import eventually, free_port

PATIENCE = 240
DRTO = [sys.executable, "-c", "from drto.cli import main; main()"]
TANK = Path(__file__).with_name("tank.toml")
LOOP = "[loop]\nshed_after = 100\nlease = 120\n"


@contextmanager
def process(folder, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "DRTO_TOKEN"}
    with open(folder / "log", "a") as log:
        started = psutil.Popen(
            [*DRTO, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=log
        )
    try:
        yield started
    finally:
        started.resume()
        started.terminate()
        started.communicate(timeout=60)


@contextmanager
def running(folder, units):
    """Each unit is the tank with these further lines. A scan takes two seconds, and a late one does not shed."""
    with Store(folder / "drto.db") as store, ExitStack() as stack:
        tokens = {role: create_token(store, f"the {role}", role) for role in Role}
        endpoints, plants = {}, {}
        for name, differences in units.items():
            endpoints[name] = f"opc.tcp://127.0.0.1:{free_port()}"
            text = f"extends = '{TANK}'\nplant.endpoint = '{endpoints[name]}'\n{LOOP}{differences}"
            (folder / f"{name}.toml").write_text(text)
            plants[name] = stack.enter_context(process(folder, "plant", f"{name}.toml", "--speed", "30"))
        assert all(plant.stdout.readline() for plant in plants.values()), (folder / "log").read_text()
        service = stack.enter_context(
            process(folder, "serve", *(f"{name}.toml" for name in units), "--port", "0", "--json")
        )
        url = json.loads(service.stdout.readline())["url"]
        eventually(lambda: httpx.get(f"{url}/readyz", timeout=PATIENCE).status_code == 200, PATIENCE)
        yield SimpleNamespace(
            url=url, tokens=tokens, store=store, service=service, plants=plants, endpoints=endpoints
        )
