"""The scan timer. Scans fall due by the plant's clock, and the plant never waits for us."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from drto.errors import PlantError
from drto.service.scanner import Scanner

LONGEST_RENEWAL = 1.0  # wall seconds between renewals of the lease
STANDBY_POLL = 0.25
RECONNECT = 1.0
LONGEST_WAIT = 3  # scans; if the next is further off, the clock has been set back, or has stood in an outage
_SHORTEST_SCAN = 0.05  # wall seconds


class _InterruptedError(Exception):
    """A wait has ended early, since the unit is to stop or has lost its lease."""


class Pacer:
    """Runs one unit until `stop` is called from any thread, or until its gateway has no more time to give."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._stopping = scanner, False
        self._woken = asyncio.Event()
        self._renewed = -float("inf")
        self._due: datetime | None = None
        # How long a scan took on the wall's clock when last we saw two in a row.
        self._wall_scan = float("inf")
        self._last_scan: float | None = None
        self._counted = -float("inf")  # when a scan was last made, or counted as failed
        self.pulse = time.monotonic()  # when the cycle was last seen to turn

    def stop(self) -> None:
        self._stopping = True
        self._scanner.wake()

    async def run(self) -> None:
        scanner, events = self._scanner, asyncio.get_running_loop()

        def wake() -> None:
            with suppress(RuntimeError):  # a run that ends after the unit has stopped
                events.call_soon_threadsafe(self._woken.set)

        scanner.wake = wake
        try:
            while not self._stopping:
                try:
                    if not await self._turn():
                        return
                except _InterruptedError:
                    self._due = None
                except Exception as error:
                    scanner.fail(error)
                    await asyncio.sleep(min(self._scan_seconds(), RECONNECT))
        finally:
            scanner.stop()
            await scanner.gateway.close()

    async def _turn(self) -> bool:
        scanner = self._scanner
        if not self._lead():
            self._due = None
            await asyncio.sleep(STANDBY_POLL)
            return True
        try:
            now = await self._meanwhile(asyncio.ensure_future(self._when_due()))
        except PlantError as error:
            await self._outage(str(error))
            return True
        if now is None:
            return False
        due, period = self._due or self._first_due(now), scanner.loop.period
        late = (now - due) // period
        if late > 0:
            scanner.skip(late)
        # A clock that was set back starts a new grid.
        due = now if late < 0 and self._due else due + max(late, 0) * period
        if due > now:
            self._due = due
            return True
        began = time.monotonic()
        if self._last_scan is not None and late >= 0:
            self._wall_scan = (began - self._last_scan) / (late + 1)
        self._last_scan = self._counted = began
        await scanner.scan(due)
        # Readings that came only after the next scan fell due would just be read again.
        loop = scanner.loop
        overrun = (loop.snapshot.time - due) // loop.period if loop.snapshot and not loop.outage else 0
        if overrun > 0:
            scanner.skip(overrun)
            self._last_scan = None
        self._due = due + (max(overrun, 0) + 1) * loop.period
        return True

    async def _when_due(self) -> datetime | None:
        """The plant's time once the next scan is due. No single reading of its clock may stall the scans."""
        gateway, period = self._scanner.gateway, self._scanner.loop.period
        now = await gateway.now()
        if self._due is None or self._due - now > LONGEST_WAIT * period:
            return now
        reached = await gateway.wait_until(self._due)
        return await gateway.now() if reached and reached - self._due >= period else reached

    def _first_due(self, now: datetime) -> datetime:
        """After an outage scans fall where they fell before, and none is made twice."""
        last, period = self._scanner.loop.due, self._scanner.loop.period
        if last is None or self._scanner.loop.snapshot is None or now < self._scanner.loop.snapshot.time:
            return now
        return last + max((now - last) // period, 1) * period if now >= last else last + period

    def _scan_seconds(self) -> float:
        return max(min(self._wall_scan, self._scanner.loop.period.total_seconds()), _SHORTEST_SCAN)

    async def _outage(self, reason: str) -> None:
        """The plant's clock is lost with the plant, so scans are counted at the pace that it last had."""
        scanner, seconds = self._scanner, self._scan_seconds()
        self._due = self._last_scan = None
        overdue = min(
            time.monotonic() - self._counted + _SHORTEST_SCAN, seconds * scanner.loop.case.loop.shed_after
        )
        for _ in range(int(overdue / seconds) if scanner.loop.scans else 1):
            known = scanner.loop.snapshot is not None
            await scanner.scan(
                scanner.now() + scanner.loop.period if known else datetime.now().astimezone(), reason
            )
            self._counted = max(self._counted + seconds, time.monotonic() - seconds / 2)
        await self._meanwhile(asyncio.ensure_future(asyncio.sleep(min(seconds / 2, RECONNECT))))

    def _lead(self) -> bool:
        scanner, self.pulse = self._scanner, time.monotonic()
        if not scanner.leader or self.pulse - self._renewed >= self._renewal() or not scanner.ledger.leading:
            self._renewed = self.pulse
            scanner.lead()
        return scanner.leader

    def _renewal(self) -> float:
        return min((self._scanner.ledger.seconds or LONGEST_RENEWAL) / 4, LONGEST_RENEWAL)

    async def _meanwhile(self, task: "asyncio.Future[datetime | None]") -> datetime | None:
        """The task's result. Until then, runs are attended to and the lease is kept."""
        task.add_done_callback(lambda _: self._woken.set())
        try:
            while not task.done():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), self._renewal())
                self._woken.clear()
                if self._stopping or not self._lead():
                    raise _InterruptedError
                if not task.done():
                    self._scanner.attend()
            return task.result()
        finally:
            task.cancel()


async def run_through(scanner: Scanner, each_scan: Callable[[], None] = lambda: None) -> None:
    """Scan after scan, on a gateway whose time passes only when it is waited for."""
    scanner.lead()
    due: datetime | None = await scanner.gateway.now()
    while due is not None:
        await scanner.scan(due)
        each_scan()
        due = await scanner.gateway.wait_until(due + scanner.loop.period)
