"""What is to be written in a scan: setpoints, an MPC's targets and limits, and outputs."""

import math
from collections.abc import Mapping

from drto.case.case import Case
from drto.case.schema.plant import MPC_PARTS
from drto.case.units import conversion
from drto.errors import CaseError, suggestion
from drto.loop.course import Course
from drto.loop.gauge import Gauge
from drto.loop.guard import Range, operator_limits, usable
from drto.loop.posing import scan_of
from drto.signals import STAGE, Snapshot


def ranges_of(case: Case, gauge: Gauge, stage: int) -> dict[str, Range]:
    """Of every tag that may be written during this stage."""
    model, problem, scan = gauge.model, gauge.problem, scan_of(case)
    known = {
        name for each in problem.stages for name in (*each.model.inputs.names, *each.model.parameters.names)
    }
    for name in case.setpoints.keys() - known:
        raise CaseError(
            f"'{name}' is not an input or a parameter{suggestion(name, known)}", ("setpoints", name)
        )
    ranges = {name: Range(each.lower, each.upper) for name, each in problem.decisions.items()}
    for name, control in problem.stages[stage].controls.items():
        ranges[name] = Range(control.lower, control.upper, (control.max_rate or math.inf) * scan)
    for name, setpoint in case.setpoints.items():
        if setpoint.max_step and (allowed := ranges.get(name)):
            factor = conversion(setpoint.unit, model.units.get(name), ("setpoints", name, "unit")).factor
            ranges[name] = Range(
                allowed.lower, allowed.upper, min(allowed.step, setpoint.max_step * abs(factor))
            )
    for name, variable in (case.plant.mpc if case.plant else {}).items():
        unit = model.unit_of(variable.of or name) if variable.unit else None
        step = (variable.max_step or math.inf) * abs(conversion(variable.unit, unit).factor)
        own = ranges.get(name, Range())
        ranges |= {
            f"{name}.{part}": Range(own.lower, own.upper, step)
            for part in MPC_PARTS
            if getattr(variable, part)
        }
    for name, output in case.outputs.items():
        to_model = conversion(output.unit, model.unit_of(output.of or name) if output.unit else None)
        lower = -math.inf if output.lower is None else float(to_model(output.lower))
        ranges[name] = Range(
            lower, math.inf if output.upper is None else float(to_model(output.upper)), moves=False
        )
    return ranges | {STAGE: Range(1, len(problem.stages) + 1)}


def in_service(snapshot: Snapshot, name: str, ranges: Mapping[str, Range]) -> bool:
    """Whether the plant would take a value for this setpoint."""
    state = snapshot.setpoints.get(name)
    if state is None or name not in ranges or not state.permitted or usable(state.value) is None:
        return False
    limits = operator_limits(state)
    return limits is not None and limits[0] <= ranges[name].upper and limits[1] >= ranges[name].lower


def dropped_constraints(case: Case, snapshot: Snapshot) -> frozenset[str]:
    """Those on a variable that the MPC has out of service."""
    idle = {
        text
        for name, variable in (case.plant.mpc if case.plant else {}).items()
        for part in MPC_PARTS
        if (state := snapshot.setpoints.get(f"{name}.{part}")) and not state.permitted
        for text in (name, variable.of or name)
    }
    return frozenset(name for name, each in case.problem.constraints.items() if {name, each.of} & idle)


def mpc_values(
    case: Case, gauge: Gauge, course: Course, time: float, offsets: Mapping[str, float]
) -> dict[str, float]:
    """An MPC takes steps, not ramps: each target is where the plan will be at the end of the step."""
    if not (case.plant and case.plant.mpc):
        return {}
    interval = case.plant.mpc_interval or scan_of(case)
    end = (math.floor(time / interval + 1e-6) + 1) * interval
    before, after = (
        gauge.read({**course.values, **course.expected(each)}, each).shown for each in (time, end)
    )
    values: dict[str, float] = {}
    for name, variable in case.plant.mpc.items():
        text, target = variable.of or name, after[f"{name}.target"]
        found = {"target": target}
        if variable.band:
            unit = gauge.model.unit_of(text) if variable.unit else None
            band = variable.band * abs(conversion(variable.unit, unit).factor)
            span = sorted((before[f"{name}.target"], target))
            found |= {"lower": span[0] - band, "upper": span[1] + band}
        else:
            found |= _problem_limits(case, gauge, {name, text}, end)
        shift = offsets.get(text, 0.0)
        values |= {
            f"{name}.{part}": value + shift for part, value in found.items() if getattr(variable, part)
        }
    return values


def _problem_limits(case: Case, gauge: Gauge, names: set[str], time: float) -> dict[str, float]:
    found: dict[str, float] = {}
    for stage in gauge.problem.stages:
        for control in (stage.controls[name] for name in names & stage.controls.keys()):
            found |= {"lower": control.lower, "upper": control.upper}
    for limit in gauge.limits:
        entry = case.problem.constraints.get(limit.name)
        if gauge.is_path(limit) and names & {limit.name, entry and entry.of}:
            sides = ("lower", "upper") if limit.side == "equals" else (limit.side,)
            found |= dict.fromkeys(sides, float(limit.level.at(time)))
    return {side: value for side, value in found.items() if math.isfinite(value)}
