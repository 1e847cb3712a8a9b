"""How the loop starts a batch, follows it through its stages, and ends it."""

from datetime import datetime
from typing import TYPE_CHECKING

from drto.estimation.estimate import predict
from drto.estimation.records import Estimate
from drto.loop.batches import BatchRun, carried_over
from drto.loop.errors import ConflictError
from drto.loop.observer import belief_of, constants_of
from drto.loop.setting import Setting
from drto.loop.status import Batch
from drto.records import finite_or_none
from drto.signals import Snapshot

if TYPE_CHECKING:
    from drto.loop.loop import Loop


def follow(loop: "Loop", before: Snapshot | None, snapshot: Snapshot) -> None:
    assert loop.due is not None
    tagged = bool(loop.case.plant and loop.case.plant.batch)
    if loop.batch and loop.batch.running:
        time, close = loop.elapsed(loop.due), 1e-6 * loop.setting.scan
        while loop.batch.running:
            end = loop.batch.stage_end(loop.setting.problem)
            last = loop.batch.stage == len(loop.setting.problem.stages) - 1
            told = snapshot.stage is not None and snapshot.stage > loop.batch.stage + 1
            if (snapshot.batch is False and tagged) or (last and (told or time >= end - close)):
                end_batch(loop, min(time, end))
            elif told or (time >= end - close and snapshot.stage is None):
                _next_stage(loop, min(time, end))
            else:
                break
    elif tagged:
        if snapshot.batch and (before is None or before.batch is False):
            start_batch(loop, loop.due)
    elif loop.case.loop.batch.start == "auto" and loop.batch is None:
        start_batch(loop, loop.due)


def start_batch(loop: "Loop", moment: datetime, name: str = "") -> Batch:
    if loop.batch and loop.batch.running:
        raise ConflictError(f"batch {loop.batch.report.number} is still running")
    loop.setting, loop.origin, loop.scene = Setting(loop.case), moment, None
    number = loop.batch.report.number + 1 if loop.batch else 1
    stage = loop.setting.problem.stages[0].name
    loop.batch = BatchRun(report=Batch(number=number, name=name, started=moment, stage=stage))
    loop.observer.restart(loop.belief and loop.belief.model_copy(update={"time": 0.0}))
    loop.planner.forget("batch", f"batch {number} has begun", solution=True)
    loop.tell("batch_started", f"Batch {number} has begun")
    return loop.batch.report


def _estimate_at(loop: "Loop", time: float) -> Estimate | None:
    """The last estimate carried on to a moment that no scan has seen yet."""
    estimate = loop.observer.estimate
    if estimate is None:
        return None
    told = estimate.model_copy(update={"inputs": estimate.inputs | loop.inputs()})
    ahead = predict(loop.setting.estimator_case, told, time)
    if not ahead.usable:
        return estimate
    accrue(loop, ahead)
    return ahead


def accrue(loop: "Loop", estimate: Estimate) -> None:
    assert loop.batch is not None
    gauge, inputs = loop.setting.gauge, loop.inputs()
    before = loop.observer.previous or estimate
    rates = (gauge.read(each.values | inputs, each.time).integrands for each in (before, estimate))
    loop.batch, loop.observer.previous = loop.batch.accrued(estimate.time, *rates), estimate


def _next_stage(loop: "Loop", time: float) -> None:
    assert loop.batch is not None
    estimate, old, number = _estimate_at(loop, time), loop.setting, loop.batch.stage + 1
    loop.setting, stage = Setting(loop.case, number), old.problem.stages[number]
    report = loop.batch.report.model_copy(update={"stage": stage.name})
    loop.batch = loop.batch.updated(stage=number, stage_start=time, requested_end=None, report=report)
    if estimate and (stage.junction or loop.setting.estimator_changes != old.estimator_changes):
        loop.observer.resume(carried_over(old.estimator_case, old.problem, number, estimate))
    loop.planner.notify("batch", f"stage {stage.name} has begun")
    loop.tell("stage", f"Stage {stage.name} has begun")


def end_batch(loop: "Loop", time: float) -> Batch:
    if not (loop.batch and loop.batch.running):
        raise ConflictError("no batch is running")
    estimate, gauge, case = _estimate_at(loop, time), loop.setting.gauge, loop.setting.estimator_case
    found: dict[str, object] = {"ended": loop.moment(max(time, 0.0))}
    if estimate:
        readout = gauge.read(estimate.values, time, [*loop.batch.integrals, time])
        finals = zip(gauge.limits, readout.limits, strict=True)
        constants = constants_of(case, estimate)
        found |= {
            "objective": finite_or_none(readout.objective),
            "constraints": {limit.name: value for limit, value in finals if limit.at == "final"},
            "parameters": {name: estimate.values[name] for name in constants},
        }
        loop.belief = belief_of(estimate, constants).model_copy(update={"inputs": {}})
    report = loop.batch.report.model_copy(update=found)
    loop.batch, loop.scene = loop.batch.updated(report=report), None
    loop.planner.forget("batch", f"batch {report.number} has ended", solution=True)
    loop.reports.append(report)
    loop.tell("batch_ended", f"Batch {report.number} has ended", **report.model_dump(mode="json"))
    return report
