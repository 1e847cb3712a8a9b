"""The model as the filters see it: fitted parameters and instrument biases are states that stand still."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.estimator import WanderingTable
from drto.errors import CaseError, suggestion
from drto.estimation.records import Belief, Observation
from drto.estimation.sensors import Sensor, entries_of, fitted_of, sensors_of, without
from drto.estimation.slopes import Linearizer
from drto.model.cache import Cache
from drto.model.compile import model_of
from drto.model.model import Model, Variables, column
from drto.records import Floats

STATE_SIGMA = 0.1  # of a state's size
STATE_DRIFT = 1e-4  # of a state's size
PARAMETER_DRIFT = 0.01  # of a parameter's first sigma
BIAS_SIGMA = 5.0  # of the instrument's sigma
LOST_INPUT_SIGMA = 0.02  # of the last value of a measured input that gives no reading

_SYSTEMS: Cache["System"] = Cache(16)


def system_of(case: Case) -> "System":
    key = case.model_dump_json(include={"model", "measurements", "estimator", "setpoints"})
    with case.locating():
        return _SYSTEMS.get(key + repr(list(case.problem.controls)), lambda: System(case))


def bias_name(measurement: str) -> str:
    return f"bias({measurement})"


class System:
    """`sensors` correct the estimate; `feeds` are the measured inputs, which drive the model."""

    def __init__(self, case: Case) -> None:
        self.table = table = case.estimator
        self.starts_steady = case.model.start == "steady"
        base = model_of(case)
        fitted, tables = fitted_of(case, base)
        for name in case.setpoints.keys() & set(fitted.names):
            raise CaseError(
                f"'{name}' is a setpoint, and cannot be fitted", ("estimator", "parameters", name)
            )
        every = {each.name: each for each in sensors_of(case, base)}
        model = without(base, fitted.names)
        free = model.inputs + model.parameters
        self.feeds = [each for each in every.values() if each.quantity in free]
        self.sensors = [each for each in every.values() if each.quantity not in free]
        fed = list(dict.fromkeys(each.quantity for each in self.feeds if each.quantity in model.parameters))
        model = replace(without(model, fed), inputs=model.inputs + model.parameters.select(fed))
        self.told = {each.quantity for each in self.feeds} | {*case.setpoints, *case.problem.controls}

        for name in table.biases.keys() - case.measurements.keys():
            cause = f"there is no measurement '{name}'{suggestion(name, case.measurements)}"
            raise CaseError(cause, ("estimator", "biases", name))
        self.biased = [every[name] for name in table.biases if name in every]
        biases = Variables.new({bias_name(each.name): 0.0 for each in self.biased})
        added = {each.name: biases.symbols[row] for row, each in enumerate(self.biased)}
        shifted = {each.quantity: added[each.name] for each in self.feeds if each.name in added}
        symbols = column(base.symbol(name) for name in shifted)

        def true(expressions: ca.SX) -> ca.SX:
            return ca.substitute(expressions, symbols, symbols - column(shifted.values()))

        still = fitted + biases
        self.dynamic = len(model.states)  # how many of the states are the model's own
        self.model = replace(
            model,
            states=model.states + still,
            derivatives=column([true(model.derivatives), ca.SX.zeros(len(still))]),
            residuals=true(model.residuals),
            lines=model.lines[: self.dynamic] + model.lines[:1] * len(still) + model.lines[self.dynamic :],
        )
        self.outputs = column(true(each.expression) + added.get(each.name, 0) for each in self.sensors)
        shown = [name for name in (*base.values(), *base.definitions) if not name.startswith("$")]
        self.quantities = [*shown, *biases.names]
        self._quantities = column([true(column(base.symbol(name) for name in shown)), biases.symbols])
        self._uncertainties(tables)

    def _uncertainties(self, tables: Mapping[str, WanderingTable]) -> None:
        states = self.model.states
        own = states.select(states.names[: self.dynamic])
        given: dict[str, WanderingTable] = dict(tables)
        for name, entry in self.table.states.items():
            given |= dict.fromkeys(entries_of(name, own.names, ("estimator", "states", name), "state"), entry)
        sizes = np.where(states.nominal > 0, states.nominal, np.abs(states.values))
        smallest = sizes[: self.dynamic][sizes[: self.dynamic] > 1e-9].min(initial=1.0)
        spans = states.upper - states.lower
        self.sizes = np.where(
            sizes > 1e-9 * smallest, sizes, np.minimum(smallest, np.where(spans > 0, spans, 1))
        )
        self.sigmas = STATE_SIGMA * self.sizes
        for row in range(self.dynamic, len(states)):
            size = abs(states.values[row])
            self.sigmas[row] = min(spans[row] / 4, size or np.inf) if spans[row] < np.inf else size / 2 or 1.0
            self.sizes[row] = size or self.sigmas[row] or 1.0
        for sensor in self.biased:
            row, entry = states.positions[bias_name(sensor.name)], self.table.biases[sensor.name]
            self.sigmas[row] = self.sizes[row] = BIAS_SIGMA * sensor.sigma(sensor.typical)
            scaled = {key: value * abs(sensor.gain) for key, value in entry if value is not None}
            given[states.names[row]] = WanderingTable(**scaled)
        entries = [given.get(name, WanderingTable()) for name in states.names]
        self.sigma_given = np.array([each.sigma is not None for each in entries], dtype=bool)
        self.sigmas = np.array(
            [each.sigma or sigma for each, sigma in zip(entries, self.sigmas, strict=True)]
        )
        self._drifts = np.array([np.nan if each.drift is None else each.drift for each in entries])
        still = np.isnan(self._drifts) & (np.arange(len(states)) >= self.dynamic)
        self._drifts[still] = PARAMETER_DRIFT * self.sigmas[still]
        self.drifting = np.flatnonzero(self._drifts != 0)
        # Drifts that are given for all states are the whole of the process noise.
        stated = self.dynamic and not np.isnan(self._drifts).any()
        noisy = [] if stated else [each.quantity for each in self.feeds if each.table.sigma]
        self.noisy_inputs = np.array(sorted({self.model.inputs.positions[name] for name in noisy}), dtype=int)

    @cached_property
    def rates(self) -> Linearizer:
        return Linearizer(self.model, self.model.derivatives)

    @cached_property
    def readings(self) -> Linearizer:
        return Linearizer(self.model, self.outputs)

    @cached_property
    def shown(self) -> Linearizer:
        return Linearizer(self.model, self._quantities)

    def drifts(self, states: Floats, level: float) -> Floats:
        default = level * STATE_DRIFT * np.maximum(self.sizes, np.abs(states))
        return np.where(np.isnan(self._drifts), default, self._drifts)

    def inputs_through(
        self, before: Mapping[str, float], observation: Observation
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The told inputs on the way to an observation, and at it."""
        kept = {
            name: value for name, value in before.items() if name in self.told or name in observation.inputs
        }
        during = kept | observation.applied
        read: dict[str, list[Sensor]] = {}
        for each in self.feeds:
            if each.name in observation.readings:
                read.setdefault(each.quantity, []).append(each)
        fed = {}
        for name, sensors in read.items():
            values = [observation.readings[each.name] for each in sensors]
            weights = [each.sigma(value) ** -2 for each, value in zip(sensors, values, strict=True)]
            fed[name] = float(np.average(values, weights=weights)) if len(values) > 1 else values[0]
        return during, during | fed | observation.inputs

    def input_values(self, told: Mapping[str, float], time: float) -> Floats:
        inputs, forecasts = self.model.inputs, self.model.forecasts
        return np.array(
            [
                told[name]
                if name in told
                else float(forecasts[name].at(time))
                if name in forecasts
                else value
                for name, value in zip(inputs.names, inputs.values.tolist(), strict=True)
            ]
        )

    def input_sigmas(self, told: Mapping[str, float], observation: Observation | None = None) -> Floats:
        """Of the `noisy_inputs`. One that the observation sets is exact, and one that it lacks is less sure."""
        sigmas = np.zeros(len(self.model.inputs))
        for each in self.feeds:
            value = told.get(each.quantity, each.typical)
            lost = (
                observation is not None and each.name not in observation.readings and not each.table.sampled
            )
            if observation is None or each.quantity not in observation.applied | observation.inputs:
                sigma = max(each.sigma(value), lost * LOST_INPUT_SIGMA * abs(value))
                row = self.model.inputs.positions[each.quantity]
                sigmas[row] = min(sigmas[row] or np.inf, sigma)
        return sigmas[self.noisy_inputs]

    def read(self, observation: Observation) -> tuple[Floats, Floats]:
        """The sensors' readings, NaN where there is none, and their sigmas."""
        values = [observation.readings.get(each.name, np.nan) for each in self.sensors]
        sigmas = [each.sigma(value) for each, value in zip(self.sensors, values, strict=True)]
        return np.array(values), np.array(sigmas)

    def at(self, belief: Belief) -> Model:
        """The model at the belief's values, with the told inputs held."""
        model = self.model.with_values(belief.algebraics)
        return replace(
            model,
            states=replace(model.states, values=np.clip(belief.mean, model.states.lower, model.states.upper)),
            inputs=replace(model.inputs, values=self.input_values(belief.inputs, belief.time)),
            forecasts={name: each for name, each in model.forecasts.items() if name not in belief.inputs},
        )

    def adopted(self, belief: Belief) -> Belief:
        """A belief from before a change of the case. What is new starts as it does in a new run."""
        states = self.model.states
        covariance = belief.covariance.reshape(len(belief.names), len(belief.names))
        if tuple(belief.names) == states.names:
            return belief.model_copy(update={"covariance": covariance})
        old = [row for row, name in enumerate(belief.names) if name in states]
        new = [states.positions[belief.names[row]] for row in old]
        mean, wider = states.values.copy(), np.diag(self.sigmas**2)
        mean[new], wider[np.ix_(new, new)] = belief.mean[old], covariance[np.ix_(old, old)]
        return belief.model_copy(update={"names": list(states.names), "mean": mean, "covariance": wider})
