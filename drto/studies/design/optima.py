"""The true optimum in each scenario, from several starts, and the limits that are active there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np
from scipy.stats import qmc

from drto.records import Floats
from drto.studies.design.holding import Holder
from drto.studies.design.process import Process
from drto.studies.design.records import Region, ScenarioMap
from drto.studies.design.scenarios import Scenarios
from drto.studies.design.stacked import Stack

_UNKNOWNS_AT_ONCE = 500  # small scenarios share a solve, whose fixed cost would otherwise dominate
_ACTIVE = 1e-6  # of a quantity's size


@dataclass(frozen=True, eq=False)
class Optima:
    """NaN where no feasible operation was found."""

    scenarios: Scenarios
    points: Floats
    costs: Floats

    @property
    def found(self) -> np.ndarray:
        return np.isfinite(self.costs)


def scattered(process: Process, count: int) -> Floats:
    """Nominal steady states at controls that are spread over their ranges; a mere guess where there is none."""
    own, columns = process.unknowns, process.control_columns
    values, reach = own.values[columns], 2 * process.sizes[columns]
    lower = np.where(np.isfinite(own.lower[columns]), own.lower[columns], values - reach)
    upper = np.where(np.isfinite(own.upper[columns]), own.upper[columns], values + reach)
    shares = qmc.Halton(len(values), seed=process.case.design.seed).random(count)
    controls = lower + shares * (upper - lower)
    hold = Holder(process, process.selection(process.rows(process.controls)))
    points = np.full((count, len(own)), np.nan)
    for _ in range(4):
        lost = np.isnan(points[:, 0])
        points[lost] = hold(own.values, np.tile(process.nominal, (lost.sum(), 1)), controls[lost])
        controls = (controls + values) / 2
    return np.where(np.isnan(points), own.values, points)


def local_optima(process: Process, count: int) -> list[Floats]:
    """The distinct nominal optima that so many further starts lead to, the best first."""
    found, stack = [process.unknowns.values], Stack(process, 1)
    for start in scattered(process, count):
        solved = stack.solve(stack.costs, start[None], process.nominal[None])
        if solved and all(np.abs((solved[0][0] - each) / process.sizes).max() > 1e-3 for each in found):
            found.append(solved[0][0])
    first = process.at(found[0])[0]
    # Among equals the first stays ahead: it is the one that `drto solve` gives.
    return sorted(
        found, key=lambda point: round((process.at(point)[0] - first) / (10 * process.cost_resolution))
    )


def optima_of(
    process: Process, nominal: Floats, scenarios: Scenarios, progress: Callable[[str], None]
) -> Optima:
    count, disturbances = len(scenarios), scenarios.disturbances
    points, costs = np.full((count, len(nominal)), np.nan), np.full(count, np.inf)
    stack_of = cache(lambda size: Stack(process, size))

    def improve(chosen: np.ndarray, start: Floats) -> None:
        stack = stack_of(len(chosen))
        solved = stack.solve(ca.sum2(stack.costs), np.tile(start, (len(chosen), 1)), disturbances[chosen])
        if solved:
            trial = process.evaluate(solved[0], disturbances[chosen])[0]
            better = trial + 1e-9 * np.abs(trial) < costs[chosen]
            points[chosen[better]], costs[chosen[better]] = solved[0][better], trial[better]
        elif len(chosen) > 1 and np.isinf(costs[chosen]).any():
            for half in np.array_split(chosen, 2):
                improve(half, start)

    starts = [nominal, *scattered(process, process.case.design.starts)]
    together = max(_UNKNOWNS_AT_ONCE // len(nominal), 1)
    for first in range(0, count, together):
        progress(f"optimum of scenario {first + 1:,} of {count:,}")
        for start in starts:
            improve(np.arange(first, min(first + together, count)), start)
    return Optima(scenarios, points, np.where(np.isfinite(costs), costs, np.nan))


def scenario_map(process: Process, optima: Optima) -> ScenarioMap:
    disturbances = optima.scenarios.disturbances
    active = process.excesses(process.evaluate(optima.points, disturbances)[1]) > -_ACTIVE
    regions: dict[tuple[str, ...], list[int]] = {}
    for number in np.flatnonzero(optima.found).tolist():
        names = dict.fromkeys(str(process.bounds[each]) for each in np.flatnonzero(active[number]))
        regions.setdefault(tuple(names), []).append(number)
    return ScenarioMap(
        disturbances=dict(zip(process.disturbances.names, disturbances.T, strict=True)),
        objective=process.problem.sign * optima.costs,
        regions=[
            Region(active=list(names), scenarios=members)
            for names, members in sorted(regions.items(), key=lambda item: -len(item[1]))
        ],
    )
