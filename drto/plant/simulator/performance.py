"""What the true plant realized: its objective, and how it kept each constraint."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import casadi as ca
import numpy as np

from drto.model.integrate import Integration
from drto.model.model import column
from drto.model.trajectory import Trajectory
from drto.records import Floats, Record, finite_or_none
from drto.solver.problem import Limit, Problem

_BACKLOG = 256  # steps that are judged in one go
_NOTICEABLE = 2  # sigmas
_WITHOUT_SIGMA = 1e-3  # of the limit's size


class Violation(Record):
    worst_violation: float = 0.0
    mean_violation: float = 0.0  # over the whole run; of a final constraint, over the batches
    time_violated: float = 0.0  # beyond two sigmas


class BatchPerformance(Record):
    start: float
    duration: float
    complete: bool
    objective: float | None
    constraints: dict[str, Violation]
    final: dict[str, float | None]  # the value of each final constraint's expression


class Performance(Record):
    """Over several batches, the objective is the mean of the complete ones'."""

    objective: float | None
    duration: float
    constraints: dict[str, Violation]
    batches: list[BatchPerformance]


@dataclass
class _Tally:
    worst: float = 0.0
    area: float = 0.0
    time: float = 0.0
    pointwise: float = 0.0  # the worst violation at the end, or at given times


class _Account:
    """One batch, or the whole of a continuous run."""

    def __init__(self, problem: Problem, start: float) -> None:
        self.start, self.duration, self.complete = start, 0.0, False
        self.integrals = np.zeros(len(problem.integrals))
        self.steady_objective = 0.0
        self.tallies = {limit.name: _Tally() for stage in problem.stages for limit in stage.limits}
        self.final: dict[str, float | None] = {}
        self.finals_passed: dict[str, float] = {}
        self.last: Integration | None = None
        self.stage = 0


