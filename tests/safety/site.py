"""Real processes on loopback, and ways to see what they did."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import httpx
import psutil
import tomli_w

from tests.safety.units import WIRINGS
from tests.service.rig import tanks
from tests.waiting import eventually, free_port

TOKEN = "a-token-for-these-tests"
SCAN, LEASE = 2.0, 8.0  # wall seconds


def creeping(wiring="plain", *changes):
    """The setpoints are so slow that they move in every scan. It is patient enough for a busy machine."""
    own = {
        "problem": {"horizon": 600, "controls": {name: {"max_rate": 1e-4} for name in "uv"}},
        "solver": {"elements": 8},
        "plant": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "clock": None, "timeout": 4},
        "loop": {"scan": SCAN, "lease": LEASE, "shed_after": 1000},
    }
    return tanks(own, WIRINGS[wiring], *changes)


class Program:
    """A `drto` command in a session of its own, by which all that it started can be found."""

    def __init__(self, arguments, log):
        command = [sys.executable, "-c", "from drto.cli import main; main()", *map(str, arguments)]
        environment = os.environ | {"DRTO_TOKEN": TOKEN, "OMP_NUM_THREADS": "1"}
        with log.open("a") as output:
            self.process = psutil.Popen(
                command, env=environment, stdout=output, stderr=subprocess.STDOUT, start_new_session=True
            )

    def family(self):
        found = []
        for each in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getsid(each.pid) == self.process.pid and each.status() != psutil.STATUS_ZOMBIE:
                    found.append(each)
        return found

    def end(self, how):
        """Signal the main process alone, and see that it leaves no orphan. Gives its exit status."""
        self.process.send_signal(how)
        status = self.process.wait(120)
        eventually(lambda: not self.family(), 60)
        return status

    def remove(self):
        for each in self.family():
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGKILL)
        self.process.wait(60)


class Service(Program):
    def __init__(self, files, database, log):
        port = free_port()
        super().__init__(["serve", *files, "--port", port, "--database", database], log)
        self.api = httpx.Client(
            base_url=f"http://127.0.0.1:{port}/api/v1/units/",
            headers={"Authorization": f"Bearer {TOKEN}"},
            timeout=60,
            trust_env=False,
        )

    def get(self, path=""):
        return self.api.get(f"tanks{path}").raise_for_status().json()

    def ask(self, method, path, body=None):
        return self.api.request(method, f"tanks{path}", json=body)

    def until(self, condition):
        """Of the unit's status."""
        return eventually(lambda: condition(status := self.get()) and status, retrying=httpx.TransportError)

    def remove(self):
        self.api.close()
        super().remove()


class Site(ExitStack):
    def __init__(self, folder, case, database=None):
        super().__init__()
        self.file, self.log, self.database = (
            folder / "tanks.toml",
            folder / "log",
            database or folder / "log.db",
        )
        self.file.write_text(tomli_w.dumps(case.document))

    def _kept(self, program):
        self.callback(program.remove)
        return program

    def plant(self):
        return self._kept(Program(["plant", self.file], self.log))

    def service(self):
        return self._kept(Service([self.file], self.database, self.log))
