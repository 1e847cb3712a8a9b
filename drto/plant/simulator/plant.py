"""The simulated plant as a whole. It does no I/O and reads no clock, and a seed fixes its noise."""

import math
from datetime import UTC, datetime, timedelta

from drto.case.case import Case
from drto.errors import CaseError
from drto.model.model import column
from drto.model.trajectory import Trajectory
from drto.plant.simulator.dcs import Dcs
from drto.plant.simulator.instruments import Instruments
from drto.plant.simulator.mpc import Mpc
from drto.plant.simulator.performance import Performance
from drto.plant.simulator.process import Process, reached, scan_of
from drto.plant.tags import Tags
from drto.signals import Sample

EPOCH = datetime(2025, 1, 1, tzinfo=UTC)


class SimulatedPlant:
    """`elapsed` counts from `start`, in the model's time unit. Without `recorded` it keeps no trajectory."""

    def __init__(self, case: Case, *, start: datetime = EPOCH, recorded: bool = True) -> None:
        self.case, self.start = case, start
        with case.locating():
            self.tags = Tags(case, simulated=True)
            self.process = Process(case, recorded=recorded)
            self.dcs = Dcs(case, self.tags, self.process, self.now)
            self._instruments = Instruments(case, self.tags, self.process)
            table = case.simulator.mpc
            self._mpc = Mpc(case, table, self.tags, self.process, self.dcs) if table else None
        self._readings = self._instruments.measure(start)

    @property
    def elapsed(self) -> float:
        return self.process.time

    @property
    def ended(self) -> bool:
        """Whether the scenario's duration, or its last batch, is over."""
        return self.process.ended

    def now(self) -> datetime:
        return self.start + timedelta(seconds=self.elapsed * self.case.seconds)

    def elapsed_at(self, moment: datetime) -> float:
        return (moment - self.start).total_seconds() / self.case.seconds

    def advance_to(self, elapsed: float) -> None:
        while not reached(self.elapsed, elapsed):
            until = min(elapsed, self._instruments.next_event())
            if self._mpc:
                self._mpc.execute()
                until = min(until, self._mpc.next_event())
            self.process.step_to(min(until, self.process.next_event()))
            self.dcs.execute()
            self._readings = self._instruments.measure(self.now())

    def read(self, address: str) -> Sample:
        """A tag as the plant shows it, in the tag's unit."""
        return Sample(value=self.dcs.cells[address]) if address in self.dcs.cells else self._readings[address]

    def values(self) -> dict[str, float]:
        """The truth now: every variable, input, parameter and definition."""
        model = self.process.model
        defined = model.evaluate(column(model.definitions.values()), self.elapsed - self.process.origin)
        return model.values() | dict(zip(model.definitions, defined.tolist(), strict=True))

    def trajectory(self) -> Trajectory:
        """The truth so far, up to the scenario's end."""
        return self.process.ledger.trajectory()

    def performance(self) -> Performance:
        """What was realized so far, up to the scenario's end."""
        return self.process.ledger.performance()


def baseline(case: Case) -> Performance:
    """The scenario with every setpoint held, and each stage of free duration as long as its guess."""
    plant = SimulatedPlant(case, recorded=False)
    process, scan, stage = plant.process, scan_of(case), None
    if not process.in_batches and case.simulator.duration is None:
        with case.locating():
            raise CaseError("give the scenario a duration", ("simulator",))
    while not plant.ended:
        if stage != (process.batch, process.stage):
            stage = process.batch, process.stage
            guess = process.problem.stages[process.stage].duration.start
            process.request_stage(process.stage + 2, plant.elapsed + guess)
        next_scan = (math.floor(plant.elapsed / scan + 1e-6) + 1) * scan
        plant.advance_to(max(min(next_scan, process.next_event()), plant.elapsed + 1e-9 * scan))
    return plant.performance()
