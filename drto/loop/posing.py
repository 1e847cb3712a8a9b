"""A case and a request to the problem that is solved on line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.errors import CaseError
from drto.loop.orders import problem_ahead
from drto.loop.request import OBJECTIVE, Modifier, OptimizationRequest, Progress, TimedChange
from drto.model.cache import Cache, digest
from drto.model.model import Model, column
from drto.model.profile import Profile
from drto.solver.online import on_line
from drto.solver.problem import Decision, Limit, Problem, Stage

ELEMENTS = 24  # unless the case says how many
SINGLE_SCANS = 4  # the first elements are one scan long

_PROBLEMS: Cache[Problem] = Cache(8)


def scan_of(case: Case) -> float:
    if case.loop.scan is None:
        raise CaseError('a unit needs the time between its scans, such as scan = "1 min"', ("loop", "scan"))
    return case.loop.scan


def whole_problem(case: Case, orders: Sequence[TimedChange] = ()) -> Problem:
    """From the origin of the case's profiles, and at the case's own values."""
    key = digest(case.document, [each.model_dump() for each in orders])
    return _PROBLEMS.get(key, lambda: problem_ahead(case, orders))


def posed(case: Case, request: OptimizationRequest) -> tuple[Problem, SolverTable]:
    scan, problem = scan_of(case), whole_problem(case, request.orders).shifted(request.elapsed)
    if request.progress is not None:
        problem = _remaining(problem, request.progress, request.elapsed, scan)
    problem = problem.with_values(request.values)
    problem = problem.with_stages(lambda stage: _in_service(stage, request))
    decisions = {
        name: Decision(float(np.clip(each.start, *bounds)), *bounds)
        for name, each in problem.decisions.items()
        if name not in request.held and (bounds := _narrowed(each.lower, each.upper, request, name))
    }
    model = problem.stages[-1].model
    objective = problem.objective + _term(request.modifiers.get(OBJECTIVE), model)
    problem, settings = on_line(replace(problem, decisions=decisions, objective=objective), case.solver, scan)
    return (
        (problem, settings)
        if problem.steady or case.solver.fixed_mesh
        else _on_scans(problem, settings, scan, request.knots)
    )


def _remaining(problem: Problem, progress: Progress, elapsed: float, scan: float) -> Problem:
    """What is left of a batch. Its integrals and its duration count from the batch's start."""
    first, *later = problem.stages[progress.stage :]
    given, shortest = first.duration, 1e-3 * scan
    lower, upper = (max(each - progress.in_stage, shortest) for each in (given.lower, given.upper))
    duration = Decision(
        float(np.clip(max(given.start - progress.in_stage, scan), lower, upper)), lower, upper
    )
    symbols = column([*(each.symbol for each in problem.integrals), problem.duration])
    past = np.append(progress.integrals or np.zeros(len(problem.integrals)), elapsed)

    def whole(expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, symbols, symbols + past)

    stages = [replace(first, duration=duration, junction={}), *later]
    least = sum(each.duration.lower for each in stages)
    return replace(
        problem,
        stages=tuple(
            replace(
                stage, limits=tuple(replace(each, expression=whole(each.expression)) for each in stage.limits)
            )
            for stage in stages
        ),
        objective=whole(problem.objective),
        integrals=tuple(
            replace(each, integrands=each.integrands[progress.stage :]) for each in problem.integrals
        ),
        horizon=(max(problem.horizon[0] - elapsed, 0.0), max(problem.horizon[1] - elapsed, least)),
        control_horizon=problem.control_horizon and max(problem.control_horizon - elapsed, scan),
    )


def _in_service(stage: Stage, request: OptimizationRequest) -> Stage:
    controls = {}
    for name, control in stage.controls.items():
        if name not in request.held:
            lower, upper = _narrowed(control.lower, control.upper, request, name)
            controls[name] = replace(control, lower=lower, upper=upper)
    limits = (_corrected(each, stage, request) for each in stage.limits if each.name not in request.dropped)
    forecasts = {
        name: _measured_until_it_bends(each, request.values.get(name))
        for name, each in stage.model.forecasts.items()
    }
    return replace(
        stage, model=replace(stage.model, forecasts=forecasts), controls=controls, limits=tuple(limits)
    )


def _narrowed(lower: float, upper: float, request: OptimizationRequest, name: str) -> tuple[float, float]:
    least, most = request.bounds.get(name, (None, None))
    narrowed = np.clip([lower if least is None else least, upper if most is None else most], lower, upper)
    return float(narrowed[0]), float(narrowed[1])


def _measured_until_it_bends(forecast: Profile, measured: float | None) -> Profile:
    """A forecast's error is taken to last until the next change that it foresees."""
    if measured is None:
        return forecast
    corners = forecast.corners()
    until = corners[corners > 1e-9 * np.ptp(forecast.edges)].min(initial=np.inf)
    error = (measured - forecast.at(0.0)) * (forecast.edges[:-1] < until)
    return Profile(edges=forecast.edges, coefficients=forecast.coefficients + error[:, None])


def _corrected(limit: Limit, stage: Stage, request: OptimizationRequest) -> Limit:
    margin = request.back_offs.get(limit.name, 0.0) * {"upper": -1, "lower": 1, "equals": 0}[limit.side]
    level = Profile(edges=limit.level.edges, coefficients=limit.level.coefficients + margin)
    expression = limit.expression + _term(request.modifiers.get(limit.name), stage.model)
    return replace(limit, level=level, expression=expression)


def _term(modifier: Modifier | None, model: Model) -> ca.SX | float:
    if modifier is None:
        return 0.0
    slopes: Mapping[str, float] = modifier.slopes
    moves = (slope * (model.symbol(name) - modifier.about.get(name, 0.0)) for name, slope in slopes.items())
    return sum(moves, modifier.offset)


def _on_scans(
    problem: Problem, settings: SolverTable, scan: float, needed: Sequence[float]
) -> tuple[Problem, SolverTable]:
    """Moves fall on scans, so knots do too: a scan apart at first, and further apart later."""
    count, scans = settings.elements or ELEMENTS, sum(each.duration.start for each in problem.stages) / scan
    if problem.free_time:
        return problem, settings.model_copy(update={"elements": count})
    if scans <= count:
        knots = np.arange(0, scans, 1 / max(min(count // ceil(scans - 1e-6), 4), 1))
    else:
        shares = np.arange(count) / count
        knots = np.union1d(
            np.round(count * shares + (scans - count) * shares**2), np.arange(SINGLE_SCANS + 1)
        )
    knots = np.unique(np.round(np.append(knots, np.divide(needed, scan)), 9))
    knots = knots[(knots > 0) & (knots < scans - 1e-3)] * scan
    return replace(problem, knots=tuple(knots.tolist())), settings.model_copy(
        update={"elements": len(problem.stages)}
    )
