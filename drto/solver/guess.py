"""Where a solve starts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from drto.errors import SimulationError
from drto.model.profile import Profile
from drto.model.start import steady_state
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.layout import Layout
from drto.solver.mesh import Mesh, stage_edges
from drto.solver.nlp import Nlp
from drto.solver.playback import play
from drto.solver.problem import Problem, Stage


class Guess(Protocol):
    """An earlier solution or a simulation. NaN, or a missing parameter, leaves the problem's own value."""

    @property
    def parameters(self) -> Mapping[str, float]: ...

    def at(self, names: Sequence[str], times: Floats, within: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class TrajectoryGuess:
    """Without a trajectory, everything stays at its start."""

    trajectory: Trajectory = field(default_factory=lambda: Trajectory(time=np.zeros(1), trajectories={}))
    parameters: Mapping[str, float] = field(default_factory=dict)

    def at(self, names: Sequence[str], times: Floats, within: Floats) -> Floats:
        return self.trajectory.at(names, times, within)


def control_start(stage: Stage, name: str) -> float:
    control = stage.controls[name]
    start = stage.model.inputs.by_name()[name] if control.start is None else control.start
    return float(np.clip(start, control.lower, control.upper))


def simulated(problem: Problem, mesh: Mesh, plan: Mapping[str, Profile] | None = None) -> TrajectoryGuess:
    """What the model does under the plan, or else with each control held at its guess."""
    problem = problem.with_values({name: each.start for name, each in problem.decisions.items()})
    edges, stages = stage_edges(mesh), problem.stages
    ends = [0.0, *(each[-1] for each in edges)]
    held = {
        name: Profile.held(
            ends, [control_start(each, name) if name in each.controls else 0.0 for each in stages]
        )
        for stage in stages
        for name in stage.controls
    } | dict(plan or {})
    try:
        if not problem.steady:
            # Each restart costs the integrator more than many samples do.
            few = [np.append(each[:-1:8], each[-1]) for each in edges]
            return TrajectoryGuess(play(problem, held, few, samples=32, tolerance=1e-6).trajectory())
        model = stages[0].model.with_values({name: float(each.at(0.0)) for name, each in held.items()})
        if len(model.lines) == len(model.states) + len(model.algebraics):
            model = steady_state(model)
        values = {name: np.array([value]) for name, value in model.values().items()}
        return TrajectoryGuess(Trajectory(time=np.zeros(1), trajectories=values))
    except SimulationError:
        return TrajectoryGuess()


def starting_values(layout: Layout, nlp: Nlp, guess: Guess) -> Floats:
    problem, values = layout.problem, np.zeros(len(nlp.lower))
    for position, length in layout.timeline.guess().items():
        values[position] = length
    for name, position in layout.parameters.items():
        values[position] = guess.parameters.get(name, problem.decisions[name].start)
    for name, control in layout.controls.items():
        control.fit(values, lambda times, name=name: guess.at([name], times, times)[:, 0])  # type: ignore[misc]
        for move in control.moves:
            if np.isnan(values[move.columns]).any():
                values[move.columns] = control_start(
                    problem.stages[layout.mesh[move.elements[0]].stage], name
                )
    for span in nlp.columns:
        if span.kind in ("state", "algebraic") and span.names:
            model = problem.stages[span.stage].model
            own = (model.states if span.kind == "state" else model.algebraics).values
            times, middles = layout.times(span.elements, span.positions), layout.times(span.elements, 0.5)
            guessed = guess.at(span.names, times, middles)
            values[span.indices] = np.where(np.isfinite(guessed), guessed, own)
    values = np.clip(values, nlp.lower, nlp.upper)
    if problem.integrals:
        columns, rows = (
            next(each for each in spans if each.kind == "integral") for spans in (nlp.columns, nlp.rows)
        )
        values[columns.indices] = np.nan_to_num(nlp.values(values)[rows.indices]) if columns.names else 0.0
    return values
