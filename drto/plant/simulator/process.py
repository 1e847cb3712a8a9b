"""The true process: the simulator's model, integrated through the recipe's stages, batch after batch."""

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.errors import CaseError, Key, suggestion
from drto.model.compile import compile_model
from drto.model.integrate import integrate
from drto.model.model import Model, column
from drto.model.profile import Profile
from drto.model.start import solve_algebraics
from drto.plant.simulator.performance import Ledger
from drto.records import Floats
from drto.solver.problem import Problem
from drto.solver.statement import Statement, problem_of

_TOLERANCE = 1e-8
_INSTANT = 1e-10
_SAMPLES = 4  # of the limits in each step
_OVERRUN = 10  # a stage with no upper limit that nobody ends, ends after this many times its guess


def scan_of(case: Case) -> float:
    """The plant's own measure of time: the loop's scan, or a second."""
    return case.loop.scan or 1 / case.seconds


def reached(time: float, mark: float) -> bool:
    return time >= mark * (1 - 1e-12)


def _true_problem(case: Case) -> Problem:
    if (model := case.simulator.model) is not None:
        if model.time_unit != case.model.time_unit:
            cause = f"the true model must have the case's time unit, {case.model.time_unit}"
            raise CaseError(cause, ("simulator", "model"))
        compile_model(model, ("simulator", "model"))  # so that its faults are reported as its own
        case = case.model_copy(update={"model": model})
    goal = case.problem.minimize or case.problem.maximize or case.problem.objectives
    try:
        problem = problem_of(case) if goal else Statement(case).problem(ca.SX(0))
    except CaseError as error:
        if case.simulator.model is not None:
            error.cause += " (with simulator.model as the model)"
        raise
    known = [
        name for stage in problem.stages for name in stage.model.inputs.names + stage.model.parameters.names
    ]
    for name in case.simulator.profiles:
        if name not in known:
            cause = f"'{name}' is not an input or a parameter{suggestion(name, known)}"
            raise CaseError(cause, ("simulator", "profiles", name))
    return problem


class Process:
    """`time` counts from the start of the simulation; the model's own time from the start of the batch."""

    model: Model

    def __init__(self, case: Case, *, recorded: bool) -> None:
        self.problem = _true_problem(case)
        self.in_batches = case.loop.strategy == "batch" or bool(case.problem.stages)
        self._profiles = {name: Profile.of(each) for name, each in case.simulator.profiles.items()}
        self._batches = case.simulator.batches
        self._turnaround = case.simulator.turnaround or 2 * scan_of(case)
        self._duration = case.simulator.duration or math.inf
        self.ledger = Ledger(self.problem, in_batches=self.in_batches, recorded=recorded)
        self.time = 0.0
        self.batch = 0
        self._start_batch()

    @property
    def ended(self) -> bool:
        """The scenario is over. The plant goes on, but no longer counts."""
        return reached(self.time, self._duration) or (not self.running and self.batch == self._batches)

    def next_event(self) -> float:
        """When the process next changes by itself."""
        if self.running:
            event = self._stage_end
        else:
            event = self._stage_end + self._turnaround if self.batch < self._batches else math.inf
        return event if self.ended else min(event, self._duration)

    def hold(self, values: Mapping[str, float]) -> None:
        """Put inputs or parameters at these values until further notice."""
        self._held |= values
        self.model = self.model.with_values(values)

    def request_stage(self, number: int, at: float) -> None:
        """End a stage of free duration, within its limits. `number` is the next stage's, from 1."""
        duration = self.problem.stages[self.stage].duration
        if self.in_batches and self.running and duration.free and number == self.stage + 2:
            # Even the shortest stage takes a step, so that its end is judged.
            shortest = max(duration.lower, _INSTANT * (self.time + duration.start))
            self._stage_end = min(max(at, self.time, self._stage_start + shortest), self._latest_end())

    def step_to(self, time: float) -> None:
        """Go to a time that is not past the next event."""
        counts = not self.ended
        if self.running and not reached(self.time, time):
            integration = integrate(
                self.model,
                [self.time - self.origin, time - self.origin],
                integrands=self._integrands,
                samples=_SAMPLES,
                tolerance=_TOLERANCE,
            )
            self.model = integration.end()
            if counts:
                self.ledger.add(self.stage, self.origin, integration)
        self.time = time
        if self.running and reached(time, self._stage_end):
            self._end_stage(counts)
        elif not self.running and not self.ended and reached(time, self._stage_end + self._turnaround):
            self._start_batch()
        self._follow_forecasts()

    def observer(self, expressions: Mapping[Key, str]) -> "Observer":
        return Observer(self, expressions)

    def _start_batch(self) -> None:
        self.batch += 1
        self.running = True
        self.origin = self.time
        self._held: dict[str, float] = {}
        self._enter(0, {})

    def _enter(self, number: int, states: Mapping[str, float]) -> None:
        self.stage, self._stage_start = number, self.time
        profiles = {name: each.shifted(self.origin) for name, each in self._profiles.items()}
        self.model = self.problem.stages[number].model.following(profiles)
        self.model = self.model.with_values({**self._held, **states})
        self._integrands = column(each.integrands[number] for each in self.problem.integrals)
        self._stage_end = self._latest_end() if self.in_batches else math.inf
        self._follow_forecasts()
        self.model = solve_algebraics(self.model, self.time - self.origin)

    def _latest_end(self) -> float:
        duration, later = self.problem.stages[self.stage].duration, self.problem.stages[self.stage + 1 :]
        room = self.origin + self.problem.horizon[1] - sum(each.duration.lower for each in later)
        end = min(self._stage_start + duration.upper, room)
        return end if math.isfinite(end) else self._stage_start + _OVERRUN * duration.start

    def _end_stage(self, counts: bool) -> None:
        last = self.stage + 1 == len(self.problem.stages)
        if counts:
            self.ledger.end_stage(last=last)
        if last:
            self.running = False
            return
        start = self.model.evaluate(self.problem.carried_over(self.stage + 1), self.time - self.origin)
        names = self.problem.stages[self.stage + 1].model.states.names
        self._enter(self.stage + 1, dict(zip(names, start, strict=True)))

    def _follow_forecasts(self) -> None:
        """At a step of a profile, the instruments see its later side."""
        if self.running:
            inputs, now = self.model.inputs, self.time - self.origin
            values = {name: float(each.at(now)) for name, each in self.model.forecasts.items()}
            if any(inputs.values[inputs.positions[name]] != value for name, value in values.items()):
                self.model = solve_algebraics(replace(self.model, inputs=inputs.with_values(values)), now)


class Observer:
    """Evaluates expressions on the true process. One that a stage's model lacks is NaN in that stage."""

    def __init__(self, process: Process, expressions: Mapping[Key, str]) -> None:
        self._process = process
        self._functions: dict[int, ca.Function] = {}
        self.expressions: list[list[ca.SX]] = [[] for _ in process.problem.stages]
        for key, text in expressions.items():
            errors = []
            for stage, found in zip(process.problem.stages, self.expressions, strict=True):
                try:
                    found.append(stage.model.expression(text, key))
                except CaseError as error:
                    errors.append(error)
                    found.append(ca.SX(np.nan))
            if len(errors) == len(self.expressions):
                raise errors[0]

    def __call__(self) -> Floats:
        process, model = self._process, self._process.model
        if process.stage not in self._functions:
            self._functions[process.stage] = model.function(column(self.expressions[process.stage]))
        values = (group.values for group in model.groups)
        return self._functions[process.stage](process.time - process.origin, *values).full().ravel()
