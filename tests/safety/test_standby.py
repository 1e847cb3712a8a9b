"""Two real services on one PostgreSQL. The leader is paused at the worst moments, and then killed."""

import signal
import threading
import time

import psycopg
import pytest

from drto.store.store import Store
from tests.plant.units import serving
from tests.postgresql import postgresql  # noqa: F401
from tests.safety.site import SCAN, Site, creeping
from tests.safety.units import short
from tests.service.rig import limit, node
from tests.waiting import eventually

pytestmark = pytest.mark.system


class Tap:
    """Sees each value that reaches the DCS, and can pause its sender there and then."""

    def __init__(self, dcs):
        self.seen, self.held, self.deliver, self._trap = [], [], dcs.write, None
        dcs.write = self._write

    def _write(self, address, value):
        if self._trap and self._trap(address, value):
            return True
        self.seen.append((short(address), value))
        return self.deliver(address, value)

    def pause_at(self, tag, service, *, hold=False, when=lambda: True):
        """With `hold`, the value stays on its way."""
        sprung = threading.Event()

        def trap(address, value):
            if short(address) != tag or not when():
                return False
            self._trap = None
            service.process.suspend()
            self.held += [(address, value)] * hold
            sprung.set()
            return hold

        self._trap = trap
        assert sprung.wait(240)


def query(url, text):
    with psycopg.connect(url) as connection:
        return connection.execute(text).fetchall()


def takes_over(standby, url, fence):
    """From the leader with this fence, which is silent from now on. Gives the scans since its lease lapsed."""
    [(lapse,)] = query(url, f"SELECT expires FROM leases WHERE fence = {fence}")
    later = f"SELECT min(time) FROM events WHERE kind = 'takeover' AND time > {lapse} - 1e6"
    standby.until(lambda status: not status["standby"] and status["mode"] == "closed")
    scans = (query(url, later)[0][0] - lapse) / 1e6 / SCAN
    print(f"the standby took over {scans:.2f} scans after the lease lapsed")
    eventually(lambda: query(url, f"SELECT id FROM writes WHERE fence > {fence} AND outcome = 'confirmed'"))
    return scans


def wakes_as_standby(service):
    service.process.resume()
    service.until(lambda status: status["standby"])
    time.sleep(SCAN)
    assert service.ask("PUT", "/mode", {"mode": "off"}).status_code == 409


@pytest.mark.parametrize("wiring", ["plain", "commit"])
def test_the_standby_takes_over_and_a_leader_that_wakes_starts_no_write(wiring, tmp_path, postgresql):  # noqa: F811
    url, committed = postgresql.new_database(), wiring == "commit"
    with serving(creeping(wiring)) as (served, case), Site(tmp_path, case, url) as site, Store(url) as store:
        dcs, first = served.plant.dcs, site.service()
        tap = Tap(dcs)

        def fence():
            return query(url, "SELECT fence FROM leases")[0][0]

        def intents():
            return store.writes("tanks", outcome="intended")

        first.until(lambda status: status["connected"])
        second = site.service()
        second.until(lambda status: status["standby"])
        assert first.ask("PATCH", "/case", limit(0.7)).is_success
        eventually(lambda: store.writes("tanks", outcome="confirmed"))

        # Paused with its moves logged, and not yet sent.
        tap.pause_at("Beat", first, when=intents)
        unsent = {each.id for each in intents()}
        assert takes_over(second, url, fence()) <= 3
        assert second.get("/case")["problem"]["constraints"]["full"]["upper"] == 0.7
        wakes_as_standby(first)
        assert {each.outcome for each in store.writes("tanks") if each.id in unsent} == {"refused"}

        # Paused with a move on its way, which arrives after the takeover.
        for alarm in second.get()["alarms"]:
            assert second.ask("POST", f"/alarms/{alarm['id']}/acknowledge").is_success
        tap.pause_at("sequence" if committed else "u", second, hold=True)
        assert takes_over(first, url, fence()) <= 3
        tap.pause_at("Beat", first)  # so that nothing else moves the plant for a moment
        before = dcs.targets["u"]
        tap.deliver(*tap.held[0])
        if committed:
            assert (dcs.targets["u"], dcs.cells[node("echo")]) == (before, -tap.held[0][1])
        first.process.resume()
        wakes_as_standby(second)
        waiting = [each.key for each in store.alarms("tanks") if each.acknowledged is None]
        assert "unsettled-write" in waiting

        last = fence()
        first.process.kill()
        assert takes_over(second, url, last) <= 3
        eventually(lambda: not first.family())
        assert second.end(signal.SIGTERM) == 0

        # All that reached the plant is in the log as sent, and no leader spoke after its successor.
        sent = [each.value for each in store.writes("tanks", name="u") if each.outcome != "refused"]
        arrived = [value for tag, value in tap.seen if tag == "u"]
        assert all(arrived.count(each) <= sent.count(each) for each in arrived)
        tokens = [
            v // (1000 if tag == "sequence" else 1) for tag, v in tap.seen if tag in ("owner", "sequence")
        ]
        assert tokens == sorted(tokens)
        assert len(set(tokens)) >= 4 if committed else len(arrived) >= 4
