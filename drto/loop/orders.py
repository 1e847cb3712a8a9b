"""Production orders: timed differences to the case, which the optimizer sees ahead as profiles."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from drto.case.case import Case
from drto.case.schema.fields import Points
from drto.case.schema.problem import ConstraintTable
from drto.errors import CaseError, Key
from drto.loop.request import TimedChange
from drto.model.profile import Profile
from drto.solver.problem import Problem
from drto.solver.solve import stated

Schedule = float | Points


def problem_ahead(case: Case, orders: Sequence[TimedChange]) -> Problem:
    """Inputs, parameters and the levels of constraints step when each order is due. The rest waits until then."""
    schedules: dict[Key, Schedule | None] = _schedules(case)
    changed: set[Key] = set()
    later, constraints = case, dict[str, Any]()
    for order in sorted(orders, key=lambda each: each.time):
        before, later = _schedules(later), later.merged(order.changes)
        for key, after in (dict.fromkeys(before) | _schedules(later)).items():
            if after != before.get(key) and (
                key[0] == "constraints" or (key in before and after is not None)
            ):
                schedules[key] = _spliced(schedules.get(key), after, order.time, str(key[-1]))
                changed.add(key)
        for name in sorted(_in_service(later).keys() - _in_service(case).keys() - constraints.keys()):
            constraints[name] = later.document["problem"]["constraints"][name]
    profiles = {}
    for key in sorted(changed):
        kind, name, side = key[0], str(key[1]), key[-1]
        if kind == "constraints":
            constraints[name] = constraints.get(name, {}) | {side: schedules[key], "enabled": True}
        elif name not in case.problem.controls:
            profiles[name] = Profile.of(schedules[key])
    ahead = case.merged({"problem": {"constraints": constraints}}) if constraints else case
    problem = stated(ahead, steady=case.loop.strategy == "steady")[0]
    return problem.with_stages(lambda stage: replace(stage, model=stage.model.following(profiles)))


def _in_service(case: Case) -> dict[str, ConstraintTable]:
    return {name: each for name, each in case.problem.constraints.items() if each.enabled}


def _schedules(case: Case) -> dict[Key, Schedule | None]:
    """All that can be a profile."""
    found: dict[Key, Any] = {("inputs", name): each.value for name, each in case.model.inputs.items()}
    for name, parameter in case.model.parameters.items():
        if isinstance(parameter.value, float):
            found["parameters", name] = parameter.value
    for name, entry in _in_service(case).items():
        found |= {("constraints", name, side): getattr(entry, side) for side in ("lower", "upper", "equals")}
    return {key: value for key, value in found.items() if value is not None}


def _spliced(before: Schedule | None, after: Schedule | None, time: float, side: str) -> Schedule | None:
    """A limit that is absent on one side of `time` lies far off there."""
    if before is None or after is None:
        if side == "equals":
            return before
        levels = np.abs(Profile.of(after if before is None else before).coefficients).max()
        far = float(10 * levels + 1) * (1 if side == "upper" else -1)
        before, after = (far if each is None else each for each in (before, after))
    early = [point for point in (before if isinstance(before, tuple) else ()) if point[0] < time]
    late = [point for point in (after if isinstance(after, tuple) else ()) if point[0] > time]
    last = Profile.of(before).at(time, np.nextafter(time, -np.inf))
    return (*early, (time, float(last)), (time, float(Profile.of(after).at(time))), *late)


def without_timestamps(changes: Any, origin: datetime | None, seconds: float, key: Key = ()) -> Any:
    """The changes, with each timestamp in a profile turned into the time since `origin`."""
    if isinstance(changes, dict):
        return {
            name: without_timestamps(each, origin, seconds, (*key, name)) for name, each in changes.items()
        }
    if not isinstance(changes, list):
        return changes
    if len(changes) == 2 and key and isinstance(key[-1], int) and (moment := timestamp(changes[0], key)):
        if origin is None:
            raise CaseError("a timestamp has no meaning until the run or the batch has begun", key)
        return [(moment - origin).total_seconds() / seconds, changes[1]]
    return [without_timestamps(each, origin, seconds, (*key, row)) for row, each in enumerate(changes)]


def timestamp(value: Any, key: Key = ()) -> datetime | None:
    """None if the value is not one."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    except (TypeError, ValueError):
        return None
    if moment.tzinfo is None:
        raise CaseError("a timestamp needs its zone, as in 2026-01-05T14:00:00Z", key)
    try:
        return moment.astimezone(UTC)
    except OverflowError:
        raise CaseError("the timestamp is out of range", key) from None
