"""Pareto fronts. Each method turns the several objectives into a family of problems with one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product
from math import comb
from typing import Any

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.errors import CaseError, suggestion
from drto.model.model import column
from drto.records import Floats
from drto.solver.guess import TrajectoryGuess
from drto.solver.objectives import extended, final_limit
from drto.solver.optimize import optimize
from drto.solver.problem import Decision, Problem, Side
from drto.solver.resimulate import resimulate
from drto.solver.solution import Solution, Status
from drto.solver.solve import stated
from drto.solver.starts import grouped, on_first_mesh, scattered
from drto.studies.sweep.records import CaseResult, Front
from drto.studies.sweep.runner import Runner
from drto.studies.sweep.tasks import Task

TIE = 1e-5  # the weight of the other objectives, which keeps a point off a flat end of the front
TOLERANCE = 1e-4  # unless the case gives one

# The costs run from 0 at the utopia to 1 at the nadir, and each column of the corners is an anchor's costs.
Method = Callable[[Problem, ca.SX, Floats, Floats], Problem]


def _minimizing(
    problem: Problem, cost: ca.SX, rows: ca.SX | None = None, side: Side = "upper", *new: ca.SX
) -> Problem:
    limits = [
        final_limit(f"$front{k}", row, side, 0.0)
        for k, row in enumerate(rows.nonzeros() if rows is not None else ())
    ]
    return replace(
        extended(problem, limits, [(each, Decision(1.0)) for each in new]), objective=cost, maximize=False
    )


def _weighted_sum(problem: Problem, costs: ca.SX, corners: Floats, weights: Floats) -> Problem:
    return _minimizing(problem, ca.dot(ca.SX(weights), costs))


def _goal(problem: Problem, costs: ca.SX, corners: Floats, weights: Floats) -> Problem:
    """Goal attainment, with the utopia as the goal."""
    miss = ca.SX.sym("$miss")
    return _minimizing(
        problem, miss + TIE * ca.sum1(costs), costs - miss * ca.SX(corners @ weights), "upper", miss
    )


def _epsilon_constraint(problem: Problem, costs: ca.SX, corners: Floats, levels: Floats) -> Problem:
    return _minimizing(problem, costs[-1] + TIE * ca.sum1(costs), costs[:-1] - ca.SX(levels))


def _boundary_intersection(problem: Problem, costs: ca.SX, corners: Floats, weights: Floats) -> Problem:
    """Das and Dennis: as far as possible from the anchors' plane, along its quasi-normal."""
    distance = ca.SX.sym("$distance")
    rows = costs - ca.SX(corners @ weights) + distance * ca.SX(corners.mean(axis=1))
    return _minimizing(problem, 1 - distance, rows, "equals", distance)


def _normal_constraint(problem: Problem, costs: ca.SX, corners: Floats, weights: Floats) -> Problem:
    """Messac, Ismail-Yahaya and Mattson: the last cost, behind planes that are normal to the anchors' edges."""
    edges = (corners[:, -1:] - corners[:, :-1]).T
    return _minimizing(
        problem, costs[-1] + TIE * ca.sum1(costs), ca.SX(edges) @ (costs - ca.SX(corners @ weights))
    )


METHODS: dict[str, Method] = {
    "weighted-sum": _weighted_sum,
    "goal": _goal,
    "epsilon-constraint": _epsilon_constraint,
    "normal-boundary-intersection": _boundary_intersection,
    "normalized-normal-constraint": _normal_constraint,
}
_SHORT = {"nbi": "normal-boundary-intersection", "nnc": "normalized-normal-constraint"}
DEFAULT_METHOD = "normalized-normal-constraint"


def method_named(name: str) -> str:
    if (name := _SHORT.get(name, name)) not in METHODS:
        raise CaseError(f"'{name}' is none of {', '.join(METHODS)}{suggestion(name, METHODS)}")
    return name


