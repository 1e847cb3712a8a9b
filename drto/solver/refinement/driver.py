"""The passes: resolve the states, find the arcs, and refine until halving the mesh changes nothing."""

import time
from dataclasses import dataclass, field

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.records import Floats, finite_or_none
from drto.solver.arcs import contacts_of, holds_of
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.mesh import Mesh
from drto.solver.refinement import structure as arcs
from drto.solver.refinement.estimates import (
    hamiltonian_spread,
    limit_breaches,
    objective_size,
    parents_of,
    state_residuals,
)
from drto.solver.refinement.refiners import REFINERS, Evidence, divided, parts_for
from drto.solver.solution import Accuracy, Pass, Status

TOLERANCE = 1e-6
LOOSE = 1e-4  # from this tolerance on, a mesh that is good enough is kept rather than halved
MOST_PASSES = 80
MOST_ELEMENTS = 2000
MOST_UNKNOWNS = 600_000
MOST_SECONDS = 120.0  # unless the case gives a time limit
JUNCTION = 0.004  # of the horizon: how closely the end of an arc is located where the control does not jump


class _BudgetSpentError(Exception):
    pass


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
    try:
        reason = refinement.run()
    except _BudgetSpentError as error:
        reason = str(error)
    best, spread = refinement.best, None
    if refinement.tolerance < LOOSE and settings.method == "collocation":
        spread = finite_or_none(hamiltonian_spread(best, settings.method))
    return best, Accuracy(
        estimated_error=refinement.error,
        reached=not reason,
        reason=reason,
        hamiltonian_spread=spread,
        passes=refinement.passes,
    )


