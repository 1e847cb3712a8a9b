"""The loop's state as people see it: its status, its plans, and the conditions that call for an alarm."""

from collections.abc import Collection

from drto.estimation.records import EstimateStatus as Source
from drto.loop.course import Course
from drto.loop.guard import Range, operator_limits, usable
from drto.loop.loop import Loop
from drto.loop.status import EstimateStatus, LimitStatus, LoopStatus, Plan, Plans, SetpointStatus
from drto.records import finite_or_none
from drto.signals import Mode
from drto.solver.relaxation.recovery import NOISE


def status_of(loop: Loop) -> LoopStatus:
    case, modes, observer, planner, snapshot = (
        loop.case,
        loop.modes,
        loop.observer,
        loop.planner,
        loop.snapshot,
    )
    estimate, gauge, shown = observer.estimate, loop.setting.gauge, None
    readout = gauge.read(estimate.values, loop.time) if estimate else None
    if estimate:
        shown = EstimateStatus(
            time=loop.moment(estimate.time),
            values={name: value for name, value in estimate.values.items() if not name.startswith("$")},
            sigmas={name: value for name, value in estimate.sigmas.items() if not name.startswith("$")},
            biases=estimate.biases,
            predicted=estimate.status is Source.PREDICTED,
        )
    return LoopStatus(
        description=case.description,
        strategy=case.loop.strategy,
        time_unit=case.model.time_unit,
        scan_seconds=loop.period.total_seconds(),
        mode=modes.actual,
        requested_mode=modes.requested,
        mode_reason=modes.reason,
        shed=bool(modes.shed),
        connected=not loop.outage,
        time=loop.due,
        scans=loop.scans,
        missed_scans=loop.missed,
        steady=observer.steady,
        estimating=observer.estimating is not None,
        optimizing=planner.running is not None,
        trigger=planner.trigger,
        review=planner.review,
        conformity=loop.conformity,
        objective_rate=finite_or_none(readout.objective) if readout and not loop.batch else None,
        measurements=observer.screened.samples if loop.active else snapshot.measurements if snapshot else {},
        estimate=shown,
        setpoints=_setpoints(loop),
        constraints=_limits(loop, readout.limits if readout else None),
        batch=loop.batch and loop.batch.report,
    )


def _setpoints(loop: Loop) -> dict[str, SetpointStatus]:
    course, setting = loop.planner.in_force or loop.planner.proposed, loop.setting
    planned = course.setpoints(max(loop.time, course.start), setting.scan) if course else {}
    serving, found = loop.configuration.controls if loop.configuration else frozenset(), {}
    for name, state in (loop.snapshot.setpoints if loop.snapshot else {}).items():
        allowed = setting.ranges.get(name, Range())
        lower, upper = operator_limits(state) or (allowed.lower, allowed.upper)
        found[name] = SetpointStatus(
            value=usable(state.value),
            readback=usable(state.readback),
            planned=planned.get(name),
            lower=finite_or_none(max(lower, allowed.lower)),
            upper=finite_or_none(min(upper, allowed.upper)),
            in_service=name in serving if name in setting.gauge.names else state.permitted,
        )
    return found


def _limits(loop: Loop, values: list[float] | None) -> dict[str, LimitStatus]:
    gauge, plan = loop.setting.gauge, loop.planner.reference
    fields: dict[str, dict[str, float | None]] = {}
    for row, limit in enumerate(gauge.limits):
        time, value = loop.time, values[row] if values else None
        if limit.at == "final" and plan and not plan.steady:
            time = plan.stage_ends()[-1]
            value = (
                None
                if gauge.problem.integrals
                else gauge.read({**plan.values, **plan.expected(time)}, time).limits[row]
            )
        entry = fields.setdefault(
            limit.name, {"value": None if value is None else finite_or_none(value), "sigma": limit.sigma}
        )
        entry |= dict.fromkeys(
            ("lower", "upper") if limit.side == "equals" else (limit.side,), float(limit.level.at(time))
        )
        if result := plan and plan.solution.constraints.get(limit.name):
            entry |= {"shadow_price": result.shadow_price, "relaxation": result.relaxation}
    return {name: LimitStatus.model_validate(each) for name, each in fields.items()}


def plans_of(loop: Loop) -> Plans:
    def shown(course: Course | None) -> Plan | None:
        if course is None or loop.time >= course.expires or course.configuration != loop.configuration:
            return None
        return Plan(
            run=course.run,
            start=loop.moment(course.start),
            expires=loop.moment(course.expires),
            reason=course.reason,
            controls=sorted(course.controls),
            gain=course.gain,
            solution=course.solution,
        )

    planner = loop.planner
    return Plans(
        in_force=shown(planner.upcoming) or shown(planner.in_force), proposed=shown(planner.proposed)
    )


def conditions_of(loop: Loop, standing: Collection[str]) -> dict[str, str]:
    """What calls for an alarm now, by key. `standing` are those that are raised already."""
    modes, observer, found = loop.modes, loop.observer, {}
    if loop.outage and loop.scans:
        found["link"] = f"The plant cannot be read: {loop.outage}"
    if modes.shed:
        found["shed"] = f"Closed loop has ended: {modes.shed}. Set the mode again to re-arm"
    if modes.contested:
        found["writer"] = "Something else writes to this plant. Stop it, and set the mode again"
    if not loop.active:
        return found
    for name, reason in observer.lost().items():
        table = loop.case.measurements.get(name)
        # An analyser has no result until its first sample is through.
        if table and loop.time >= (table.delay or 0.0) + (table.interval or 0.0):
            found[f"measurement:{name}"] = f"{name} is bad: {reason}"
    if observer.tracker.failures:
        found["estimator"] = f"The estimate has failed: {observer.tracker.failure}"
    if observer.confirmed:
        for names in observer.confirmed.suspects:
            found[f"gross-error:{'/'.join(sorted(names))}"] = (
                f"Reconciliation finds a gross error in {' or '.join(names)}"
            )
    if loop.planner.failure and modes.actual is not Mode.OFF:
        found["optimizer"] = f"There is no new plan: {loop.planner.failure}"
    return found | _episodes(loop, standing)


def _episodes(loop: Loop, standing: Collection[str]) -> dict[str, str]:
    """One begins when the plant or its plan passes a limit by more than noise and the estimate's error explain."""
    gauge, estimate, plan = loop.setting.gauge, loop.observer.estimate, loop.planner.reference
    plan = plan if plan and loop.time < plan.expires and loop.modes.actual is not Mode.OFF else None
    excesses = gauge.excesses(gauge.read(estimate.values, loop.time), loop.time) if estimate else {}
    found = {}
    for limit in (each for each in gauge.limits if each.sigma):
        result = plan.solution.constraints.get(limit.name) if plan else None
        passed = max(excesses.get(limit, 0.0), (result.relaxation if result else 0.0) / (limit.sigma or 1.0))
        key = f"relaxation:{limit.name}"
        if key not in standing and passed > NOISE and estimate:
            threshold = NOISE + gauge.uncertainties(estimate)[limit.name] / (limit.sigma or 1.0)
        else:
            threshold = NOISE / 2 if key in standing else NOISE
        if passed > threshold:
            found[key] = (
                f"The limit '{limit.name}' cannot be held for now, and is relaxed by {passed:.3g} sigma"
            )
    return found
