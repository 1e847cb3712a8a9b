"""BOPSOC (Schultz, 2015) and its cheaper variants: set-points are chosen too, and no limit is held first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from drto.errors import CaseError
from drto.records import Floats
from drto.studies.design.classic import DEPENDENT_SET, MOST_SUBSETS, need_some, single_variable_proposals
from drto.studies.design.holding import Holder, independent, steady_gains
from drto.studies.design.local import MinimumLoss, local_model
from drto.studies.design.loss import Proposal, confirm, figures
from drto.studies.design.optima import Optima, scattered
from drto.studies.design.process import FEASIBILITY, DesignError
from drto.studies.design.records import Confirmation
from drto.studies.design.reduced import Reduced, free_inputs, independent_bounds
from drto.studies.design.scenarios import search_scenarios
from drto.studies.design.setpoints import best_setpoints, own_loss, with_checks, with_only
from drto.studies.design.setting import MOST_SETS, Confirmed, Setting
from drto.studies.design.subsets import best_subsets, choice_of, tied

_REPAIRS = 4  # rounds in which scenarios that fail the finer check join the problem
_TRIAL_POINTS = 32
_FEW_SETS = 12  # are done before workers would have started


class OperatingPointSearch:
    """A set has one quantity for each control that no equality takes. An active limit is a candidate too."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.process, self.table = setting, setting.process, setting.process.case.design
        self.equalities = independent_bounds(setting.gains, self.process.equalities)
        self.limits = [each.row for each in setting.operation.active if each.side != "equals"]
        self.choice = choice_of(self.table, self.limits)
        self.size = len(self.process.controls) - len(self.equalities)
        self.inputs = free_inputs(self.process, setting.gains, [each.row for each in self.equalities])
        if not self.size:
            raise CaseError("equalities take every control, so no set-point is left to choose", ("problem",))

    @cached_property
    def optima(self) -> Optima:
        return self.setting.optimize(search_scenarios(self.process))

    @cached_property
    def starts(self) -> list[Floats]:
        return list(scattered(self.process, self.table.starts))

    def bopsoc(self) -> list[Confirmed]:
        sets = self._sets()
        points = [self.setting.operation.point, *self._best_constant_inputs()]
        seeds = [[self._through(point, rows) for point in points] for rows in sets]
        found = self.setting.spread(
            "set-points", best_setpoints, seeds, self.optima, self.starts, here=len(sets) <= _FEW_SETS
        )
        return self._leaders(sets, found, repair=True)

    def bop_then_soc(self) -> list[Confirmed]:
        sets, points = self._sets(), self._best_constant_inputs()
        if not points:
            raise DesignError("no constant inputs are feasible in every scenario; use bopsoc or soc-bop")
        checked = self.setting.confirmed([self._through(points[0], rows) for rows in sets], self.optima)
        found = [
            None if check.infeasible else replace(each, losses=figures(check)) for each, check in checked
        ]
        return self._leaders(sets, found, repair=False)

    def soc_then_bop(self) -> list[Confirmed]:
        checked = self.setting.confirmed(single_variable_proposals(self.setting), self.optima)
        mean = self.table.criterion == "mean"
        winner, _ = min(checked, key=lambda each: (each[1].failures, tied(figures(each[1])[mean])))
        rows = sorted([*winner.used, *self.limits])
        seeds = [self._through(self.setting.operation.point, rows)]
        return self._leaders(
            [rows], [best_setpoints(self.process, seeds, self.optima, self.starts)], repair=True
        )

    def local_bopsoc(self) -> list[Confirmed]:
        """Each trial point's best sets by the exact local method, to which the point's own loss is added."""
        self.choice.check(self.size, self.table.search_limit or MOST_SUBSETS / _TRIAL_POINTS)
        proposals = [each for point in self._trial_points() for each in self._best_near(point)]
        if not proposals:
            cause = "the cost's Hessian is not positive definite at any trial point; use bopsoc"
            raise CaseError(cause, ("problem",))
        mean = self.table.criterion == "mean"
        checked = self.setting.confirmed(proposals)
        checked.sort(key=lambda each: (each[1].failures, tied(figures(each[1])[mean])))
        return checked[: self.table.leaders]

    def _best_near(self, point: Floats) -> Iterator[Proposal]:
        """The limits that the point lies on are held."""
        process, gains = self.process, steady_gains(self.process, point)
        cost, quantities = process.at(point)
        touched = compress(process.bounds, process.excesses(quantities[None])[0] > -FEASIBILITY)
        limits = independent_bounds(gains, [*self.equalities, *touched])
        held, offset = (
            [each.row for each in limits],
            max(cost - process.at(self.setting.operation.point)[0], 0),
        )
        if not (inputs := free_inputs(process, gains, held)):
            yield replace(Proposal.through(process, point, limits, []), losses=(np.nan, np.nan))
            return
        try:
            ranking = MinimumLoss(local_model(Reduced(process, point, held, inputs)), self.table.criterion)
        except CaseError:
            return
        for rows in best_subsets(ranking, choice_of(self.table), len(inputs), 3):
            worst, mean = np.ravel(ranking.losses(np.array([rows]))) + offset
            yield replace(Proposal.through(process, point, limits, rows), losses=(worst, mean))

    def _trial_points(self) -> list[Floats]:
        """Feasible nominal steady states: at the inputs of the scenarios' optima, and between scattered ones."""
        process, rows, optimum = self.process, self.process.rows(self.inputs), self.setting.operation.point
        others = np.vstack([self.optima.points[self.optima.found], scattered(process, _TRIAL_POINTS // 2)])
        guesses = np.vstack([optimum, others, (others + optimum) / 2])
        nominal = np.tile(process.nominal, (len(guesses), 1))
        levels = np.tile([each.level for each in self.equalities], (len(guesses), 1))
        hold = Holder(process, self._through(optimum, rows).all_weights(process))
        points = hold(optimum, nominal, np.hstack([process.evaluate(guesses, nominal)[1][:, rows], levels]))
        feasible = (process.excesses(process.evaluate(points, nominal)[1]) <= FEASIBILITY).all(axis=1)
        points = points[feasible & ~np.isnan(points[:, 0])]
        return list(
            points[np.sort(np.unique((points / process.sizes).round(4), axis=0, return_index=True)[1])]
        )

    def _through(self, point: Floats, rows: Sequence[int]) -> Proposal:
        return Proposal.through(self.process, point, self.equalities, rows)

    def _sets(self) -> list[list[int]]:
        """Those that are independent somewhere: the set-points may lie far from the nominal optimum."""
        self.choice.check(self.size, self.table.search_limit or MOST_SETS)
        gains = [self.setting.gains, steady_gains(self.process, scattered(self.process, 1)[0])]
        held, sets = [each.row for each in self.equalities], []
        for rows in self.choice.every(self.size):
            if any(independent(each[rows + held]) for each in gains):
                sets.append(rows)
            else:
                self.setting.reject(rows, DEPENDENT_SET)
        need_some(sets)
        return sets

    def _best_constant_inputs(self) -> list[Floats]:
        """The nominal steady state at the constant inputs that lose least, if any are feasible."""
        seeds = [self._through(self.setting.operation.point, self.process.rows(self.inputs))]
        best = best_setpoints(self.process, seeds, self.optima, self.starts)
        return [] if best is None or np.isnan(point := best.nominal_point(self.process)).any() else [point]

    def _leaders(
        self, sets: Sequence[list[int]], found: Sequence[Proposal | None], *, repair: bool
    ) -> list[Confirmed]:
        for rows, proposal in zip(sets, found, strict=True):
            if proposal is None:
                self.setting.reject(rows, "infeasible: no set-points were found that hold in every scenario")
        ranked = sorted(filter(None, found), key=lambda each: tied(own_loss(self.process, each)))
        leaders = self.setting.confirmed(ranked[: self.table.leaders])
        leaders = [self._repaired(*each) for each in leaders] if repair else leaders
        return sorted(leaders, key=lambda each: (each[1].failures, tied(own_loss(self.process, each[0]))))

    def _repaired(self, proposal: Proposal, check: Confirmation) -> Confirmed:
        """Optimal set-points lie on the edge of feasibility, which a scenario between the few can cross."""
        optima, fine = self.optima, self.setting.optima
        for _ in range(_REPAIRS):
            failed = sorted({each[k] for each in check.infeasible.values() for k in (0, len(each) // 2, -1)})
            if not failed:
                break
            optima = with_checks(optima, with_only(fine, np.array(failed)))
            if (again := best_setpoints(self.process, [proposal], optima)) is None:
                break
            proposal, check = again, confirm(self.process, again, fine)
        return proposal, check
