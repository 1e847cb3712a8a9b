"""One solve on one mesh, and its answer under the user's names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from drto.case.schema.solver import SolverTable
from drto.model.profile import Profile
from drto.model.start import consistent_along
from drto.model.trajectory import Trajectory
from drto.records import Floats
from drto.solver.backend import Effort, Outcome, Point
from drto.solver.backends import backend_for
from drto.solver.controls import MOVE_PENALTY
from drto.solver.guess import Guess, simulated, starting_values
from drto.solver.layout import Layout, Places
from drto.solver.mesh import Mesh, moved
from drto.solver.nlp import Nlp, Span
from drto.solver.problem import Problem
from drto.solver.scaling import Scaling, scaling_at
from drto.solver.solution import Status, WarmStart
from drto.solver.transcription import transcribe


@dataclass(frozen=True, eq=False)
class Discrete:
    """The NLP and the outcome are in the user's units."""

    layout: Layout
    nlp: Nlp
    scaling: Scaling
    start: Floats
    outcome: Outcome

    @property
    def problem(self) -> Problem:
        return self.layout.problem

    @property
    def solved(self) -> bool:
        return self.outcome.status is Status.OPTIMAL

    @cached_property
    def rows(self) -> Floats:
        """The rows' values, and last the cost."""
        return self.nlp.values(self.outcome.values)

    @property
    def cost(self) -> float:
        return float(self.rows[-1])

    @property
    def objective(self) -> float:
        """In the user's sign, and without the move penalty."""
        penalties = (each for each in self.nlp.blocks if each.function.name() == MOVE_PENALTY)
        paid = sum(each.weights @ each.values(self.outcome.values) for each in penalties)
        return self.problem.sign * (self.cost - float(paid))

    @cached_property
    def _point(self) -> Floats:
        return np.append(np.clip(self.outcome.values, self.nlp.lower, self.nlp.upper), 1.0)

    @cached_property
    def edges(self) -> Floats:
        if not self.layout.timeline.free:
            return self.layout.edges
        edges = np.append(0.0, np.cumsum(self.layout.clock[1] @ self._point))
        # What the rows hold only to the solver's tolerance is exact again.
        exact = self.layout.timeline.known_edges & (np.abs(edges - self.layout.edges) < 1e-7 * edges[-1])
        edges = np.where(exact, self.layout.edges, edges)
        for number in range(len(edges) - 2, 0, -1):
            edges[number] = min(edges[number], edges[number + 1] - 1e-13 * edges[-1])
        return edges

    @cached_property
    def mesh(self) -> Mesh:
        return moved(self.layout.mesh, self.edges) if self.layout.timeline.free else self.layout.mesh

    @cached_property
    def parameters(self) -> dict[str, float]:
        return {name: float(self._point[column]) for name, column in self.layout.parameters.items()}

    @cached_property
    def plan(self) -> dict[str, Profile]:
        return {name: each.profile(self._point, self.edges) for name, each in self.layout.controls.items()}

    @cached_property
    def decided(self) -> Problem:
        """The problem with the parameters and the start that were chosen."""
        states = self.problem.stages[0].model.states
        start = zip(states.names, self._point[self.layout.states[0][0]].tolist(), strict=True)
        chosen = {name: value for name, value in start if name in self.problem.free_states}
        return self.problem.with_values(self.parameters | chosen)

    def limit_spans(self) -> Iterator[Span]:
        return (span for span in self.nlp.rows if span.kind == "limit")

    def sample(self, places: Places) -> tuple[Floats, Floats, Floats, Floats]:
        """Time, states, algebraic variables and inputs, with a row for each place."""
        layout, point = self.layout, self._point
        maps = layout.states_at(places), layout.algebraics_at(places), layout.inputs_at(places)
        states, algebraics, inputs = ((each @ point).reshape(len(places), -1) for each in maps)
        return layout.times(places.elements, places.positions, self.edges), states, algebraics, inputs

    def slopes(self, places: Places) -> Floats:
        """Of the states, by the position in the element."""
        return (self.layout.states_at(places, slopes=True) @ self._point).reshape(len(places), -1)

    def evaluate(self, expressions: ca.SX, places: Places) -> Floats:
        model = self.decided.stages[places.stage].model
        return model.evaluate_along(expressions, *self.sample(places))

    def at(self, names: Sequence[str], times: Floats, within: Floats) -> Floats:
        """The polynomials themselves, as a guess for another mesh."""
        values = np.full((len(times), len(names)), np.nan)
        if all(name in self.plan for name in names):
            return np.array([self.plan[name].at(times, within) for name in names]).T
        stages = np.searchsorted(
            [self.edges[own[0]] for own in self.layout.elements[1:]], within, side="right"
        )
        for number in np.unique(stages).tolist():
            chosen, model = stages == number, self.problem.stages[number].model
            time, *groups = self.sample(self.layout.locate(number, times[chosen], within[chosen], self.edges))
            known = dict(
                zip(
                    model.states.names + model.algebraics.names + model.inputs.names,
                    np.hstack(groups).T,
                    strict=True,
                )
            )
            values[chosen] = Trajectory.model_construct(time=time, trajectories=known).table(names)
        return values

    @cached_property
    def trajectory(self) -> Trajectory:
        """At each element's start and points."""
        parts = []
        for number, stage in enumerate(self.decided.stages):
            places = self.layout.points(number)
            places = places if self.problem.steady else self.layout.spread(number, [0.0]) + places
            time, states, algebraics, inputs = self.sample(places)
            # An algebraic variable has no point at an element's start, and jumps only if an input does.
            level = np.flatnonzero(
                (places.positions[1:] == 0) & np.isclose(inputs[1:], inputs[:-1], 1e-12, 0).all(axis=1)
            )
            algebraics[level + 1] = algebraics[level]
            fresh = np.setdiff1d(np.flatnonzero(places.positions == 0), level + 1)
            if stage.model.algebraics and not self.problem.steady:
                algebraics[fresh] = consistent_along(
                    stage.model, time[fresh], states[fresh], algebraics[fresh], inputs[fresh]
                )
            parts.append(Trajectory.of(stage.model, time, states, algebraics, inputs))
        return Trajectory.joined(parts)

    def warm_start(self) -> WarmStart:
        names = {
            name: None
            for stage in self.problem.stages
            for name in (stage.model.states + stage.model.algebraics).names
        }
        return WarmStart.model_construct(
            mesh=self.mesh,
            trajectory=Trajectory(
                time=self.trajectory.time, trajectories={k: self.trajectory.trajectories[k] for k in names}
            ),
            plan=self.plan,
            parameters=self.parameters,
            row_multipliers=self.outcome.row_multipliers,
            bound_multipliers=self.outcome.bound_multipliers,
        )


