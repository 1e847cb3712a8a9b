"""A case made ready for the loop, and the checks that a unit's case must pass."""

from collections.abc import Sequence
from functools import cached_property

from drto.case.case import Case
from drto.errors import CaseError
from drto.estimation.estimate import check_estimator
from drto.loop.batches import stage_changes
from drto.loop.gauge import Gauge
from drto.loop.guard import Range
from drto.loop.moves import ranges_of
from drto.loop.posing import scan_of, whole_problem
from drto.loop.request import TimedChange
from drto.solver.ipopt import check_options


class Setting:
    """One stage of a case."""

    def __init__(self, case: Case, stage: int = 0) -> None:
        self.case, self.scan, self.problem = case, scan_of(case), whole_problem(case)
        self.stage = min(stage, len(self.problem.stages) - 1)
        self.gauge = Gauge(case, self.problem, self.stage)
        self.controls = {*self.problem.stages[self.stage].controls, *self.problem.decisions}
        self.ranges: dict[str, Range] = {}
        for number in (*range(len(self.problem.stages)), self.stage):
            self.ranges |= ranges_of(case, self.gauge, number)
        self.all_controls = self.controls.union(*(each.controls for each in self.problem.stages))
        self.estimator_changes = stage_changes(case, self.stage)

    @cached_property
    def estimator_case(self) -> Case:
        return self.case.merged(self.estimator_changes) if self.estimator_changes else self.case


def check_unit(case: Case, orders: Sequence[TimedChange] = ()) -> None:
    """Raise a `CaseError` if the loop could not run this case, now or once these orders are due."""
    with case.locating():
        strategy, table = case.loop.strategy, case.problem
        if strategy != "steady" and table.horizon is None and not table.stages:
            raise CaseError('a problem without a horizon needs strategy = "steady"', ("loop", "strategy"))
        if strategy == "dynamic" and len(table.stages) > 1:
            raise CaseError('a problem of several stages needs strategy = "batch"', ("loop", "strategy"))
        check_options(case.solver.nlp)
        for number in range(max(len(table.stages), 1)):
            setting = Setting(case, number)
            check_estimator(setting.estimator_case)
        if strategy == "dynamic" and setting.problem.stages[0].duration.upper < 2 * setting.scan:
            raise CaseError("the horizon must be two scans long at least", ("loop", "scan"))
        later = case
        for order in sorted(orders, key=lambda each: each.time):
            later = later.merged(order.changes)
            check_unit(later)
        whole_problem(case, orders)
