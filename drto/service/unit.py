"""One unit as people command it. A command is in the database before it takes effect, or it takes none."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from pydantic import TypeAdapter, ValidationError

from drto.case.case import Case
from drto.case.differences import differences
from drto.case.remote import refuse_local_keys
from drto.case.schema.fields import Time
from drto.errors import CaseError, StoreError
from drto.loop import recipe
from drto.loop.errors import ConflictError, NotFoundError
from drto.loop.loop import Loop
from drto.loop.orders import timestamp, without_timestamps
from drto.loop.request import TimedChange
from drto.loop.setting import check_unit
from drto.loop.status import Batch, Order, Plans
from drto.plant.gateway import Gateway
from drto.service.cases import check_same_wiring, with_document
from drto.service.jobs import Executors
from drto.service.ledger import Ledger
from drto.service.scanner import Scanner, with_state
from drto.service.status import UnitStatus
from drto.signals import Event, Mode
from drto.store.journal import Journal
from drto.store.records import Alarm, Verdict
from drto.store.store import Store

MOST_ORDERS = 50  # in the queue
KEPT_ORDERS = 100  # that are done with
PATIENCE = 10.0  # wall seconds for which a command waits for a scan that the database holds up

Check = Callable[[Case, Case], None]


class Unit:
    """Safe to call from any thread. With `instant`, the executors run in place and plant time stands meanwhile."""

    def __init__(
        self,
        case: Case,
        gateway: Gateway,
        store: Store,
        executors: Executors,
        *,
        instant: bool = False,
        leased: bool = True,
    ) -> None:
        check_unit(case)
        self.name, self._store = case.name, store
        ledger = Ledger(store, case.name, case.loop.lease if leased else None)
        self.scanner = Scanner(case, gateway, ledger, executors, instant=instant)

    @property
    def case(self) -> Case:
        return self.scanner.loop.case

    def status(self) -> UnitStatus:
        """The age is worked out here, since a unit that is stuck publishes nothing."""
        status, scanned = self.scanner.status, self.scanner.scanned
        if scanned is None or status.standby:
            return status
        age = time.monotonic() - scanned
        return status.model_copy(update={"scan_age": age, "stalled": age > 3 * status.scan_seconds + 5})

    def plans(self) -> Plans:
        return self.scanner.plans

    def orders(self) -> list[Order]:
        return self.scanner.loop.orders[::-1]

    def batches(self) -> list[Batch]:
        batch = self.scanner.loop.batch
        ended = [
            Batch.model_validate(each.body) for each in self._store.entries(self.name, "batch", limit=1000)
        ]
        return [batch.report, *ended] if batch and batch.running else ended

    @contextmanager
    def _commanding(self) -> Iterator[Loop]:
        scanner = self.scanner
        if not scanner.lock.acquire(timeout=PATIENCE):
            raise StoreError("the unit is waiting for the database")
        try:
            if not scanner.leader:
                if scanner.ledger.trouble:
                    raise StoreError(scanner.ledger.trouble)
                raise ConflictError(
                    f"this service is the standby of unit {self.name}: ask the one that leads"
                )
            yield scanner.loop
            scanner.publish()
        finally:
            scanner.lock.release()
        scanner.wake()

    def _audit(
        self, kind: str, message: str, actor: str, memory: Mapping[str, Any] | None = None, **details: Any
    ) -> None:
        """With the parts of the loop's memory that the command is about to change."""
        scanner = self.scanner

        def entry(log: Journal) -> None:
            log.events(Event(time=scanner.now(), kind=kind, message=message, actor=actor, details=details))
            log.keep(memory=scanner.loop.memory().model_copy(update=memory))

        scanner.ledger.commit(entry)

    def set_mode(self, mode: Mode, actor: str) -> UnitStatus:
        with self._commanding() as loop:
            mode, before = Mode(mode), loop.modes.requested
            kept = {"requested": mode, "shed": ""}
            self._audit("mode_request", f"The mode was set to {mode}", actor, kept, before=before, after=mode)
            loop.set_mode(mode)
        return self.status()

    def _merged(
        self, case: Case, changes: Mapping[str, Any], check: Check | None
    ) -> tuple[Case, dict[str, Any]]:
        refuse_local_keys(changes)
        loop = self.scanner.loop
        timed = without_timestamps(dict(changes), loop.origin if loop.active else None, case.seconds)
        after = case.merged(timed)
        if check:
            check(case, after)
        check_same_wiring(case, after)
        return after, timed

    def change_case(self, changes: Mapping[str, Any], actor: str, check: Check | None = None) -> Case:
        """`check` sees the case before and after, and may raise."""
        with self._commanding() as loop:
            case, timed = self._merged(loop.case, changes, check)
            if keys := [each.key for each in differences(loop.case.document, case.document)]:
                check_unit(case, loop.queued())
                more = f" and {len(keys) - 3} more" if len(keys) > 3 else ""
                self.scanner.adopt(case, timed, actor, f"the case has changed: {', '.join(keys[:3])}{more}")
            return loop.case

    def restore_case(self, version: int, actor: str) -> Case:
        if (found := self._store.case_version(self.name, version)) is None:
            raise NotFoundError(f"unit {self.name} has no version {version} of its case")
        with self._commanding() as loop:
            case = with_document(loop.case, found.document)
            check_same_wiring(loop.case, case)
            check_unit(case, loop.queued())
            tables = {
                name: None
                for name in loop.case.document | case.document
                if loop.case.document.get(name) != case.document.get(name)
            }
            self.scanner.adopt(case, tables, actor, f"version {version} of the case was restored")
            return case

    def request_run(self, actor: str) -> None:
        with self._commanding() as loop:
            if loop.modes.requested is Mode.OFF or not loop.active:
                raise ConflictError("the unit is off" if loop.active else "no batch is running")
            self._audit("request", "An optimization was asked for", actor)
            if loop.planner.event is None:
                loop.planner.notify("request", f"{actor} asked for it", outdates=False)

    def accept(self, run: int, actor: str, controls: list[str] | None = None) -> Plans:
        with self._commanding() as loop:
            course = loop.planner.acceptable(run, controls, None if loop.fault else loop.configuration)
            names = sorted(course.controls)
            self._audit(
                "accept", f"Run {run} was accepted, for {', '.join(names)}", actor, run=run, controls=names
            )
            self.scanner.ledger.note(lambda log: log.review_run(run, Verdict.APPLIED, f"{actor} accepted it"))
            loop.planner.accept(loop.case, course, loop.time)
        return self.plans()

    def acknowledge(self, number: int, actor: str) -> Alarm:
        with self._commanding():
            if not (0 < number < 2**63 and self._store.alarms(self.name, id=number)):
                raise NotFoundError(f"unit {self.name} has no alarm {number}")
            self.scanner.ledger.commit(lambda log: log.acknowledge(number, self.scanner.now(), actor))
            self.scanner.read_alarms()
            return self._store.alarms(self.name, id=number)[0]

    def add_laboratory_result(self, name: str, value: float, sampled: datetime | None, actor: str) -> None:
        """The value is in the measurement's own unit. Without a time, the sample is of the newest scan."""
        with self._commanding() as loop:
            if not (loop.snapshot and loop.active):
                raise ConflictError(
                    "the plant has not been read yet" if loop.active else "no batch is running"
                )
            moment = timestamp(sampled) or loop.snapshot.time
            tracker = loop.with_result(name, value, moment)
            details = {"name": name, "value": value, "sampled": moment.isoformat()}
            self._audit("laboratory", f"The laboratory found {name} = {value:g}", actor, None, **details)
            loop.observer.tracker = tracker

    def start_batch(self, actor: str, name: str = "") -> Batch:
        """It begins with the next scan."""
        with self._commanding() as loop:
            if loop.case.loop.strategy != "batch" or (loop.case.plant and loop.case.plant.batch):
                raise ConflictError(
                    "this unit's batches start by a plant tag"
                    if loop.batch
                    else "this unit takes no such command"
                )
            if loop.active or loop.due is None or loop.outage:
                raise ConflictError("a batch is still running" if loop.active else "the plant cannot be read")
            self._audit("batch_request", "A batch was started", actor, name=name)
            report = recipe.start_batch(loop, loop.due + loop.period, name)
            self.scanner.keep()
            return report

    def end_batch(self, actor: str) -> Batch:
        with self._commanding() as loop:
            if not (loop.batch and loop.batch.running):
                raise ConflictError("no batch is running")
            self._audit("batch_request", "The batch was ended", actor)
            report = recipe.end_batch(loop, loop.elapsed(self.scanner.now()))
            self.scanner.keep()
            return report

    def add_order(
        self,
        due: datetime | str | float,
        changes: Mapping[str, Any],
        actor: str,
        name: str = "",
        check: Check | None = None,
    ) -> Order:
        """`due` is a timestamp, or a time from now such as "30 min"."""
        with self._commanding() as loop:
            if loop.snapshot is None:
                raise ConflictError("the plant has not been read yet, so its time is not known")
            queued = [each for each in loop.orders if each.state == "queued"]
            if len(queued) >= MOST_ORDERS:
                raise ConflictError(f"the queue holds {MOST_ORDERS} orders at most")
            moment, before = self._moment(due), loop.case
            for earlier in sorted((each for each in queued if each.due <= moment), key=lambda each: each.due):
                before = before.merged(earlier.changes)
            timed = self._merged(before, changes, check)[1]
            check_unit(loop.case, [*loop.queued(), TimedChange(time=loop.elapsed(moment), changes=timed)])
            order = Order(
                id=loop.orders[-1].id + 1 if loop.orders else 1,
                name=name,
                due=moment,
                changes=timed,
                actor=actor,
            )
            done = [each.id for each in loop.orders if each.state != "queued"][:-KEPT_ORDERS]
            self._reorder(
                [*(each for each in loop.orders if each.id not in done), order], order, "queued", actor
            )
            return order

    def cancel_order(self, number: int, actor: str) -> Order:
        with self._commanding() as loop:
            if (order := next((each for each in loop.orders if each.id == number), None)) is None:
                raise NotFoundError(f"unit {self.name} has no order {number}")
            if order.state != "queued":
                raise ConflictError(f"order {number} is {order.state} already")
            self._reorder(with_state(loop.orders, order, "cancelled"), order, "cancelled", actor)
            return order.model_copy(update={"state": "cancelled"})

    def _reorder(self, orders: list[Order], order: Order, verb: str, actor: str) -> None:
        loop, label = self.scanner.loop, f"{order.name or order.id} was {verb}"
        self._audit("order", f"Order {label}", actor, {"orders": orders}, order=order.model_dump(mode="json"))
        loop.orders = orders
        loop.planner.notify("order", f"order {label}")

    def _moment(self, due: datetime | str | float) -> datetime:
        now, case = self.scanner.now(), self.case
        try:
            if (moment := timestamp(due, ("due",))) is None:
                ahead = TypeAdapter(Time).validate_python(due, context={"time_unit": case.model.time_unit})
                moment = now + timedelta(seconds=ahead * case.seconds)
        except (ValidationError, OverflowError):
            raise CaseError('expected a timestamp, or a time from now such as "30 min"', ("due",)) from None
        if not now - self.scanner.loop.period <= moment <= now + timedelta(days=3660):
            raise CaseError(
                f"it must lie within the next ten years; the plant's time is {now.isoformat()}", ("due",)
            )
        return moment
