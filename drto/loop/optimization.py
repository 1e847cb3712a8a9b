"""One optimization run as a pure function: the same in a worker, in a backtest and in a replay."""

import numpy as np

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.loop.posing import posed, scan_of
from drto.loop.request import OptimizationRequest, OptimizationResult
from drto.loop.review import review, window_of
from drto.solver.backend import Effort
from drto.solver.first import first_mesh
from drto.solver.optimize import optimize
from drto.solver.problem import Limit, Problem
from drto.solver.relaxation.excess import bent
from drto.solver.relaxation.limits import passed_at_start, with_limits
from drto.solver.relaxation.recovery import NOISE
from drto.solver.report import solution_of
from drto.solver.resimulate import resimulate
from drto.solver.sensitivity import control_derivatives, fast_update
from drto.solver.solution import Accuracy, Solution, Status

REPAIRS = 3  # of the mesh, before it is left to the general refinement
MOST_KNOTS = 40  # that repairs have added, and that later runs start with
FUNNEL_SCANS = 3
_ALLOWANCES = (0.0, NOISE / 4, NOISE)  # sigmas, for a plant that is heading out faster than it can turn


def run_optimization(
    case: Case, request: OptimizationRequest, effort: Effort | None = None
) -> OptimizationResult:
    """A solve that fails gives its status. Only a request that does not fit the case raises `CaseError`."""
    effort = effort or Effort()
    with case.locating():
        return _solve(case, request, effort) if request.method == "solve" else _update(case, request, effort)


def _solve(case: Case, request: OptimizationRequest, effort: Effort) -> OptimizationResult:
    """Moves fall on scans whatever the mesh, so it is refined only where the integrator finds fault with the plan."""
    warm, knots = request.warm_start, request.knots
    for _ in range(REPAIRS + 1):
        problem, settings = posed(case, request.model_copy(update={"knots": knots}))
        solution = optimize(problem, settings.model_copy(update={"adapt": "none"}), warm, effort)
        done = (
            problem.steady
            or settings.adapt == "none"
            or solution.status is Status.STOPPED
            or _sound(solution, settings)
        )
        if done or not (added := _knots_at_breaches(problem, solution, scan_of(case))):
            break
        warm, knots = solution.warm_start, sorted([*knots, *added])
    if not done:
        effort.passes = effort.passes or request.passes
        solution = optimize(problem, settings, solution.warm_start or warm, effort)
    # Those of a recovery are for a passing upset.
    passing = (
        any(each.relaxation for each in solution.constraints.values()) and request.warm_start is not None
    )
    kept = request.knots if passing else knots if len(knots) <= MOST_KNOTS else []
    return _reviewed(case, request, problem, settings, OptimizationResult(solution=solution, knots=kept))


def _knots_at_breaches(problem: Problem, solution: Solution, scan: float) -> list[float]:
    """One in each element on which the plan passes a limit between the points, on a scan where there is one."""
    if problem.free_time or not solution.status.acceptable or solution.verification.objective is None:
        return []
    middles: set[float] = set()
    for stage, played in zip(problem.stages, resimulate(problem, solution).stages, strict=True):
        for limit in (each for each in stage.limits if each.at == "always"):
            excess = limit.excess(
                played.evaluate(limit.expression)[:, 0], limit.level.at(played.time, played.within)
            )
            worst = solution.verification.violations.get(limit.name, 0.0)
            middles.update(played.within[excess > worst / 4].tolist() if worst else ())
    edges = solution.mesh
    spans = [(edges[row - 1], edges[row]) for row in np.unique(np.searchsorted(edges, list(middles)))]
    return [float(round((a + b) / 2 / scan) * scan if b - a > 1.5 * scan else (a + b) / 2) for a, b in spans]


def _sound(solution: Solution, settings: SolverTable) -> bool:
    claimed, found = solution.objective, solution.verification.objective
    if not solution.verification.passed or claimed is None or found is None:
        return False
    return abs(claimed - found) <= (settings.tolerance or 0.0) * max(abs(claimed), abs(found)) + 1e-9


def _update(case: Case, request: OptimizationRequest, effort: Effort) -> OptimizationResult:
    (strict, settings), warm, limits = posed(case, request), request.warm_start, case.loop.trigger
    settings = settings.model_copy(update={"adapt": "none"})
    for allowance in _ALLOWANCES if warm else ():
        problem = _funnelled(strict, scan_of(case), allowance)
        if warm and (
            found := fast_update(problem, first_mesh(strict, settings, warm), settings, warm, effort)
        ):
            break
    else:
        return OptimizationResult(
            solution=Solution(status=Status.FAILED, message="the update's QP has no answer")
        )
    discrete, errors = found
    if errors.optimality > limits.optimality or errors.feasibility > limits.feasibility:
        message = f"the update's errors are {errors.optimality:.2g} in optimality"
        message += f" and {errors.feasibility:.2g} in feasibility"
        return OptimizationResult(solution=Solution(status=Status.FAILED, message=message), update=errors)
    solution = solution_of(discrete, Accuracy(reason="an update keeps the last solve's mesh"), effort)
    return _reviewed(
        case,
        request,
        problem,
        settings,
        OptimizationResult(solution=solution, update=errors, knots=request.knots),
    )


def _funnelled(problem: Problem, scan: float, allowance: float) -> Problem:
    """A QP cannot relax. So a start that noise has put beyond a soft limit has a few scans to come back in."""
    beyond, edges = passed_at_start(problem), np.array([0.0, FUNNEL_SCANS * scan])

    def funnelled(limit: Limit) -> list[Limit]:
        excess, most = beyond.get(limit, 0.0), min(NOISE * (limit.sigma or 0.0), limit.max_relaxation)
        mouth = min(excess + allowance * (limit.sigma or 0.0), most)
        fits = limit.at == "always" and limit.side != "equals" and excess <= mouth > 0
        return [bent(limit, edges, np.array([[mouth, 0.0]])) if fits else limit]

    return with_limits(problem, funnelled)


def _reviewed(
    case: Case,
    request: OptimizationRequest,
    problem: Problem,
    settings: SolverTable,
    result: OptimizationResult,
) -> OptimizationResult:
    """An update borrows the derivatives that it was given: they cost as much as it does."""
    solution, derivatives = result.solution, request.derivatives
    if not result.applicable:
        return result
    if request.uncertainty and solution.warm_start and (request.method == "solve" or not derivatives):
        names, window = request.uncertainty.names, window_of(case, solution)
        derivatives = (
            control_derivatives(problem, settings, solution.warm_start, names, window) or derivatives
        )
    found = review(case, request, problem, solution, derivatives)
    return result.model_copy(update={"review": found, "derivatives": derivatives})
