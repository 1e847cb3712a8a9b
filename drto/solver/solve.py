"""A case to a solution, with its several objectives and its several starts."""

from concurrent.futures import Executor, Future, as_completed
from contextlib import suppress

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.errors import CaseError, SimulationError
from drto.solver.backend import Effort
from drto.solver.guess import Guess
from drto.solver.objectives import Objectives
from drto.solver.optimize import optimize
from drto.solver.problem import Problem
from drto.solver.resimulate import resimulate
from drto.solver.solution import LocalOptimum, Solution, Status, Timing
from drto.solver.starts import grouped, on_first_mesh, scattered
from drto.solver.statement import Statement

REFINED = 4  # of the optima that the starts find on the first mesh
SAME_ON_FIRST_MESH, SAME = 1e-3, 1e-5


def solve_case(
    case: Case, *, steady: bool = False, cluster: str | None = None, effort: Effort | None = None
) -> Solution:
    """`cluster` is the address of a Dask scheduler for the starts."""
    effort = effort or Effort()
    with case.locating():
        problem, objectives = stated(case, steady=steady)
        if case.solver.starts == 1:
            solution = optimize(problem, case.solver, effort=effort)
        else:
            from drto.workers import executor

            with executor(cluster, count=case.solver.starts) as pool:
                solution = _best_of_starts(case, problem, pool, effort)
    return _with_each_objective(solution, problem, objectives) if objectives else solution


def stated(case: Case, *, steady: bool = False) -> tuple[Problem, Objectives | None]:
    """The case's problem, with its several objectives made into one if it has them."""
    statement, tables = Statement(case, steady=steady), case.problem.objectives
    if not tables:
        return statement.problem(), None
    keys = (
        ("problem", "objectives", k, "minimize" if each.sign > 0 else "maximize")
        for k, each in enumerate(tables)
    )
    expressions = [
        statement.at_end(each.text, key, strict=True) for each, key in zip(tables, keys, strict=True)
    ]
    objectives = Objectives.of(statement.problem(0 * expressions[0]), tables, expressions)
    return objectives.combined(), objectives


def _with_each_objective(solution: Solution, problem: Problem, objectives: Objectives) -> Solution:
    with suppress(SimulationError):
        if solution.objective is not None:
            playback = resimulate(problem, solution)
            values = [playback.at_end(each) for each in objectives.expressions]
            extra, checked = objectives.tie_break(values), solution.verification
            if checked.objective is not None:
                checked = checked.model_copy(update={"objective": checked.objective - extra})
            return solution.updated(
                objectives=values, objective=solution.objective - extra, verification=checked
            )
    return solution


def _best_of_starts(case: Case, problem: Problem, pool: Executor, effort: Effort) -> Solution:
    """Every start is solved on the first mesh, and only the best few optima are refined."""
    settings, steady = case.solver, problem.steady
    refining = not (steady or settings.fixed_mesh)
    first = on_first_mesh(settings)
    futures = [pool.submit(_from_start, case, steady, first, number) for number in range(settings.starts)]
    spent = _gathered(futures, "start", effort)
    optima = grouped([(each, 1) for each in spent], problem.sign, SAME_ON_FIRST_MESH if refining else SAME)
    if refining:
        chosen = [(each.warm_start, count) for each, count in optima[:REFINED]] or [(None, 1)]
        futures = [pool.submit(_from_start, case, steady, settings, 0, warm) for warm, _ in chosen]
        refined = _gathered(futures, "optimum", effort)
        counted = zip(refined, (count for _, count in chosen), strict=True)
        optima, spent = grouped(list(counted), problem.sign, 10 * SAME) + optima[REFINED:], refined + spent
    best = next(
        (each for each, _ in optima if each.verification.passed), optima[0][0] if optima else spent[0]
    )
    phases = {name: sum(getattr(each.timing, name) for each in spent) for name in Timing.model_fields}
    return best.updated(
        local_optima=[LocalOptimum(objective=each.objective or 0.0, starts=count) for each, count in optima],
        timing=Timing(**phases),
        iterations=sum(each.iterations for each in spent),
    )


def _from_start(
    case: Case, steady: bool, settings: SolverTable, number: int, warm: Guess | None = None
) -> Solution:
    problem, guess = scattered(stated(case, steady=steady)[0], settings, number)
    return optimize(problem, settings, warm or guess)


def _gathered(futures: list[Future[Solution]], what: str, effort: Effort) -> list[Solution]:
    """In the order given. A start that crashes its process is one that failed."""
    for done, future in enumerate(as_completed(futures), 1):
        if isinstance(error := future.exception(), CaseError):
            raise error
        effort.progress(f"{what} {done} of {len(futures)}")
    return [
        Solution(status=Status.FAILED, message=f"the solve crashed: {error}")
        if (error := future.exception())
        else future.result()
        for future in futures
    ]
