"""One unit's decisions. It is told the time and what was read, and says what to compute and what to write."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from pydantic import Field

from drto.case.case import Case
from drto.errors import CaseError, suggestion
from drto.estimation.records import Belief, Estimation, EstimationRequest, LateReading
from drto.estimation.tracker import Tracker
from drto.loop import recipe
from drto.loop.batches import BatchRun
from drto.loop.benefit import Twin
from drto.loop.course import Configuration
from drto.loop.guard import usable
from drto.loop.modes import Modes
from drto.loop.moves import dropped_constraints, in_service
from drto.loop.observer import Observer, belief_of, constants_of
from drto.loop.planner import Fate, Planner
from drto.loop.request import OptimizationRequest, OptimizationResult, TimedChange
from drto.loop.scene import scene_of
from drto.loop.setting import Setting
from drto.loop.status import Batch, Order
from drto.loop.strategy import Scene, Strategy
from drto.loop.trigger import Trigger
from drto.records import Record
from drto.signals import Event, Mode, Severity, Snapshot

LONGEST_GAP = 100  # scans without a reading, after which a continuous plant's state is estimated anew
LIMIT_CHANGE = 0.01  # of a control's range: an operator's limit that moves by less is no event


class Memory(Record):
    """What a unit takes with it over a restart, or hands to its standby."""

    requested: Mode
    shed: str = ""
    origin: datetime | None = None  # from which the case's profiles count
    batch: BatchRun | None = None
    belief: Belief | None = None
    orders: list[Order] = Field(default_factory=list)


def _strategy(case: Case) -> Strategy:
    if case.loop.strategy != "steady":
        return Trigger()
    from drto.loop.steady import SteadyStrategy

    return SteadyStrategy()


class Loop:
    """`events` and `reports` are for the caller to take away and log."""

    def __init__(self, case: Case, memory: Memory | None = None, *, instant: bool = False) -> None:
        memory = memory or Memory(requested=case.loop.mode)
        self.instant, self.origin, self.batch, self.orders = (
            instant,
            memory.origin,
            memory.batch,
            memory.orders,
        )
        self.setting = Setting(case, self.batch.stage if self.batch else 0)
        self.modes, self.observer = Modes(memory.requested, memory.shed), Observer()
        self.planner = Planner(_strategy(case), instant=instant)
        self.events: list[Event] = []
        self.reports: list[Batch] = []
        self.snapshot: Snapshot | None = None  # the newest, also while the link is down
        self.due: datetime | None = None  # of the newest scan
        self.configuration: Configuration | None = None
        self.outage = "the plant has not been read yet"
        self.fault = ""  # why the newest scan can move nothing
        self.time = 0.0
        self.scans = self.missed = 0
        self.scene: Scene | None = None
        self.benefit: float | None = None
        self.conformity: float | None = None
        self._revision = 0
        self.belief = memory.belief
        self._twin: Twin | None = None
        self._limits: dict[str, tuple[float | None, float | None]] = {}
        self.observer.restart(memory.belief)

    @property
    def case(self) -> Case:
        return self.setting.case

    @property
    def period(self) -> timedelta:
        return timedelta(seconds=self.setting.scan * self.case.seconds)

    @property
    def active(self) -> bool:
        """Between batches there is nothing to estimate or to move."""
        return self.case.loop.strategy != "batch" or bool(self.batch and self.batch.running)

    def elapsed(self, moment: datetime) -> float:
        return (moment - (self.origin or moment)).total_seconds() / self.case.seconds

    def moment(self, time: float) -> datetime:
        assert self.origin is not None
        return self.origin + timedelta(seconds=time * self.case.seconds)

    def memory(self) -> Memory:
        return Memory(
            requested=self.modes.requested,
            shed=self.modes.shed,
            origin=self.origin,
            batch=self.batch,
            belief=self.belief,
            orders=self.orders,
        )

    def queued(self) -> list[TimedChange]:
        waiting = (each for each in self.orders if each.state == "queued")
        return [TimedChange(time=self.elapsed(each.due), changes=each.changes) for each in waiting]

    def tell(self, kind: str, message: str, severity: Severity = Severity.INFO, **details: object) -> None:
        assert self.due is not None
        self.events.append(
            Event(time=self.due, kind=kind, message=message, severity=severity, details=details)
        )

    def scan(self, due: datetime, snapshot: Snapshot | None, fault: str = "") -> None:
        """Without a snapshot, `fault` is the outage. With one, it is any trouble that the caller knows of."""
        before, self.due, self.scans = self.snapshot, due, self.scans + 1
        self.outage = "" if snapshot else fault
        if snapshot is not None:
            self.snapshot, self.origin = snapshot, self.origin or due
            self._resume(before, snapshot)
            if self.case.loop.strategy == "batch":
                recipe.follow(self, before, snapshot)
            self.time, self.scene = self.elapsed(due), None
            if self.active:
                time = self.elapsed(snapshot.time)
                self.observer.observe(
                    self.setting.estimator_case, time, snapshot.measurements, self.inputs(), snapshot.time
                )
                fault = fault or self.observer.fault(self.case)
            fault = self._configure(snapshot) or fault
        self.fault = fault
        with self.watching_mode():
            self.modes.scanned(snapshot, fault, self.case.loop.shed_after)
            if snapshot and fault.startswith("the critical setpoint"):
                self.modes.trip(fault)
        if snapshot and self.configuration:
            self.planner.advance(self.case, self.time, self.configuration, self.setting.gauge)
            self._look()

    @contextmanager
    def watching_mode(self) -> Iterator[None]:
        """A change of the actual mode inside this block is told, and leaves no plan in force."""
        modes, before = self.modes, self.modes.actual
        yield
        if modes.actual is not before:
            self.planner.forget("mode", f"the mode has become {modes.actual}")
            if self.due:
                message = f"The unit is {modes.actual}" + (f" ({modes.reason})" if modes.reason else "")
                severity = Severity.WARNING if modes.shed else Severity.INFO
                self.tell("mode", message, severity, before=before, after=modes.actual)

    def inputs(self) -> dict[str, float]:
        """The setpoints at work in the plant."""
        states = self.snapshot.setpoints if self.snapshot else {}
        values = {name: usable(each.readback or each.value) for name, each in states.items()}
        return {
            name: value
            for name, value in values.items()
            if value is not None and name in self.setting.gauge.names
        }

    def _resume(self, before: Snapshot | None, snapshot: Snapshot) -> None:
        """After a new connection or a jump of the clock, all begins from what is in the plant now."""
        if before is None:
            return
        gap = (snapshot.time - before.time) / self.period
        if gap <= 0 or (gap > LONGEST_GAP and self.case.loop.strategy != "batch"):
            self.tell("clock", f"The plant's clock has jumped by {gap:.3g} scans", Severity.WARNING)
            self.observer.resume(self.belief, (gap - 1) * self.setting.scan)
            self.planner.forget("start", "the plant's clock has jumped", solution=True)
            self._twin = None
        elif snapshot.connection != before.connection:
            self.planner.forget("start", "the link to the plant is back")
        if snapshot.requested_mode not in (None, before.requested_mode) and before.requested_mode is not None:
            assert snapshot.requested_mode is not None
            self.tell("mode", f"The operator at the DCS asks for {snapshot.requested_mode}")
            self.set_mode(snapshot.requested_mode)

    def _configure(self, snapshot: Snapshot) -> str:
        """Note what is in service. Gives the fault if a critical setpoint is not."""
        setting, old = self.setting, self.configuration
        controls = frozenset(
            name for name in setting.all_controls if in_service(snapshot, name, setting.ranges)
        )
        batch = self.batch.report.number if self.batch else 0
        new = self.configuration = Configuration(
            self._revision, controls, dropped_constraints(self.case, snapshot), batch
        )
        if old and (changed := sorted((old.controls ^ new.controls) | (old.dropped ^ new.dropped))):
            states = (
                f"{name} is {'out of' if name in new.dropped | (old.controls - controls) else 'in'} service"
                for name in changed
            )
            self.tell("service", detail := "; ".join(states), Severity.WARNING)
            self.planner.notify("service", detail)
        for name in controls:
            state, allowed = snapshot.setpoints[name], setting.ranges[name]
            limits = usable(state.lower), usable(state.upper)
            noticeable = LIMIT_CHANGE * min(allowed.upper - allowed.lower, abs(state.value.value or 0.0))
            pairs = zip(limits, self._limits.setdefault(name, limits), strict=True)
            if any(abs((now or 0.0) - (then or 0.0)) > noticeable for now, then in pairs):
                self._limits[name] = limits
                self.planner.notify("limits", f"the operator has moved the limits of {name}")
        lost = [
            name
            for name in setting.all_controls - controls
            if name in self.case.setpoints and self.case.setpoints[name].critical
        ]
        return f"the critical setpoint {lost[0]} is out of service" if lost else ""

    def estimated(self, request: EstimationRequest, result: Estimation) -> None:
        self.observer.estimated(self.setting.estimator_case, request, result)
        self._look()

    def _look(self) -> None:
        """Once for each scan, as soon as there is an estimate for it."""
        estimate = self.observer.estimate
        if self.scene or not (estimate and self.observer.current and self.active and self.configuration):
            return
        case, gauge = self.setting.estimator_case, self.setting.gauge
        self.belief = belief_of(estimate, estimate.names if self.batch else constants_of(case, estimate))
        if self.batch:
            recipe.accrue(self, estimate)
        elif self.modes.actual is not Mode.CLOSED:
            self._twin = self.benefit = None
        else:
            values = self.observer.start_values(case, estimate)
            self._twin = self._twin or Twin(values, self.configuration.controls, estimate.time)
            self.benefit = self._twin.benefit(gauge, values, estimate.time)
        self.scene = scene_of(self)
        self.conformity = self.scene.conformity if self.planner.reference else None
        self.planner.strategy.observe(self.scene)

    def next_optimization(self) -> OptimizationRequest | None:
        ready = self.scene and self.configuration and self.configuration.controls and not self.planner.running
        if not ready or self.modes.actual is Mode.OFF or self.fault or not self.active:
            return None
        start = self.time + self.planner.lead("solve") * self.setting.scan
        if self.batch and start >= self.batch.stage_end(self.setting.problem) - 1e-3 * self.setting.scan:
            return None
        assert self.configuration is not None
        if self.observer.estimate is None:
            return None
        assert self.scene is not None
        if self.planner.event or self.planner.unchecked:
            self.scene = scene_of(self)
        return self.planner.next_request(self.scene, self.configuration)

    def optimized(self, run: int, result: OptimizationResult) -> tuple[Fate, str]:
        assert self.configuration is not None
        if self.observer.estimate is None or not self.active:
            self.planner.abandon()
            return "rejected", "the plant's state is no longer known"
        if self.batch:
            report = self.batch.report
            self.batch = self.batch.updated(
                report=report.model_copy(update={"optimizations": report.optimizations + 1})
            )
        fate = self.planner.finished(self.scene or scene_of(self), self.configuration, run, result)
        self.scene = self.scene and scene_of(self)
        return fate

    def set_mode(self, mode: Mode) -> None:
        with self.watching_mode():
            self.modes.request(mode)
        if mode is Mode.OFF:
            self.planner.forget("mode", "the unit was switched on")

    def change_case(self, case: Case, detail: str, *, foreseen: bool = False) -> None:
        self.setting = Setting(case, self.setting.stage)
        self._revision += not foreseen
        self.planner.notify("order" if foreseen else "case", detail)
        if self.snapshot:
            self.configuration = None
            self._configure(self.snapshot)

    def with_result(self, name: str, value: float, sampled: datetime) -> Tracker:
        """The estimator's record with a laboratory's result, which is in the tag's unit."""
        sensors = {each.name: each for each in self.setting.gauge.sensors}
        if name not in sensors:
            raise CaseError(f"there is no measurement '{name}' in service{suggestion(name, sensors)}")
        sensor = sensors[name]
        lower, upper = sensor.table.valid or (-1e300, 1e300)
        if not lower <= value <= upper:
            raise CaseError(f"{value:g} is not a valid result for '{name}'")
        if self.due and sampled > self.due + self.period:
            raise CaseError("the sample's time lies in the future")
        result = LateReading(name=name, time=self.elapsed(sampled), value=sensor.gain * value + sensor.offset)
        return self.observer.tracker.with_result(result)
