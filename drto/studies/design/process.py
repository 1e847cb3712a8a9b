"""A case's steady problem in flat form: unknowns, disturbances, and the quantities that can be held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.fields import absolute
from drto.errors import CaseError, DrtoError, Key, suggestion
from drto.model.model import Model, Variables, column, evaluate_rows
from drto.records import Floats
from drto.solver.backend import Effort
from drto.solver.first import first_solution
from drto.solver.problem import Control, Decision, Problem, Side
from drto.solver.solve import stated

LARGEST_MODEL = 5000  # unknowns; the local model is dense
FEASIBILITY = 1e-6  # of a quantity's size


class DesignError(DrtoError):
    """The study found no answer."""


@dataclass(frozen=True)
class Bound:
    """One side of a constraint, of a control's range, or of a variable's domain."""

    name: str
    row: int  # among the quantities
    side: Side
    level: float
    constraint: bool = False

    def __str__(self) -> str:
        relation = {"upper": "<=", "lower": ">=", "equals": "="}[self.side]
        return f"{self.name} {relation} {self.level:g}"

    def excess(self, quantities: Floats) -> Floats:
        difference = quantities[..., self.row] - self.level
        return {"upper": difference, "lower": -difference, "equals": np.abs(difference)}[self.side]


@dataclass(frozen=True, eq=False)
class Process:
    """A *point* holds the states, the algebraic variables and last the controls.

    The quantities begin with the candidates. The cost is the objective with the sign that is minimized.
    """

    case: Case
    problem: Problem
    unknowns: Variables  # their values are an optimum, and their nominals their sizes
    controls: tuple[str, ...]
    disturbances: Variables
    equations: ca.SX
    cost: ca.SX
    quantities: ca.SX
    names: tuple[str, ...]
    texts: tuple[str, ...]  # each quantity in the case's language
    bounds: tuple[Bound, ...]

    @property
    def model(self) -> Model:
        return self.problem.stages[0].model

    @property
    def sizes(self) -> Floats:
        return self.unknowns.nominal

    @property
    def nominal(self) -> Floats:
        return self.disturbances.values

    @property
    def candidates(self) -> list[str]:
        return list(self.case.design.candidates)

    @property
    def control_columns(self) -> slice:
        return slice(len(self.unknowns) - len(self.controls), None)

    @property
    def equalities(self) -> list[Bound]:
        return [bound for bound in self.bounds if bound.side == "equals"]

    def rows(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def selection(self, rows: Sequence[int]) -> Floats:
        """The weights that hold these quantities one by one."""
        return (np.array(rows, dtype=int)[:, None] == np.arange(len(self.names))).astype(float)

    def function(self, *outputs: ca.SX) -> ca.Function:
        return ca.Function("process", [self.unknowns.symbols, self.disturbances.symbols], list(outputs))

    @cached_property
    def _values(self) -> ca.Function:
        return self.function(column([self.cost, self.quantities]))

    @cached_property
    def _slopes(self) -> ca.Function:
        both = column([self.unknowns.symbols, self.disturbances.symbols])
        parts = self.equations, self.cost, self.quantities
        return self.function(*(ca.jacobian(each, both) for each in parts))

    def evaluate(self, points: Floats, disturbances: Floats) -> tuple[Floats, Floats]:
        """The cost and the quantities, for each row of the arguments."""
        values = evaluate_rows(self._values, points, disturbances)
        return values[:, 0], values[:, 1:]

    def at(self, point: Floats) -> tuple[float, Floats]:
        """The cost and the quantities at the nominal disturbances."""
        costs, quantities = self.evaluate(point[None], self.nominal[None])
        return float(costs[0]), quantities[0]

    def slopes(self, point: Floats, disturbances: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Of the equations, the cost and the quantities: by the unknowns, and then by the disturbances."""
        there = self.nominal if disturbances is None else disturbances
        equations, cost, quantities = (each.full() for each in self._slopes(point, there))
        return equations, cost.ravel(), quantities

    @cached_property
    def quantity_sizes(self) -> Floats:
        point = self.unknowns.values
        reach = np.abs(self.slopes(point)[2][:, : len(point)]) @ self.sizes
        sizes = np.fmax(np.nan_to_num(reach, posinf=0), np.abs(self.at(point)[1]))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def cost_resolution(self) -> float:
        """Below this two optimal costs are the same, also where the cost itself is zero."""
        point = self.unknowns.values
        parts = self.function(*ca.hessian(self.cost, self.unknowns.symbols))(point, self.nominal)
        bends, slopes = (np.abs(np.nan_to_num(each.full(), posinf=0, neginf=0)) for each in parts)
        change = self.sizes @ (bends @ self.sizes + slopes.ravel())
        return float(1e-7 * abs(self.at(point)[0]) + 1e-9 * change) or 1e-12

    def excesses(self, quantities: Floats) -> Floats:
        """By what share of its size each bound is passed, with a row for each row of quantities."""
        shares = [bound.excess(quantities) / self.quantity_sizes[bound.row] for bound in self.bounds]
        return np.reshape(shares, (len(self.bounds), len(quantities))).T

    def errors(self, quantities: Floats) -> Floats:
        """The measurement error of each quantity at these readings. Only candidates have one."""
        given = self.case.design.candidates
        pairs = zip(self.names, quantities, strict=True)
        return np.array([absolute(given.get(name, 0.0), reading) for name, reading in pairs])


