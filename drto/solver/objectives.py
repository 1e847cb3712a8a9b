"""Several objectives made into one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi as ca

from drto.case.schema.problem import ObjectiveTable
from drto.model.model import Variables, column
from drto.model.profile import Profile
from drto.solver.problem import Decision, Limit, Problem, Side

BEYOND_TARGET = 1e-3  # of its weight, what an objective still counts once its target is met


@dataclass(frozen=True, eq=False)
class Objectives:
    """A problem with no objective of its own, and the expressions that compete to be it."""

    problem: Problem
    tables: tuple[ObjectiveTable, ...]
    expressions: tuple[ca.SX, ...]

    @classmethod
    def of(cls, problem: Problem, tables: Sequence[ObjectiveTable], expressions: Sequence[ca.SX]) -> Self:
        """Each one's `lower` and `upper` become a limit at the end."""
        limits = [
            final_limit(table.label, expression, side, level)
            for table, expression in zip(tables, expressions, strict=True)
            for side in ("lower", "upper")
            if (level := getattr(table, side)) is not None
        ]
        return cls(extended(problem, limits), tuple(tables), tuple(expressions))

    @property
    def costs(self) -> list[ca.SX]:
        """Each to be minimized."""
        return [table.sign * each for table, each in zip(self.tables, self.expressions, strict=True)]

    @property
    def _maximized(self) -> bool:
        return all(table.sign < 0 and table.target is None for table in self.tables)

    def combined(self) -> Problem:
        """The weighted sum. An objective with a target counts by how far it falls short: goal programming."""
        total, limits, shortfalls = ca.SX(0), [], []
        for number, (table, cost) in enumerate(zip(self.tables, self.costs, strict=True)):
            if table.target is None:
                total += table.weight * cost
            elif table.weight:
                name, miss = f"$shortfall{number}", cost - table.sign * table.target
                shortfall = ca.SX.sym(name)
                shortfalls.append((shortfall, Decision(abs(table.target) or 1.0, 0.0)))
                limits.append(final_limit(name, cost - shortfall, "upper", table.sign * table.target))
                total += table.weight * ((1 - BEYOND_TARGET) * shortfall + BEYOND_TARGET * miss)
        problem = extended(self.problem, limits, shortfalls)
        return replace(problem, objective=-total if self._maximized else total, maximize=self._maximized)

    def tie_break(self, values: Sequence[float]) -> float:
        """What the objectives that beat their targets add to the combined one, which no result shows."""
        return BEYOND_TARGET * sum(
            table.weight * min(table.sign * (value - table.target), 0.0)
            for table, value in zip(self.tables, values, strict=True)
            if table.target is not None
        )


def final_limit(name: str, expression: ca.SX, side: Side, level: float) -> Limit:
    return Limit(name, expression, side, Profile.of(float(level)), "final")


def extended(
    problem: Problem, limits: Sequence[Limit], decisions: Sequence[tuple[ca.SX, Decision]] = ()
) -> Problem:
    """With further limits in the last stage, and new symbols as parameters to be chosen."""
    named = {symbol.name(): decision for symbol, decision in decisions}
    new = Variables.new({name: each.start for name, each in named.items()})
    new = replace(new, symbols=column(symbol for symbol, _ in decisions))
    stages = [
        replace(stage, model=replace(stage.model, parameters=stage.model.parameters + new))
        for stage in problem.stages
    ]
    stages[-1] = replace(stages[-1], limits=(*stages[-1].limits, *limits))
    return replace(problem, stages=tuple(stages), decisions={**problem.decisions, **named})
