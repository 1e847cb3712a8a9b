"""One case of a sweep, as a worker runs it."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from drto.case.case import Case
from drto.case.merge import nested, parse_key
from drto.errors import DrtoError
from drto.model.cache import digest
from drto.solver.problem import Problem
from drto.solver.relaxation.limits import limits_of
from drto.solver.resimulate import resimulate
from drto.solver.solution import Solution, Status
from drto.solver.solve import solve_case, stated
from drto.solver.verify import SCALE_SHARE, SIGMA_SHARE, judge
from drto.studies.sweep.records import CaseResult, LimitOutcome
from drto.studies.sweep.values import full_key


@dataclass(frozen=True, kw_only=True)
class Task:
    """Solve the case with these values under their dotted keys."""

    case: Case
    values: Mapping[str, Any] = field(default_factory=dict)
    steady: bool = False
    keep: bool = False  # the whole solution

    @property
    def identity(self) -> str:
        """Equal for equal work, in any process."""
        return digest(
            self.case.name, self.case.document, dict(self.values), self.steady, self.keep, self._purpose()
        )

    def _purpose(self) -> Any:
        return "solve"

    def changed(self) -> Case:
        changes = (nested(parse_key(full_key(self.case, key)), value) for key, value in self.values.items())
        return reduce(Case.merged, changes, self.case)

    def ended(self, status: Status, message: str, **fields: Any) -> CaseResult:
        return CaseResult(
            case=self.case.name, values=dict(self.values), status=status, message=message, **fields
        )

    def run(self) -> CaseResult:
        began = time.process_time()
        try:
            case = self.changed()
            with case.locating():
                problem = stated(case, steady=self.steady)[0]
                solution = self._solution(case, problem)
        except DrtoError as error:
            return self.ended(Status.FAILED, str(error))
        return self.ended(
            solution.status,
            solution.message,
            objective=solution.objective,
            objectives=solution.objectives,
            maximized=problem.maximize,
            verified=solution.verification.passed,
            constraints=_limits(problem, solution),
            duration=solution.duration,
            parameters=solution.parameters,
            plan=solution.plan,
            seconds=time.process_time() - began,
            iterations=solution.iterations,
            solution=solution if self.keep else None,
        )

    def _solution(self, case: Case, problem: Problem) -> Solution:
        return solve_case(case, steady=self.steady)


@dataclass(frozen=True, kw_only=True)
class HeldTask(Task):
    """Play a plan that was made for other values."""

    nominal: Solution

    def _purpose(self) -> Any:
        return "hold", self.nominal.objective

    def _solution(self, case: Case, problem: Problem) -> Solution:
        verification = judge(resimulate(problem, self.nominal))
        return Solution(
            status=Status.OPTIMAL if verification.passed else Status.RELAXED,
            message=verification.reason,
            objective=verification.objective,
            duration=self.nominal.duration,
            verification=verification,
        )


def _limits(problem: Problem, solution: Solution) -> dict[str, LimitOutcome]:
    outcomes = {}
    for limit in limits_of(problem) if solution.objective is not None else ():
        own = solution.constraints.get(limit.name)
        violation = (own and own.relaxation) or solution.verification.violations.get(limit.name, 0.0)
        size = float(np.abs(limit.level.coefficients).max()) or 1e-3
        if not limit.name.startswith("$"):
            outcomes[limit.name] = LimitOutcome(
                shadow_price=own.shadow_price if own else 0.0,
                violation=min(violation, 1e300),
                passed=violation > (SIGMA_SHARE * limit.sigma if limit.sigma else SCALE_SHARE * size),
            )
    return outcomes
