"""One unit's scans: read, decide, log, and only then write."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from drto.case.case import Case
from drto.errors import CaseError, PlantError, StoreError
from drto.loop.display import conditions_of, plans_of, status_of
from drto.loop.guard import guarded
from drto.loop.loop import Loop, Memory
from drto.loop.status import Order, Plans
from drto.loop.writes import judged_again, situation_of, valid_until, wanted, written
from drto.plant.gateway import Gateway
from drto.service.cases import values_at
from drto.service.jobs import Executors, Jobs
from drto.service.ledger import Ledger
from drto.service.status import UnitStatus
from drto.service.succession import inheritance, succeed
from drto.service.trends import scan_record
from drto.signals import Beat, Event, Mode, Outcome, Severity, Snapshot, Write
from drto.store.journal import Journal
from drto.store.leases import LeaseLost
from drto.store.records import Alarm

_LEVELS = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING, Severity.ALARM: logging.ERROR}

logger = logging.getLogger(__name__)


class Scanner:
    """`lock` guards the loop and the ledger. It is never held while the plant is waited for."""

    def __init__(
        self, case: Case, gateway: Gateway, ledger: Ledger, executors: Executors, *, instant: bool
    ) -> None:
        self.file, self.gateway, self.ledger = case, gateway, ledger
        self.lock = threading.RLock()
        self.wake: Callable[[], None] = lambda: None
        self.leader = False
        self.version = 0
        self.scanned: float | None = None  # when the last scan ended, on the monotonic clock
        self.alarms: list[Alarm] = []
        self._executors, self._instant = executors, instant
        self._standing: set[str] = set()
        self._alarms_changed = self._scan_unlogged = False
        self._held: set[str] = set()
        self._fence = 0
        self._begin(case, None)
        self.publish()

    def _begin(self, case: Case, memory: Memory | None) -> None:
        self.loop = Loop(case, memory, instant=self._instant)
        self.jobs = Jobs(self.loop, self.ledger, self._executors, lambda: self.wake())

    def now(self) -> datetime:
        """The time of the newest scan, which is the plant's."""
        return self.loop.due or datetime.now(UTC)

    def lead(self) -> bool:
        """Renew the lease, or try for it. Gives whether this service runs the unit."""
        with self.lock:
            try:
                held = self.ledger.renew()
                if self.leader and (not held or self._superseded()):
                    self._stand_by()
                if held and not self.leader:
                    self._take_over()
                elif not held:
                    self._follow()
                self._fence = self.ledger.token
            except StoreError as error:
                self.ledger.trouble = str(error)
                if self.leader and self._superseded():  # the lease was won, and only what followed has failed
                    self._stand_by()
            self.publish()
            return self.leader

    def _superseded(self) -> bool:
        """A fence that has grown by more than our own new lease shows that another has led in between."""
        return self.ledger.token > self._fence + 1

    def _stand_by(self) -> None:
        logger.warning("another service has taken the unit over", extra={"unit": self.ledger.unit})
        self.jobs.stop("another service has taken the unit over")
        self.ledger.drop_backlog()
        self.leader, self._scan_unlogged, self.ledger.saw_leader = False, False, True

    def _follow(self) -> None:
        """A standby shows the leader's case and requested mode."""
        store, name = self.ledger.store, self.ledger.unit
        newest, memory = store.case_versions(name, limit=1), store.state(name).get("memory")
        version = newest[0].version if newest else 0
        if (
            version != self.version
            or self.loop.scans
            or (memory and memory["requested"] != self.loop.modes.requested)
        ):
            found = inheritance(self.file, self.ledger)
            self._begin(found.case, found.memory)
            self.version = version
        self.ledger.trouble = ""

    def _take_over(self) -> None:
        found, self.version, events = succeed(self.file, self.ledger)
        self._begin(found.case, found.memory)
        self.alarms = self.ledger.store.alarms(self.ledger.unit, standing=True, limit=1000)
        self._standing = {each.key for each in self.alarms if each.cleared is None}
        self.leader = True
        self._tell(events)

    async def scan(self, due: datetime, outage: str = "") -> None:
        """With an `outage`, the plant is known to be out of reach, and the scan is only counted."""
        snapshot: Snapshot | None = None
        try:
            snapshot = None if outage else await self.gateway.read()
        except PlantError as error:
            outage = str(error)
        with self.lock:
            loop = self.loop
            self._log_scan()
            loop.scan(
                due,
                snapshot,
                outage or (self.ledger.trouble and f"the database fails ({self.ledger.trouble})"),
            )
            self._scan_unlogged = True
            if snapshot and (snapshot.owner or 0) > self.ledger.token > 0:
                with loop.watching_mode():
                    loop.modes.contest("the plant's owner tag names a later leader")
            if snapshot:
                self._apply_orders()
            self.jobs.pump(self.version)
            writes, ids = self._intend()
            count = loop.modes.next_beat() if snapshot and ids is not None and self.ledger.leading else None
            beat = count and Beat(
                count=count, mode=loop.modes.actual, token=self.ledger.token, solved=self.jobs.solved
            )
        if beat:
            outcome = await self.gateway.beat(beat)
            with self.lock:
                loop.modes.beaten(beat.count, outcome)
        if writes:
            await self._write(writes, ids)
        self.scanned = time.monotonic()
        self.attend()

    def _intend(self) -> tuple[list[Write], list[int] | None]:
        """What the guard lets through, and the ids of those writes in the log. None if the database fails."""
        loop = self.loop
        asked = wanted(loop)
        judged = guarded(asked, situation_of(loop)) if asked else []
        held = {each.reason for each in judged if each.outcome is Outcome.REFUSED}
        for reason in held - self._held:
            logger.debug("a write is held back: %s", reason, extra={"unit": self.ledger.unit})
        self._held = held
        writes = [each for each in judged if each.outcome is Outcome.INTENDED]
        self._collect()

        def entry(log: Journal) -> list[int]:
            log.keep(memory=loop.memory())
            return log.intend(writes)

        try:
            return writes, self.ledger.commit(entry)
        except StoreError:
            return writes, None

    def _objection(self, writes: Sequence[Write]) -> str:
        with self.lock:
            judged = judged_again(self.loop, writes, logged=True, leader=self.ledger.leading)
        return next((each.reason for each in judged if each.outcome is Outcome.REFUSED), "")

    async def _write(self, writes: list[Write], ids: list[int] | None) -> None:
        with self.lock:
            loop, token, until = self.loop, self.ledger.token, valid_until(self.loop)
            judged = judged_again(loop, writes, logged=ids is not None, leader=self.ledger.leading)
        answers = []
        if sent := [each for each in judged if each.outcome is Outcome.INTENDED]:
            answers = await self.gateway.write(
                sent, valid_until=until, token=token, objection=self._objection
            )
        by_name = {each.name: each for each in answers}
        with self.lock:
            written(loop, answers)
            if loop.modes.shed:  # now, or a standby that took over before the next scan would close the loop
                self.ledger.note(lambda log: log.keep(memory=loop.memory()))
            if ids is not None:
                self._settle(ids, [by_name.get(each.name, each) for each in judged])

    def _settle(self, ids: list[int], writes: list[Write]) -> None:
        try:
            self.ledger.commit(lambda log: log.settle(ids, writes))
        except LeaseLost:
            with suppress(StoreError), self.ledger.store.journal(self.ledger.unit) as log:
                log.settle(ids, writes)
                if any(each.outcome is not Outcome.REFUSED for each in writes):
                    message = (
                        "A logged write was in flight when its service lost the lease, and may have landed"
                    )
                    log.raise_alarm("late-write", self.now(), message)
        except StoreError:
            self.ledger.note(lambda log: log.settle(ids, writes))

    def attend(self) -> None:
        """Between scans: take in finished runs, start those that are called for, and log."""
        with self.lock:
            if self.leader:
                self.jobs.pump(self.version)
                if self.loop.observer.estimating is None:
                    self._log_scan()
                self._collect()
                if not self.ledger.trouble:  # a database that is down is tried once a scan
                    self.ledger.flush()
            self.publish()

    def skip(self, count: int) -> None:
        with self.lock:
            self.loop.missed += count
            if self.loop.due:
                self.loop.tell(
                    "missed_scan",
                    f"{count} scan{'s were' if count > 1 else ' was'} missed",
                    Severity.WARNING,
                    count=count,
                )

    def fail(self, error: Exception) -> None:
        """A fault of the program itself. The unit opens its loop and goes on, and the others never notice."""
        logger.error("a scan failed", exc_info=error, extra={"unit": self.ledger.unit})
        with self.lock:
            with self.loop.watching_mode():
                self.loop.modes.trip(f"a scan failed with {error!r}")
            self.ledger.note(
                partial(
                    Journal.raise_alarm, key="internal", time=self.now(), message=f"A scan failed: {error!r}"
                )
            )
            self._standing.add("internal")
            self._alarms_changed = True

    def stop(self) -> None:
        with self.lock:
            if self.leader:
                self.jobs.stop("the service was stopped")
                self._log_scan()
                self.ledger.note(
                    lambda log: log.events(
                        Event(time=self.now(), kind="stop", message="The service has stopped")
                    )
                )
                self.keep()
            self.leader = False
            self.ledger.release()

    def keep(self) -> None:
        """Log the loop's memory and its news now."""
        self._collect()
        self.ledger.note(lambda log: log.keep(memory=self.loop.memory()))
        self.ledger.flush()

    def _apply_orders(self) -> None:
        loop, now = self.loop, self.now()
        for order in sorted(
            (each for each in loop.orders if each.state == "queued" and each.due <= now),
            key=lambda each: each.due,
        ):
            name = f"order {order.name or order.id}"
            try:
                case = loop.case.merged(order.changes)
                orders = with_state(loop.orders, order, "applied")
                self.adopt(
                    case, order.changes, order.actor, f"{name} has fallen due", orders=orders, foreseen=True
                )
            except StoreError:
                return
            except CaseError as error:
                loop.orders = with_state(loop.orders, order, "cancelled")
                loop.tell(
                    "order",
                    f"The {name} no longer fits the case, and is cancelled: {error}",
                    Severity.WARNING,
                )

    def adopt(
        self,
        case: Case,
        changes: object,
        actor: str,
        note: str,
        *,
        orders: list[Order] | None = None,
        foreseen: bool = False,
    ) -> None:
        """Put another case in force, once it is in the database. Raises `StoreError`."""
        loop, now = self.loop, self.now()
        details = {
            "before": values_at(loop.case.document, changes),
            "after": values_at(case.document, changes),
        }
        orders = loop.orders if orders is None else orders

        def entry(log: Journal) -> int:
            version = log.case_version(case.document, now, actor, note)
            log.events(
                Event(
                    time=now,
                    kind="case",
                    message=note[:1].upper() + note[1:],
                    actor=actor,
                    details=details | {"version": version},
                )
            )
            log.keep(memory=loop.memory().model_copy(update={"orders": orders}))
            return version

        self.version, loop.orders = self.ledger.commit(entry), orders
        loop.change_case(case, note, foreseen=foreseen)

    def _collect(self) -> None:
        """The loop's events, reports and alarms go into the backlog."""
        loop, note, now = self.loop, self.ledger.note, self.now()
        events, reports, loop.events, loop.reports = loop.events, loop.reports, [], []
        if events:
            note(lambda log: log.events(*events))
            self._tell(events)
        for report in reports:
            note(partial(Journal.add_entry, kind="batch", body=report))
        conditions = conditions_of(loop, self._standing) if loop.scans else dict.fromkeys(self._standing, "")
        conditions |= {f"plant:{row + 1}": each for row, each in enumerate(self.gateway.warnings())}
        if self.ledger.trouble:
            conditions["database"] = (
                f"The database fails, and nothing is written to the plant: {self.ledger.trouble}"
            )
        for key in conditions.keys() - self._standing:
            note(partial(Journal.raise_alarm, key=key, time=now, message=conditions[key]))
            logger.error("%s", conditions[key], extra={"unit": self.ledger.unit, "alarm": key})
        for key in self._standing - conditions.keys():
            note(partial(Journal.clear_alarm, key=key, time=now))
        self._alarms_changed |= self._standing != conditions.keys()
        self._standing = set(conditions)

    def _tell(self, events: list[Event]) -> None:
        for event in events:
            logger.log(
                _LEVELS[event.severity],
                "%s",
                event.message,
                extra={"unit": self.ledger.unit, "event": event.kind},
            )

    def _log_scan(self) -> None:
        """Once its estimate is in, or when the next scan has come without it."""
        if self._scan_unlogged:
            self._scan_unlogged = False
            self.ledger.note(partial(Journal.scan, scan=scan_record(self.loop)))

    def read_alarms(self) -> None:
        with suppress(StoreError):
            self.alarms = self.ledger.store.alarms(self.ledger.unit, standing=True, limit=1000)
            self._alarms_changed = False

    def publish(self) -> None:
        """`status` and `plans` are replaced whole, so that they can be read without the lock."""
        if self._alarms_changed and not (self.ledger.trouble or self.ledger.pending):
            self.read_alarms()
        fields = dict(status_of(self.loop))
        if self.ledger.trouble:
            fields["mode_reason"] = f"the database fails, and nothing is written: {self.ledger.trouble}"
        if not self.leader:
            fields |= {
                "mode": Mode.OFF,
                "mode_reason": self.ledger.trouble or "another service holds the unit's lease",
            }
        self.status = UnitStatus(
            **fields,
            name=self.ledger.unit,
            standby=not self.leader,
            case_version=self.version,
            alarms=self.alarms,
        )
        self.plans: Plans = plans_of(self.loop)


def with_state(orders: list[Order], order: Order, state: str) -> list[Order]:
    return [each.model_copy(update={"state": state}) if each is order else each for each in orders]
