"""A history read against a case: its rows as the snapshots that the plant would have given."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from drto.case.case import Case
from drto.case.units import conversion
from drto.errors import CaseError
from drto.estimation.records import Observation
from drto.estimation.screening import ScreeningState, screen_with
from drto.estimation.sensors import sensors_of
from drto.model.compile import model_of
from drto.plant.history.history import WHOLE_ROWS, History, Tag
from drto.plant.history.numbers import BAD, GOOD, QUESTIONABLE
from drto.plant.history.options import HistoryOptions
from drto.plant.history.read import read_history
from drto.plant.history.times import moment
from drto.records import Floats
from drto.signals import Quality, Sample

_QUALITIES = {GOOD: Quality.GOOD, QUESTIONABLE: Quality.QUESTIONABLE}
_UNDATED = datetime(2000, 1, 1, tzinfo=UTC)  # where plain times are counted from


class PlantRecord:
    """Times and values are in the model's units.

    With `fill`, tags that were logged at times of their own are interpolated onto every row.
    """

    def __init__(
        self, case: Case, path: Path, options: HistoryOptions | None = None, *, fill: bool = False
    ) -> None:
        self.case, options = case, options or HistoryOptions()
        self.model = model_of(case, square=False)
        with case.locating():
            self.sensors = sensors_of(case, self.model)
            if not self.sensors:
                raise CaseError("the case has no measurements", ("measurements",))
        columns = {each.table.column or each.name: each.table.states for each in self.sensors}
        self.history = history = read_history(
            path, options, {name: {} for name in self.model.inputs.names} | columns
        )
        self.time = history.time * ((history.seconds or case.seconds) / case.seconds)
        if not history.timed:
            self.time = self.time * (case.loop.scan or 1.0)
        self._dropped: dict[str, dict[str, int]] = {}
        self._tags: dict[str, Tag] = {}
        self.inputs: dict[str, Floats] = {}  # those that are logged but are no measurements, each value held
        with case.locating():
            self._match(
                history, options.max_gap, fill=options.max_gap is not None or (fill and not history.aligned)
            )

    def _match(self, history: History, max_gap: float | None, *, fill: bool) -> None:
        case, taken = self.case, set()
        controls = {*case.setpoints, *case.problem.controls}
        for sensor in self.sensors:
            name = sensor.table.column or sensor.name
            label = history.find(name)
            if label is None and sensor.table.laboratory:
                continue
            if label is None:
                cause = f"{history.missing(name)} (set `column`, or `enabled = false`)"
                raise CaseError(cause, ("measurements", sensor.name))
            tag = history.tags[label]
            taken.add(label)
            if fill and sensor.quantity in controls:
                held = tag.held()
                qualities = np.where(np.isfinite(held) & (tag.qualities != BAD), GOOD, tag.qualities)
                tag = Tag(held, qualities.astype(np.int8), tag.dropped)
            elif fill and not sensor.table.sampled:
                tag = tag.interpolated(history.time, max_gap)
            self._tags[sensor.name] = tag
            self._dropped[sensor.name] = dict(tag.dropped)
        given = {*case.estimator.parameters, *(each.quantity for each in self.sensors)}
        for name in self.model.inputs.names:
            if name not in given and (label := history.find(name, exact_case=True)) and label not in taken:
                unit = case.setpoints[name].unit if name in case.setpoints else None
                to_model = conversion(unit, self.model.units.get(name), ("setpoints", name, "unit"))
                self.inputs[name] = to_model(history.tags[label].held())
                self._dropped[name] = dict(history.tags[label].dropped)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def start(self) -> datetime | None:
        return None if self.history.origin is None else moment(self.history.origin)

    def dropped(self) -> dict[str, dict[str, int]]:
        """By the case's names. What screening rejects is in it once the observations have been taken."""
        rows = {name: each for name, each in self.history.dropped().items() if name == WHOLE_ROWS}
        return {name: each for name, each in self._dropped.items() if each} | rows

    def warnings(self) -> list[str]:
        case, known = self.case, {*self.inputs, *(each.quantity for each in self.sensors)}
        absent = [name for name in case.setpoints or case.problem.controls if name not in known]
        blind = [name for name, tag in self._tags.items() if not (tag.qualities == GOOD).any()]
        return [
            *(f"the history has no column '{name}', so it holds the model's value" for name in absent),
            *(f"'{name}' has no good reading; if it holds texts, map them in `states`" for name in blind),
        ]

    def row_at(self, time: float) -> int:
        return int(np.abs(self.time - time).argmin())

    def require_times(self) -> None:
        if not self.history.timed and self.case.loop.scan is None:
            cause = "no column of times was found: name it with --time-column, or set loop.scan"
            raise CaseError(cause, file=self.history.file)

    def moment(self, row: int) -> datetime:
        try:
            return (self.start or _UNDATED) + timedelta(seconds=self.time[row] * self.case.seconds)
        except OverflowError:
            raise CaseError(f"the time {self.time[row]:g} is too large", file=self.history.file) from None

    def samples(self, row: int) -> dict[str, Sample]:
        found = {}
        for sensor in self.sensors:
            if (tag := self._tags.get(sensor.name)) is None:
                continue
            if quality := _QUALITIES.get(tag.qualities[row]):
                value = sensor.gain * tag.values[row] + sensor.offset
                found[sensor.name] = Sample(value=value, quality=quality)
            elif not sensor.table.laboratory:
                found[sensor.name] = Sample(value=None, quality=Quality.BAD, reason="no value in the history")
        return found

    def logged(self, row: int) -> dict[str, float]:
        return {name: float(values[row]) for name, values in self.inputs.items() if np.isfinite(values[row])}

    def observations(self) -> Iterator[Observation]:
        """Each row, screened as the loop screens a scan."""
        state = ScreeningState()
        for row, time in enumerate(self.time.tolist()):
            samples = self.samples(row)
            state, screened = screen_with(self.sensors, self.case.seconds, state, time, samples, None)
            for name, sample in screened.samples.items():
                if sample.quality is not samples[name].quality:
                    self._dropped[name][sample.reason] = self._dropped[name].get(sample.reason, 0) + 1
            yield Observation(
                time=time, readings=screened.readings, inputs=self.logged(row), late=screened.late
            )

    def in_hindsight(self) -> list[Observation]:
        """The observations, with each late result in the row of its sample."""
        observations = list(self.observations())
        readings = [dict(each.readings) for each in observations]
        for late in (late for each in observations for late in each.late if late.time >= self.time[0]):
            readings[self.row_at(late.time)][late.name] = late.value
        pairs = zip(observations, readings, strict=True)
        return [each.model_copy(update={"readings": own, "late": []}) for each, own in pairs]
