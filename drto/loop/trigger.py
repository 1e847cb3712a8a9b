"""When the dynamic and the batch strategy optimize: on events, on leaving the plan, and as the plan ages."""

import math
from collections.abc import Mapping

from drto.loop.course import Course
from drto.loop.gauge import Gauge
from drto.loop.posing import scan_of
from drto.loop.request import OptimizationRequest, OptimizationResult
from drto.loop.strategy import Scene, Verdict, reviewed

REFRESH_SHARE = 1 / 6  # of a plan's duration, after which it is replaced whatever the plant does
DISTURBANCE_NOISE = 4.0  # a disturbance is only lightly filtered, and two of its values are compared
SETTLING_SCANS = 5
ONE_READING = 3.0  # sigmas by which noise alone may put a single reading beyond a limit
LITTLE_GAIN = 0.02  # of the objective
MOST_PATIENCE = 8  # scans between attempts while solves keep failing


class Trigger:
    def __init__(self) -> None:
        self._solved = -math.inf  # when the last full solve was asked for
        self._checked = -math.inf
        self._follow_up: tuple[str, str, OptimizationRequest] | None = None
        self._failures = 0
        self._started = self._waiting = False
        self._retry = -math.inf

    def observe(self, scene: Scene) -> None:
        if scene.time < self._checked:  # a new batch, or a clock that was set back
            self._solved = self._checked = self._retry = -math.inf

    def occasion(self, scene: Scene, event: str) -> OptimizationRequest | None:
        follow_up, self._follow_up = self._follow_up, None
        if event:
            return self._run(scene, event, "", solve=event != "late", compare=False)
        if follow_up:
            reason, detail, before = follow_up
            return self._run(scene, reason, detail, solve=True, compare=before.incumbent is not None)
        if self._waiting and scene.jump and scene.time > self._checked:
            return self._run(scene, "jump", scene.jump, solve=True, compare=False)
        if scene.time <= self._checked or scene.time < self._retry:
            return None
        settings, course, scan = scene.case.loop.trigger, scene.course, scan_of(scene.case)
        if course is None or self._failures:
            return self._run(scene, "retry", "there is no good plan", solve=False, compare=False)
        if settings.method == "always":
            return self._run(scene, "always", "the case asks for a solve in every scan", solve=True)
        if scene.jump:
            return self._run(scene, "jump", scene.jump, solve=True, compare=scene.closed)
        age, duration = scene.time - course.start + 1e-6 * scan, course.solution.duration or 0.0
        if not scene.closed:
            if scene.time + 1.5 * scan >= course.expires:
                return self._run(scene, "age", "the proposal is about to expire", solve=True, compare=False)
            if scene.conformity > settings.jump:
                detail = "the plant has left the state that the proposal starts from"
                return self._run(scene, "conformity", detail, solve=True, compare=False)
            return None
        if scene.time - self._solved >= (settings.max_age or duration):
            return self._run(scene, "age", "the last full solve is old", solve=True, compare=False)
        if age >= REFRESH_SHARE * duration:
            return self._run(scene, "age", "the plan is old", solve=False, compare=False)
        if scene.conformity > settings.conformity:
            return self._run(
                scene, "conformity", f"the plant is {scene.conformity:.2g} sigma off its plan", solve=False
            )
        return None

    def _run(
        self, scene: Scene, reason: str, detail: str, *, solve: bool, compare: bool = True
    ) -> OptimizationRequest:
        loop = scene.case.loop
        # A batch's mesh changes with each scan, and a failure leaves no solution to update.
        quick = loop.trigger.method == "sensitivity" and loop.strategy == "dynamic" and scene.closed
        solve = solve or not quick or self._failures > 0 or self._solved == -math.inf
        request = scene.request(method="solve" if solve else "update")
        self._checked, self._solved = scene.time, scene.time if solve else self._solved
        changes = {"reason": reason, "detail": detail}
        forgotten: dict[str, object] = {"derivatives": {}} if reason == "age" else {}
        unreviewed = {} if compare and loop.review.enabled else {"incumbent": None}
        return request.model_copy(update=changes | forgotten | unreviewed)

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        verdict, first, self._started = reviewed(result), not self._started, True
        self._waiting = first and _can_wait(scene, result)
        if self._waiting:
            self._retry = scene.time + (SETTLING_SCANS - 0.5) * scan_of(scene.case)
            return Verdict(False, "little is to be gained while the estimate rests on its first readings")
        if result.applicable:
            self._failures, self._retry = 0, -math.inf
        elif request.method == "update":
            self._follow_up = "sensitivity", verdict.reason, request
        else:
            self._retry = scene.time + (min(2**self._failures, MOST_PATIENCE) - 0.5) * scan_of(scene.case)
            self._failures = min(self._failures + 1, MOST_PATIENCE)
        return verdict


def _can_wait(scene: Scene, result: OptimizationResult) -> bool:
    """A first estimate is mostly noise. A plant that is near its optimum already would only be jerked by it."""
    solution, gain = result.solution, result.review.gain
    loop = scene.case.loop
    if gain is None or not (scene.closed and loop.review.enabled and loop.strategy == "dynamic"):
        return False
    sigmas = {name: each.sigma or 0.0 for name, each in scene.case.problem.constraints.items()}
    beyond = any(
        each.relaxation > ONE_READING * sigmas.get(name, 0.0) for name, each in solution.constraints.items()
    )
    return not beyond and abs(gain) < LITTLE_GAIN * abs(solution.objective or 0.0)


def departure(
    gauge: Gauge,
    reference: Course,
    values: Mapping[str, float],
    sigmas: Mapping[str, float],
    time: float,
    jump: float,
    *,
    followed: bool,
) -> tuple[float, str]:
    """How many sigmas the estimate is off the last solution, and what has jumped, if anything.

    `sigmas` are those of the fitted parameters. A plan that is not `followed` is compared at its start.
    """
    moment = max(time, reference.start) if followed else reference.start
    foreseen = {**reference.values, **reference.expected(moment)}
    foreseen |= {name: values[name] for name in reference.controls if name in values}
    actual, planned = gauge.read(values, time), gauge.read(foreseen, time)
    distances, jumps = [0.0], {}
    for sensor in gauge.sensors:
        value = actual.measurements[sensor.name]
        distance = abs(value - planned.measurements[sensor.name]) / sensor.sigma(value)
        if sensor.quantity in gauge.model.inputs or sensor.quantity in gauge.model.parameters:
            jumps[sensor.name], distance = distance / math.sqrt(2), distance / DISTURBANCE_NOISE
        distances.append(distance)
    for limit, value, plan in zip(gauge.limits, actual.limits, planned.limits, strict=True):
        if limit.sigma and gauge.is_path(limit):
            distances.append(abs(value - plan) / limit.sigma)
    for name, sigma in sigmas.items():
        if sigma > 0 and name in values and name in reference.values:
            jumps[name] = abs(values[name] - reference.values[name]) / sigma
            distances.append(jumps[name] / 2)
    worst = max(jumps, key=lambda name: jumps[name], default="")
    jumped = f"{worst} has moved by {jumps[worst]:.3g} sigma" if worst and jumps[worst] > jump else ""
    return max(each for each in distances if math.isfinite(each)), jumped
