"""The steady model with its measured inputs and fitted parameters free, and one fit of it to readings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.estimation.redundancy import Balances, Redundancy
from drto.estimation.sensors import at_rest, fitted_of, sensors_of, without
from drto.model.cache import Cache
from drto.model.compile import model_of
from drto.model.model import Model, column
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.discrete import solve_on_mesh
from drto.solver.guess import TrajectoryGuess
from drto.solver.mesh import uniform_mesh
from drto.solver.problem import Decision, Penalty, Problem, Stage

ANCHOR = 1e-9  # the weight that keeps what no reading sees from wandering


def _size(error: ca.SX) -> ca.SX:
    return ca.if_else(error < 0, -error, error)


def _huber(error: ca.SX, c: float = 1.345) -> ca.SX:
    return ca.if_else(_size(error) <= c, error**2, 2 * c * _size(error) - c**2)


# Twice the textbook's functions, so that each is the square for small errors. The constants give 95 % efficiency.
LOSSES: dict[str, Callable[[ca.SX], ca.SX]] = {
    "squares": lambda error: error**2,
    "huber": _huber,
    "fair": lambda error: 2 * 1.3998 * (_size(error) - 1.3998 * ca.log1p(_size(error) / 1.3998)),
    "cauchy": lambda error: 2.3849**2 * ca.log1p((error / 2.3849) ** 2),
    "welsch": lambda error: -(2.9846**2) * ca.expm1(-((error / 2.9846) ** 2)),
}

_FLOWSHEETS: Cache["Flowsheet"] = Cache(16)
_SETTINGS = SolverTable(backend="ipopt", nlp={"tol": 1e-10, "max_iter": 300})


def flowsheet_of(case: Case) -> "Flowsheet":
    key = case.model_dump_json(include={"model", "measurements", "estimator", "setpoints"})
    with case.locating():
        return _FLOWSHEETS.get(key + repr(list(case.problem.controls)), lambda: Flowsheet(case))


class Flowsheet:
    """Its model's algebraic variables are all the unknowns. There may be more of them than equations."""

    def __init__(self, case: Case) -> None:
        base = model_of(case, square=False)
        if len(base.lines) == len(base.states) + len(base.algebraics) and case.model.start == "steady":
            base = model_of(case)
        self.sensors = sensors_of(case, base)
        self.fitted, self.tables = fitted_of(case, base)
        given = base.inputs + base.parameters
        read = dict.fromkeys(each.quantity for each in self.sensors if each.quantity in given)
        self.fed = [name for name in read if name not in self.fitted]
        model = at_rest(without(base, [*self.fed, *self.fitted.names]))
        self.model = model = replace(
            model, algebraics=model.algebraics + given.select(self.fed) + self.fitted
        )
        self.quantities = [name for name in (*base.values(), *base.definitions) if not name.startswith("$")]
        self.outputs = column(each.expression for each in self.sensors)
        rows = column([model.residuals, self.outputs, *(base.symbol(name) for name in self.quantities)])
        self._function = model.function(rows, ca.jacobian(rows, model.algebraics.symbols))
        self._splits = np.cumsum([model.residuals.numel(), len(self.sensors)])
        count = len(model.algebraics)
        self._costs: dict[str, ca.SX] = {}
        self._data = [
            ca.SX.sym("data", size) for size in (len(self.sensors), len(self.sensors), count, count)
        ]

    def _cost(self, loss: str) -> ca.SX:
        if loss not in self._costs:
            read, weight, anchor, pull = self._data
            anchored = ca.sumsqr(pull * (self.model.algebraics.symbols - anchor))
            self._costs[loss] = ca.sum1(LOSSES[loss](weight * (self.outputs - read))) + anchored
        return self._costs[loss]

    def evaluate(self, model: Model) -> tuple[list[Floats], list[Floats]]:
        """Values and slopes, each of the equations, the readings and the quantities."""
        values, slopes = self._function(0.0, *(group.values for group in model.groups))
        slopes = np.nan_to_num(slopes.full(), posinf=0, neginf=0)
        return np.split(values.full().ravel(), self._splits), np.split(slopes, self._splits)

    def fit(
        self,
        start: Model,
        readings: Floats,
        sigmas: Floats,
        used: Sequence[int],
        held: Collection[str] = (),
        loss: str = "squares",
    ) -> "Fit | str":
        """Or why there is none. The `held` unknowns keep their values, and those that nothing sees stay near."""
        unknowns = start.algebraics
        sizes = _sizes(unknowns.values, unknowns.nominal)
        fixed = np.array([name in held for name in unknowns.names], dtype=bool)
        weights = np.zeros(len(readings))
        weights[list(used)] = 1 / sigmas[list(used)]
        data = np.concatenate([np.nan_to_num(readings), weights, unknowns.values, ANCHOR**0.5 / sizes])
        bounded = replace(
            unknowns,
            lower=np.where(fixed, unknowns.values, unknowns.lower),
            upper=np.where(fixed, unknowns.values, unknowns.upper),
            nominal=sizes,
        )
        model = replace(start, algebraics=bounded, definitions={}, forecasts={})
        penalty = Penalty(self._cost(loss), column(self._data), np.zeros(1), data[None])
        problem = Problem((Stage("steady", model, Decision.fixed(1.0), penalties=(penalty,)),), steady=True)
        guess = TrajectoryGuess(Trajectory(time=np.zeros(1), trajectories={}))
        discrete = solve_on_mesh(problem, uniform_mesh(problem, 1, 0), _SETTINGS, guess)
        if not discrete.solved:
            return discrete.outcome.message.replace("no plan was found that holds all limits", _NO_STATE)
        values = discrete.sample(discrete.layout.points(0))[2][0]
        found = replace(start, algebraics=replace(unknowns, values=values))
        return Fit(self, found, readings, sigmas, tuple(used), ~fixed * np.maximum(sizes, np.abs(values)))


