"""Which limits are in the way when there is no plan."""

from dataclasses import replace

from drto.case.schema.relaxation import RelaxationTable
from drto.case.schema.solver import SolverTable
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete
from drto.solver.mesh import Mesh
from drto.solver.problem import Limit, Problem
from drto.solver.relaxation.least import Least, Search, cold_guesses
from drto.solver.relaxation.limits import all_soft, domain_as_limits, limits_of, loosest
from drto.solver.report import solution_of
from drto.solver.solution import Accuracy, Obstacle, Passage, Solution, Status

NAMED = 0.1  # of the largest excess, in sigmas: a limit that gives way less is not named


def nearest_plan(
    problem: Problem, mesh: Mesh, failure: Discrete, settings: SolverTable, effort: Effort
) -> Least:
    """The least violation of what may not be violated: hard limits, `max_relaxation`, and last the domains."""
    sizes = {span.names[0]: failure.scaling.rows[span.indices].max() for span in failure.limit_spans()}
    settings, hard = settings.model_copy(update={"relaxation": RelaxationTable()}), loosest(problem)
    for each in (hard, domain_as_limits(hard)):
        search = Search(all_soft(each, failure.scaling.variables | sizes), settings, effort)
        least = search.best(mesh, cold_guesses(each, mesh), first=True)
        if least.discrete.solved or least.discrete.outcome.status is Status.STOPPED:
            break
    return search.sharpened(least)


def blocked(problem: Problem, nearest: Least, effort: Effort) -> Solution:
    """No plan, but the trajectories that come nearest to one, and the limits that those pass."""
    known = {(limit.name, side): limit for limit in limits_of(problem) for side in _sides(limit)}
    found: dict[tuple[str, str], Obstacle] = {}
    for excess in sorted(nearest.excesses, key=lambda each: -each.peaks.max()):
        if passages := excess.passages(NAMED * nearest.peak):
            key, worst = (excess.limit.name, excess.limit.side), max(passages, key=lambda each: each.peak)
            found.setdefault(key, obstacle(key[0], known.get(key), worst))
    obstacles = list(found.values())
    lead = "no plan holds " + ("all of these: " if len(obstacles) > 1 else "")
    message = lead + "; ".join(_described(each, problem.steady) for each in obstacles[:4])
    outcome = replace(nearest.discrete.outcome, status=Status.INFEASIBLE, message=message)
    return solution_of(replace(nearest.discrete, outcome=outcome), Accuracy(), effort).updated(
        obstacles=obstacles
    )


def blocked_at_start(limit: Limit, excess: float, effort: Effort) -> Solution:
    passage = Passage(side=limit.side, peak=excess - limit.max_relaxation, start=0, end=0, integral=0)
    message = (
        f"the start is {excess:.3g} beyond the {limit.side} limit of '{limit.name}', "
        f"and its max_relaxation is {limit.max_relaxation:g}"
    )
    obstacles = [obstacle(limit.name, limit, passage)]
    return Solution(status=Status.INFEASIBLE, message=message, obstacles=obstacles, timing=effort.timing())


def obstacle(name: str, limit: Limit | None, passage: Passage) -> Obstacle:
    kind = (
        "domain" if limit is None else "max_relaxation" if limit.sigma and limit.max_relaxation else "limit"
    )
    return Obstacle.model_validate({"name": name, "kind": kind, **passage.model_dump()})


def _sides(limit: Limit) -> tuple[str, ...]:
    return ("lower", "upper") if limit.side == "equals" else (limit.side,)


def _described(each: Obstacle, steady: bool) -> str:
    what = {
        "limit": f"the {each.side} limit of '{each.name}'",
        "max_relaxation": f"the {each.side} limit of '{each.name}' within its max_relaxation",
        "domain": f"the {each.side} bound of the variable '{each.name}'",
    }[each.kind]
    when = f" at {each.start:.4g}" if each.start == each.end else f" from {each.start:.4g} to {each.end:.4g}"
    return f"{what} (missed by {each.peak:.3g}{'' if steady else when})"
