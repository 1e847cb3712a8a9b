"""The least violation, from several starts and on a mesh that is fine enough to believe it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.model.profile import Profile
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.guess import Guess, TrajectoryGuess, simulated
from drto.solver.mesh import Mesh, fitted, split_evenly
from drto.solver.problem import Problem
from drto.solver.relaxation.excess import NOTICED, Excess, excesses_of, with_totals
from drto.solver.relaxation.slacks import mesh_with_slacks, mesh_without_slacks, slackened
from drto.solver.solution import Status

NIL = 1e-3  # in sigmas: an excess that an interior-point solver leaves where none is needed
SETTLED = 1e-3  # the relative change of the measure at which the mesh is fine enough
TIE = 0.01  # the share of the measure that the whole objective is worth
COARSE = 32  # a mesh of fewer elements is split throughout
MOST_ELEMENTS = 400
MOST_PASSES = 7


@dataclass(frozen=True, eq=False)
class Least:
    problem: Problem  # without slacks
    discrete: Discrete  # with them

    @cached_property
    def excesses(self) -> list[Excess]:
        return excesses_of(self.problem, self.discrete)

    @property
    def peak(self) -> float:
        """In sigmas."""
        return max((float(each.peaks.max()) for each in self.excesses), default=0.0)

    @cached_property
    def measure(self) -> float:
        horizon = sum(stage.duration.start for stage in self.problem.stages)
        return sum(each.measure() / (1 if each.point else horizon) for each in self.excesses)

    @cached_property
    def economics(self) -> float:
        """The problem's own minimized cost."""
        end = self.discrete.layout.end(len(self.problem.stages) - 1)
        return self.problem.sign * float(with_totals(self.discrete, self.problem.objective, end)[0])

    @property
    def mesh(self) -> Mesh:
        return mesh_without_slacks(self.problem, self.discrete.mesh)


@dataclass(eq=False)
class Search:
    """`problem` is `one_sided`. With `ideal`, the cost without the soft limits, economics break ties."""

    problem: Problem
    settings: SolverTable
    effort: Effort
    ideal: float | None = None

    def __post_init__(self) -> None:
        self._slackened = slackened(self.problem, self.settings.relaxation)
        self._varying = self.settings.relaxation.method == "least"
        self._share = 0.0  # of the measure, what a unit of the problem's own cost is worth

    def _measure(self, least: Least) -> float:
        return least.measure if self._varying else least.discrete.cost

    def on_mesh(self, mesh: Mesh, guess: Guess | None, measure: float = 0.0) -> Least:
        """`measure` is about what it will come to."""
        self.effort.progress(f"least violation on {len(mesh)} elements")
        problem, guess = self._slackened, guess or simulated(self.problem, mesh)
        if weight := self._share * measure * self.problem.sign:
            problem = replace(problem, objective=problem.objective + weight * self.problem.objective)
        mesh = mesh_with_slacks(problem, mesh, self.settings)
        return Least(self.problem, solve_on_mesh(problem, mesh, self.settings, guess, self.effort))

    def best(self, mesh: Mesh, guesses: Iterable[Guess | None], *, first: bool = False) -> Least:
        """The measure has local minima, and valleys: a violation may be put off at no change in it.

        With `first`, any answer will do.
        """
        trials: list[Least] = []
        measure = 0.0
        for guess in guesses:
            trials.append(trial := self.on_mesh(mesh, guess, measure))
            if trial.discrete.outcome.status is Status.STOPPED:
                return trial
            if trial.discrete.solved and (first or trial.peak < NIL):
                return trial
            if trial.discrete.solved and not measure and self.ideal is not None and self._varying:
                measure, size = trial.measure, max(abs(self.ideal), abs(trial.economics - self.ideal))
                self._share = TIE / size if size > 0 else 0.0
        solved = [each for each in trials if each.discrete.solved]
        if not solved:
            return trials[0]
        weight = self._share * min(map(self._measure, solved))
        return min(solved, key=lambda each: self._measure(each) + (weight and weight * each.economics))

    def sharpened(self, least: Least) -> Least:
        """Split the elements that matter until the measure vanishes or settles."""
        settled = max(SETTLED, 50 * (self.settings.tolerance or 0))
        for _ in range(MOST_PASSES if may_refine(self.problem, self.settings) else 0):
            if not least.discrete.solved or least.peak < NIL:
                break
            mesh, chosen = least.mesh, _that_matter(least)
            if not chosen or len(mesh) + len(chosen) > max(MOST_ELEMENTS, 2 * (self.settings.elements or 0)):
                break
            finer = self.on_mesh(halved(self.problem, mesh, chosen), least.discrete, least.measure)
            if finer.discrete.outcome.status is Status.STOPPED:
                return finer
            if not finer.discrete.solved:
                break
            change, least = abs(self._measure(finer) - self._measure(least)), finer
            if change <= settled * self._measure(finer) and len(mesh) >= COARSE - 2:
                break
        return least


def may_refine(problem: Problem, settings: SolverTable) -> bool:
    return settings.adapt != "none" and not problem.steady


def halved(problem: Problem, mesh: Mesh, chosen: Iterable[int]) -> Mesh:
    wanted = set(chosen)
    parts = (split_evenly(each, 2 if number in wanted else 1) for number, each in enumerate(mesh))
    return fitted(problem, tuple(part for each in parts for part in each))


def _that_matter(least: Least) -> list[int]:
    """Where a limit is passed and just before, and up to there wherever a control changes much."""
    discrete, mesh = least.discrete, least.mesh
    if len(mesh) != len(discrete.mesh):
        return list(range(len(mesh)))
    passed = np.zeros(len(mesh), dtype=bool)
    for excess in least.excesses:
        passed[excess.elements[excess.peaks > 5 * NOTICED * least.peak]] = True
    chosen, middles = passed | np.append(passed[1:], False), (discrete.edges[1:] + discrete.edges[:-1]) / 2
    for name in {name for stage in least.problem.stages for name in stage.controls}:
        values = np.nan_to_num(discrete.plan[name].at(middles))
        steps = np.abs(np.diff(values)) > max(0.05 * np.ptp(values), 1e-4 * np.abs(values).max())
        chosen |= np.append(steps, False) | np.append(False, steps)
    chosen[np.flatnonzero(passed).max(initial=0) + 2 :] = False

    def gains_a_move(number: int) -> bool:
        controls = least.problem.stages[mesh[number].stage].controls.values()
        shortest = min((each.interval or 0.0 for each in controls), default=0.0)
        return mesh[number].length >= 2 * shortest * (1 - 1e-9)

    return [k for k in range(len(mesh)) if (chosen[k] or len(mesh) < COARSE - 2) and gains_a_move(k)]


def afar(discrete: Discrete) -> Guess:
    """An answer as a start that is not taken to be near the next one."""
    with np.errstate(all="ignore"):
        return TrajectoryGuess(discrete.trajectory, discrete.parameters)


def cold_guesses(problem: Problem, mesh: Mesh) -> Iterator[Guess | None]:
    """The controls at their own guesses, and then low and high in their ranges."""
    yield None
    controls = {name: each for stage in problem.stages for name, each in stage.controls.items()}
    bounded = {name: each for name, each in controls.items() if np.isfinite(each.upper - each.lower)}
    for share in (0.25, 0.75) if bounded else ():
        held = {name: Profile.of(c.lower + share * (c.upper - c.lower)) for name, c in bounded.items()}
        yield simulated(problem, mesh, held)
