"""A scan's writes as the plan asks for them, and the situation in which the guard is to judge them."""

import math
from collections.abc import Sequence
from datetime import datetime

from drto.loop.course import Course
from drto.loop.guard import Situation, guarded, usable
from drto.loop.loop import Loop
from drto.loop.moves import mpc_values
from drto.signals import STAGE, Mode, Outcome, Severity, Write

_SINGLE_PRECISION = 2e-7


def wanted(loop: Loop) -> list[Write]:
    """Only what differs from what the plant holds, but for outputs, which cannot be read."""
    snapshot, estimate, course, setting = (
        loop.snapshot,
        loop.observer.estimate,
        loop.planner.in_force,
        loop.setting,
    )
    if snapshot is None or loop.due is None or estimate is None or loop.outage or not loop.active:
        return []
    values, offsets = {}, loop.observer.offsets(loop.case)
    if course:
        planned = course.setpoints(loop.time, setting.scan)
        values = {
            name: planned[name] + offsets.get(name, 0.0) for name in planned if name in setting.controls
        }
        if loop.modes.actual is Mode.CLOSED:
            mpc = mpc_values(loop.case, setting.gauge, course, loop.time, offsets)
            values |= {
                name: mpc[name]
                for name in mpc
                if name in snapshot.setpoints and snapshot.setpoints[name].permitted
            }
    writes = [
        Write(time=loop.due, name=name, computed=value, value=value, run=course and course.run)
        for name, value in values.items()
        if not _holds(loop, name, value)
    ]
    return writes + (_stage_request(loop, course) if course else []) + _outputs(loop)


def _holds(loop: Loop, name: str, value: float) -> bool:
    state = loop.snapshot.setpoints.get(name) if loop.snapshot else None
    present = usable(state.value) if state else None
    return present is not None and math.isclose(present, value, rel_tol=_SINGLE_PRECISION, abs_tol=1e-12)


def _stage_request(loop: Loop, course: Course) -> list[Write]:
    """A real plant ends the stage when it is told, and so at the nearest scan. A simulated one can wait."""
    batch, setting, ends = loop.batch, loop.setting, course.stage_ends()
    if (
        batch is None
        or batch.requested_end is not None
        or not 0 <= batch.stage - course.first_stage < len(ends)
    ):
        return []
    end = ends[batch.stage - course.first_stage]
    if not setting.problem.stages[batch.stage].duration.free or end >= loop.time + setting.scan / (
        2 - loop.instant
    ):
        return []
    end = max(end, loop.time) if loop.instant else loop.time
    if not (loop.instant or (loop.case.plant and loop.case.plant.stage_request)):
        loop.batch = batch.updated(requested_end=end)
        return []
    return [
        Write(
            time=loop.moment(end), name=STAGE, computed=batch.stage + 2, value=batch.stage + 2, run=course.run
        )
    ]


def _outputs(loop: Loop) -> list[Write]:
    estimate, gauge, plan = loop.observer.estimate, loop.setting.gauge, loop.planner.reference
    if not loop.case.outputs or estimate is None or loop.due is None:
        return []
    values = {
        name: value
        for name, value in gauge.read(estimate.values, loop.time).shown.items()
        if name not in gauge.predictions
    }
    if plan and gauge.predictions:
        end = plan.stage_ends()[-1] if loop.batch else min(plan.expires, plan.stage_ends()[-1])
        foreseen = gauge.read({**plan.values, **plan.expected(end)}, end).shown
        values |= {name: foreseen[name] for name in gauge.predictions}
    return [
        Write(time=loop.due, name=name, computed=values[name], value=values[name])
        for name in loop.case.outputs
        if name in values
    ]


def valid_until(loop: Loop) -> datetime:
    """The end of the scan. A clock that was set back just before the readings must not lengthen it."""
    assert loop.snapshot is not None and loop.due is not None
    return min(loop.due, loop.snapshot.time) + loop.period


def situation_of(loop: Loop, *, logged: bool = True, leader: bool = True) -> Situation:
    assert loop.snapshot is not None and loop.due is not None
    course, modes, ranges = loop.planner.in_force, loop.modes, loop.setting.ranges
    authorized = set() if modes.actual is Mode.OFF or modes.contested else set(loop.case.outputs)
    if modes.actual is Mode.CLOSED:
        authorized |= ranges.keys()
    elif course and modes.actual is Mode.ADVISORY and not modes.contested:
        authorized |= {*course.controls, STAGE}  # only an operator's acceptance puts a plan in force here
    near = 1e-6 * loop.setting.scan
    return Situation(
        snapshot=loop.snapshot,
        ranges=ranges,
        valid_until=valid_until(loop),
        authorized=frozenset(authorized),
        healthy=not loop.fault,
        expired=course is None or not course.start - near <= loop.time < course.expires - near,
        verified=course is not None and course.solution.verification.passed and not loop.planner.unchecked,
        same_configuration=course is not None and course.configuration == loop.configuration,
        logged=logged,
        leader=leader,
    )


def judged_again(loop: Loop, writes: Sequence[Write], *, logged: bool, leader: bool) -> list[Write]:
    """Each as it was logged, or refused. Logging and each request to the plant take time, in which much may change."""
    unlogged = {"outcome": Outcome.REFUSED, "reason": "its limits have changed since it was logged"}
    again = guarded(writes, situation_of(loop, logged=logged, leader=leader))
    return [
        new
        if new.outcome is Outcome.REFUSED
        else old.model_copy(update={} if new.value == old.value else unlogged)
        for old, new in zip(writes, again, strict=True)
    ]


def written(loop: Loop, writes: list[Write]) -> None:
    """Take in what the plant answered."""
    moves = [each for each in writes if each.name not in loop.case.outputs]
    with loop.watching_mode():
        loop.modes.written(moves)
    if failed := next((each for each in moves if each.outcome is not Outcome.CONFIRMED), None):
        message = f"The write of {failed.name} was {failed.outcome}: {failed.reason}"
        if loop.modes.actual is not Mode.CLOSED and loop.planner.in_force:
            message += ". The accepted plan is dropped"
            loop.planner.forget("mode", "a write has failed")
        loop.tell("write", message, Severity.WARNING)
    for write in moves:
        if write.name == STAGE and write.outcome is Outcome.CONFIRMED and loop.batch:
            loop.batch = loop.batch.updated(requested_end=loop.elapsed(write.time))
