"""Each reading gets a verdict: good, questionable or bad. Only what passes is measured."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from drto.case.case import Case
from drto.estimation.records import LateReading, Observation
from drto.estimation.sensors import Sensor
from drto.estimation.system import system_of
from drto.records import Record
from drto.signals import Quality, Sample

IMPOSSIBLE = 50  # sigmas beyond a variable's physical domain
_ABSENT = Sample(value=None, quality=Quality.BAD, reason="no reading")


@dataclass(frozen=True)
class _Past:
    """Of one tag."""

    raw: float
    stamp: datetime | None
    changed: float  # when `raw` last did
    accepted: float
    accepted_time: float
    filtered: float


@dataclass(frozen=True)
class ScreeningState:
    tags: Mapping[str, _Past] = field(default_factory=dict)

    def across_jump(self, jump: float) -> "ScreeningState":
        """For how long each tag has stood is still known, but not how fast it may have moved."""
        return ScreeningState(
            {
                name: replace(each, changed=each.changed + jump, accepted_time=-math.inf)
                for name, each in self.tags.items()
            }
        )


class Screened(Record):
    time: float
    samples: dict[str, Sample]
    readings: dict[str, float]  # what the estimator may use of this scan
    late: list[LateReading]  # and of earlier ones

    def observation(self, setpoints: Mapping[str, float]) -> Observation:
        """`setpoints` are as read in this scan, so they have been in force since the scan before."""
        held = dict(setpoints)
        return Observation(time=self.time, readings=self.readings, inputs=held, applied=held, late=self.late)


def screen(
    case: Case, state: ScreeningState, time: float, samples: Mapping[str, Sample], now: datetime | None = None
) -> tuple[ScreeningState, Screened]:
    """`now` is the plant's clock, against which a sample's own time gives its age."""
    system = system_of(case)
    return screen_with(system.feeds + system.sensors, case.seconds, state, time, samples, now)


def screen_with(
    sensors: Iterable[Sensor],
    seconds: float,
    state: ScreeningState,
    time: float,
    samples: Mapping[str, Sample],
    now: datetime | None,
) -> tuple[ScreeningState, Screened]:
    """`seconds` are those in the model's time unit."""
    tags, verdicts, readings, late = dict(state.tags), {}, {}, []
    for sensor in sensors:
        name, table, sample = sensor.name, sensor.table, samples.get(sensor.name, _ABSENT)
        if sample is _ABSENT and table.laboratory:
            continue
        age = (now - sample.time).total_seconds() / seconds if now and sample.time else 0.0
        verdicts[name] = sample = _on_its_own(sensor, sample, age)
        if sample.value is None or sample.quality is Quality.BAD:
            continue
        value, past = sample.value, tags.get(name)
        # Some servers stamp a held result anew at each read, so a new stamp alone needs an interval to have passed.
        due = past is not None and time - past.accepted_time >= (table.interval or math.inf) * (1 - 1e-9)
        fresh = past is None or value != past.raw or (due and sample.time != past.stamp)
        earlier = past or _Past(value, sample.time, time, value, time, value)
        quality, reason = _against_its_past(sensor, value, time, earlier)
        if reason:
            verdicts[name] = sample.model_copy(update={"quality": quality, "reason": reason})
        changed = earlier.changed if value == earlier.raw else time
        tags[name] = replace(earlier, raw=value, stamp=sample.time, changed=changed)
        doubted = sample.quality is Quality.QUESTIONABLE and not table.accept_uncertain
        if reason or doubted or (table.sampled and not fresh):
            continue
        kept = math.exp((earlier.accepted_time - time) / table.filter) if table.filter else 0.0
        filtered = value + kept * (earlier.filtered - value)
        tags[name] = replace(tags[name], accepted=value, accepted_time=time, filtered=filtered)
        if lateness := (table.delay or 0.0) + (max(age, 0.0) if table.sampled else 0.0):
            late.append(LateReading(name=name, time=time - lateness, value=filtered))
        else:
            readings[name] = filtered
    return ScreeningState(tags), Screened(time=time, samples=verdicts, readings=readings, late=late)


def _on_its_own(sensor: Sensor, sample: Sample, age: float) -> Sample:
    table, value = sensor.table, sample.value
    if sample.quality is Quality.BAD:
        return sample
    if value is None or not math.isfinite(value):
        return Sample(value=None, quality=Quality.BAD, reason="not a number", time=sample.time)
    margin = IMPOSSIBLE * sensor.sigma(min(max(value, sensor.domain[0]), sensor.domain[1]))
    shown, reason = sensor.in_tag_unit(value), ""
    rounding = 1e-12 * (abs(shown) + abs(sensor.offset / sensor.gain))
    if table.valid and not table.valid[0] - rounding <= shown <= table.valid[1] + rounding:
        reason = "outside its valid range"
    elif not table.valid and not sensor.domain[0] - margin <= value <= sensor.domain[1] + margin:
        reason = "far outside the variable's bounds"
    elif table.max_age and age > table.max_age:
        reason = "too old"
    return sample.model_copy(update={"quality": Quality.BAD, "reason": reason}) if reason else sample


def _against_its_past(sensor: Sensor, value: float, time: float, past: _Past) -> tuple[Quality, str]:
    table = sensor.table
    step = abs((value - past.accepted) / sensor.gain)
    if table.frozen and value == past.raw and time - past.changed >= table.frozen * (1 - 1e-9):
        return Quality.BAD, "frozen"
    if past.accepted_time == -math.inf:  # across a jump
        return Quality.GOOD, ""
    if table.max_rate and step > table.max_rate * (time - past.accepted_time):
        return Quality.BAD, "changes too fast"
    # A jump that the next reading bears out is a step, not a spike.
    if table.spike and step > table.spike and abs((value - past.raw) / sensor.gain) > table.spike:
        return Quality.QUESTIONABLE, "spike"
    return Quality.GOOD, ""
