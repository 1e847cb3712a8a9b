"""The estimator, run over a history."""

from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np

from drto.case.case import Case
from drto.estimation.estimate import check_estimator, estimate
from drto.estimation.records import EstimateStatus
from drto.estimation.tracker import Tracker
from drto.plant.history.options import HistoryOptions
from drto.plant.history.record import PlantRecord
from drto.records import Array, Floats, Record


class EstimatedHistory(Record):
    """The estimate as it stood at each row. `start` is the date of time 0, where the file has dates."""

    time: Array
    start: datetime | None
    trajectories: dict[str, Array]
    sigmas: dict[str, Array]
    readings: dict[str, Array]  # those that passed screening
    measured: dict[str, str]  # what each of them is of
    fitted: list[str]  # the parameters and biases
    status: list[EstimateStatus]
    failures: dict[str, int]  # how many rows, for each reason
    dropped: dict[str, dict[str, int]]
    warnings: list[str]

    @property
    def acceptable(self) -> bool:
        return 2 * self.status.count(EstimateStatus.ESTIMATED) > len(self.status)


def estimate_history(
    case: Case,
    path: Path,
    options: HistoryOptions | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> EstimatedHistory:
    check_estimator(case)
    record, tracker = PlantRecord(case, path, options), Tracker()
    record.require_times()
    values, sigmas, readings = (_Columns(len(record)) for _ in range(3))
    status, failures, fitted = [], dict[str, int](), list[str]()
    for row, observation in enumerate(record.observations()):
        progress(f"row {row + 1:,} of {len(record):,}")
        tracker = tracker.observed(case, observation)
        request = tracker.request()
        result = estimate(case, request)
        tracker = tracker.finished(request, result)
        found = tracker.current(case) or result.estimate
        values.put(row, found.values)
        sigmas.put(row, found.sigmas)
        readings.put(row, observation.readings)
        for late in observation.late:
            readings.put(record.row_at(late.time), {late.name: late.value})
        status.append(found.status)
        fitted = [name for name in found.names if name not in record.model.states] or fitted
        if result.status is EstimateStatus.FAILED:
            failures[result.reason] = failures.get(result.reason, 0) + 1
    return EstimatedHistory(
        time=record.time,
        start=record.start,
        trajectories=values.columns,
        sigmas=sigmas.columns,
        readings=readings.columns,
        measured={each.name: each.quantity for each in record.sensors},
        fitted=fitted,
        status=status,
        failures=failures,
        dropped=record.dropped(),
        warnings=record.warnings(),
    )


class _Columns:
    def __init__(self, length: int) -> None:
        self._length = length
        self.columns: dict[str, Floats] = {}

    def put(self, row: int, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            if name not in self.columns:
                self.columns[name] = np.full(self._length, np.nan)
            self.columns[name][row] = value
