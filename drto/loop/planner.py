"""Which plan is in force, which is proposed, and which run is under way."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Literal

from drto.case.case import Case
from drto.loop.course import Configuration, Course, life_of, receded, shrunk
from drto.loop.errors import ConflictError
from drto.loop.gauge import Gauge
from drto.loop.posing import scan_of
from drto.loop.request import OptimizationRequest, OptimizationResult
from drto.loop.strategy import Scene, Strategy, Verdict, reviewed
from drto.solver.solution import WarmStart

MOST_INTERRUPTIONS = 2  # in a row; the run after them is left to finish
STREAM = 3  # this many changes of the case without a plan for any of them
LATE_SCANS, LATE_SHARE = 2, 0.02  # a plan that misses more of its first moves, and of its duration, is late
OFTEN_LATE = 3  # plans in a row, from which on it counts as a failure
PROPOSAL_SCANS = 60  # a proposal's life, unless the plan's own is shorter

Fate = Literal["applied", "proposed", "held", "rejected"]


@dataclass
class Running:
    request: OptimizationRequest
    configuration: Configuration
    asked: float
    outdated: str = ""


class Planner:
    """With `instant`, as in a backtest, a run ends in the scan that asks for it."""

    def __init__(self, strategy: Strategy, *, instant: bool) -> None:
        self.strategy, self._instant = strategy, instant
        self.in_force: Course | None = None
        self.upcoming: Course | None = None  # adopted, and in force from its start
        self.proposed: Course | None = None
        self.reference: Course | None = None  # the last good solution, applied or not
        self.unchecked = False  # the plan in force was accepted, and is still to be verified from here
        self.derivatives: dict[str, dict[str, float]] = {}
        self.knots: list[float] = []
        self.event: tuple[str, str] | None = ("start", "the unit has started")
        self.running: Running | None = None
        self.trigger = self.review = self._failure = ""
        self._interruptions = self._changes = self._solved_revision = self._late_plans = 0
        self._latencies = {"solve": deque([1], 2), "update": deque([1], 2)}

    @property
    def failure(self) -> str:
        """Why there is no new plan, or nothing."""
        if self._failure or self._late_plans < OFTEN_LATE:
            return self._failure
        return (
            f"{self._late_plans} in a row came too late to be used; "
            "the machine is overloaded, or loop.scan is too short"
        )

    def notify(self, reason: str, detail: str, *, outdates: bool = True) -> None:
        self.event = reason, detail
        self._changes += reason == "case"
        if outdates:
            self.proposed = None
            if self.running:
                self.running.outdated = detail
            if self.unchecked and reason != "accept":
                self.in_force, self.unchecked = None, False

    def forget(self, reason: str, detail: str, *, solution: bool = False) -> None:
        """Start again from the setpoints that are in the plant."""
        self.in_force = self.upcoming = None
        self.unchecked, self._interruptions, self._changes = False, 0, 0
        if solution:
            self.reference, self.derivatives, self.knots = None, {}, []
        self.notify(reason, detail)

    def advance(self, case: Case, time: float, configuration: Configuration, gauge: Gauge) -> None:
        """At each scan. Under a stream of changes, a plan goes on for as long as it holds the newest limits."""
        if self.upcoming and time >= self.upcoming.start - 1e-6 * scan_of(case):
            self.in_force, self.upcoming = self.upcoming, None
        if self.proposed and time >= self.proposed.expires:
            self.proposed = None
        course = self.in_force
        if course is None:
            return
        if course.configuration == configuration:
            self._changes *= self._solved_revision != configuration.revision
        elif (
            self._changes >= STREAM
            and replace(course.configuration, revision=configuration.revision) == configuration
        ):
            end = min(course.expires, course.start + (course.solution.duration or 0.0))
            if gauge.holds(course.trajectory, time, max(end, time), case.loop.review.tolerance):
                self.in_force = replace(course, configuration=configuration)

    def lead(self, method: str) -> int:
        """In how many scans a run's plan can be applied, going by the last two."""
        return 0 if self._instant else min(self._latencies[method])

    def warm_start(self, case: Case, start: float, stage: int) -> WarmStart | None:
        last = self.reference
        if last is None or (warm := last.solution.warm_start) is None:
            return None
        if case.loop.strategy == "batch":
            return shrunk(warm, start - last.start, stage - last.first_stage)
        return warm if last.steady else receded(warm, start - last.start)

    def interrupted(self) -> str:
        """Why the run under way is to be stopped now, or nothing."""
        if not (self.running and self.running.outdated) or self._interruptions >= MOST_INTERRUPTIONS:
            return ""
        reason, self.running = self.running.outdated, None
        self._interruptions += 1
        return reason

    def next_request(self, scene: Scene, configuration: Configuration) -> OptimizationRequest | None:
        if self.running or (self.upcoming and not self.event):
            return None
        reason, detail = self.event or ("", "")
        if self.unchecked:
            request = scene.request().model_copy(update={"reason": "accept"})
        elif (found := self.strategy.occasion(scene, reason)) is None:
            return None
        else:
            request = found
        request = request.model_copy(update={"detail": request.detail or detail})
        self.event, self.running = None, Running(request, configuration, scene.time)
        self.trigger = request.detail or request.reason
        return request

    def abandon(self) -> None:
        """The run could not be started."""
        if self.running:
            self.event, self.running = (self.running.request.reason, self.running.request.detail), None

    def finished(
        self, scene: Scene, configuration: Configuration, run: int, result: OptimizationResult
    ) -> tuple[Fate, str]:
        assert self.running is not None
        running, self.running, self._interruptions = self.running, None, 0
        request = running.request
        if request.warm_start is not None:  # the first run also starts its worker and builds the NLP
            self._latencies[request.method].append(
                round((scene.time - running.asked) / scan_of(scene.case)) + 1
            )
        accepting = request.reason == "accept"
        verdict = reviewed(result) if accepting else self.strategy.verdict(scene, request, result)
        if request.method == "solve":
            self._failure = "" if result.applicable else verdict.reason
        if not result.applicable:
            fate: tuple[Fate, str] = "rejected", verdict.reason
            if accepting and self.unchecked:
                self.in_force, self.unchecked = None, False
        else:
            fate = self._placed(
                scene, configuration, running, self._course(scene.case, running, run, result), verdict, result
            )
        self.review = f"{fate[0]}: {fate[1]}"
        return fate

    def _course(self, case: Case, running: Running, run: int, result: OptimizationResult) -> Course:
        request, solution = running.request, result.solution
        return Course(
            run=run,
            start=request.elapsed,
            expires=request.elapsed + life_of(case, solution.duration or 0.0),
            reason=request.detail or request.reason,
            solution=solution,
            configuration=running.configuration,
            controls=running.configuration.controls - set(request.held),
            values=request.values,
            first_stage=request.progress.stage if request.progress else 0,
            gain=result.review.gain,
            steady=case.loop.strategy == "steady",
        )

    def _placed(
        self,
        scene: Scene,
        configuration: Configuration,
        running: Running,
        course: Course,
        verdict: Verdict,
        result: OptimizationResult,
    ) -> tuple[Fate, str]:
        scan, request = scan_of(scene.case), running.request
        if course.configuration.batch == configuration.batch:
            self.reference, self.derivatives, self.knots = course, result.derivatives, result.knots
        streaming = scene.closed and self._changes >= STREAM
        if (running.outdated or course.configuration != configuration) and not streaming:
            return "rejected", f"it is out of date: {running.outdated or 'the configuration has changed'}"
        if request.reason == "accept":
            self.unchecked = False
            if request.incumbent and not result.review.breach:
                return "held", "the accepted plan holds the limits from the present state"
            self.in_force, self.upcoming = None, course
            return "applied", "the accepted controls were solved for again, so that they hold the limits"
        missed = 0 if self._instant else round((scene.time - course.start) / scan) + 1
        late = (
            missed > max(LATE_SCANS, LATE_SHARE * (course.solution.duration or 0.0) / scan)
            and not course.steady
        )
        if late and request.warm_start is not None:
            self._latencies[request.method].append(self._latencies[request.method][-1])
        if late and scene.still_at(course):
            course = self.reference = replace(
                course, start=course.start + missed * scan, expires=course.expires + missed * scan
            )
        elif late and scene.closed:
            self.event = self.event or ("late", f"run {course.run} came {missed} scans late")
            self._late_plans += 1
            return "rejected", f"it came {missed} scans after its first move was due"
        self._late_plans = 0
        if not verdict.adopt:
            return "held", verdict.reason
        if not scene.closed:
            life = scene.case.loop.review.proposal_life or PROPOSAL_SCANS * scan
            self.proposed = replace(course, expires=min(course.expires, max(course.start, scene.time) + life))
            return "proposed", verdict.reason
        self._solved_revision = course.configuration.revision
        if course.start <= scene.time + 1e-6 * scan:
            self.in_force, self.upcoming = course, None
        else:
            self.upcoming = course
        return "applied", verdict.reason

    def acceptable(self, run: int, controls: list[str] | None, configuration: Configuration | None) -> Course:
        """The proposal, for these of its controls."""
        course = self.proposed
        if course is None or course.run != run or course.configuration != configuration:
            newer = (
                f"run {course.run} has replaced it"
                if course and course.run != run
                else "it is stale, or never was"
            )
            raise ConflictError(f"run {run} is not the proposal: {newer}")
        if controls is not None and not (controls and course.controls.issuperset(controls)):
            raise ConflictError(f"the proposal's controls are {', '.join(sorted(course.controls))}")
        return replace(course, controls=frozenset(controls or course.controls))

    def accept(self, case: Case, course: Course, time: float) -> None:
        """The plant has been held since the proposal was made, so a plan for a receding horizon starts anew."""
        start = course.start if case.loop.strategy == "batch" else time + self.lead("solve") * scan_of(case)
        expires = start + life_of(case, course.solution.duration or 0.0)
        self.in_force, self.upcoming, self.proposed = (
            replace(course, start=start, expires=expires),
            None,
            None,
        )
        self.unchecked = not (course.steady and course.controls == course.configuration.controls)
        if self.unchecked:
            self.notify("accept", f"run {course.run} was accepted")
