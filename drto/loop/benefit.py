"""What the loop earns: a twin of the plant runs on with the setpoints that it had when the loop closed."""

import math
from collections.abc import Mapping

from drto.errors import SimulationError
from drto.loop.gauge import Gauge
from drto.model.integrate import integrate


class Twin:
    def __init__(self, values: Mapping[str, float], controls: frozenset[str], time: float) -> None:
        self._held = {name: values[name] for name in controls if name in values}
        self._values, self._time = dict(values), time

    def benefit(self, gauge: Gauge, values: Mapping[str, float], time: float) -> float | None:
        """The objective's rate at these estimated values over the twin's. Positive is better."""
        model = gauge.model
        if time > self._time:
            try:
                end = integrate(model.with_values(self._values), [self._time, time], tolerance=1e-7).end()
            except SimulationError:
                return None
            own = (end.states + end.algebraics).by_name()
            self._values, self._time = {**values, **own, **self._held}, time
        gain = gauge.problem.sign * (
            gauge.read(self._values, time).objective - gauge.read(values, time).objective
        )
        return gain if math.isfinite(gain) else None
