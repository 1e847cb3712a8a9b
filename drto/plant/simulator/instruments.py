"""The plant's instruments: noise, faults, and analysers that sample and report late."""

import math
from collections import deque
from datetime import datetime

import numpy as np

from drto.case.case import Case
from drto.case.schema.fields import absolute
from drto.errors import CaseError, suggestion
from drto.plant.simulator.process import Process, reached, scan_of
from drto.plant.tags import Tag, Tags
from drto.signals import Quality, Sample


class _Instrument:
    """Works in the tag's unit."""

    def __init__(self, case: Case, name: str, tag: Tag, generator: np.random.Generator) -> None:
        entry = case.measurements[name]
        self.tag, self._generator = tag, generator
        self._sigma, self._noise = entry.sigma or 0.0, case.simulator.noise
        self._fault = case.simulator.faults.get(name)
        self._delay = entry.delay or 0.0
        self._interval = entry.interval or (scan_of(case) if self._delay else None)
        self._taken = 0
        self._under_way: deque[tuple[float, float]] = deque()
        self._shown = Sample(value=None, quality=Quality.BAD, reason="BadWaitingForInitialData")

    def next_sampling(self) -> float:
        return self._taken * self._interval if self._interval else math.inf

    def take(self, time: float, truth: float) -> None:
        if self._interval and not reached(time, self.next_sampling()):
            return
        self._taken += 1
        value = self.tag.from_model(truth)
        value += self._noise * absolute(self._sigma, value) * self._generator.standard_normal()
        self._under_way.append((time + self._delay, value))

    def show(self, time: float, moment: datetime) -> Sample:
        fault = self._fault
        if fault and not (time >= fault.start and (fault.until is None or time < fault.until)):
            fault = None
        while self._under_way and reached(time, self._under_way[0][0]):
            value = self._under_way.popleft()[1] + (fault.bias if fault else 0.0)
            if not math.isfinite(value):
                self._shown = Sample(value=None, quality=Quality.BAD, reason="BadOutOfService", time=moment)
            elif not (fault and fault.frozen and self._shown.value is not None):
                self._shown = Sample(value=value, time=moment)
        if fault and fault.bad:
            return Sample(value=None, quality=Quality.BAD, reason="BadSensorFailure", time=moment)
        if fault and fault.nan:
            return Sample(value=math.nan, time=moment)
        if fault and fault.uncertain:
            return self._shown.model_copy(update={"quality": Quality.QUESTIONABLE, "reason": "Uncertain"})
        return self._shown


class Instruments:
    def __init__(self, case: Case, tags: Tags, process: Process) -> None:
        for name in case.simulator.faults:
            if name not in case.measurements:
                cause = f"there is no measurement '{name}'{suggestion(name, case.measurements)}"
                raise CaseError(cause, ("simulator", "faults", name))
        self._process = process
        self._truth = process.observer(
            {("measurements", name, "of"): case.measurements[name].of or name for name in tags.measurements}
        )
        # A stream for each name, so that adding an instrument leaves the others' noise as it was.
        self._instruments = [
            _Instrument(case, name, tag, np.random.default_rng([case.simulator.seed, *name.encode()]))
            for name, tag in tags.measurements.items()
        ]

    def next_event(self) -> float:
        return min((each.next_sampling() for each in self._instruments), default=math.inf)

    def measure(self, moment: datetime) -> dict[str, Sample]:
        """The readings now, by address."""
        time = self._process.time
        for instrument, truth in zip(self._instruments, self._truth().tolist(), strict=True):
            instrument.take(time, truth)
        return {each.tag.address: each.show(time, moment) for each in self._instruments}
