"""A real PostgreSQL for system tests: `from tests.postgresql import postgresql`."""

import itertools
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from tests.waiting import free_port


def _program(name):
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}")) or [shutil.which(name)]
    assert found[-1], "the system tests need PostgreSQL: apt-get install postgresql"
    return found[-1]


class PostgreSQL:
    """On a free loopback port. It refuses to run as root, so root runs it as `nobody`."""

    def __init__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="drto-postgresql-"))
        self._as = {"cwd": self._folder}
        if os.geteuid() == 0:
            shutil.chown(self._folder, "nobody")
            self._as |= {"user": "nobody", "extra_groups": []}
        self.port = free_port()
        self._names = (f"test{number}" for number in itertools.count())
        self._server = None
        options = ["-D", "data", "-U", "drto", "--auth=trust", "--no-sync", "--locale=C", "-E", "UTF8"]
        subprocess.run([_program("initdb"), *options], check=True, capture_output=True, **self._as)

    def url(self, name):
        return f"postgresql://drto@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        name = next(self._names)
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        command = [_program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        deadline = time.monotonic() + 120
        while True:
            # After a kill it refuses to start until the old processes have let go of their memory.
            if self._server is None or self._server.poll() is not None:
                with open(self._folder / "log", "ab") as log:
                    self._server = psutil.Popen(command, stdout=log, stderr=log, **self._as)
            with suppress(psycopg.OperationalError):
                return psycopg.connect(self.url("postgres"), connect_timeout=5).close()
            assert time.monotonic() < deadline, (self._folder / "log").read_text()
            time.sleep(0.1)

    def _each(self, action):
        family = [self._server, *self._server.children()] if self._server.poll() is None else []
        for process in family:
            with suppress(psutil.NoSuchProcess):
                action(process)

    def pause(self):
        self._each(psutil.Process.suspend)

    def resume(self):
        self._each(psutil.Process.resume)

    def kill(self):
        self._each(psutil.Process.kill)
        self._server.wait(60)

    def stop(self):
        self.resume()
        if self._server.poll() is None:
            self._server.send_signal(2)  # its fast shutdown
            self._server.wait(60)

    def remove(self):
        self.stop()
        shutil.rmtree(self._folder)


@pytest.fixture(scope="session")
def postgresql():
    server = PostgreSQL()
    server.start()
    yield server
    server.remove()
