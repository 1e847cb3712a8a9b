"""One optimization run as a pure function: the same in a worker, in a backtest and in a replay."""

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.loop.posing import NOISE, posed
from drto.loop.request import OptimizationRequest, OptimizationResult
from drto.loop.review import review, window_of
from drto.solver.backend import Effort
from drto.solver.first import first_mesh
from drto.solver.optimize import optimize
from drto.solver.problem import Problem
from drto.solver.report import solution_of
from drto.solver.sensitivity import control_derivatives, fast_update
from drto.solver.solution import Accuracy, Solution, Status

_ALLOWANCES = (0.0, NOISE / 4, NOISE)


def run_optimization(
    case: Case, request: OptimizationRequest, effort: Effort | None = None
) -> OptimizationResult:
    """A solve that fails gives its status. Only a request that does not fit the case raises `CaseError`."""
    effort = effort or Effort()
    effort.passes = effort.passes or request.passes
    with case.locating():
        return _solve(case, request, effort) if request.method == "solve" else _update(case, request, effort)


def _solve(case: Case, request: OptimizationRequest, effort: Effort) -> OptimizationResult:
    problem, settings = posed(case, request)
    solution = optimize(problem, settings, request.warm_start, effort)
    return _reviewed(case, request, problem, settings, OptimizationResult(solution=solution))


def _update(case: Case, request: OptimizationRequest, effort: Effort) -> OptimizationResult:
    """Where noise has left the plant heading over a soft limit, that limit's funnel is opened a little."""
    warm, limits = request.warm_start, case.loop.trigger
    for allowance in _ALLOWANCES if warm else ():
        problem, settings = posed(case, request, allowance)
        if warm and (
            found := fast_update(problem, first_mesh(problem, settings, warm), settings, warm, effort)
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
    return _reviewed(case, request, problem, settings, OptimizationResult(solution=solution, update=errors))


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
