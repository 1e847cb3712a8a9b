"""A finished solution's plan, played through a problem whose numbers may differ from those it was made for."""

import numpy as np

from drto.errors import SimulationError
from drto.model.integrate import with_marks
from drto.model.start import steady_state
from drto.solver.playback import Playback, play
from drto.solver.problem import Problem
from drto.solver.solution import Solution


def resimulate(problem: Problem, solution: Solution) -> Playback:
    if len(solution.stages) != len(problem.stages):
        raise SimulationError("the plan was made for another number of stages")
    problem = problem.with_values(
        solution.warm_start.parameters if solution.warm_start else solution.parameters
    )
    if not problem.steady:
        edges = [with_marks([stage.start, stage.end], solution.mesh) for stage in solution.stages]
        sizes = {k: float(np.abs(np.nan_to_num(each)).max()) for k, each in solution.trajectories.items()}
        names = (
            name for stage in problem.stages for name in (stage.model.states + stage.model.algebraics).names
        )
        return play(problem, solution.plan, edges, scales={name: sizes.get(name) or 1.0 for name in names})
    stage = problem.stages[0]
    own = {*stage.controls, *stage.model.states.names, *stage.model.algebraics.names}
    values = {name: value for name, value in solution.trajectory.final().items() if name in own}
    model = steady_state(stage.model.with_values(values), nearest=True)
    return Playback.at_rest(problem, model)
