"""By how much the plant differs from the model in its objective and its limits, at one steady state."""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.errors import SimulationError
from drto.estimation.sensors import frozen_at, sensors_of
from drto.loop.posing import whole_problem
from drto.loop.request import OBJECTIVE
from drto.model.model import Model, column
from drto.model.start import steady_state
from drto.records import Floats
from drto.solver.problem import Control, Decision


@dataclass(frozen=True)
class SteadyPoint:
    """The plant at rest."""

    time: float
    values: Mapping[str, float]  # of the inputs, as set or as read
    readings: Mapping[str, float]
    sigmas: Mapping[str, float]  # of these means


class Mismatch:
    """Arrays run over `names`: the objective, and then each constraint."""

    def __init__(self, case: Case) -> None:
        problem = whole_problem(case)
        stage = problem.stages[0]
        self._model = model = stage.model
        judged = {OBJECTIVE: problem.objective} | {each.name: each.expression for each in stage.limits}
        self.names = list(judged)
        limited: dict[str, Decision | Control] = {**problem.decisions, **stage.controls}
        self.bounds = {name: (each.lower, each.upper) for name, each in limited.items()}
        unknowns = (model.states + model.algebraics).symbols
        self._sensors = [each for each in sensors_of(case, model) if ca.depends_on(each.expression, unknowns)]
        rows = ca.substitute(column(judged.values()), problem.duration, stage.duration.start)
        rows = column([rows, *(each.expression for each in self._sensors)])
        self._function = model.function(rows, ca.jacobian(rows, unknowns))

    def _at_rest(self, values: Mapping[str, float], time: float) -> Model:
        return steady_state(frozen_at(self._model, time).with_values(values))

    def _evaluate(self, model: Model, point: Floats) -> tuple[Floats, Floats]:
        parts = np.split(point, [len(model.states)])
        values, slopes = self._function(0.0, *parts, model.inputs.values, model.parameters.values)
        return values.full().ravel(), slopes.full()

    def predicted(self, values: Mapping[str, float], time: float) -> Floats:
        model = self._at_rest(values, time)
        return self._evaluate(model, (model.states + model.algebraics).values)[0][: len(self.names)]

    def at(self, point: SteadyPoint) -> tuple[Floats, Floats]:
        """The plant's values less the model's, and their sigmas.

        The plant's are taken at the state nearest to the model's that gives the readings. The model's equations
        play no part in that, since their structure is what is doubted.
        """
        model, count = self._at_rest(point.values, point.time), len(self.names)
        unknowns = model.states + model.algebraics
        read = [count + row for row, each in enumerate(self._sensors) if each.name in point.readings]
        names = [self._sensors[row - count].name for row in read]
        readings, sigmas = (
            np.array([each[name] for name in names]) for each in (point.readings, point.sigmas)
        )
        sizes = np.where(unknowns.nominal > 0, unknowns.nominal, np.maximum(np.abs(unknowns.values), 1e-9))
        state = unknowns.values
        values, slopes = self._evaluate(model, state)
        modelled = values[:count]
        for _ in range(4):
            gain = sizes[:, None] * np.linalg.pinv(slopes[read] * sizes / sigmas[:, None], 1e-12)
            state = state + gain @ ((readings - values[read]) / sigmas)
            values, slopes = self._evaluate(model, state)
            if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
                raise SimulationError("the objective or a limit is undefined at the readings")
        return values[:count] - modelled, np.linalg.norm(slopes[:count] @ gain, axis=1)

    def curvatures(self, point: SteadyPoint, ranges: Mapping[str, float]) -> Floats:
        """The model's second derivatives along each control, in its range: a row for each control."""
        rows = []
        for name, width in ranges.items():
            step = 0.02 * width
            middle = float(
                np.clip(point.values[name], self.bounds[name][0] + step, self.bounds[name][1] - step)
            )
            low, mean, high = (
                self.predicted({**point.values, name: middle + each * step}, point.time)
                for each in (-1, 0, 1)
            )
            rows.append((low - 2 * mean + high) / 0.02**2)
        return np.abs(rows).reshape(len(ranges), len(self.names))
