"""The constrained extended Kalman filter: integrate to the next scan, then correct within the bounds."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drto.errors import SimulationError
from drto.estimation.kalman import Transition, correct, whitening
from drto.estimation.records import Belief, Observation
from drto.estimation.slopes import Points
from drto.estimation.system import System
from drto.model.integrate import integrate
from drto.model.profile import Profile
from drto.model.start import solve_algebraics, steady_state
from drto.records import Floats


def first_belief(system: System, observation: Observation) -> Belief:
    """The model's start, before any reading. A start that its own reading contradicts is the less sure."""
    states, inputs = system.model.states, system.inputs_through({}, observation)[1]
    sigmas = system.sigmas.copy()
    belief = Belief(
        time=observation.time, names=list(states.names), mean=states.values, covariance=[], inputs=inputs
    )
    model = system.at(belief)
    if system.starts_steady and system.dynamic:
        still = states.select(states.names[system.dynamic :])
        own = replace(
            model,
            states=model.states.select(states.names[: system.dynamic]),
            parameters=model.parameters + still,
            derivatives=model.derivatives[: system.dynamic],
        )
        with suppress(SimulationError):
            model = model.with_values(steady_state(own).values())
    misses = np.zeros(len(states))
    for sensor, reading in zip(system.sensors, system.read(observation)[0], strict=True):
        if sensor.quantity in states and np.isfinite(reading):
            row = states.positions[sensor.quantity]
            misses[row] = abs(reading - model.states.values[row])
    # If the readings show that the plant is elsewhere, the states that nobody reads are too.
    doubt = np.clip((misses / sigmas)[~system.sigma_given].max(initial=0), 1, 10)
    sigmas[: system.dynamic] *= doubt
    sigmas = np.where(system.sigma_given, system.sigmas, np.maximum(sigmas, 3 * misses))
    start = {"mean": model.states.values, "covariance": np.diag(sigmas**2)}
    return belief.model_copy(update=start | {"algebraics": model.algebraics.by_name()})


def propagate(
    system: System,
    belief: Belief,
    until: float,
    input_sigmas: Floats,
    level: float = 1.0,
    plan: Mapping[str, Profile] | None = None,
) -> Belief:
    """The belief one scan later, with its inputs held or following the plan."""
    if until <= belief.time:
        return belief
    model = system.at(belief).following(plan or {})
    path = integrate(model, [belief.time, until], samples=2, tolerance=1e-10, scales=_scales(system, belief))
    middles = Points(path.time[1::3], path.states[1::3], path.algebraics[1::3], path.inputs[1::3])
    linear, count = system.rates.at(middles), len(belief.names)
    whole = Transition(np.eye(count), np.zeros((count, len(input_sigmas))))
    for length, by_states, by_inputs in zip(path.time[2::3] - path.time[::3], *linear[1:], strict=True):
        part = Transition.over(length, by_states, by_inputs[:, system.noisy_inputs], system.sizes)
        whole = Transition(part.states @ whole.states, part.states @ whole.inputs + part.inputs)
    end = path.end()
    planned = {name: value for name, value in end.inputs.by_name().items() if name in (plan or {})}
    return Belief(
        time=until,
        names=belief.names,
        mean=end.states.values,
        covariance=whole.spread(belief.covariance, system.drifts(belief.mean, level), input_sigmas),
        algebraics=end.algebraics.by_name(),
        inputs=belief.inputs | planned,
    )


def advance(
    system: System, belief: Belief, observation: Observation, before: Observation | None, level: float
) -> Belief:
    """To the observation, under the inputs that it tells of, and without its readings."""
    during, after = system.inputs_through(belief.inputs, observation)
    held = belief.model_copy(update={"inputs": during})
    moved = propagate(system, held, observation.time, system.input_sigmas(during, before), level)
    return moved.model_copy(update={"inputs": after})


def update(system: System, belief: Belief, observation: Observation) -> tuple[Belief, float]:
    """Gauss-Newton on the prior and the readings. Also gives the readings' surprise."""
    readings, sigmas = system.read(observation)
    model, input_sigmas = system.at(belief), system.input_sigmas(belief.inputs, observation)
    states = model.states
    point = states.values
    for _ in range(10):
        model = solve_algebraics(replace(model, states=replace(states, values=point)), belief.time)
        values, slopes, through = (each[0] for each in system.readings.at(Points.of(model, belief.time)))
        widened = np.sqrt(sigmas**2 + through[:, system.noisy_inputs] ** 2 @ input_sigmas**2)
        innovations = readings - values - slopes @ (belief.mean - point)
        step, covariance, surprise = correct(belief.covariance, slopes, innovations, widened)
        earlier, point = point, _within_bounds(system, belief.mean + step, covariance)
        if (np.abs(point - earlier) <= 1e-3 * np.sqrt(np.diag(covariance))).all():
            break
    found = {"mean": point, "covariance": covariance, "algebraics": model.algebraics.by_name()}
    return belief.model_copy(update=found), surprise


def _within_bounds(system: System, mean: Floats, covariance: Floats) -> Floats:
    """The likeliest point within the bounds."""
    states = system.model.states
    if not ((mean < states.lower) | (mean > states.upper)).any():
        return mean
    from scipy.optimize import lsq_linear

    weights = whitening(covariance, system.sizes)
    scales = 1 / np.linalg.norm(weights, axis=0)
    lower, upper = (states.lower - mean) / scales, (states.upper - mean) / scales
    bounds = lower, np.maximum(upper, np.nextafter(lower, np.inf))
    step = lsq_linear(weights * scales, np.zeros(len(mean)), bounds, method="bvls", tol=1e-12).x
    return np.clip(mean + step * scales, states.lower, states.upper)


def _scales(system: System, belief: Belief) -> Floats:
    algebraics = system.model.algebraics.with_values(belief.algebraics)
    sizes = np.where(algebraics.nominal > 0, algebraics.nominal, np.abs(algebraics.values))
    return np.append(np.maximum(system.sizes, np.abs(belief.mean)), np.maximum(sizes, 1e-3))
