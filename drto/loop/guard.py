"""The one guard that every write passes. Each check is an entry of `CHECKS`, and none relies on another."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from drto.signals import Outcome, Quality, Sample, SetpointState, Snapshot, Write


@dataclass(frozen=True)
class Range:
    """What the case allows one tag, in the model's unit."""

    lower: float = -math.inf
    upper: float = math.inf
    step: float = math.inf  # in one scan
    moves: bool = True  # false for an output, which only shows something


@dataclass(frozen=True)
class Situation:
    """All that the checks may know."""

    snapshot: Snapshot
    ranges: Mapping[str, Range]
    valid_until: datetime  # the end of the scan that these writes belong to
    authorized: frozenset[str]  # by the mode, or by an operator who has accepted a plan
    healthy: bool  # the estimate rests on enough good readings
    expired: bool  # the plan
    verified: bool
    same_configuration: bool  # as the plan was solved for
    logged: bool = True
    leader: bool = True

    def range_of(self, write: Write) -> Range:
        """A control may have left the case since its move was made, and the move then fails another check."""
        return self.ranges.get(write.name, Range())


Check = Callable[[Write, Situation], Write | str]  # the write as it may go on, or why it may not


def usable(sample: Sample | None) -> float | None:
    if sample is None or sample.quality is not Quality.GOOD or sample.value is None:
        return None
    return sample.value if math.isfinite(sample.value) else None


def _present(write: Write, situation: Situation) -> float | None:
    state = situation.snapshot.setpoints.get(write.name)
    return usable(state.value) if state else None


def operator_limits(state: SetpointState | None) -> tuple[float, float] | None:
    """None if they cannot be read, or are crossed."""
    lower = usable(state.lower) if state and state.lower else -math.inf
    upper = usable(state.upper) if state and state.upper else math.inf
    return None if lower is None or upper is None or lower > upper else (lower, upper)


def _clamped(write: Write, lower: float, upper: float) -> Write:
    """The limits go with the write, since the cast to the node's type may round over them."""
    old = -math.inf if write.lower is None else write.lower, math.inf if write.upper is None else write.upper
    value, *limits = (min(max(each, lower), upper) for each in (write.value, *old))
    least, most = (each if math.isfinite(each) else None for each in limits)
    return write.model_copy(update={"value": value, "lower": least, "upper": most})


def _finite(write: Write, _: Situation) -> Write | str:
    return write if math.isfinite(write.computed) else "the value is not a finite number"


def _bounds(write: Write, situation: Situation) -> Write | str:
    allowed = situation.range_of(write)
    return _clamped(write, allowed.lower, allowed.upper)


def _operator_limits(write: Write, situation: Situation) -> Write | str:
    limits, allowed = (
        operator_limits(situation.snapshot.setpoints.get(write.name)),
        situation.range_of(write),
    )
    if limits is None or limits[0] > allowed.upper or limits[1] < allowed.lower:
        return "the operator's limits are unreadable, crossed or outside the control's range"
    return _clamped(write, *limits)


def _step(write: Write, situation: Situation) -> Write | str:
    """Last of the clamps, so that a setpoint outside its limits comes back a step at a time."""
    present, step = _present(write, situation), situation.range_of(write).step
    if write.name not in situation.snapshot.setpoints:
        return write
    if present is None:
        return "the setpoint in the plant cannot be read"
    stepped = _clamped(write, present - step, present + step)
    if (
        stepped.lower == stepped.upper == stepped.value != write.value
    ):  # still outside, and a Float may not hold that one value
        lower, upper = sorted((stepped.value, present))
        return stepped.model_copy(update={"lower": lower, "upper": upper})
    return stepped


def _mode(write: Write, situation: Situation) -> Write | str:
    return write if write.name in situation.authorized else "the mode does not allow it"


def _permitted(write: Write, situation: Situation) -> Write | str:
    snapshot = situation.snapshot
    state = snapshot.setpoints.get(write.name)
    permitted = snapshot.permitted and snapshot.remote is not False and (state is None or state.permitted)
    return write if permitted or not situation.range_of(write).moves else "the DCS does not permit it"


def _fresh(write: Write, situation: Situation) -> Write | str:
    if situation.snapshot.time > situation.valid_until:
        return "its scan is over"
    return "the plan has expired" if situation.expired and situation.range_of(write).moves else write


def _healthy(write: Write, situation: Situation) -> Write | str:
    return write if situation.healthy else "the plant's state is not known well enough"


def _verified(write: Write, situation: Situation) -> Write | str:
    return write if situation.verified or not situation.range_of(write).moves else "the plan is not verified"


def _configuration(write: Write, situation: Situation) -> Write | str:
    same = situation.same_configuration or not situation.range_of(write).moves
    return write if same else "the plan was solved for another configuration"


def _logged(write: Write, situation: Situation) -> Write | str:
    return write if situation.logged else "it could not be logged"


def _leader(write: Write, situation: Situation) -> Write | str:
    return write if situation.leader else "another service holds the unit"


CHECKS: dict[str, Check] = {
    "finite": _finite,
    "bounds": _bounds,
    "operator limits": _operator_limits,
    "step": _step,
    "mode": _mode,
    "permitted": _permitted,
    "fresh": _fresh,
    "healthy": _healthy,
    "verified": _verified,
    "configuration": _configuration,
    "logged": _logged,
    "leader": _leader,
}


def guarded(writes: Iterable[Write], situation: Situation) -> list[Write]:
    """Each write clamped, or refused with the reason. Moves belong together, so one refusal holds them all."""
    results = [_checked(each, situation) for each in writes]
    moves = [each for each in results if situation.range_of(each).moves]
    refused = next((each for each in moves if each.outcome is Outcome.REFUSED), None)
    if refused is None:
        return results
    held = {"outcome": Outcome.REFUSED, "reason": f"{refused.name}: {refused.reason}"}
    return [
        each.model_copy(update=held) if each.outcome is Outcome.INTENDED and each in moves else each
        for each in results
    ]


def _checked(write: Write, situation: Situation) -> Write:
    for check in CHECKS.values():
        passed = check(write, situation)
        if isinstance(passed, str):
            return write.model_copy(update={"outcome": Outcome.REFUSED, "reason": passed})
        write = passed
    return write
