"""Against node-opcua, encrypted. DRTO_NODE_OPCUA names the folder that npm installed it in."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import tomli_w

from drto.errors import PlantError
from drto.plant.check import check_tags, fetch_certificate
from drto.plant.client import connect
from drto.plant.opcua.certificates import make_certificate
from drto.signals import Outcome, Quality
from tests.plant.units import DRTO, Driver, node, nodes, tank
from tests.waiting import eventually, free_port

pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif("DRTO_NODE_OPCUA" not in os.environ, reason="node-opcua is not installed"),
]
PASSWORD = "correct horse"
TOKEN = "an-engineers-token-for-this-test"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("site"), free_port()
    ours, user, stranger = (make_certificate(folder / name) for name in ("ours", "user", "stranger"))
    modules = Path(os.environ["DRTO_NODE_OPCUA"]).resolve() / "node_modules"
    for store, made in (("server", ours), ("users", user)):
        (folder / store / "trusted/certs").mkdir(parents=True)
        shutil.copy(made.certificate, folder / store / "trusted/certs")
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "wrong").write_text("battery staple")
    with subprocess.Popen(
        ["node", Path(__file__).with_name("tank_server.js"), str(port), folder],
        env={**os.environ, "NODE_PATH": str(modules), "TANK_PASSWORD": PASSWORD},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert any(line.strip() == "listening" for line in process.stdout)
            endpoint = f"opc.tcp://127.0.0.1:{port}"
            plant = {
                "endpoint": endpoint,
                "security": "Basic256Sha256",
                "certificate": ours.certificate,
                "private_key": ours.private_key,
                "server_certificate": fetch_certificate(endpoint, folder / "trusted").certificate,
                "user": "drto",
                "password_file": str(folder / "password"),
                "timeout": 30,
                **nodes("counter", "heartbeat", "permissive"),
            }
            case = tank(plant=plant, loop={"scan": 0.5})
            yield SimpleNamespace(case=case, folder=folder, process=process, user=user, stranger=stranger)
        finally:
            process.kill()


def variants(site):
    no_user = {"user": None, "password_file": None}
    return {
        "Basic256Sha256": {},
        "Aes128Sha256RsaOaep": {"security": "Aes128Sha256RsaOaep"},
        "Aes256Sha256RsaPss": {"security": "Aes256Sha256RsaPss"},
        "trust store": {"server_certificate": None, "trust_store": str(site.folder / "trusted")},
        "certificate login": {
            **no_user,
            "user_certificate": site.user.certificate,
            "user_private_key": site.user.private_key,
        },
        "untrusted": {"certificate": site.stranger.certificate, "private_key": site.stranger.private_key},
        "wrong pin": {"server_certificate": site.stranger.certificate},
        "wrong store": {"server_certificate": None, "trust_store": str(site.folder / "users/trusted/certs")},
        "wrong password": {"password_file": str(site.folder / "wrong")},
        "anonymous": no_user,
        "no security": {"security": "none"},
    }


@pytest.mark.parametrize(
    "variant",
    ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "trust store", "certificate login"],
)
def test_reading_and_writing_encrypted(site, variant):
    changes = {
        "plant": variants(site)[variant],
        "measurements": {"broken": {"of": "x", "node": node("broken")}},
    }
    driver = Driver(connect(site.case.merged(changes)))
    broken = driver.scan().measurements["broken"]
    done = driver.write({"u": 0.35, "v": len(variant) / 100}, upper=0.35)
    assert driver.beaten is Outcome.CONFIRMED and driver.read().heartbeat == 1
    driver.close()
    assert (broken.value, broken.quality) == (None, Quality.BAD)
    assert [each.accepted for each in done] == pytest.approx([0.35, len(variant) / 100])


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ("untrusted", "does not seem to trust our certificate"),
        ("wrong pin", "is not plant.server_certificate"),
        ("wrong store", "does not vouch for the server's certificate"),
        ("wrong password", "refused the login"),
        ("anonymous", "login"),
        ("no security", "but Aes128Sha256RsaOaep, Aes256Sha256RsaPss, Basic256Sha256"),
    ],
)
def test_first_day_errors_come_in_plain_words(site, variant, words):
    *_, finding = check_tags(site.case.merged({"plant": variants(site)[variant]}))
    assert not finding.ok and words in finding.message and PASSWORD not in finding.message


def test_every_tag_checks(site):
    assert [each for each in check_tags(site.case) if not each.ok or each.warning] == []


def test_a_paused_server_is_an_outage_that_ends_by_itself(site):
    driver = Driver(connect(site.case.merged({"plant": {"timeout": 3}})))

    def snapshot():
        try:
            return driver.read()
        except PlantError:
            return None

    first = eventually(snapshot)
    site.process.send_signal(signal.SIGSTOP)
    try:
        assert driver.write({"u": 77})[0].outcome is Outcome.REFUSED
        assert snapshot() is None
    finally:
        site.process.send_signal(signal.SIGCONT)
    second = eventually(snapshot)
    driver.close()
    assert second.connection != first.connection and second.setpoints["u"] == first.setpoints["u"]


def test_the_loop_closes_encrypted_at_half_a_second(site):
    plant = {**site.case.document["plant"], "password_file": None, "stale_after": 60}
    limits = {
        "horizon": 60,
        "controls": {"u": {"upper": 2}, "v": {"lower": 0, "upper": 0.1}},
        "constraints": {"x": {"upper": 0.8}},
    }
    # A busy machine may miss scans, which is not what this is about.
    case = site.case.merged({"plant": plant, "problem": limits, "loop": {"shed_after": 1000, "lease": 120}})
    (site.folder / "tank.toml").write_text(tomli_w.dumps(case.document))
    arguments = ["serve", "tank.toml", "--port", "0", "--database", "tank.db", "--json"]
    secrets = {"DRTO_PLANT_PASSWORD": PASSWORD, "DRTO_TOKEN": TOKEN}
    observer, log = Driver(connect(site.case)), site.folder / "service.log"

    def rests_at(level):
        snapshot = observer.read()
        aim = sum(each.value.value for each in snapshot.setpoints.values())
        return abs(snapshot.measurements["x"].value - level) < 0.01 and abs(aim - level) < 0.03

    with (
        log.open("w") as errors,
        subprocess.Popen(
            [*DRTO, *arguments],
            cwd=site.folder,
            env=os.environ | secrets,
            stdout=subprocess.PIPE,
            stderr=errors,
        ) as service,
    ):
        try:
            unit = json.loads(service.stdout.readline())["url"].rstrip("/") + "/api/v1/units/tank"
            with httpx.Client(
                headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60, trust_env=False
            ) as rest:
                eventually(lambda: rests_at(0.8))
                change = {"problem": {"constraints": {"x": {"upper": 1.3}}}}
                rest.patch(f"{unit}/case", json=change).raise_for_status()
                eventually(lambda: rests_at(1.3))
                assert rest.get(unit).json()["mode"] == "closed"
        finally:
            observer.close()
            service.terminate()
    assert service.returncode == 0 and PASSWORD not in log.read_text()
