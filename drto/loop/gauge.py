"""The quantities that the loop watches, at an estimate or along a plan."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.estimation.records import Estimate
from drto.estimation.sensors import sensors_of
from drto.model.model import column
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.problem import Limit, Problem
from drto.solver.verify import SCALE_SHARE

_FINAL = re.compile(r"\s*final\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Readout:
    """At one point. A limit on the batch's end has the value that it would have if the batch ended there."""

    measurements: dict[str, float]
    limits: list[float]
    shown: dict[str, float]  # outputs, and the variables of an MPC
    integrands: list[float]
    objective: float


class Gauge:
    """For one stage of a case's problem."""

    def __init__(self, case: Case, problem: Problem, stage: int) -> None:
        self.problem, self.model = problem, problem.stages[stage].model
        self.limits = problem.stages[stage].limits
        self.sensors = sensors_of(case, self.model)
        model, shown = self.model, {}
        self.predictions = set[str]()  # the outputs that show the plan's end
        for name, output in case.outputs.items():
            final = _FINAL.fullmatch(output.of or name)
            self.predictions |= {name} if final else set()
            shown[name] = model.expression(final[1] if final else output.of or name, ("outputs", name))
        for name, variable in (case.plant.mpc if case.plant else {}).items():
            shown[f"{name}.target"] = model.expression(variable.of or name, ("plant", "mpc", name))
        self._shown = list(shown)
        totals = column([*(each.symbol for each in problem.integrals), problem.duration])
        last = stage == len(problem.stages) - 1
        self._parts = [
            column(each.expression for each in self.sensors),
            column(each.expression for each in self.limits),
            column(shown.values()),
            column(each.integrands[stage] for each in problem.integrals),
            column([problem.objective if last else np.nan]),
        ]
        self._arguments = [model.time, column(group.symbols for group in model.groups), totals]
        self._function = ca.Function("gauge", self._arguments, [column(self._parts)])
        self._ends = np.cumsum([0, *(each.numel() for each in self._parts)]).tolist()
        # It is read several times a scan, and a call through a buffer costs a tenth of a plain one.
        self._buffer, self._run = self._function.buffer()
        self._given = [np.zeros(max(each.numel(), 1)) for each in self._arguments]
        self._found = np.zeros(self._ends[-1])
        for number, each in enumerate(self._given):
            self._buffer.set_arg(number, each.data)
        self._buffer.set_res(0, self._found.data)
        self._own = model.values()
        self.names = self._own.keys()

    def _point(self, values: Mapping[str, float], time: float) -> Floats:
        foreseen = {name: float(each.at(time)) for name, each in self.model.forecasts.items()}
        return np.array([values.get(name, foreseen.get(name, own)) for name, own in self._own.items()])

    def read(self, values: Mapping[str, float], time: float, totals: list[float] | None = None) -> Readout:
        """`totals` are the integrals and the duration. Without them, the point is taken to last a horizon."""
        self._given[0][:], self._given[1][:] = time, self._point(values, time)

        def parts(sums: list[float]) -> list[list[float]]:
            self._given[2][:] = sums
            self._run()
            return [self._found[start:end].tolist() for start, end in pairwise(self._ends)]

        horizon = sum(each.duration.start for each in self.problem.stages)
        found = parts(totals or [0.0] * len(self.problem.integrals) + [horizon])
        if totals is None and self.problem.integrals:
            found = parts([horizon * each for each in found[3]] + [horizon])
        measured = dict(zip((each.name for each in self.sensors), found[0], strict=True))
        return Readout(
            measured, found[1], dict(zip(self._shown, found[2], strict=True)), found[3], found[4][0]
        )

    def is_path(self, limit: Limit) -> bool:
        return limit.at == "always" or self.problem.steady

    def excesses(self, readout: Readout, time: float) -> dict[Limit, float]:
        """By how much each path limit is passed, in its sigmas. Negative where there is room."""
        return {
            limit: float(limit.excess(np.array(value), limit.level.at(time))) / self.sigma(limit, time)
            for limit, value in zip(self.limits, readout.limits, strict=True)
            if self.is_path(limit)
        }

    @staticmethod
    def sigma(limit: Limit, time: float) -> float:
        return limit.sigma or SCALE_SHARE * (abs(float(limit.level.at(time))) or 1.0)

    def holds(self, trajectory: Trajectory, start: float, end: float, tolerance: float) -> bool:
        """Whether a predicted trajectory keeps within the path limits and the controls' bounds."""
        names, controls = list(trajectory.trajectories), self.problem.stages[0].controls
        for time in np.linspace(start, end, 12)[1:].tolist():
            values = dict(zip(names, trajectory.at(names, time)[0].tolist(), strict=True))
            if max(self.excesses(self.read(values, time), time).values(), default=0.0) > tolerance:
                return False
            if any(
                not each.lower <= values.get(name, each.lower) <= each.upper
                for name, each in controls.items()
            ):
                return False
        return True

    @cached_property
    def _slopes(self) -> ca.Function:
        return ca.Function("slopes", self._arguments, [ca.jacobian(self._parts[1], self._arguments[1])])

    def uncertainties(self, estimate: Estimate) -> dict[str, float]:
        """The standard deviation of each limited quantity."""
        point = self._point(estimate.values, estimate.time)
        slopes = self._slopes(estimate.time, point, [0.0] * len(self.problem.integrals) + [1.0]).full()
        found = {}
        for limit, row in zip(self.limits, slopes, strict=True):
            gradient = dict(zip(self._own, row.tolist(), strict=True))
            # What the covariance does not cover, such as an algebraic variable, counts as independent.
            others = gradient.keys() - set(estimate.names)
            apart = sum((gradient[name] * estimate.sigmas.get(name, 0.0)) ** 2 for name in others)
            found[limit.name] = float(np.sqrt(np.nan_to_num(max(estimate.variance(gradient), 0) + apart)))
        return found