def solve_on_mesh(
    problem: Problem,
    mesh: Mesh,
    settings: SolverTable,
    guess: Guess | None = None,
    effort: Effort | None = None,
) -> Discrete:
    """Without a guess it starts from a simulation. A `WarmStart` of the same size lends its multipliers too."""
    effort = effort or Effort()
    with effort.timed("build"):
        layout, nlp = transcribe(problem, mesh, settings.method)
        values = starting_values(layout, nlp, guess or simulated(problem, mesh))
        scaling = scaling_at(problem, nlp, values)
        columns, rows, cost = scaling.columns, scaling.rows[:-1], scaling.rows[-1]
        start = Point(values / columns)
        if isinstance(guess, WarmStart) and (len(guess.row_multipliers), len(guess.bound_multipliers)) == (
            len(rows),
            len(columns),
        ):
            start = Point(
                start.values, guess.row_multipliers * rows / cost, guess.bound_multipliers * columns / cost
            )
        scaled = nlp.scaled(columns, scaling.rows)
    near = isinstance(guess, WarmStart | Discrete)
    backend = backend_for(scaled, settings, refining=isinstance(guess, Discrete) and not effort.handed_over)
    outcome = backend(scaled, start, near=near, options=settings.nlp, effort=effort)
    effort.iterations += outcome.iterations
    outcome = replace(
        outcome,
        values=outcome.values * columns,
        row_multipliers=outcome.row_multipliers * cost / rows,
        bound_multipliers=outcome.bound_multipliers * cost / columns,
    )
    return Discrete(layout, nlp, scaling, values, outcome)
