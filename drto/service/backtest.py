"""The live loop with another gateway and clock, as fast as it can compute. A solve takes no plant time."""

import asyncio
import os
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

from pydantic import Field

from drto.case.case import Case
from drto.errors import CaseError
from drto.loop.posing import scan_of
from drto.loop.status import Batch
from drto.plant.gateway import Gateway
from drto.plant.history.options import HistoryOptions
from drto.plant.simulator.local import local_gateway
from drto.plant.simulator.performance import BatchPerformance, Performance, Violation
from drto.plant.simulator.plant import SimulatedPlant, baseline
from drto.records import Record
from drto.service.jobs import Executors
from drto.service.pacing import run_through
from drto.service.status import UnitStatus
from drto.service.unit import Unit
from drto.signals import Mode
from drto.solver.relaxation.recovery import NOISE
from drto.store.records import RunKind
from drto.store.store import Store
from drto.workers import executor


class Backtest(Record):
    """Against the simulator the figures are the true plant's. Over a history they are those of the estimates."""

    objective: float | None
    baseline: float | None  # with the setpoints held
    scans: int
    missed_scans: int
    optimizations: int  # full solves
    updates: int  # by one QP
    mode: Mode  # at the end
    constraints: dict[str, Violation]
    travel: dict[str, float] = Field(default_factory=dict)  # the sum of each setpoint's moves
    parameters: dict[str, float] = Field(default_factory=dict)  # as last estimated
    batches: list[BatchPerformance] = Field(default_factory=list)
    reports: list[Batch] = Field(default_factory=list)  # the same batches as the loop saw them
    alarms: list[str] = Field(default_factory=list)


class Tally:
    """Sums up a unit's statuses, one for each scan."""

    def __init__(self) -> None:
        self.travel: dict[str, float] = {}
        self._last: UnitStatus | None = None
        self._seconds = self._objective = 0.0
        self._violations: dict[str, tuple[float, float, float]] = {}

    def add(self, status: UnitStatus) -> None:
        last, self._last = self._last, status
        if last is None or not (last.time and status.time):
            return
        for name, setpoint in status.setpoints.items():
            before = last.setpoints.get(name, setpoint).value
            moved = abs(setpoint.value - before) if setpoint.value is not None and before is not None else 0.0
            self.travel[name] = self.travel.get(name, 0.0) + moved
        seconds = (status.time - last.time).total_seconds() if status.estimate else 0.0
        self._seconds, self._objective = (
            self._seconds + seconds,
            self._objective + seconds * (status.objective_rate or 0.0),
        )
        for name, limit in status.constraints.items():
            sides = ((limit.lower, -1), (limit.upper, 1)) if limit.value is not None else ()
            excess = max(
                [0.0, *(sign * ((limit.value or 0.0) - level) for level, sign in sides if level is not None)]
            )
            worst, area, beyond = self._violations.get(name, (0.0, 0.0, 0.0))
            beyond += seconds * (excess > NOISE * (limit.sigma or 0.0))
            self._violations[name] = max(worst, excess), area + seconds * excess, beyond

    def estimated(self, case: Case) -> Performance:
        whole = self._seconds or 1.0
        constraints = {
            name: Violation(
                worst_violation=worst, mean_violation=area / whole, time_violated=beyond / case.seconds
            )
            for name, (worst, area, beyond) in self._violations.items()
        }
        objective = self._objective / whole if self._last and self._last.objective_rate is not None else None
        return Performance(
            objective=objective, duration=self._seconds / case.seconds, constraints=constraints, batches=[]
        )


def summary(
    unit: Unit, store: Store, tally: Tally, realized: Performance, held: Performance | None
) -> Backtest:
    status, counts = unit.status(), unit.scanner.jobs.counts
    values = status.estimate.values if status.estimate else {}
    return Backtest(
        objective=realized.objective,
        baseline=held and held.objective,
        scans=status.scans,
        missed_scans=status.missed_scans,
        optimizations=counts[RunKind.OPTIMIZATION],
        updates=counts[RunKind.UPDATE],
        mode=status.mode,
        constraints=realized.constraints,
        travel=tally.travel,
        parameters={
            name: each
            for name, each in values.items()
            if name.split("[")[0] in unit.case.estimator.parameters
        },
        batches=realized.batches,
        reports=unit.batches()[::-1],
        alarms=[each.message for each in store.alarms(unit.name, limit=100)[::-1]],
    )


@contextmanager
def unit_in_place(case: Case, gateway: Gateway, store: Store) -> Iterator[Unit]:
    """A unit that computes in the calling thread. Drive it with `run_through`, or scan by scan."""
    with executor(count=1) as in_place:
        unit = Unit(case, gateway, store, Executors(in_place, in_place), instant=True, leased=False)
        try:
            yield unit
        finally:
            unit.scanner.stop()


def backtest(
    case: Case,
    data: str | os.PathLike[str] | None = None,
    *,
    history: HistoryOptions | None = None,
    database: str | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Backtest:
    """Against the simulator, in closed loop unless the case names another mode; or in advisory over a history."""
    plant: SimulatedPlant | None = None
    if data is None:
        case = case if "mode" in case.loop.model_fields_set else case.merged({"loop": {"mode": "closed"}})
        with case.locating():
            scan_of(case)
        held, plant = baseline(case), SimulatedPlant(case, recorded=False)
        gateway: Gateway = local_gateway(plant)
    else:
        (case, gateway), held = _over_history(case, Path(data), history), None
    with Store(database) if database else Store() as store:
        if store.state(case.name):
            raise CaseError(f"the database knows a unit '{case.name}' already: a backtest needs a new one")
        with unit_in_place(case, gateway, store) as unit:
            tally = Tally()

            def each_scan() -> None:
                tally.add(status := unit.status())
                progress(f"scan {status.scans}, {unit.scanner.jobs.counts[RunKind.OPTIMIZATION]} solves")

            _run(run_through(unit.scanner, each_scan))
            return summary(unit, store, tally, plant.performance() if plant else tally.estimated(case), held)


def _over_history(case: Case, path: Path, options: HistoryOptions | None) -> tuple[Case, Gateway]:
    from drto.plant.history.gateway import HistoryGateway

    gateway = HistoryGateway(case, path, options)
    moments = [gateway.record.moment(row) for row in range(min(len(gateway.record), 1000))]
    steps = [(later - earlier).total_seconds() / case.seconds for earlier, later in pairwise(moments)]
    scan = median(steps) if steps else case.loop.scan
    return case.merged({"loop": {"mode": "advisory", "scan": scan}, "outputs": None}), gateway


def _run(scans: Coroutine[Any, Any, None]) -> None:
    """Also from a notebook, whose thread has an event loop running already."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return asyncio.run(scans)
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, scans).result()
