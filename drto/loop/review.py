"""A new plan against the one in force (Miletic and Marlin, 1998), and against holding the setpoints."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from drto.case.case import Case
from drto.errors import SimulationError
from drto.loop.course import held_after, life_of
from drto.loop.posing import scan_of
from drto.loop.request import Incumbent, OptimizationRequest, Review, Uncertainty
from drto.model.profile import Profile
from drto.model.start import steady_state
from drto.solver.playback import Playback, play
from drto.solver.problem import Problem
from drto.solver.sensitivity import mean_of
from drto.solver.solution import Solution
from drto.solver.verify import SIGMA_SHARE, judge

WINDOW_SCANS = 5  # the plans are compared by their means over this many
_TOLERANCE = 1e-7


def window_of(case: Case, solution: Solution) -> float:
    return min(WINDOW_SCANS * scan_of(case), solution.duration or np.inf)


def review(
    case: Case,
    request: OptimizationRequest,
    problem: Problem,
    solution: Solution,
    derivatives: Mapping[str, Mapping[str, float]],
) -> Review:
    gain = _gain(case, problem, solution) if request.method == "solve" else None
    incumbent = request.incumbent
    if incumbent is None or problem.decisions or not incumbent.plan.keys() >= solution.plan.keys():
        return Review(gain=gain)
    names, window = list(solution.plan), window_of(case, solution)
    new, old = (
        np.array([mean_of(plan[name], 0, window) for name in names])
        for plan in (solution.plan, incumbent.plan)
    )
    controls = {name: each for stage in problem.stages for name, each in stage.controls.items()}
    ranges = np.array([controls[name].upper - controls[name].lower for name in names])
    floor = request.resolution * np.where(np.isfinite(ranges), ranges, np.abs(new)) + 1e-12
    # Both plans were solved from an estimate, and so both carry its error.
    covariance = 2 * _spread(names, derivatives, request.uncertainty) + np.diag(floor**2)
    difference = np.nan_to_num(new - old)
    return Review(
        statistic=float(difference @ np.linalg.solve(covariance, difference)),
        threshold=float(chdtri(len(names), 1 - case.loop.confidence)),
        breach=_breach(case, problem, incumbent, solution),
        gain=gain,
    )


def _spread(
    controls: list[str], derivatives: Mapping[str, Mapping[str, float]], uncertainty: Uncertainty | None
) -> np.ndarray:
    """The covariance of the optimal controls that the estimate's covariance causes."""
    if uncertainty is None:
        return np.zeros((len(controls), len(controls)))
    size = len(uncertainty.names)
    slopes = np.array(
        [[derivatives.get(each, {}).get(name, 0.0) for name in uncertainty.names] for each in controls]
    )
    slopes = slopes.reshape(len(controls), size)
    return slopes @ uncertainty.covariance.reshape(size, size) @ slopes.T


def _breach(case: Case, problem: Problem, incumbent: Incumbent, solution: Solution) -> str:
    """The first limit that the incumbent, played from the present state, passes by more than the new plan."""
    if len(incumbent.ends) != len(problem.stages) or case.loop.strategy == "dynamic":
        problem = replace(problem, stages=problem.stages[: len(incumbent.ends)])
        problem = problem.with_stages(
            lambda stage: replace(stage, limits=tuple(each for each in stage.limits if each.at != "final"))
        )
        problem = replace(problem, objective=type(problem.objective)(0))

    def tolerated(sigma: float | None, name: str) -> float | None:
        """The verification allows a share of sigma, so that is how another tolerance is told to it."""
        relaxed = solution.constraints[name].relaxation if name in solution.constraints else 0.0
        return sigma and (max(case.loop.review.tolerance, SIGMA_SHARE) * sigma + relaxed) / SIGMA_SHARE

    problem = problem.with_stages(
        lambda stage: replace(
            stage,
            limits=tuple(replace(each, sigma=tolerated(each.sigma, each.name)) for each in stage.limits),
        )
    )
    try:
        verification = judge(_played(problem, incumbent.plan, incumbent.ends))
    except SimulationError:
        return "the model's domain"
    passed = [name for name in verification.violations if f"'{name}'" in verification.reason]
    return "" if verification.passed else next(iter(passed), "the model's domain")


def _gain(case: Case, problem: Problem, solution: Solution) -> float | None:
    """Of the part of the plan that would be applied: the end of a receding horizon earns what no plant will."""
    ends, plan = [each.end for each in solution.stages], solution.plan
    if case.loop.strategy == "dynamic":
        plan = {name: held_after(each, life_of(case, ends[-1])) for name, each in plan.items()}
    present = problem.stages[0].model.values()
    held = {name: Profile.of(present[name]) for name in plan if name in present}
    try:
        moved = _played(problem.with_values(solution.parameters), plan, ends).at_end(problem.objective)
        gain = problem.sign * (_played(problem, held, ends).at_end(problem.objective) - moved)
    except SimulationError:
        return None
    return gain if np.isfinite(gain) else None


def _played(problem: Problem, plan: Mapping[str, Profile], ends: list[float]) -> Playback:
    if not problem.steady:
        edges = [np.array(span) for span in zip([0.0, *ends], ends, strict=False)]
        return play(problem, plan, edges, samples=4, tolerance=_TOLERANCE)
    model = steady_state(
        problem.stages[0].model.with_values({name: float(each.at(0.0)) for name, each in plan.items()})
    )
    return Playback.at_rest(problem, model)
