"""The real plant and the real service, as processes that talk OPC UA and HTTP on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import httpx
import psutil
import pytest
import tomli_w

from drto.store.store import Store
from tests.service.rig import limit, tanks
from tests.waiting import eventually, free_port

TOKEN = "a-token-for-these-tests"


@contextmanager
def drto(*arguments, **options):
    command = [sys.executable, "-c", "from drto.cli import main; main()", *map(str, arguments)]
    with subprocess.Popen(command, env=os.environ | {"DRTO_TOKEN": TOKEN}, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    return eventually(condition, retrying=httpx.TransportError)


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_the_plant_follows_a_limit_that_is_moved_and_all_is_in_the_database(tmp_path):
    endpoint, port, database = f"opc.tcp://127.0.0.1:{free_port()}", free_port(), tmp_path / "log.db"
    # On wall time, and patient enough for a busy machine.
    changes = {
        "plant": {"endpoint": endpoint, "clock": None, "timeout": 30},
        "loop": {"scan": 0.5, "shed_after": 100, "lease": 60},
    }
    for name, case in {
        "tanks": tanks(changes),
        "unreachable": tanks({"plant": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"}}),
    }.items():
        (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(case.document))
    with ExitStack() as stack:
        stack.enter_context(drto("plant", tmp_path / "tanks.toml"))
        files = tmp_path / "tanks.toml", tmp_path / "unreachable.toml"
        errors = stack.enter_context((tmp_path / "errors").open("w"))
        service = stack.enter_context(
            drto("serve", *files, "--port", port, "--database", database, stderr=errors)
        )
        headers = {"Authorization": f"Bearer {TOKEN}"}
        api = stack.enter_context(
            httpx.Client(
                base_url=f"http://127.0.0.1:{port}/api/v1", headers=headers, timeout=60, trust_env=False
            )
        )

        def level():
            return api.get("/units/tanks").json()["measurements"].get("x", {}).get("value") or 0

        until(lambda: level() > 0.7)
        assert api.patch("/units/tanks/case", json=limit(0.5)).status_code == 200
        until(lambda: abs(level() - 0.5) < 0.02)
        assert api.get("/units/tanks").json()["mode"] == "closed"
        assert not api.get("/units/unreachable").json()["connected"]
        workers = psutil.Process(service.pid).children(recursive=True)
        service.send_signal(signal.SIGTERM)
        assert service.wait(120) == 0
        until(lambda: not any(map(alive, workers)))
    with Store(database) as store:
        runs = {each.id: each for each in store.runs("tanks", limit=10_000)}
        writes = store.writes("tanks", outcome="confirmed", limit=10_000)
        assert {runs[each.run].case_version for each in writes} == {1, 2}
        assert not [each for each in runs.values() if each.status == "running"]
    lines = [
        json.loads(line) for line in (tmp_path / "errors").read_text().splitlines() if line.startswith("{")
    ]
    assert any(line.get("unit") == "tanks" and "run" in line for line in lines)
    assert not any("trace" in line for line in lines)


@pytest.mark.system
def test_the_demo_plays_its_scenario_over_opc_ua(tmp_path):
    arguments = "demo", "--exit", "--json", "--speed", 60, "--set", "simulator.duration=90"
    with drto(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=tmp_path) as demo:
        out, err = demo.communicate(timeout=500)
    result = json.loads(out)
    assert (demo.returncode, result["mode"]) == (0, "closed")
    assert result["objective"] > result["baseline"]
    assert "/api/v1" in err
    assert not list(tmp_path.iterdir())
