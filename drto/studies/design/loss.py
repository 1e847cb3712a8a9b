"""What a structure loses on the nonlinear model, against the true optimum of each scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drto.records import Floats
from drto.studies.design.holding import Holder
from drto.studies.design.optima import Optima
from drto.studies.design.process import FEASIBILITY, Bound, Process
from drto.studies.design.records import Confirmation, Held, Structure
from drto.studies.design.scenarios import Scenarios

NO_STEADY_STATE = "no steady state"


@dataclass(frozen=True, eq=False)
class Proposal:
    """`weights @ quantities` is held at `setpoints`, and the `limits` at their levels.

    The anchor, a steady state at the disturbances `origin`, marks the branch that the plant runs on.
    """

    used: list[int]
    weights: Floats
    setpoints: Floats
    limits: Sequence[Bound]
    anchor: Floats
    origin: Floats
    losses: tuple[float, float] | None = None  # the method's own: the worst and the mean
    paired: Sequence[str] | None = None  # the control for each row of weights, if the method chose one

    @classmethod
    def through(
        cls,
        process: Process,
        point: Floats,
        limits: Sequence[Bound],
        used: Sequence[int],
        combination: Floats | None = None,
    ) -> "Proposal":
        """With the set-points that the used quantities, or their combination, have at this nominal point."""
        weights = process.selection(used) if combination is None else combination @ process.selection(used)
        setpoints = weights @ np.nan_to_num(process.at(point)[1])
        return cls(list(used), weights, setpoints, limits, point, process.nominal)

    def all_weights(self, process: Process) -> Floats:
        return np.vstack([self.weights, process.selection([each.row for each in self.limits])])

    def offsets(self, process: Process, scenarios: Scenarios) -> Floats:
        """How far measurement errors take each held value from its set-point, in each scenario."""
        readings = np.nan_to_num(process.at(process.unknowns.values)[1])
        return (scenarios.noise * process.errors(readings)) @ self.weights.T

    def points(self, process: Process, scenarios: Scenarios) -> Floats:
        levels = np.tile([each.level for each in self.limits], (len(scenarios), 1))
        targets = np.hstack([self.setpoints + self.offsets(process, scenarios), levels])
        hold = Holder(process, self.all_weights(process))
        return hold(self.anchor, scenarios.disturbances, targets, self.origin)

    def nominal_point(self, process: Process) -> Floats:
        calm = Scenarios(process.nominal[None], np.ones(1), np.zeros((1, len(process.names))))
        return self.points(process, calm)[0]


def confirm(process: Process, proposal: Proposal, optima: Optima) -> Confirmation:
    """A scenario in which nothing at all is feasible does not count against a structure."""
    scenarios = optima.scenarios
    points = proposal.points(process, scenarios)
    costs, quantities = process.evaluate(points, scenarios.disturbances)
    excesses = process.excesses(quantities)
    solved = np.isfinite(costs + points[:, 0])
    feasible = optima.found & solved & (excesses <= FEASIBILITY).all(axis=1)
    infeasible: dict[str, list[int]] = {}
    for number in np.flatnonzero(optima.found & ~feasible).tolist():
        reason = (
            f"breaks {process.bounds[np.argmax(excesses[number])]}" if solved[number] else NO_STEADY_STATE
        )
        infeasible.setdefault(reason, []).append(number)
    losses = np.where(feasible, costs - optima.costs, np.nan)
    sizes = np.abs(optima.costs[optima.found])
    losses[(losses < 0) & (losses > -10 * process.cost_resolution)] = 0.0
    feasible &= scenarios.weights > 0
    if not feasible.any():
        return Confirmation(losses=losses, infeasible=infeasible, worst=None, mean=None, mean_percent=None)
    kept, weights = losses[feasible], scenarios.weights[feasible]
    relative = (
        np.ptp(np.sign(optima.costs[optima.found])) == 0
        and sizes.min() > 1e-3 * sizes.max() + process.cost_resolution
    )
    percent = np.average(100 * kept / np.abs(optima.costs[feasible]), weights=weights) if relative else None
    return Confirmation(
        losses=losses,
        infeasible=infeasible,
        worst=kept.max(),
        mean=np.average(kept, weights=weights),
        mean_percent=percent,
    )


def figures(confirmation: Confirmation) -> tuple[float, float]:
    """The worst and the mean loss, infinite unless every scenario is feasible."""
    if confirmation.infeasible or confirmation.worst is None or confirmation.mean is None:
        return np.inf, np.inf
    return confirmation.worst, confirmation.mean


def _by_text(process: Process, weights: Floats) -> dict[str, float]:
    """The leading quantity first. Two instruments on one variable add up."""
    terms: dict[str, float] = {}
    for row in sorted(np.flatnonzero(weights).tolist(), key=lambda row: weights[row] != 1):
        terms[process.texts[row]] = terms.get(process.texts[row], 0.0) + weights[row]
    return terms


def structure_of(process: Process, proposal: Proposal, confirmation: Confirmation) -> Structure:
    held = [
        Held(weights=_by_text(process, weights), setpoint=setpoint)
        for weights, setpoint in zip(proposal.weights, proposal.setpoints, strict=True)
    ]
    held += [
        Held(weights={process.texts[each.row]: 1.0}, setpoint=each.level, constraint=True)
        for each in proposal.limits
    ]
    nonlinear = figures(confirmation)
    losses = [each if np.isfinite(each) else None for each in (*(proposal.losses or nonlinear), *nonlinear)]
    return Structure(
        variables=[process.names[row] for row in proposal.used],
        held=held,
        worst_loss=losses[0],
        mean_loss=losses[1],
        nonlinear_loss=losses[2],
        nonlinear_mean_loss=losses[3],
        feasible=losses[2] is not None,
        confirmation=confirmation,
    )