def process_of(case: Case) -> Process:
    problem = stated(case, steady=True)[0]
    stage = problem.stages[0]
    model = stage.model
    ranges: dict[str, Control | Decision] = {**stage.controls, **problem.decisions}
    if not ranges:
        raise CaseError(
            "a design needs controls: the inputs that the loops may move", ("problem", "controls")
        )
    known = model.inputs + model.parameters
    for name in case.design.disturbances:
        key = ("design", "disturbances", name)
        if name not in known:
            raise CaseError(f"'{name}' is not an input or a parameter{suggestion(name, known.names)}", key)
        if name in ranges:
            raise CaseError(f"'{name}' is a control, and so cannot be a disturbance", key)
    controls = replace(
        known.select(list(ranges)),
        lower=np.array([each.lower for each in ranges.values()]),
        upper=np.array([each.upper for each in ranges.values()]),
    )
    unknowns = model.states + model.algebraics + controls
    if len(unknowns) > LARGEST_MODEL:
        raise CaseError(
            f"a design takes {LARGEST_MODEL:,} variables at most, not {len(unknowns):,}", ("model",)
        )
    quantities = _Quantities(case, model)
    bounds = tuple(quantities.bounds(problem, controls))
    disturbances = known.select(list(case.design.disturbances))
    fixed = known.select([name for name in known.names if name not in controls and name not in disturbances])
    equations, cost, expressions = ca.substitute(
        [
            column([model.derivatives, model.residuals]),
            ca.densify(problem.sign * problem.objective),
            column(quantities.expressions),
        ],
        [column([fixed.symbols, model.time, problem.duration])],
        [ca.SX(np.append(fixed.values, [0.0, stage.duration.start]))],
    )
    process = Process(
        case,
        problem,
        _optimized(case, problem, unknowns),
        controls.names,
        disturbances,
        equations,
        cost,
        expressions,
        tuple(quantities.names),
        tuple(quantities.texts),
        bounds,
    )
    for name, value in zip(process.candidates, process.at(process.unknowns.values)[1], strict=False):
        if not np.isfinite(value):
            raise CaseError("it is undefined at the nominal optimum", ("design", "candidates", name))
    return process


def _optimized(case: Case, problem: Problem, unknowns: Variables) -> Variables:
    discrete = first_solution(problem, case.solver, None, Effort())
    if not discrete.solved:
        raise DesignError(
            f"the nominal steady optimum was not found: {discrete.outcome.message}; try `drto diagnose`"
        )
    solved = unknowns.with_values(discrete.trajectory.final() | discrete.parameters)
    sizes = [discrete.scaling.variables.get(name, 1.0) for name in unknowns.names]
    return replace(solved, nominal=np.maximum(sizes, np.abs(solved.values)))


class _Quantities:
    """The candidates, what given structures and the pairing hold, and whatever has a bound: each once."""

    def __init__(self, case: Case, model: Model) -> None:
        self.case, self.model = case, model
        self.names: list[str] = []
        self.texts: list[str] = []
        self.expressions: list[ca.SX] = []
        table = case.design
        for name in table.candidates:
            self._read(name, ("design", "candidates", name))
        for number, structure in enumerate(table.structures):
            for name in structure:
                self._read(name, ("design", "structures", number))
        for name in table.pairing.regulated or ():
            self._read(name, ("design", "pairing", "regulated", name))

    def _read(self, name: str, key: Key) -> None:
        """A name that the model lacks may be that of a measurement or a constraint."""
        entry = self.case.measurements.get(name) or self.case.problem.constraints.get(name)
        own = name in self.model.definitions or any(name in group for group in self.model.groups)
        text = entry.of if entry and entry.of and not own else name
        if name not in self.names:
            self._add(name, text, self.model.expression(text, key))

    def _add(self, name: str, text: str, expression: ca.SX) -> int:
        self.names.append(name)
        self.texts.append(text)
        self.expressions.append(expression)
        return len(self.names) - 1

    def bounds(self, problem: Problem, controls: Variables) -> Iterator[Bound]:
        for name in controls.names:
            self._read(name, ("problem", "controls", name))
        yield from self._ranges(controls)
        for limit in problem.stages[0].limits:
            entry = self.case.problem.constraints.get(limit.name)
            text = (entry and entry.of) or limit.name
            row = self.texts.index(text) if text in self.texts else self._add(text, text, limit.expression)
            yield Bound(limit.name, row, limit.side, float(limit.level.at(0.0)), constraint=True)
        yield from self._ranges(self.model.states + self.model.algebraics)

    def _ranges(self, group: Variables) -> Iterator[Bound]:
        for name, lower, upper in zip(group.names, group.lower.tolist(), group.upper.tolist(), strict=True):
            sides: dict[Side, float] = (
                {"equals": lower} if lower == upper else {"lower": lower, "upper": upper}
            )
            for side, level in sides.items():
                if np.isfinite(level):
                    if name not in self.names:
                        self._add(name, name, self.model.symbol(name))
                    yield Bound(name, self.names.index(name), side, level)