@dataclass(eq=False)
class _Refinement:
    best: Discrete
    settings: SolverTable
    effort: Effort
    error: float | None = None
    passes: list[Pass] = field(default_factory=list)
    tried: list[object] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tolerance = self.settings.tolerance or TOLERANCE
        self.adapting = self.settings.adapt != "none"
        self.detecting = self.settings.detect_structure and arcs.detectable(self.best.problem)
        self.deadline = (
            time.monotonic() + MOST_SECONDS if self.effort.deadline is None else self.effort.deadline
        )
        # The barrier's share of the cost must stay well below the tolerance.
        precise = {"tol": float(np.clip(self.tolerance * 1e-4, 1e-11, 1e-8))}
        self.settings = self.settings.model_copy(update={"nlp": precise | self.settings.nlp})
        self.passes.append(
            Pass(action="first mesh", elements=len(self.best.mesh), objective=self.best.objective)
        )

    def run(self) -> str:
        """Why the tolerance was not reached, or nothing."""
        self._resolve_states()
        self._raise_degree()
        current = self.best
        while True:
            current = self.best = self._restructured(current) if self.detecting else current
            fine = self._solve("halve", divided(current, np.full(len(current.mesh), 2)), current)
            if not fine.solved:
                return f"the solve on a finer mesh failed: {fine.outcome.message}"
            error = self.error = abs(fine.cost - current.cost) / objective_size(fine)
            self.passes[-1] = self.passes[-1].model_copy(update={"estimated_error": error})
            if not self.adapting:
                return "" if 2 * error <= self.tolerance else "adaptation is off, and the mesh is too coarse"
            if self.tolerance >= LOOSE and 2 * error <= self.tolerance and self._needs(current).max() == 1:
                return ""
            self.best, parts = fine, np.ones(len(current.mesh))
            np.maximum.at(parts, parents_of(current, fine), self._needs(fine))
            if error <= self.tolerance / 2:
                if parts.max() == 1 and self._restructured(fine) is fine:
                    return ""
                mesh = divided(current, parts)
                if parts.max() == 1:
                    current = self.best
                    continue
            else:
                mesh = REFINERS[self.settings.adapt](Evidence(current, fine, error, self.tolerance, parts))
            if mesh == current.mesh:
                return "the elements that hold the error cannot be split any further"
            refined = self._solve("refine", mesh, fine)
            current = refined if refined.solved else fine

    def _solve(self, action: str, mesh: Mesh, guess: Discrete) -> Discrete:
        repeating = self.effort.passes is not None
        if len(self.passes) >= (self.effort.passes or MOST_PASSES):
            raise _BudgetSpentError(f"refinement stopped after {len(self.passes)} passes")
        if len(mesh) > MOST_ELEMENTS or len(guess.start) * len(mesh) / len(guess.mesh) > MOST_UNKNOWNS:
            raise _BudgetSpentError(f"a mesh of {len(mesh)} elements would be too large")
        if time.monotonic() > self.deadline and not repeating:
            raise _BudgetSpentError("refinement ran out of time")
        known = "" if self.error is None else f", error {self.error:.0e}"
        self.effort.progress(f"pass {len(self.passes)}: {action}, {len(mesh)} elements{known}")
        result = solve_on_mesh(guess.problem, mesh, self.settings, guess, self.effort)
        if result.outcome.status is Status.STOPPED:
            raise _BudgetSpentError("refinement ran out of time")
        self.passes.append(
            Pass(action=action, elements=len(mesh), objective=result.objective if result.solved else None)
        )
        return result

    def _needs(self, discrete: Discrete) -> Floats:
        """The parts that each element needs for the states, the limits and the ends of arcs to be right."""
        parts = np.maximum(
            parts_for(state_residuals(discrete) / min(100 * self.tolerance, 1e-2), 4),
            parts_for(limit_breaches(discrete, self.tolerance), 2),
        )
        if self.detecting:
            unsure = [element for name in discrete.plan for element in holds_of(discrete, name)[1]]
            unsure += [element for each in contacts_of(discrete) for element in (each.first, each.last)]
            wide = np.diff(discrete.edges)[unsure] / (JUNCTION * discrete.edges[-1])
            parts[unsure] = np.maximum(parts[unsure], parts_for(wide, 1))
        return np.where(np.diff(discrete.edges) > 1e-6 * discrete.edges[-1], parts, 1)

    def _resolve_states(self) -> None:
        """Until the states are roughly right, the controls and the multipliers mean little."""
        while self.adapting and (parts := parts_for(state_residuals(self.best) / 1e-2, 2)).max() > 1:
            mesh = divided(self.best, parts)
            if mesh == self.best.mesh or not (finer := self._solve("resolve", mesh, self.best)).solved:
                return
            self.best = finer

    def _raise_degree(self) -> None:
        """State the arcs, and let the controls be polynomials between their switches."""
        start = self.best
        structures = [arcs.read_structure(start)] if self.detecting else []
        for structure in [*structures, *([arcs.no_structure(start)] if self.adapting else [])]:
            if (mesh := arcs.restated(start, structure)) == start.mesh:
                return
            self.tried.append(arcs.sequence_of(structure))
            action = "state arcs" if any(each.knot == "free" for each in mesh) else "raise degree"
            trial = self._solve(action, mesh, start)
            # The first answer may owe a little to its own error.
            if trial.solved and (structure not in structures or self._loss(trial, start) < 1e-3):
                self.best = trial
                return

    @staticmethod
    def _loss(trial: Discrete, other: Discrete) -> float:
        return (trial.cost - other.cost) / objective_size(other) if trial.solved else np.inf

    def _restructured(self, current: Discrete) -> Discrete:
        """Drop the arcs that vanished, and add those that the bounds or the multipliers' signs ask for."""
        while self.detecting:
            witness = current
            if loosened := arcs.released(current, self.tolerance * objective_size(current)):
                trial = self._solve("release", loosened, current)
                witness = trial if self._loss(trial, current) < -self.tolerance / 10 else current
            structure = arcs.read_structure(witness)
            sequence = arcs.sequence_of(structure)
            if (
                sequence == arcs.sequence_of(arcs.stated_structure(current.mesh))
                or self.tried.count(sequence) > 1
            ):
                self.best = witness
                return witness
            self.tried.append(sequence)
            trial = self._solve("state arcs", arcs.restated(witness, structure), witness)
            if self._loss(trial, witness) > max(self.tolerance, 1e-4 if self.error is None else self.error):
                self.best = witness
                return witness
            current = self.best = trial
        return current