_NO_STATE = "no steady state within the bounds was found"


def _sizes(values: Floats, nominal: Floats) -> Floats:
    sizes = np.where(nominal > 0, nominal, np.abs(values))
    known = sizes > 1e-9 * np.median(sizes[sizes > 0]) if sizes.any() else sizes > 0
    return np.where(known, sizes, np.median(sizes[known]) if known.any() else 1.0)


@dataclass(frozen=True, eq=False)
class Fit:
    flowsheet: Flowsheet
    model: Model
    readings: Floats
    sigmas: Floats
    used: tuple[int, ...]  # the sensors whose readings count
    sizes: Floats  # of the unknowns; zero for one that was held

    @cached_property
    def _evaluated(self) -> tuple[list[Floats], list[Floats]]:
        values, slopes = self.flowsheet.evaluate(self.model)
        return values, [(each * self.sizes)[:, self.sizes > 0] for each in slopes]

    @property
    def outputs(self) -> Floats:
        """What each sensor should read."""
        return self._evaluated[0][1]

    @property
    def output_slopes(self) -> Floats:
        return self._evaluated[1][1]

    @property
    def values(self) -> Mapping[str, float]:
        return dict(zip(self.flowsheet.quantities, self._evaluated[0][2].tolist(), strict=True))

    @property
    def slopes(self) -> Floats:
        """Of the quantities, by the scaled unknowns."""
        return self._evaluated[1][2]

    @cached_property
    def misses(self) -> Floats:
        return ((self.readings - self.outputs) / self.sigmas)[list(self.used)]

    @property
    def objective(self) -> float:
        return float(self.misses @ self.misses)

    @cached_property
    def redundancy(self) -> Redundancy:
        readings = (self.output_slopes / self.sigmas[:, None])[list(self.used)]
        return Redundancy(Balances(self._evaluated[1][0]), readings)

    def held(self) -> list[str]:
        return [name for name, size in zip(self.model.algebraics.names, self.sizes, strict=True) if not size]

    def on_bounds(self) -> set[str]:
        unknowns = self.model.algebraics
        room = np.minimum(unknowns.values - unknowns.lower, unknowns.upper - unknowns.values)
        return {
            name for name, pressed in zip(unknowns.names, room < 1e-7 * self.sizes, strict=True) if pressed
        }
