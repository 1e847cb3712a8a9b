"""The passes: resolve the states, find the arcs, and refine until halving the mesh changes nothing."""

import time

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.records import Floats, finite_or_none
from drto.solver import online
from drto.solver.arcs import holds_of
from drto.solver.backend import Effort
from drto.solver.contacts import contacts_of
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.mesh import Mesh
from drto.solver.refinement.estimates import (
    hamiltonian_spread,
    limit_breaches,
    objective_size,
    state_residuals,
)
from drto.solver.refinement.refiners import REFINERS, Evidence, divided, parts_for
from drto.solver.refinement.restatement import cramped, loosened, misplaced, restated
from drto.solver.refinement.structure import Structure, detectable, no_structure, read_structure, sequence_of
from drto.solver.solution import Accuracy, Pass, Status
from drto.solver.verify import verify

TOLERANCE = 1e-6
SAFETY = 2.0  # halving removes at least half of the error
VOUCHED = 0.75  # of the tolerance: an answer whose error an earlier halving bounds by this needs no other
JUNCTION = 0.004  # of the horizon: how closely the end of an arc is located where the control does not jump

MOST_PASSES = 80
MOST_ELEMENTS = 2000
MOST_UNKNOWNS = 600_000
MOST_SECONDS = 120.0  # unless the case gives a time limit
MOST_TRIES = 4  # of one sequence of arcs
MOST_FAILURES = 3  # of all sequences; then splitting alone must locate the switches
MOST_JUNCTION_PASSES = 4  # less the failures: arcs that cannot be stated are too tangled to pay
BRIEF = 60  # iterations; the right arcs need fewer, from so near a start


class _EndedError(Exception):
    """Why refinement cannot go on."""


def refine(discrete: Discrete, settings: SolverTable, effort: Effort) -> tuple[Discrete, Accuracy]:
    """The best answer within the budget. Each solve is a pass, and `effort.passes` can repeat an earlier stop."""
    if not discrete.solved:
        return discrete, Accuracy(reason="there is no solution to refine")
    if discrete.problem.steady:
        return discrete, Accuracy(estimated_error=0.0, reached=True)
    refinement = _Refinement(discrete, settings, effort)
    if settings.fixed_mesh:
        return discrete, Accuracy(
            reason="the mesh is fixed, so its error is not known", passes=refinement.passes
        )
    reason, spread = "", None
    try:
        refinement.run()
    except _EndedError as error:
        # What was left undone may have been only the polish.
        reason = (
            "" if refinement.error is not None and refinement.error <= refinement.tolerance else str(error)
        )
    if refinement.tolerance < online.TOLERANCE and settings.method == "collocation":
        spread = finite_or_none(hamiltonian_spread(refinement.best, settings.method))
    return refinement.best, Accuracy(
        estimated_error=refinement.error,
        reached=not reason,
        reason=reason,
        hamiltonian_spread=spread,
        passes=refinement.passes,
    )


