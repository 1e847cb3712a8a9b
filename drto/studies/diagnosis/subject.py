"""What is being diagnosed, and the solves that several checks share."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from drto.case.case import Case
from drto.case.schema.solver import SolverTable
from drto.errors import CaseError
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.first import first_mesh
from drto.solver.optimize import optimize
from drto.solver.problem import Problem
from drto.solver.solution import Solution, Status, WarmStart

Changes = dict[str, Any]
MISFIT = 1e5  # between a nominal value and the variable's size
MOST_SECONDS, MISFIT_SECONDS = 300.0, 2.0  # for each solve, unless the case gives a time limit
ROUGH = 1e-3  # the tolerance of the solves that only try something out


@dataclass(frozen=True, eq=False)
class Subject:
    """A case, and how it is posed: as it stands, or as a logged run did."""

    case: Case
    pose: Callable[[Case], tuple[Problem, SolverTable]]
    start: WarmStart | None = None
    progress: Callable[[str], None] = lambda _: None
    rough: bool = False
    _variants: dict[str, "Subject"] = field(default_factory=dict)

    @cached_property
    def _posed(self) -> tuple[Problem, SolverTable]:
        with self.case.locating():
            return self.pose(self.case)

    @property
    def problem(self) -> Problem:
        return self._posed[0]

    @property
    def settings(self) -> SolverTable:
        return roughly(self._posed[1]) if self.rough else self._posed[1]

    def effort(self) -> Effort:
        """A badly scaled solve may crawl for minutes, and the verdict does not wait for it."""
        groups = (stage.model.states + stage.model.algebraics for stage in self.problem.stages)
        ratios = np.concatenate([np.abs(each.values) / each.nominal for each in groups])
        misfit = (ratios > MISFIT).any()
        limit = self.settings.time_limit or (MISFIT_SECONDS if misfit else MOST_SECONDS)
        return Effort(deadline=time.monotonic() + limit, progress=self.progress)

    @cached_property
    def solution(self) -> Solution:
        with self.case.locating():
            return optimize(self.problem, self.settings, self.start, self.effort())

    @property
    def healthy(self) -> bool:
        return self.solution.status is Status.OPTIMAL and self.solution.verification.passed

    @cached_property
    def probe(self) -> Discrete:
        """One solve on the first mesh, with no second try and nothing relaxed."""
        return self.probed(self.settings)

    def probed(self, settings: SolverTable) -> Discrete:
        mesh = first_mesh(self.problem, settings, self.start)
        return solve_on_mesh(self.problem, mesh, settings, self.start, self.effort())

    def changed(self, changes: Mapping[str, Any]) -> "Subject":
        if repr(changes) not in self._variants:
            case = self.case.merged(changes)
            self._variants[repr(changes)] = replace(self, case=case, rough=True, _variants={})
        return self._variants[repr(changes)]

    def first_cure(self, candidates: Iterable[Changes]) -> Changes | None:
        """The first of these changes with which there is a verified plan."""
        for changes in candidates:
            try:
                solution = self.changed(changes).solution
            except CaseError:
                continue
            if solution.status.acceptable and solution.verification.passed:
                return changes
        return None


def roughly(settings: SolverTable) -> SolverTable:
    if settings.adapt == "none":
        return settings
    tolerance = max(settings.tolerance or 0, ROUGH)
    return settings.model_copy(update={"tolerance": tolerance, "detect_structure": False})
