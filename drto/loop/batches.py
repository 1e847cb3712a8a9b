"""A batch's way through its recipe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from drto.case.case import Case
from drto.estimation.records import Belief, Estimate
from drto.loop.observer import belief_of, constants_of
from drto.loop.request import Progress
from drto.loop.status import Batch
from drto.records import Record
from drto.solver.problem import Problem


class BatchRun(Record):
    """Times count from the batch's start."""

    report: Batch
    stage: int = 0
    stage_start: float = 0.0
    requested_end: float | None = None  # of the stage, as we have told the plant
    integrals: list[float] = Field(default_factory=list)
    accrued_until: float = 0.0

    @property
    def running(self) -> bool:
        return self.report.ended is None

    def updated(self, **fields: Any) -> "BatchRun":
        return self.model_copy(update=fields)

    def stage_end(self, problem: Problem) -> float:
        """When the stage ends if the plant does not say."""
        latest = min(self.stage_start + problem.stages[self.stage].duration.upper, problem.horizon[1])
        return latest if self.requested_end is None else min(self.requested_end, latest)

    def progress(self, time: float, integrands: list[float]) -> Progress:
        """At a time that may lie a little ahead of the last estimate."""
        integrals = self.accrued(time, integrands, integrands).integrals
        return Progress(stage=self.stage, in_stage=time - self.stage_start, integrals=integrals)

    def accrued(self, time: float, before: list[float], after: list[float]) -> "BatchRun":
        """With the integrals carried on to `time`, by the trapezoid rule."""
        added = np.add(before, after) / 2 * max(time - self.accrued_until, 0.0)
        integrals = added + self.integrals if len(self.integrals) == len(added) else added
        return self.updated(integrals=integrals.tolist(), accrued_until=max(time, self.accrued_until))


def stage_changes(case: Case, number: int) -> dict[str, Any]:
    """What turns the case's model into that of a stage, for the estimator."""
    if not case.problem.stages:
        return {}
    stage, model = case.document["problem"]["stages"][number], case.document.get("model", {})
    own = stage.get("model") or {}
    changes: dict[str, Any] = {}
    if own:
        changes = {key: None for key in model if key not in ("time_unit", "parameters")} | own
        for group in ("variables", "inputs"):
            changes[group] = dict.fromkeys(model.get(group, {})) | own.get(group, {})
        taken = [
            name
            for name in model.get("parameters", {})
            if name in own.get("variables", {}) | own.get("inputs", {})
        ]
        changes["parameters"] = dict.fromkeys(taken) | own.get("parameters", {})
    if "parameters" in stage:
        changes["parameters"] = changes.get("parameters", {}) | stage["parameters"]
    return {"model": changes} if changes else {}


def carried_over(case: Case, problem: Problem, number: int, estimate: Estimate) -> Belief:
    """The belief at the start of a stage, from the estimate at the end of the one before."""
    before, states = problem.stages[number - 1].model, problem.stages[number].model.states
    belief = belief_of(estimate, estimate.names)
    values: Mapping[str, float] = estimate.values
    start = before.with_values(values).evaluate(problem.carried_over(number), estimate.time)
    constants = constants_of(case, estimate)
    names = [*states.names, *constants]
    rows = np.array([[float(name == old) for old in belief.names] for name in names]).reshape(len(names), -1)
    covariance = rows @ belief.covariance @ rows.T
    fresh = [row for row, name in enumerate(states.names) if name not in belief.names]
    covariance[fresh, fresh] = (0.01 * start[fresh]) ** 2 + 1e-12
    mean = np.append(start, [values[name] for name in constants])
    return belief.model_copy(update={"names": names, "mean": mean, "covariance": covariance})
