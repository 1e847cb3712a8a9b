"""One logged run, simulated together with its sensitivities to what is being fitted."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.estimation.cekf import first_belief
from drto.estimation.records import Observation
from drto.estimation.sensors import at_rest
from drto.estimation.system import System
from drto.model.integrate import integrate
from drto.model.model import Model, Variables, column
from drto.model.profile import Profile
from drto.model.start import steady_state
from drto.records import Floats

FEW_STATES = 20  # up to here, a start that the readings contradict is fitted whole
CONTRADICTION = 4.0  # sigmas


class Trial:
    """Its unknowns are the system's parameters and biases, and then offsets to the start, in `start_sigmas`.

    The start is the model's, but for states that have a `sigma` or whose first reading contradicts it.
    """

    def __init__(self, system: System, observations: Sequence[Observation], *, steady: bool) -> None:
        self.system, self.time = system, np.array([each.time for each in observations])
        self.readings, self.sigmas = np.array([system.read(each) for each in observations]).transpose(1, 0, 2)
        whole, count = system.model, system.dynamic
        self.still = whole.states.select(whole.states.names[count:])
        model = replace(
            whole,
            states=whole.states.select(whole.states.names[:count]),
            parameters=whole.parameters + self.still,
            derivatives=whole.derivatives[:count, 0],
        )
        model = self._following(at_rest(model) if steady else model, observations)
        start = first_belief(system, observations[0])
        self.loose = [] if steady else self._loose(start.mean)
        self.start_sigmas = np.sqrt(np.diag(start.covariance))[self.loose]
        self._own = len(model.states)
        self._model, self._outputs = self._with_sensitivities(model)

    def _following(self, model: Model, observations: Sequence[Observation]) -> Model:
        told: list[dict[str, float]] = []
        for each in observations:
            told.append(self.system.inputs_through(told[-1] if told else {}, each)[1])
        # The last row's readings are taken under its own inputs, so it has a short interval too.
        self.edges = np.append(self.time, self.time[-1] + 1e-3 * (np.diff(self.time[-2:]).sum() or 1.0))
        held = np.array(list(map(self.system.input_values, told, self.time)))
        profiles = {
            name: Profile.held(self.edges, values)
            for name, values in zip(model.inputs.names, held.T, strict=True)
            if name in told[-1]
        }
        return replace(model, inputs=replace(model.inputs, values=held[0])).following(profiles)

    def _loose(self, start: Floats) -> list[int]:
        system, states = self.system, self.system.model.states
        contradicted = [
            states.positions[sensor.quantity]
            for sensor, reading, sigma in zip(system.sensors, self.readings[0], self.sigmas[0], strict=True)
            if states.positions.get(sensor.quantity, np.inf) < system.dynamic
            and sensor not in system.biased
            and not system.starts_steady
            and abs(reading - start[states.positions[sensor.quantity]]) > CONTRADICTION * sigma
        ]
        if contradicted and system.dynamic <= FEW_STATES:
            return list(range(system.dynamic))
        return sorted({*contradicted, *np.flatnonzero(system.sigma_given[: system.dynamic]).tolist()})

    def _with_sensitivities(self, model: Model) -> tuple[Model, ca.SX]:
        """The parameters' sensitivities are to a change by their `system.sizes`."""
        count = len(self.still) + len(self.loose)
        by_states, by_algebraics = (
            Variables.new({f"$slope({name}, {k})": 0.0 for k in range(count) for name in group.names})
            for group in (model.states, model.algebraics)
        )
        seeds = np.eye(len(self.still), count) * self.system.sizes[self.system.dynamic :, None]
        directions = ca.vertcat(
            ca.reshape(by_states.symbols, len(model.states), count),
            ca.reshape(by_algebraics.symbols, len(model.algebraics), count),
            ca.SX(seeds),
        )
        moving = column([model.states.symbols, model.algebraics.symbols, self.still.symbols])

        def with_slopes(expressions: ca.SX) -> ca.SX:
            return column([expressions, ca.vec(ca.jacobian(expressions, moving) @ directions)])

        wider = replace(
            model,
            states=model.states + by_states,
            algebraics=model.algebraics + by_algebraics,
            derivatives=with_slopes(model.derivatives),
            residuals=with_slopes(model.residuals),
            lines=model.lines[:1] * ((count + 1) * (len(model.states) + len(model.algebraics))),
        )
        sizes = np.where(
            model.algebraics.nominal > 0, model.algebraics.nominal, np.abs(model.algebraics.values)
        )
        own = self.system.sizes[: len(model.states)], np.maximum(sizes, 1e-3)
        self._scales = np.concatenate([np.tile(each, count + 1) for each in own])
        return wider, with_slopes(self.system.outputs)

    def simulate(self, parameters: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """What the sensors should read in each row, and along a last axis its slopes by the unknowns."""
        model = self._model.with_values(dict(zip(self.still.names, parameters, strict=True)))
        if self.system.starts_steady and self._own:
            model = steady_state(model)
        start = model.states.values.copy()
        for number, (row, sigma) in enumerate(zip(self.loose, self.start_sigmas, strict=True)):
            start[row] += offsets[number] * sigma
            start[(1 + len(self.still) + number) * self._own + row] = sigma
        model = replace(model, states=replace(model.states, values=start))
        path = integrate(model, self.edges, tolerance=1e-8, scales=self._scales)
        rows = np.searchsorted(path.time, self.time, side="right") - 1
        numbers = path.evaluate(self._outputs)[rows].reshape(len(rows), -1, len(self.system.sensors))
        return numbers[:, 0], numbers[:, 1:].transpose(0, 2, 1)