class _Refinement:
    def __init__(self, first: Discrete, settings: SolverTable, effort: Effort) -> None:
        self.best, self.effort = first, effort
        self.tolerance = settings.tolerance or TOLERANCE
        self.adapting = settings.adapt != "none"
        self.detecting = settings.detect_structure and detectable(first.problem)
        self.deadline = time.monotonic() + MOST_SECONDS if effort.deadline is None else effort.deadline
        # The barrier's share of the cost must stay well below the tolerance.
        precise = {"tol": float(np.clip(self.tolerance * 1e-4, 1e-11, 1e-8))}
        self.settings = settings.model_copy(update={"nlp": precise | settings.nlp})
        self.error: float | None = None
        self.passes = [Pass(action="first mesh", elements=len(first.mesh), objective=first.objective)]
        self.stated: object = None  # the sequence of arcs that the best answer was solved with
        self.tried: list[object] = []
        self.failures = self.junction_passes = 0

    def run(self) -> None:
        self._resolve_states()
        self._raise_degree()
        while not self._improve():
            pass

    def _improve(self) -> bool:
        """Measure the error, and act on it. True once nothing is left to do."""
        current = self.best
        fine, error = self._halved()
        accurate = error <= self.tolerance / 2
        if accurate or not self.adapting:
            mesh = divided(current, self._needs(current))
        else:
            evidence = Evidence(current, fine, error, self.tolerance, self._needs(current))
            mesh = REFINERS[self.settings.adapt](evidence)
        structure = self._new_structure(fine)
        if structure is not None and self._restate(mesh, structure, fine, max(error, self.tolerance / 4)):
            return False
        if not self._cramped(current):
            if accurate or (error <= self.tolerance and not self.adapting):
                return self._finish(current, fine)
            if not self.adapting:
                raise _EndedError("adaptation is off, and the mesh is too coarse")
            if mesh == current.mesh:
                raise _EndedError("the elements that hold the error cannot be split any further")
        refined = self._solve("refine", mesh, fine, brief=any(each.knot == "free" for each in mesh))
        self.best = refined if refined.solved else fine
        if refined.solved and not self._cramped(refined) and self._vouched(current, fine):
            return self._finish(current, fine)
        return False

    def _cramped(self, discrete: Discrete) -> bool:
        return self.detecting and self.settings.adapt != "moving" and cramped(discrete)

    def _vouched(self, measured: Discrete, fine: Discrete) -> bool:
        """Whether the best answer's distance from a halved mesh's, and the most that halving left, are small.

        If so, their sum becomes the estimated error.
        """
        left = (SAFETY - 1) * abs(fine.cost - measured.cost)
        bound = (abs(self.best.cost - fine.cost) + left) / objective_size(fine)
        if vouched := bound <= VOUCHED * self.tolerance:
            self.error = bound
        return vouched

    def _halved(self) -> tuple[Discrete, float]:
        """The answer with each element halved and no arc taken for granted, and the error that it reveals."""
        current = self.best
        mesh = loosened(current, 1e-2 * self.tolerance * objective_size(current))
        fine = self._solve("halve", divided(current, np.full(len(mesh), 2), mesh), current)
        if not fine.solved:
            raise _EndedError(f"the solve on a finer mesh failed: {fine.outcome.message}")
        self.error = SAFETY * abs(fine.cost - current.cost) / objective_size(fine)
        self.passes[-1] = self.passes[-1].model_copy(update={"estimated_error": self.error})
        return fine, self.error

    def _finish(self, measured: Discrete, fine: Discrete) -> bool:
        """The objective is right. Make the states, the limits and the ends of arcs so too."""
        while (parts := self._needs(self.best)).max() > 1:
            self.junction_passes += 1
            polished = self._solve("polish", divided(self.best, parts), self.best)
            self.best = polished if polished.solved else fine
            if not polished.solved or not self._vouched(measured, fine):
                return False
        if self.best is not measured and self._new_structure(self.best) is not None:
            self.tried.append(sequence_of(read_structure(self.best)))
            return False
        if any(each.knot == "free" for each in self.best.mesh):
            with self.effort.timed("verify"):
                if not verify(self.best).passed and verify(fine).passed:
                    self.best = fine
        return True

    def _solve(self, action: str, mesh: Mesh, guess: Discrete, *, brief: bool = False) -> Discrete:
        if len(self.passes) >= (self.effort.passes or MOST_PASSES):
            raise _EndedError(f"refinement stopped after {len(self.passes)} passes")
        if len(mesh) > MOST_ELEMENTS or len(guess.start) * len(mesh) / len(guess.mesh) > MOST_UNKNOWNS:
            raise _EndedError(f"a mesh of {len(mesh)} elements would be too large")
        if time.monotonic() > self.deadline and self.effort.passes is None:
            raise _EndedError("refinement ran out of time")
        known = "" if self.error is None else f", error {self.error:.0e}"
        self.effort.progress(f"pass {len(self.passes)}: {action}, {len(mesh)} elements{known}")
        settings = self.settings
        if brief:
            settings = settings.model_copy(update={"nlp": {"max_iter": BRIEF} | settings.nlp})
        result = solve_on_mesh(guess.problem, mesh, settings, guess, self.effort)
        if result.outcome.status is Status.STOPPED:
            raise _EndedError("refinement ran out of time")
        objective = result.objective if result.solved else None
        self.passes.append(Pass(action=action, elements=len(mesh), objective=objective))
        return result

    def _needs(self, discrete: Discrete) -> Floats:
        """The parts that each element needs for the states, the limits and the ends of arcs to be right."""
        shares = np.diff(discrete.edges) / discrete.edges[-1]
        if not self.adapting:
            return np.ones(len(shares))
        parts = np.maximum(
            parts_for(state_residuals(discrete) / min(100 * self.tolerance, 1e-2), 4),
            parts_for(limit_breaches(discrete, self.tolerance), 2),
        )
        if self.detecting and self.junction_passes + self.failures < MOST_JUNCTION_PASSES:
            unsure = [element for name in discrete.plan for element in holds_of(discrete, name)[1]]
            unsure += [element for each in contacts_of(discrete) for element in (each.first, each.last)]
            parts[unsure] = np.maximum(parts[unsure], parts_for(shares[unsure] / JUNCTION, 1))
        return np.where(shares > 1e-6, parts, 1)

    def _resolve_states(self) -> None:
        """Until the states are roughly right, the controls and the multipliers mean little."""
        while self.adapting and (parts := parts_for(state_residuals(self.best) / 1e-2, 2)).max() > 1:
            mesh = divided(self.best, parts)
            if mesh == self.best.mesh or not (finer := self._solve("resolve", mesh, self.best)).solved:
                return
            self.best = finer

    def _raise_degree(self) -> None:
        """State the arcs, and let the controls be polynomials between their switches."""
        start, structure = self.best, self._new_structure(self.best)
        # The first answer may owe a little to its own error.
        if (structure is None or not self._restate(start.mesh, structure, start, 1e-3)) and self.adapting:
            self._restate(start.mesh, no_structure(start), start, np.inf)

    def _new_structure(self, discrete: Discrete) -> Structure | None:
        """The arcs that an answer shows, unless they are the stated ones or have been tried enough."""
        if not self.detecting or self.failures >= MOST_FAILURES:
            return None
        structure = read_structure(discrete)
        sequence = sequence_of(structure)
        stands = sequence == self.stated and not misplaced(self.best.mesh, structure)
        return None if stands or self.tried.count(sequence) >= MOST_TRIES else structure

    def _restate(self, mesh: Mesh, structure: Structure, guess: Discrete, allowance: float) -> bool:
        """Solve with these arcs, and keep the answer if it is no worse."""
        self.tried.append(sequence_of(structure))
        mesh = restated(guess.problem, mesh, structure)
        if mesh != self.best.mesh:
            switching = any(each.knot == "free" for each in mesh)
            trial = self._solve(
                "free the switches" if switching else "raise the degree", mesh, guess, brief=switching
            )
            if not trial.solved or trial.cost - guess.cost > allowance * objective_size(guess):
                self.failures += 1
                return False
            self.best = trial
        self.stated = self.tried[-1]
        return True
