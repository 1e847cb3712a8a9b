"""The loop's state as a strategy sees it, and the request for a run from the state in which its plan will apply."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from drto.estimation.estimate import predict
from drto.estimation.records import Estimate
from drto.loop.course import Course
from drto.loop.guard import usable
from drto.loop.observer import constants_of
from drto.loop.request import OptimizationRequest, Uncertainty
from drto.loop.strategy import Scene
from drto.loop.trigger import REFRESH_SHARE, departure
from drto.model.profile import Profile
from drto.signals import Mode
from drto.solver.relaxation.recovery import NOISE

if TYPE_CHECKING:
    from drto.loop.loop import Loop


def scene_of(loop: "Loop") -> Scene:
    observer, planner, case = loop.observer, loop.planner, loop.case
    estimate, closed = observer.estimate, loop.modes.actual is Mode.CLOSED
    assert estimate is not None
    conformity, jump = 0.0, ""
    if planner.reference and case.loop.strategy != "steady":
        fitted = {
            name: estimate.sigmas.get(name, 0.0)
            for name in constants_of(loop.setting.estimator_case, estimate)
        }
        values = loop.observer.start_values(loop.setting.estimator_case, estimate)
        conformity, jump = departure(
            loop.setting.gauge,
            planner.reference,
            values,
            fitted,
            estimate.time,
            case.loop.trigger.jump,
            followed=closed,
        )
    return Scene(
        case=case,
        time=loop.time,
        readings=observer.screened.readings,
        steady=observer.steady,
        estimate=estimate,
        reconciliation=observer.reconciliation,
        setpoints=loop.inputs(),
        closed=closed,
        course=(planner.upcoming or planner.in_force) if closed else planner.proposed,
        request=partial(_request, loop, estimate),
        conformity=conformity,
        jump=jump,
        still_at=partial(_still_at, loop, estimate),
    )


def _still_at(loop: "Loop", estimate: Estimate, course: Course) -> bool:
    """Nothing in the problem depends on the time, and the plant is where the plan starts from."""
    gauge, offsets = loop.setting.gauge, loop.observer.offsets(loop.case)
    scheduled = any(len(each.level.corners()) or not isinstance(each.at, str) for each in gauge.limits)
    if loop.batch or loop.queued() or gauge.model.forecasts or scheduled:
        return False
    for name, value in loop.inputs().items():
        if not np.isclose(value - offsets.get(name, 0.0), course.values.get(name, np.nan), rtol=1e-4):
            return False
    values = loop.observer.start_values(loop.setting.estimator_case, estimate)
    return departure(gauge, course, values, {}, estimate.time, np.inf, followed=False)[0] <= NOISE


def _request(
    loop: "Loop", estimate: Estimate, method: Literal["solve", "update"] = "solve"
) -> OptimizationRequest:
    case, setting, planner, configuration = loop.case, loop.setting, loop.planner, loop.configuration
    assert configuration is not None and loop.snapshot is not None
    lead = planner.lead(method)
    start, moves = loop.time + lead * setting.scan, _moves_until(loop, estimate, lead)
    ahead = predict(setting.estimator_case, estimate, start, moves)
    values = loop.observer.start_values(setting.estimator_case, ahead if ahead.usable else estimate)
    last = loop.inputs() | {name: float(each.coefficients[-1, 0]) for name, each in moves.items()}
    values |= {name: value - loop.observer.offsets(loop.case).get(name, 0.0) for name, value in last.items()}

    course = planner.in_force if planner.unchecked or loop.modes.actual is Mode.CLOSED else None
    if course and course.configuration != configuration:
        course = None
    free = course.controls if course and planner.unchecked else configuration.controls
    # The plan in force is judged over the time until it would be replaced anyway.
    until = np.inf if loop.batch or not course else start + REFRESH_SHARE * (course.solution.duration or 0.0)
    bounds = {}
    for name in free:
        state, offset = loop.snapshot.setpoints[name], loop.observer.offsets(loop.case).get(name, 0.0)
        if state.lower or state.upper:
            lower, upper = (
                None if each is None else each - offset for each in map(usable, (state.lower, state.upper))
            )
            bounds[name] = lower, upper
    back_off = case.loop.review.back_off
    return OptimizationRequest(
        method=method,
        elapsed=start,
        values=values,
        orders=loop.queued(),
        progress=loop.batch and loop.batch.progress(start, setting.gauge.read(values, start).integrands),
        held=sorted(setting.all_controls - free),
        dropped=sorted(configuration.dropped),
        bounds=bounds,
        back_offs={name: back_off * each for name, each in setting.gauge.uncertainties(estimate).items()}
        if back_off
        else {},
        warm_start=planner.warm_start(case, start, setting.stage),
        knots=[] if loop.batch else planner.knots,
        incumbent=course and course.incumbent(start, until),
        uncertainty=_uncertainty(loop, estimate),
        derivatives=planner.derivatives,
    )


def _moves_until(loop: "Loop", estimate: Estimate, scans: int) -> dict[str, Profile]:
    """The setpoints in the scans that pass while a run is under way."""
    course, setting = loop.planner.in_force, loop.setting
    if not scans or course is None or loop.planner.unchecked or course.configuration != loop.configuration:
        return {}
    edges = loop.time + setting.scan * np.arange(scans + 1)
    steps = {name: [value] for name, value in loop.inputs().items() if name in course.plan}
    for time in edges[:-1].tolist():
        wanted = course.setpoints(time, setting.scan) if time < course.expires else {}
        for name, values in steps.items():
            target, step = (
                wanted.get(name, values[-1]) + loop.observer.offsets(loop.case).get(name, 0.0),
                setting.ranges[name].step,
            )
            values.append(float(np.clip(target, values[-1] - step, values[-1] + step)))
    return {name: Profile.held(edges, values[1:]) for name, values in steps.items()}


def _uncertainty(loop: "Loop", estimate: Estimate) -> Uncertainty:
    """That of the estimate, and beside it that of each measured disturbance."""
    gauge, size = loop.setting.gauge, len(estimate.names)
    read = {
        each.quantity: each.sigma(estimate.inputs[each.quantity])
        for each in gauge.sensors
        if each.quantity in estimate.inputs and each.quantity not in loop.setting.all_controls
    }
    covariance = np.diag(np.append(np.zeros(size), list(read.values())) ** 2)
    covariance[:size, :size] = estimate.covariance.reshape(size, size)
    return Uncertainty(names=[*estimate.names, *read], covariance=covariance)
