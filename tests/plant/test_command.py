"""`drto plant` as a process."""

import asyncio
import json
import signal
import socket
import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from drto.case.files import load_case
from drto.plant.client import connect
from drto.plant.opcua.link import OpcUaLink
from drto.plant.tags import Tags
from drto.signals import Outcome
from tests.plant.units import DRTO, Driver
from tests.waiting import eventually, free_port

REACTOR = Path(__file__).parents[2] / "config/reactor.toml"


@pytest.fixture
def running():
    endpoint = f"opc.tcp://127.0.0.1:{free_port()}"
    arguments = ["plant", REACTOR, "--json", "--set", f"plant.endpoint={endpoint}", "--unset", "plant.clock"]
    with subprocess.Popen(
        [*DRTO, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert endpoint in process.stderr.readline()
            yield (
                process,
                load_case(REACTOR).merged({"plant": {"endpoint": endpoint, "clock": None, "timeout": 30}}),
            )
        finally:
            process.kill()


def test_it_serves_on_wall_time_and_stops_cleanly_with_a_client_connected(running):
    process, case = running
    driver = Driver(connect(case))
    first = driver.read().measurements["G"]
    eventually(lambda: driver.read().measurements["G"].time > first.time)
    assert abs(driver.read().measurements["G"].time - datetime.now(UTC)) < timedelta(minutes=1)
    process.terminate()
    out, err = process.communicate(timeout=120)
    driver.close()
    assert (process.returncode, err) == (0, "") and json.loads(out)["duration"] > 0


@pytest.mark.system
def test_a_write_that_timed_out_is_unknown_and_may_still_land(running):
    process, case = running
    case = case.merged({"plant": {"timeout": 5}})
    link, address = OpcUaLink(case.plant, Tags(case)), case.setpoints["T"].node
    asyncio.run(link.read([address]))
    process.send_signal(signal.SIGSTOP)
    answer = asyncio.run(link.write({address: 80.0}))[address]
    process.send_signal(signal.SIGCONT)
    assert answer.outcome is Outcome.UNKNOWN
    eventually(lambda: asyncio.run(link.read([address]))[address].value == 80)
    asyncio.run(link.close())


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        ran = cli("plant", REACTOR, "--set", f"plant.endpoint=opc.tcp://127.0.0.1:{port}")
    assert ran.status == 1 and f"port {port}" in ran.err


@pytest.mark.parametrize(
    ("arguments", "words"), [(["--speed", "0"], "positive"), (["--unset", "plant"], "no [plant] table")]
)
def test_bad_input_is_refused(cli, arguments, words):
    ran = cli("plant", REACTOR, *arguments)
    assert ran.status == 2 and words in ran.err
