"""The iteration: condensed Newton steps, searched on an l1 merit function, until the point is optimal."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drto.records import Floats, Indices
from drto.solver.backend import Effort, Outcome, Point
from drto.solver.condensed.elimination import GrownError
from drto.solver.condensed.factors import Stalled
from drto.solver.condensed.partition import partition_of
from drto.solver.condensed.subproblem import Linearization, Step, Subproblem, bounds_of
from drto.solver.nlp import Nlp
from drto.solver.solution import Status

TOLERANCE = 1e-8
ACCEPTABLE = 1e-6  # where rounding keeps the error from falling further
PATIENCE = 25  # iterations in which the error must halve
MOST_ITERATIONS = 150
MOST_ELASTIC = 8  # steps in a row that cannot meet the linearized limits
QP_BUDGET = 1e6  # for each unknown; it takes a few times as long as IPOPT would for all
MEMORY = 2  # the merit may stay as high as that of this many earlier iterates
# After a short step a QP is used again, for as long as that contracts the error so much. With fewer moves a new
# one costs little, and the step must be far shorter.
FEWEST_MOVES, SHORT_STEP, CONTRACTION = 64, 0.1, 0.05

Restore = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Iterate:
    point: Floats
    cost: float
    constraints: Floats  # the point itself, and then the rows
    violations: Floats

    def merit(self, weights: Floats) -> float:
        return self.cost + float(weights @ self.violations)


class Sqp:
    """`restore` maps each trial point to one that obeys the dynamics, which is what single shooting does."""

    def __init__(self, nlp: Nlp, start: Point, *, near: bool, restore: Restore | None = None) -> None:
        self._nlp, self._restore, self._width = nlp, restore, len(nlp.lower)
        self._partition = partition_of(nlp)
        self._lower, self._upper = bounds_of(nlp, self._partition)
        self.iterate = self._at(start.values)
        self.iterations, self.error = 0, np.inf
        self.multipliers = np.zeros(len(self._lower))
        if start.row_multipliers is not None and start.bound_multipliers is not None:
            self.multipliers = np.concatenate([start.bound_multipliers, start.row_multipliers])
            # An interior-point solver leaves a little on every constraint.
            self.multipliers[self._gaps() > np.minimum(np.abs(self.multipliers), 1e-3)] = 0.0
        self._weights = np.zeros(len(self._lower))
        self._recent: deque[Iterate] = deque(maxlen=MEMORY)
        self._caution, self._elastic, self._repeated = 1e-3 if near else 1.0, 0, False
        self._log: dict[str, list[float]] = defaultdict(list)

    def solve(self, options: Mapping[str, Any], effort: Effort) -> Outcome:
        """Raises `Stalled` where it cannot get to an optimum: it never calls a problem infeasible."""
        try:
            return self._iterate(options, effort)
        except GrownError:
            self._partition = partition_of(self._nlp, joining=False)
            return self._iterate(options, effort)

    def _iterate(self, options: Mapping[str, Any], effort: Effort) -> Outcome:
        if not np.isfinite(self.iterate.merit(self._weights)):
            raise Stalled("the model is undefined at the guess")
        partition, tolerance = self._partition, float(options.get("tol", TOLERANCE))
        active, unstable = self._first_active(), True
        costly = len(partition.free) >= FEWEST_MOVES and self._width >= 20 * len(partition.free)
        reach = SHORT_STEP if costly else SHORT_STEP / 30
        errors: list[float] = []
        subproblem, reusable = None, False
        while True:
            linear = Linearization(
                self._nlp, partition, self.iterate.point, subproblem.linear if subproblem else None
            )
            if unstable:
                linear.elimination.basis()
            self.multipliers, left = linear.completed(self.multipliers)
            primal, dual = self._errors(left)
            errors.append(self.error)
            settled = len(errors) > 2 and self.error > 0.5 * errors[-3] and primal <= 0.1 * ACCEPTABLE
            if self.error <= tolerance or (settled and max(errors[-3:]) <= ACCEPTABLE):
                return self._outcome(Status.OPTIMAL, "")
            if effort.remaining() <= 0:
                return self._outcome(Status.STOPPED, "the time limit was reached")
            if self.iterations >= options.get("max_iter", np.inf):
                return self._outcome(Status.FAILED, "the iteration limit was reached")
            if len(errors) > PATIENCE and min(errors[-PATIENCE:]) > 0.5 * min(errors[:-PATIENCE]):
                raise Stalled("the error no longer falls")
            if self.iterations >= MOST_ITERATIONS:
                raise Stalled("the error falls too slowly")
            reusable &= self.error < CONTRACTION * errors[-2] if self._repeated else True
            step = self._repeat(linear, subproblem) if subproblem and reusable else None
            self._repeated = step is not None
            if step is None:
                floor = self._caution * max(dual, 0.01 * primal)
                budget = subproblem.budget if subproblem else QP_BUDGET * self._width
                subproblem = Subproblem(linear, self.multipliers, active, floor, budget)
                step, unstable = self._advance(linear, subproblem), linear.elimination.stabilized
            short = self._log["alpha_pr"][-1] == 1 and self._log["d_norm"][-1] < reach
            active, reusable = np.flatnonzero(step.multipliers), short and not (unstable or self._elastic)
            self.iterations += 1

    def _first_active(self) -> Indices:
        partition, values = self._partition, self.iterate.constraints
        own = np.concatenate([partition.free, self._width + partition.kept])
        active = self.multipliers != 0
        if not active.any():
            active[own] = (np.minimum(np.abs(values - self._lower), np.abs(self._upper - values)) < 1e-6)[own]
        active[own] |= (self._lower == self._upper)[own]
        active[partition.pinned] = active[self._width + partition.eliminated] = False
        return np.flatnonzero(active)

    def _at(self, point: Floats) -> Iterate:
        point = np.clip(point, self._lower[: self._width], self._upper[: self._width])
        point = self._restore(point) if self._restore else point
        values = self._nlp.values(point)
        constraints = np.concatenate([point, values[:-1]])
        violations = np.abs(constraints - np.clip(constraints, self._lower, self._upper))
        return Iterate(point, float(values[-1]), constraints, violations)

    def _gaps(self) -> Floats:
        """How far each constraint is inside the bound that its multiplier belongs to."""
        values = self.iterate.constraints
        return np.maximum(np.where(self.multipliers > 0, self._upper - values, values - self._lower), 0)

    def _errors(self, left: Floats) -> tuple[float, float]:
        sizes, violations = np.abs(self.multipliers), self.iterate.violations
        primal, dual = float(violations.max(initial=0)), float(np.abs(left).max(initial=0))
        slackness = float((sizes * np.minimum(self._gaps(), 1.0)).max(initial=0))
        # Each row may be nearly right, and yet all of them together shift the cost.
        bias = 0.1 * float(sizes @ violations)
        self.error = float(np.max([primal, np.max([dual, slackness, bias]) / max(sizes.mean() / 100, 1.0)]))
        if not np.isfinite(self.error):
            raise Stalled("the multipliers are undefined")
        for name, value in (("obj", self.iterate.cost), ("inf_pr", primal), ("inf_du", dual)):
            self._log[name].append(value)
        return primal, dual

    def _repeat(self, linear: Linearization, earlier: Subproblem) -> Step | None:
        """A step of an earlier point's QP, corrected by the present gradient, if it is good as a whole."""
        tilt = linear.stationarity(self.multipliers) - earlier.linear.stationarity(self.multipliers)
        if (step := earlier.step(self.iterate.constraints, tilt=tilt)) is None:
            return None
        # The model's equations are met by the present slopes, which costs one sweep.
        missed = self.iterate.constraints + linear.changes(step.change) - self._lower
        step = replace(step, change=step.change + linear.elimination.particular(missed[self._width :]))
        good, trial = self._judge(linear, step), self._at(self.iterate.point + step.change)
        return self._take(step, trial, 1.0) if good(trial, 1.0) else None

    def _advance(self, linear: Linearization, subproblem: Subproblem) -> Step:
        now = self.iterate
        step = subproblem.step(now.constraints)
        self._elastic = 0 if step else self._elastic + 1
        step = step or subproblem.step(now.constraints, elastic=True)
        if step is None or self._elastic > MOST_ELASTIC:
            raise Stalled("the linearized limits cannot be met")
        good = self._judge(linear, step)
        length, trial = 1.0, self._at(now.point + step.change)
        if not good(trial, length) and np.isfinite(trial.constraints).all() and not self._elastic:
            # The second-order correction: the same QP, told how the constraints bend along the step.
            again = subproblem.step(trial.constraints - linear.changes(step.change))
            if again and good(corrected := self._at(now.point + again.change), length):
                step, trial = again, corrected
        while not good(trial, length):
            length *= 0.4
            if length < 1e-5:
                raise Stalled("no step improves the merit function")
            trial = self._at(now.point + length * step.change)
        self._caution = min(max(self._caution * (0.25 if length == 1 else 2 / length), 1e-4), 1e3)
        return self._take(step, trial, length)

    def _judge(self, linear: Linearization, step: Step) -> Callable[[Iterate, float], bool]:
        """Armijo's test of a trial at some length along the step."""
        slope, weights = self._weigh(linear, step), self._weights
        reference = max(each.merit(weights) for each in (*self._recent, self.iterate))
        rounding = 1e-13 * (abs(self.iterate.cost) + 1) + 1e-15 * float(weights.sum())
        return lambda trial, length: trial.merit(weights) <= reference + 1e-4 * length * slope + rounding

    def _take(self, step: Step, trial: Iterate, length: float) -> Step:
        self._recent.append(self.iterate)
        self.iterate, self.multipliers = (
            trial,
            self.multipliers + length * (step.multipliers - self.multipliers),
        )
        self._log["alpha_pr"].append(length)
        self._log["d_norm"].append(float(np.abs(step.change).max(initial=0)))
        return step

    def _weigh(self, linear: Linearization, step: Step) -> float:
        """Powell's weights, raised until the step descends. Gives the slope of the merit along the step."""
        sizes = 1.5 * np.maximum(np.abs(self.multipliers), np.abs(step.multipliers))
        sizes += 1e-3 * sizes[self._width :].mean() + 1e-6 if len(sizes) > self._width else 0.0
        self._weights = np.maximum(sizes, (self._weights + sizes) / 2)
        # Where a limit stays passed, the step descends only at the price that the QP paid.
        self._weights = np.where(step.remaining > 1e-8, np.abs(step.multipliers), self._weights)
        removed, rise = self.iterate.violations - step.remaining, float(linear.gradient @ step.change)
        if (short := 1.5 * rise - self._weights @ removed) > 0 and removed.sum() > 1e-10:
            self._weights += short / removed.sum()
        return min(rise - float(self._weights @ removed), 0.0)

    def point(self) -> Point:
        return Point(self.iterate.point, self.multipliers[self._width :], self.multipliers[: self._width])

    def _outcome(self, status: Status, message: str) -> Outcome:
        bounds, rows = np.split(self.multipliers, [self._width])
        return Outcome(
            status, message, self.iterate.point, rows, bounds, "condensed", self.iterations, self._log
        )
