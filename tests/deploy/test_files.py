"""The deployment files, parsed, and their commands run as plain processes on loopback."""

import json
import os
import re
import shlex
import subprocess
import sys
from configparser import ConfigParser
from contextlib import contextmanager
from pathlib import Path

import httpx
import promql_parser
import pytest
import yaml

from tests.postgresql import postgresql  # noqa: F401
from tests.waiting import eventually, free_port

ROOT = Path(__file__).parents[2]
TOKEN = "a-token-that-only-this-test-knows"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
RULES = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"][0]["rules"]
PANELS = json.loads((ROOT / "deploy/dashboard.json").read_text())["panels"]
QUERIES = [rule["expr"] for rule in RULES] + [each["expr"] for panel in PANELS for each in panel["targets"]]


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


class Here:
    """Puts this machine's paths, loopback and free ports in place of a container's."""

    def __init__(self, folder):
        self.folder, self.port, plant = folder, free_port(), free_port()
        self.api = httpx.Client(
            base_url=f"http://127.0.0.1:{self.port}",
            headers={"Authorization": f"Bearer {TOKEN}"},
            trust_env=False,
        )
        self.places = {
            "0.0.0.0": "127.0.0.1",
            "//plant:": "//127.0.0.1:",
            "8000": str(self.port),
            "4840": str(plant),
        }
        self.places |= {"/etc/drto": str(ROOT), "/opt/drto/bin/": ""}
        self.endpoint = f"plant.endpoint=opc.tcp://127.0.0.1:{plant}"

    def command(self, words):
        pattern = "|".join(map(re.escape, self.places))
        program, *rest = (re.sub(pattern, lambda found: self.places[found[0]], word) for word in words)
        return [str(Path(sys.executable).parent / program), *rest]

    def succeeds(self, words):
        return subprocess.run(self.command(words), capture_output=True, env={}).returncode == 0

    @contextmanager
    def running(self, words, **environment):
        environment = os.environ | {"DRTO_TOKEN": TOKEN} | environment
        with subprocess.Popen(self.command(words), cwd=self.folder, env=environment) as process:
            try:
                yield
            finally:
                process.terminate()
        assert process.returncode == 0


def test_the_image_is_not_root_and_copies_what_exists():
    assert instruction("USER") not in ("root", "0")
    sources = [
        words[1:-1] for words in map(str.split, re.findall(r"^COPY (?!--).*", DOCKERFILE, re.MULTILINE))
    ]
    kept = (ROOT / ".dockerignore").read_text().split()
    assert all((ROOT / name).exists() and f"!{name}" in kept for names in sources for name in names)


def test_compose_publishes_on_loopback_alone():
    assert [port for each in COMPOSE.values() for port in each.get("ports", [])] == ["127.0.0.1:8000:8000"]


@pytest.mark.parametrize("query", QUERIES)
def test_each_query_is_promql(query):
    assert promql_parser.parse(query) is not None


@pytest.mark.system
def test_the_compose_stack_closes_the_loop_and_exports_what_is_queried(tmp_path, postgresql):  # noqa: F811
    here, entry = Here(tmp_path), json.loads(instruction("ENTRYPOINT"))
    health = json.loads(instruction("HEALTHCHECK").partition("CMD")[2])
    assert not here.succeeds(health)
    with here.running(entry + COMPOSE["plant"]["command"]):
        eventually(lambda: here.succeeds(COMPOSE["plant"]["healthcheck"]["test"][1:]))
        with here.running(entry + COMPOSE["service"]["command"], DRTO_DATABASE=postgresql.new_database()):
            eventually(lambda: here.succeeds(health))
            eventually(lambda: here.api.get("/api/v1/units/reactor").json()["mode"] == "closed")
            queried = set(re.findall(r"drto_\w+", " ".join(QUERIES)))
            eventually(
                lambda: queried <= set(re.findall(r"^drto_\w+", here.api.get("/metrics").text, re.MULTILINE))
            )


@pytest.mark.system
@pytest.mark.parametrize("source", ["systemd", "image"])
def test_the_service_starts_and_stops_cleanly_without_its_plant(tmp_path, source):
    unit = ConfigParser(interpolation=None)
    unit.read(ROOT / "deploy/drto.service")
    image = json.loads(instruction("ENTRYPOINT")) + json.loads(instruction("CMD"))
    here, words = Here(tmp_path), shlex.split(unit["Service"]["ExecStart"]) if source == "systemd" else image
    with here.running([*words, "--set", here.endpoint]):
        answer = eventually(lambda: here.api.get("/api/v1/units/reactor"), retrying=httpx.TransportError)
        assert answer.json()["connected"] is False
