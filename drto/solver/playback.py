"""A plan played through the problem's stages by an error-controlled integrator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from drto.model.integrate import Integration, integrate
from drto.model.model import Model, column
from drto.model.profile import Profile
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class Playback:
    problem: Problem
    stages: tuple[Integration, ...]

    @classmethod
    def at_rest(cls, problem: Problem, model: Model) -> "Playback":
        """Of a steady problem, whose model is at its steady state."""
        states, algebraics, inputs = (group.values[None, :] for group in model.groups[:3])
        time, integrals = np.zeros(1), np.zeros(len(problem.integrals))
        return cls(problem, (Integration(model, time, time, states, algebraics, inputs, integrals),))

    def trajectory(self) -> Trajectory:
        return Trajectory.joined([stage.trajectory() for stage in self.stages])

    def at_end(self, expression: ca.SX, stage: int = -1) -> float:
        """An objective or a final limit, which may hold integrals and the duration."""
        symbols = column([*(each.symbol for each in self.problem.integrals), self.problem.duration])
        duration = self.problem.stages[0].duration.start if self.problem.steady else self.stages[-1].time[-1]
        totals = np.append(sum(each.integrals for each in self.stages), duration)
        integration = self.stages[stage]
        known = ca.substitute(expression, symbols, ca.SX(totals))
        return float(integration.end().evaluate(known, integration.time[-1])[0])


def play(
    problem: Problem,
    plan: Mapping[str, Profile],
    edges: Sequence[Floats],
    *,
    samples: int = 8,
    tolerance: float = 1e-9,
    scales: Mapping[str, float] | None = None,
) -> Playback:
    """`edges` has the times of each stage. The start and the parameters are the problem's own values."""
    stages: list[Integration] = []
    for number, stage in enumerate(problem.stages):
        model = stage.model.following({name: plan[name] for name in stage.controls if name in plan})
        if stages:
            before = stages[-1].end()
            start = before.evaluate(problem.carried_over(number), stages[-1].time[-1])
            model = replace(model, states=replace(model.states, values=start))
        names = model.states.names + model.algebraics.names
        stages.append(
            integrate(
                model,
                edges[number],
                integrands=column(each.integrands[number] for each in problem.integrals),
                samples=samples,
                tolerance=tolerance,
                scales=np.array([scales[name] for name in names]) if scales else None,
            )
        )
    return Playback(problem, tuple(stages))
