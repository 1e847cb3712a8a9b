"""The answer on the last mesh to a verified `Solution`."""

import numpy as np

from drto.records import finite_or_none
from drto.solver.arcs import arcs_of
from drto.solver.backend import Effort
from drto.solver.contacts import shadow_prices
from drto.solver.discrete import Discrete
from drto.solver.mesh import stage_edges
from drto.solver.solution import Accuracy, ConstraintResult, Solution, StageResult, Verification
from drto.solver.verify import verify


def solution_of(
    discrete: Discrete, accuracy: Accuracy, effort: Effort, verification: Verification | None = None
) -> Solution:
    """A solve that failed gives its last iterate, but neither an objective nor a plan."""
    outcome, problem = discrete.outcome, discrete.problem
    with np.errstate(all="ignore"):
        public = discrete.trajectory.public()
    solution = Solution(
        status=outcome.status,
        message=outcome.message,
        duration=finite_or_none(discrete.edges[-1]),
        time=public.time,
        trajectories=public.trajectories,
        parameters={name: value for name, value in discrete.parameters.items() if not name.startswith("$")},
        stages=[
            StageResult(name=stage.name, start=edges[0], end=edges[-1])
            for stage, edges in zip(problem.stages, stage_edges(discrete.mesh), strict=True)
        ],
        accuracy=accuracy,
        backend=outcome.backend,
        iterations=effort.iterations,
        mesh=discrete.edges,
    )
    if discrete.solved:
        with effort.timed("verify"):
            verification = verification or verify(discrete)
        solution = solution.updated(
            message=verification.reason,
            objective=discrete.objective,
            arcs=arcs_of(discrete),
            constraints={
                name: ConstraintResult(shadow_price=price) for name, price in shadow_prices(discrete).items()
            },
            verification=verification,
            plan={name: profile for name, profile in discrete.plan.items() if not name.startswith("$")},
            warm_start=discrete.warm_start(),
        )
    return solution.updated(timing=effort.timing())
