"""The service, its workers, the plant and PostgreSQL, each killed and paused as a real process."""

import signal
import threading
import time
from contextlib import suppress

import httpx
import psutil
import pytest

from drto.store.store import Store
from tests.plant.units import serving
from tests.postgresql import postgresql  # noqa: F401
from tests.safety.site import LEASE, SCAN, Site, creeping
from tests.service.rig import limit, node
from tests.waiting import eventually

pytestmark = pytest.mark.system


def moves_on(service):
    """Waits for two new moves that the plant has taken."""
    status = service.until(lambda status: status["mode"] == "closed" and status["connected"])
    for _ in range(2):
        before = status["setpoints"]["u"]["value"]
        status = service.until(lambda status, before=before: status["setpoints"]["u"]["value"] != before)


def runs(service, kind, status):
    return [each for each in service.get(f"/runs?kind={kind}")["items"] if each["status"] == status]


def workers(service):
    return [each for each in service.process.children() if "spawn_main" in " ".join(each.cmdline())]


def changes_until(service, disaster):
    """Sends changes without a break while it strikes. Gives the last that was acknowledged, and the last sent."""
    strike, acknowledged, sent = threading.Timer(0.05, disaster), None, 0.8
    with suppress(httpx.TransportError):
        while service.ask("PATCH", "/case", limit(sent := round(sent + 0.001, 3))).status_code == 200:
            acknowledged = sent
            if sent == 0.803:
                strike.start()
    strike.join()
    return acknowledged, sent


def limit_in_force(service):
    return service.get("/case")["problem"]["constraints"]["full"]["upper"]


def test_a_service_that_is_paused_or_killed_loses_nothing_and_leaves_no_orphan(tmp_path):
    with serving(creeping()) as (served, case), Site(tmp_path, case) as site:
        service, cells = site.service(), served.plant.dcs.cells
        moves_on(service)
        service.process.suspend()
        time.sleep(LEASE + SCAN)
        service.process.resume()
        moves_on(service)
        assert service.get()["missed_scans"] >= LEASE / SCAN

        assert service.ask("POST", "/orders", {"due": "1 h", "changes": limit(0.4)}).is_success
        seen = {each["id"] for each in service.get("/runs")["items"]}
        assert workers(service)
        possible = changes_until(service, lambda: service.end(signal.SIGKILL))
        assert not service.family()
        beat, held = cells[node("Beat")], cells[node("u")]

        service = site.service()
        status = service.until(lambda status: status["connected"] and status["scans"] > 2)
        assert (status["mode"], cells[node("u")]) == ("advisory", held)
        assert cells[node("Beat")] != beat
        assert limit_in_force(service) in possible
        assert [each["state"] for each in service.get("/orders")["items"]] == ["queued"]
        assert service.end(signal.SIGTERM) == 0
    with Store(site.database) as store:
        assert seen <= {each.id for each in store.runs("tanks")}
        assert not store.runs("tanks", status="running") + store.writes("tanks", outcome="intended")
        assert held in [each.value for each in store.writes("tanks", name="u")]


def test_the_loop_outlives_its_workers_and_its_plant(tmp_path):
    with Site(tmp_path, creeping()) as site:
        plant, service = site.plant(), site.service()
        moves_on(service)

        plant.process.suspend()
        service.until(lambda status: not status["connected"])
        plant.process.resume()
        moves_on(service)
        plant.end(signal.SIGKILL)
        service.until(lambda status: not status["connected"])
        site.plant()
        moves_on(service)

        for worker in workers(service):
            worker.kill()
        assert service.ask("PATCH", "/case", limit(0.7)).is_success
        eventually(
            lambda: any(each["case_version"] == 2 for each in runs(service, "optimization", "optimal"))
        )
        moves_on(service)

        # To the service, a paused worker is a native solver that never returns.
        assert service.ask("PATCH", "/case", {"solver": {"time_limit": 5}}).is_success
        moves_on(service)
        for worker in (paused := workers(service)):
            worker.suspend()
        assert service.ask("POST", "/optimize").is_success
        eventually(
            lambda: [each for each in runs(service, "optimization", "stopped") if "killed" in each["message"]]
        )
        scans = service.get()["scans"]
        service.until(lambda status: status["scans"] > scans)
        for worker in paused[1:]:
            with suppress(psutil.NoSuchProcess):
                worker.resume()
        assert service.end(signal.SIGTERM) == 0
    with Store(site.database) as store:
        moves = store.writes("tanks", name="u", outcome="confirmed")[::-1]
    # The new plant began at 0.2 again, and was not pulled to where the old one had been.
    assert sum(each.value == pytest.approx(0.2, abs=1.01e-4 * SCAN) for each in moves) >= 2


def test_without_postgresql_nothing_is_written_and_nothing_acknowledged_is_lost(tmp_path, postgresql):  # noqa: F811
    with serving(creeping()) as (served, case), Site(tmp_path, case, postgresql.new_database()) as site:
        service, cells = site.service(), served.plant.dcs.cells

        def is_silent():
            time.sleep(2 * SCAN)  # for a scan that was logged before
            before = cells[node("Beat")], cells[node("u")]
            time.sleep(LEASE)
            assert service.get()["name"] == "tanks"
            return (cells[node("Beat")], cells[node("u")]) == before

        moves_on(service)
        postgresql.pause()
        try:
            assert is_silent()
            assert service.ask("PATCH", "/case", limit(0.3)).status_code == 503
        finally:
            postgresql.resume()
        moves_on(service)
        assert limit_in_force(service) == 0.8

        try:
            possible = changes_until(service, postgresql.kill)
            assert is_silent()
        finally:
            postgresql.start()
        moves_on(service)
        assert "database" in [each["key"] for each in service.get()["alarms"]]
        assert service.end(signal.SIGTERM) == 0
    with Store(site.database) as store:
        assert store.case_version("tanks").document["problem"]["constraints"]["full"]["upper"] in possible
