"""The order of the solves: the problem as it stands, the least violation, and the economics within that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.first import first_mesh, first_solution
from drto.solver.guess import Guess
from drto.solver.mesh import Mesh
from drto.solver.problem import Limit, Problem
from drto.solver.refinement.driver import refine
from drto.solver.relaxation.excess import NOTICED, bent, excesses_of, widened
from drto.solver.relaxation.least import (
    MOST_ELEMENTS,
    NIL,
    Least,
    Search,
    afar,
    cold_guesses,
    halved,
    may_refine,
)
from drto.solver.relaxation.limits import limits_of, loosest, one_sided, passed_at_start, with_limits
from drto.solver.relaxation.obstacles import blocked, blocked_at_start, nearest_plan
from drto.solver.relaxation.slacks import mesh_without_slacks
from drto.solver.report import solution_of
from drto.solver.solution import Accuracy, ConstraintResult, Solution, Status, WarmStart

NOISE = 2.0  # in sigmas: how far an estimate may lie beyond a limit that the plant rides
MARGINS = (2e-4, 3e-3, 3e-2)  # in sigmas, and the next is tried if the solver finds no room in the first
RELAXED_TOLERANCE = 1e-4  # the margin moves the objective by about this much
# Proving infeasibility takes a solver far longer than finding the least violation does. The limits are
# counts and not times, so that a replay takes the same turns.
WARM_ITERATIONS, COLD_ITERATIONS = 80, 300


class Recovery:
    """Solves a problem. Only what fails, or starts beyond a soft limit, costs more than the plain solve."""

    def __init__(self, problem: Problem, settings: SolverTable, start: Guess | None, effort: Effort) -> None:
        if settings.relax == "never":
            problem = with_limits(problem, lambda limit: [replace(limit, max_relaxation=0.0)])
        self._problem, self._settings, self._start, self._effort = problem, settings, start, effort
        self._sided = one_sided(problem)
        self._soft = settings.relax != "never" and any(limit.sigma for limit in limits_of(problem))
        self._warm = start if isinstance(start, WarmStart) else None
        controls = [each for stage in problem.stages for each in stage.controls.values()]
        self._held = bool(controls) and all(each.interval for each in controls)
        self._on_line = self._held and self._warm is not None

    def solution(self) -> Solution:
        if not self._soft:
            first = first_solution(self._problem, self._settings, self._start, self._effort)
            return self._finished(first) if self._final(first) else self._without_plan(first)
        beyond = {limit: each for limit, each in passed_at_start(self._sided).items() if limit.sigma}
        for limit, excess in beyond.items():
            if excess > limit.max_relaxation + NOTICED * (limit.sigma or 0):
                return blocked_at_start(limit, excess, self._effort)
        worst = max((excess / (limit.sigma or 1) for limit, excess in beyond.items()), default=0.0)
        if self._settings.relax == "always" or worst > (NOISE if self._held else NOTICED):
            return self._relaxed(self._mesh(self._problem), self._start)
        eased = self._eased(beyond) if beyond and self._held else self._problem
        first = self._attempt(eased)
        if not self._final(first):
            return self._relaxed(self._mesh(self._problem), self._start)
        solution = self._finished(first, relaxed=eased is not self._problem)
        if solution.warm_start and not solution.verification.passed and may_refine(eased, self._settings):
            # The limits may have held only because the mesh is coarse. A replay could not repeat a turn
            # that depends on how far a discarded refinement got, so held controls go back to the first mesh.
            guess = first.warm_start() if self._held else solution.warm_start
            mesh = halved(self._problem, guess.mesh, range(len(guess.mesh)))
            again = self._relaxed(mesh, guess, last=True) if len(mesh) <= MOST_ELEMENTS else solution
            return again if again.verification.passed else solution
        return solution

    def _mesh(self, problem: Problem) -> Mesh:
        return first_mesh(problem, self._settings, self._warm)

    def _final(self, first: Discrete) -> bool:
        """Whether it is solved, or was stopped by a limit that the user set."""
        status = first.outcome.status
        capped = first.outcome.iterations >= int(self._settings.nlp.get("max_iter", 10**9))
        return first.solved or status is Status.STOPPED or capped

    def _attempt(self, problem: Problem) -> Discrete:
        most = {"max_iter": WARM_ITERATIONS if self._on_line else COLD_ITERATIONS}
        settings = self._settings.model_copy(update={"nlp": most | self._settings.nlp})
        return first_solution(problem, settings, self._start, self._effort)

    def _eased(self, beyond: dict[Limit, float]) -> Problem:
        """Noise about a limit has the first move to fade in. The least violation would jerk the controls."""
        mesh = self._mesh(self._problem)
        moves = (each for each in mesh[1:] if any(piece.link != "same" for piece in each.pieces.values()))
        edges = np.array([0.0, next((each.start for each in moves), mesh[-1].end)])
        return with_limits(
            self._sided,
            lambda limit: [
                bent(limit, edges, np.array([[beyond[limit], 0.0]])) if limit in beyond else limit
            ],
        )

    def _finished(self, first: Discrete, *, relaxed: bool = False) -> Solution:
        settings = self._settings
        if relaxed:
            changes = {"detect_structure": False, "tolerance": settings.tolerance or RELAXED_TOLERANCE}
            settings = settings.model_copy(update=changes)
        discrete, accuracy = refine(first, settings, self._effort) if first.solved else (first, Accuracy())
        solution = solution_of(discrete, accuracy, self._effort)
        return _with_passages(solution, self._sided, discrete) if relaxed and discrete.solved else solution

    def _relaxed(self, mesh: Mesh, start: Guess | None, *, last: bool = False) -> Solution:
        loose = None if self._on_line else self._attempt(loosest(self._problem))
        ideal = self._problem.sign * loose.objective if loose and loose.solved else None
        search = Search(self._sided, self._settings, self._effort, ideal)
        least = search.best(mesh, self._guesses(mesh, start, loose), first=self._on_line)
        if not (self._on_line and least.discrete.solved and least.peak < NOISE):
            least = search.sharpened(least)
        if least.discrete.outcome.status is Status.STOPPED:
            return solution_of(least.discrete, Accuracy(), self._effort)
        if not least.discrete.solved:
            return self._without_plan(least.discrete, last=last)
        if least.peak < NIL:
            first = self._from(self._problem, least)
            if not (self._final(first) or self._on_line):
                first = first_solution(self._problem, self._settings, None, self._effort)
            if self._final(first):
                return self._finished(first)
        solution = self._economics(least)
        if solution.status is Status.RELAXED and (loose is not None or least.peak > NOISE):
            loose = loose or self._attempt(loosest(self._problem))
            if loose.solved and solution.objective is not None:
                cost = max(self._problem.sign * (solution.objective - loose.objective), 0.0)
                solution = solution.updated(relaxation_cost=cost)
        if solution.status.acceptable and not solution.verification.passed and not last:
            finer = halved(self._problem, least.mesh, range(len(least.mesh)))
            if may_refine(self._problem, self._settings) and len(finer) <= MOST_ELEMENTS:
                again = self._relaxed(finer, least.discrete, last=len(finer) > 3 * len(mesh))
                solution = again if again.verification.passed else solution
        return solution

    def _guesses(self, mesh: Mesh, start: Guess | None, loose: Discrete | None) -> Iterator[Guess | None]:
        if start is not None:
            yield start
        if loose is not None and loose.solved:
            yield afar(loose)
        yield from cold_guesses(self._problem, mesh)

    def _from(self, problem: Problem, least: Least) -> Discrete:
        mesh = mesh_without_slacks(problem, least.discrete.mesh)
        for guess in (afar(least.discrete), least.discrete)[:: -1 if self._on_line else 1]:
            discrete = solve_on_mesh(problem, mesh, self._settings, guess, self._effort)
            if self._final(discrete):
                break
        return discrete

    def _economics(self, least: Least) -> Solution:
        self._effort.progress("economics within the least violation")
        constant = self._settings.relaxation.method == "constant"
        for margin in MARGINS[self._on_line :]:
            discrete = self._from(widened(self._sided, least.excesses, margin, constant=constant), least)
            if not self._final(discrete) and margin != MARGINS[-1]:
                continue
            solution = self._finished(discrete, relaxed=True)
            # The narrowest margin may be less than the mesh's own error, and leave a finer mesh no room.
            unmeasured = solution.accuracy.estimated_error is None and may_refine(
                self._problem, self._settings
            )
            if not (unmeasured and discrete.solved and margin == MARGINS[0] and self._effort.remaining() > 0):
                break
        return solution

    def _without_plan(self, failure: Discrete, *, last: bool = False) -> Solution:
        """Name the obstacle, unless the search for it shows that the mesh or the start was at fault."""
        problem, infeasible = self._problem, failure.outcome.status is Status.INFEASIBLE
        if not infeasible and not any(limits_of(problem)):
            return self._finished(failure)
        nearest = nearest_plan(problem, self._mesh(problem), failure, self._settings, self._effort)
        if not nearest.discrete.solved:
            stopped = nearest.discrete.outcome.status is Status.STOPPED and not infeasible
            return self._finished(nearest.discrete if stopped else failure)
        if nearest.peak < NOTICED and not last:
            if self._soft:
                return self._relaxed(nearest.mesh, afar(nearest.discrete), last=True)
            failure = self._from(problem, nearest)
            if self._final(failure):
                return self._finished(failure)
        if nearest.peak < NIL / 10 or (nearest.peak < NOTICED and not infeasible):
            return self._finished(failure)
        return blocked(problem, nearest, self._effort)


def _with_passages(solution: Solution, problem: Problem, discrete: Discrete) -> Solution:
    excesses, constraints = excesses_of(problem, discrete), dict(solution.constraints)
    for excess in excesses:
        before = constraints.get(excess.limit.name, ConstraintResult())
        passages = sorted([*before.passages, *excess.passages()], key=lambda each: each.start)
        peak = max((each.peak for each in passages), default=0.0)
        constraints[excess.limit.name] = before.model_copy(update={"passages": passages, "relaxation": peak})
    passed = [f"'{name}' by {each.relaxation:.3g}" for name, each in constraints.items() if each.passages]
    if not passed:
        return solution
    return solution.updated(
        status=Status.RELAXED,
        message=solution.message or "no plan holds all limits; this one passes " + " and ".join(passed),
        constraints=constraints,
        relaxation_measure=sum(each.measure() for each in excesses),
    )
