"""The best set-points of one set of controlled variables, from one problem over all scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.model.model import Variables, column
from drto.records import Floats
from drto.studies.design.loss import Proposal, confirm, figures
from drto.studies.design.optima import Optima
from drto.studies.design.process import Process
from drto.studies.design.scenarios import Scenarios
from drto.studies.design.stacked import Stack, symbols


def best_setpoints(
    process: Process, seeds: Sequence[Proposal], optima: Optima, starts: Sequence[Floats] = ()
) -> Proposal | None:
    """The seeds hold the same set. They compete as they are, and start a solve, as each of the `starts` does.

    Every answer is followed by continuation from its middle scenario, so that it is judged on one branch.
    """
    optima, first = _found(optima), seeds[0]
    problem = _SetpointProblem(process, first, optima)
    guesses = [
        np.where(np.isnan(p := each.points(process, optima.scenarios)), each.anchor, p) for each in seeds
    ]
    guesses += [optima.points, *(np.tile(start, (len(optima.costs), 1)) for start in starts)]
    trials = [*seeds, *filter(None, map(problem.solve, guesses))]
    scored = [replace(each, losses=figures(confirm(process, each, optima))) for each in trials]
    best = min(scored, key=lambda each: own_loss(process, each))
    return best if np.isfinite(own_loss(process, best)) else None


def own_loss(process: Process, proposal: Proposal) -> float:
    return proposal.losses[process.case.design.criterion == "mean"] if proposal.losses else np.inf


def _found(optima: Optima) -> Optima:
    return with_only(optima, np.flatnonzero(optima.found))


def with_only(optima: Optima, chosen: np.ndarray) -> Optima:
    old = optima.scenarios
    scenarios = Scenarios(old.disturbances[chosen], old.weights[chosen], old.noise[chosen])
    return Optima(scenarios, optima.points[chosen], optima.costs[chosen])


def with_checks(optima: Optima, checks: Optima) -> Optima:
    """With further scenarios that must be feasible, but whose losses do not count."""
    old, new = optima.scenarios, checks.scenarios
    scenarios = Scenarios(
        np.vstack([old.disturbances, new.disturbances]),
        np.append(old.weights, np.zeros(len(new))),
        np.vstack([old.noise, new.noise]),
    )
    return Optima(scenarios, np.vstack([optima.points, checks.points]), np.append(optima.costs, checks.costs))


class _SetpointProblem:
    """The choice of quantities is a parameter, so that the solver is built once for all sets."""

    def __init__(self, process: Process, proposal: Proposal, optima: Optima) -> None:
        self._process, self._proposal, self._optima = process, proposal, optima
        scenarios, count = optima.scenarios, len(proposal.setpoints)
        stack = self._stack = Stack(process, len(scenarios))
        columns = sorted({*range(len(process.candidates)), *proposal.used})
        numbers = [proposal.weights[:, columns].T, proposal.offsets(process, scenarios), optima.costs]
        parts = [
            replace(symbols(name, each.size), values=each.ravel())
            for name, each in zip(("weight", "offset", "optimum"), numbers, strict=True)
        ]
        self._parameters = parts[0] + parts[1] + parts[2]
        sizes = np.abs(proposal.weights) @ process.quantity_sizes
        self._shared: Variables = replace(symbols("setpoint", count), nominal=sizes)
        held = ca.reshape(parts[0].symbols, count, len(columns)) @ stack.quantities[columns, :]
        self._equations = ca.vec(held - ca.repmat(self._shared.symbols, 1, len(scenarios))) - parts[1].symbols
        losses = stack.costs.T - parts[2].symbols
        self._objective = ca.dot(ca.DM(scenarios.weights), losses)
        if process.case.design.criterion == "worst":
            size = max(float(np.ptp(optima.costs)), 1e4 * process.cost_resolution)
            worst = replace(symbols("worst", 1), nominal=np.array([size]))
            room = replace(
                symbols("room", len(scenarios)),
                lower=np.where(scenarios.weights > 0, 0.0, -np.inf),
                nominal=np.full(len(scenarios), size),
            )
            self._shared += worst + room
            self._equations = column([self._equations, losses + room.symbols - worst.symbols])
            self._objective = worst.symbols

    def solve(self, points: Floats) -> Proposal | None:
        process, proposal, disturbances = self._process, self._proposal, self._optima.scenarios.disturbances
        costs, quantities = map(np.nan_to_num, process.evaluate(points, disturbances))
        losses, held = costs - self._optima.costs, (quantities @ proposal.weights.T).mean(axis=0)
        guess = np.concatenate([held, [losses.max()], losses.max() - losses])[: len(self._shared)]
        solved = self._stack.solve(
            self._objective,
            points,
            disturbances,
            shared=replace(self._shared, values=guess),
            parameters=self._parameters,
            equations=self._equations,
        )
        if solved is None:
            return None
        spread = np.ptp(disturbances, axis=0)
        middle = np.argmin(
            np.abs((disturbances - process.nominal) / np.where(spread > 0, spread, 1)).sum(axis=1)
        )
        return replace(
            proposal, setpoints=solved[1][: len(held)], anchor=solved[0][middle], origin=disturbances[middle]
        )
