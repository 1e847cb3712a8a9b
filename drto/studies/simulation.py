"""The model integrated as it stands: inputs follow their profiles, or hold."""

from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.fields import time_in
from drto.case.schema.problem import FreeDuration
from drto.errors import CaseError
from drto.model.compile import model_of
from drto.model.trajectory import Trajectory
from drto.solver.playback import play
from drto.solver.problem import Decision, Problem, Stage
from drto.solver.statement import Statement

_INTERVALS, _SAMPLES = 100, 5


def simulate(case: Case, *, duration: float | str | None = None) -> Trajectory:
    """For `duration`, else the problem's horizon or stages, else `simulator.duration`.

    A free duration is taken at its guess. Raises `SimulationError` if the integrator fails.
    """
    with case.locating():
        stages = simulated_stages(case)
        end = _duration(case, stages, duration)
    if end is None:
        model = stages[0].model
        return Trajectory.of(model, np.zeros(1), *(group.values[None] for group in model.groups[:3])).public()
    starts = np.cumsum([0.0, *(each.duration.start for each in stages[:-1])])
    bounds = np.append(starts[starts < end], end)
    grid = np.linspace(0, end, _INTERVALS + 1)
    edges = [
        np.concatenate([[first], grid[(grid > first + 1e-9 * end) & (grid < last - 1e-9 * end)], [last]])
        for first, last in pairwise(bounds)
    ]
    playback = play(Problem(stages[: len(edges)]), {}, edges, samples=_SAMPLES, tolerance=1e-10)
    return playback.trajectory().public()


def simulated_stages(case: Case) -> tuple[Stage, ...]:
    """Without controls, so that each input keeps its profile."""
    if not case.problem.stages:
        return (Stage("main", model_of(case, differentiable=False), Decision.fixed(1.0)),)
    statement = Statement(case, differentiable=False)
    stages = statement.problem(ca.SX(0)).stages
    return tuple(
        replace(stage, model=model, controls={})
        for stage, model in zip(stages, statement.models, strict=True)
    )


def _duration(case: Case, stages: tuple[Stage, ...], given: float | str | None) -> float | None:
    """None for a model that does not move."""
    horizon, model = case.problem.horizon, stages[0].model
    if given is not None:
        try:
            duration = time_in(given, case.model.time_unit)
        except ValueError as error:
            raise CaseError(str(error), ("duration",)) from None
        if duration <= 0:
            raise CaseError("must be above 0", ("duration",))
        return duration
    if case.problem.stages:
        return sum(each.duration.start for each in stages)
    if isinstance(horizon, FreeDuration):
        return horizon.start or horizon.upper or horizon.lower or 1.0
    if (duration := horizon or case.simulator.duration or 0.0) or not (model.states or model.forecasts):
        return duration or None
    raise CaseError("say for how long to simulate: give --duration, problem.horizon or simulator.duration")
