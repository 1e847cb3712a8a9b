"""Whether the readings that remain still observe the state."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import null_space, orth

from drto.estimation.records import Observation
from drto.estimation.sensors import Sensor
from drto.estimation.slopes import Points
from drto.estimation.system import System
from drto.records import Floats

MISSED_RESULTS = 3  # so many intervals without a result, and an analyser counts as lost


def observability(
    system: System, point: Points, observation: Observation, last_read: Mapping[str, float]
) -> tuple[bool, list[str]]:
    """The verdict, and the states that only the lost readings could see.

    A state that dies away by itself may go unseen: the model knows it from the others. The state is lost when a
    mode that does not decay, such as a fitted parameter, was seen before and is seen no longer.
    """

    def present(sensor: Sensor) -> bool:
        table = sensor.table
        if table.interval is not None and sensor.name in last_read:
            return observation.time - last_read[sensor.name] <= MISSED_RESULTS * table.interval + (
                table.delay or 0
            )
        return table.sampled or sensor.name in observation.readings

    critical = any(each.table.critical and not present(each) for each in system.sensors + system.feeds)
    remaining = np.array([present(each) for each in system.sensors], dtype=bool)
    if remaining.all() or not len(system.sizes):
        return not critical, []
    rates = system.rates.at(point).by_states[0] * system.sizes / system.sizes[:, None]
    slopes = system.readings.at(point).by_states[0] * system.sizes
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    lost = _reached(rates, slopes) & ~_reached(rates, slopes[remaining])
    names = [name for name, each in zip(system.model.states.names, lost, strict=True) if each]
    # The bias of a lost instrument is no loss, so it counts as seen.
    before, now = (np.vstack([each, _biases(system, remaining)]) for each in (slopes, slopes[remaining]))
    blinder = _lasting_unseen(rates, now) > _lasting_unseen(rates, before)
    return bool(remaining.any() and not blinder and not critical), names


def _biases(system: System, remaining: np.ndarray) -> Floats:
    lost = {each.name for each, kept in zip(system.sensors, remaining, strict=True) if not kept}
    first = len(system.sizes) - len(system.biased)
    return np.eye(len(system.sizes))[
        [first + row for row, each in enumerate(system.biased) if each.name in lost]
    ]


def _reached(rates: Floats, slopes: Floats) -> np.ndarray:
    """The states from which a chain of influence leads to a reading."""
    reached = (slopes != 0).any(axis=0)
    while not np.array_equal(reached, wider := reached | (rates[reached] != 0).any(axis=0)):
        reached = wider
    return reached


def _lasting_unseen(rates: Floats, slopes: Floats) -> int:
    """How many modes neither decay nor show in the readings (Hautus's test)."""
    rates = rates / (np.abs(rates).max() or 1.0)
    modes = np.linalg.eigvals(rates)
    unseen = [
        null_space(np.vstack([rates - mode * np.eye(len(rates)), slopes]), 1e-9)
        for mode in np.unique(np.round(modes[modes.real > -1e-9], 11))
    ]
    stacked = np.hstack([np.empty((len(rates), 0)), *unseen])
    return orth(stacked).shape[1] if stacked.size else 0