@dataclass(frozen=True, kw_only=True)
class _PointTask(Task):
    method: str
    place: list[float]  # weights or levels
    utopia: list[float]  # of the minimized costs
    ranges: list[float]
    corners: list[list[float]]
    guesses: Sequence[Solution] = ()

    def _purpose(self) -> Any:
        return self.method, self.place, self.utopia, self.ranges, self.corners

    def _solution(self, case: Case, problem: Problem) -> Solution:
        objectives = stated(case, steady=self.steady)[1]
        assert objectives is not None
        costs = (column(objectives.costs) - ca.SX(self.utopia)) / ca.SX(self.ranges)
        problem = METHODS[self.method](
            objectives.problem, costs, np.array(self.corners), np.array(self.place)
        )
        changes: dict[str, Any] = {"tolerance": case.solver.tolerance or TOLERANCE}
        # A place that no plan reaches must not be bought with the plant's soft limits.
        changes |= {"relax": "never"} if any(each.status is Status.OPTIMAL for each in self.guesses) else {}
        settings = case.solver.model_copy(update=changes)
        starts = [scattered(problem, settings, number) for number in range(settings.starts)]
        starts += [(problem, TrajectoryGuess(each.trajectory, each.parameters)) for each in self.guesses]
        first = on_first_mesh(settings)
        found = grouped([(optimize(each, first, guess), 1) for each, guess in starts], 1.0, 0.0)
        solution = optimize(problem, settings, found[0][0].warm_start if found else None)
        if solution.objective is None:
            return solution
        playback = resimulate(problem, solution)
        return solution.updated(objectives=[playback.at_end(each) for each in objectives.expressions])


def trace_front(
    case: Case, method: str, points: int, steady: bool, runner: Runner
) -> tuple[list[CaseResult], Front | None]:
    """First each objective alone, then those anchors with their ties broken, and then the points between."""
    tables = case.problem.objectives
    count, signs = len(tables), np.array([each.sign for each in tables])
    alone, anchors = np.eye(count), list[CaseResult]()
    utopia, ranges, corners = np.zeros(count), np.ones(count), 1 - alone

    def tasks(name: str, places: Any, **fields: Any) -> list[Task]:
        frame: dict[str, Any] = {
            "utopia": utopia.tolist(),
            "ranges": ranges.tolist(),
            "corners": corners.tolist(),
        }
        guesses = [each.solution for each in anchors if each.solution]
        return [
            _PointTask(
                case=case,
                steady=steady,
                method=name,
                place=place.tolist(),
                guesses=guesses,
                **frame,
                **fields,
            )
            for place in places
        ]

    for weights in (alone, alone + TIE):
        anchors = runner.run(tasks("weighted-sum", weights, keep=True), "anchor")
        if not all(each.objectives for each in anchors):
            return anchors, None
        payoff = (signs * [each.objectives for each in anchors]).T
        utopia, ranges = payoff.min(axis=1), np.ptp(payoff, axis=1)
        sizes = np.abs(payoff).max(axis=1)
        ranges = np.where(ranges > 1e-6 * sizes, ranges, np.where(sizes > 0, sizes, 1.0))
        corners = (payoff - utopia[:, None]) / ranges[:, None]
    places = _levels(count, points) if method == "epsilon-constraint" else _lattice(count, points)
    results = [*anchors, *runner.run(tasks(method, places), "point")]
    reached = np.array(
        [signs * each.objectives / ranges for each in results if each.objectives and each.verified]
    )

    def judged(each: CaseResult) -> CaseResult:
        if not each.objectives:
            return each
        gains = signs * each.objectives / ranges - reached.reshape(-1, count)
        dominated = bool(((gains > -1e-9).all(axis=1) & (gains > 10 * TOLERANCE).any(axis=1)).any())
        return each.model_copy(update={"dominated": dominated, "objective": each.objectives[0]})

    front = Front(
        method=method,
        objectives=[each.label for each in tables],
        utopia=(signs * utopia).tolist(),
        nadir=(signs * payoff.max(axis=1)).tolist(),
    )
    return sorted(map(judged, results), key=lambda each: each.objectives or [np.inf]), front


def _lattice(count: int, points: int) -> list[Floats]:
    """Even weights that sum to 1, as many as fit in `points`, without those of the anchors."""
    divisions = 1
    while comb(divisions + count, count - 1) <= points:
        divisions += 1
    shares = combinations_with_replacement(range(count), divisions)
    return [np.bincount(each, minlength=count) / divisions for each in shares if len(set(each)) > 1]


def _levels(count: int, points: int) -> list[Floats]:
    side = int((max(points - count, 0) + 1e-9) ** (1 / (count - 1)))
    return [np.array(each) for each in product(np.linspace(0, 1, side + 2)[1:-1], repeat=count - 1)]