class Ledger:
    """Takes the process's steps as they come. Without `recorded`, its memory stays level."""

    def __init__(self, problem: Problem, *, in_batches: bool, recorded: bool) -> None:
        self._problem, self._in_batches, self._recorded = problem, in_batches, recorded
        self._accounts: list[_Account] = []
        self._backlog: list[Integration] = []
        self._parts: list[Trajectory] = []

    def add(self, stage: int, origin: float, step: Integration) -> None:
        if not self._accounts or self._accounts[-1].complete:
            self._accounts.append(_Account(self._problem, origin))
        account = self._accounts[-1]
        account.stage, account.last, account.duration = stage, step, float(step.time[-1])
        account.integrals += step.integrals
        self._backlog.append(step)
        if len(self._backlog) >= _BACKLOG:
            self._judge_backlog()

    def end_stage(self, *, last: bool) -> None:
        self._judge_backlog()
        if self._accounts and not self._accounts[-1].complete:
            self._judge_end(self._accounts[-1])
            self._accounts[-1].complete = last

    def trajectory(self) -> Trajectory:
        self._judge_backlog()
        if not self._parts:
            return Trajectory(time=np.empty(0), trajectories={})
        return Trajectory.joined(self._parts).public()

    def performance(self) -> Performance:
        self._judge_backlog()
        batches = [self._summary(account) for account in self._accounts]
        counted = [each for each in batches if each.complete] or batches
        objectives = [each.objective for each in counted if each.objective is not None]
        duration = sum(each.duration for each in batches)
        names = dict.fromkeys(limit.name for stage in self._problem.stages for limit in stage.limits)
        return Performance(
            objective=float(np.mean(objectives)) if objectives else None,
            duration=duration,
            constraints={name: _pooled([each.constraints[name] for each in batches]) for name in names},
            batches=batches if self._in_batches else [],
        )

    def _summary(self, account: _Account) -> BatchPerformance:
        if self._problem.steady:
            objective = account.steady_objective / account.duration
        else:
            objective = self._at_end(account, self._problem.objective)
            if not account.complete:
                self._judge_end(account)
        constraints = {}
        for name, tally in account.tallies.items():
            pointwise = max(tally.pointwise, account.finals_passed.get(name, 0.0))
            constraints[name] = Violation(
                worst_violation=max(tally.worst, pointwise),
                mean_violation=tally.area / account.duration + pointwise,
                time_violated=tally.time,
            )
        return BatchPerformance(
            start=account.start,
            duration=account.duration,
            complete=account.complete,
            objective=finite_or_none(objective),
            constraints=constraints,
            final=account.final,
        )

    def _at_end(self, account: _Account, expression: ca.SX) -> float:
        """NaN if the expression belongs to a stage that was not reached."""
        assert account.last is not None
        problem, model = self._problem, account.last.end()
        totals = column([*(each.symbol for each in problem.integrals), problem.duration])
        expression = ca.substitute(expression, totals, ca.SX(np.append(account.integrals, account.duration)))
        function = ca.Function("at_end", model.arguments, [expression], {"allow_free": True})
        if function.has_free():
            return np.nan
        return float(function(account.duration, *(group.values for group in model.groups)))

    def _judge_end(self, account: _Account) -> None:
        passed: dict[str, float] = {}
        for limit in self._problem.stages[account.stage].limits:
            if limit.at == "final":
                value = self._at_end(account, limit.expression)
                excess = float(limit.excess(np.array(value), limit.level.at(account.duration)))
                passed[limit.name] = max(passed.get(limit.name, 0.0), excess)
                account.final[limit.name] = finite_or_none(value)
        account.finals_passed |= passed

    def _judge_backlog(self) -> None:
        for _, group in groupby(self._backlog, lambda step: step.model.parameters.values.tobytes()):
            steps = list(group)
            arrays = ("time", "within", "states", "algebraics", "inputs")
            joined: dict[str, Any] = {
                name: np.concatenate([getattr(step, name) for step in steps]) for name in arrays
            }
            self._judge(self._accounts[-1], replace(steps[0], **joined))
        self._backlog = []

    def _judge(self, account: _Account, run: Integration) -> None:
        problem, stage = self._problem, self._problem.stages[account.stage]
        if self._recorded:
            self._parts.append(run.trajectory().shifted(-account.start))

        def along(expression: ca.SX) -> Floats:
            return run.evaluate(ca.substitute(expression, problem.duration, ca.SX(stage.duration.start)))[
                :, 0
            ]

        if problem.steady:
            account.steady_objective += float(np.trapezoid(along(problem.objective), run.time))
        for limit in stage.limits:
            if problem.steady or limit.at != "final":
                _tally(account.tallies, limit, run, along(limit.expression), steady=problem.steady)


def _tally(
    tallies: Mapping[str, _Tally], limit: Limit, run: Integration, values: Floats, *, steady: bool
) -> None:
    tally, levels = tallies[limit.name], limit.level.at(run.time, run.within)
    excess = np.nan_to_num(limit.excess(values, levels))
    if not steady and not isinstance(limit.at, str):
        times = [each for each in limit.at if run.time[0] < each <= run.time[-1] * (1 + 1e-12)]
        tally.pointwise = max([tally.pointwise, *np.interp(times, run.time, excess).tolist()])
        return
    margin = _NOTICEABLE * limit.sigma if limit.sigma else _WITHOUT_SIGMA * (np.abs(levels).max() or 1.0)
    tally.worst = max(tally.worst, float(excess.max()))
    tally.area += float(np.trapezoid(np.maximum(excess, 0), run.time))
    # The share of each interval in which a straight line between its ends lies beyond the margin.
    high, low = np.maximum(excess[1:], excess[:-1]) - margin, np.minimum(excess[1:], excess[:-1]) - margin
    share = np.where(low > 0, 1.0, np.maximum(high, 0) / np.where(high > low, high - low, 1.0))
    tally.time += float(share @ np.diff(run.time))


def _pooled(violations: list[Violation]) -> Violation:
    if not violations:
        return Violation()
    return Violation(
        worst_violation=max(each.worst_violation for each in violations),
        mean_violation=float(np.mean([each.mean_violation for each in violations])),
        time_violated=sum(each.time_violated for each in violations),
    )
