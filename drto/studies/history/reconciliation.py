"""Steady reconciliation of a history, row by row."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from drto.case.case import Case
from drto.estimation.flowsheet import flowsheet_of
from drto.estimation.reconcile import Reconciliation, ReconciliationRequest, reconcile
from drto.plant.history.options import HistoryOptions
from drto.plant.history.record import PlantRecord
from drto.records import Record


class ReconciledHistory(Record):
    """`start` is the date of time 0, where the file has dates."""

    rows: list[Reconciliation]
    start: datetime | None
    fitted: list[str]
    dropped: dict[str, dict[str, int]]
    warnings: list[str]

    @property
    def acceptable(self) -> bool:
        return any(each.usable for each in self.rows)

    def columns(self) -> dict[str, list[float | str | None]]:
        names = dict.fromkeys(name for each in self.rows for name in each.values)
        return {
            "time": [each.time for each in self.rows],
            **{name: [each.values.get(name) for each in self.rows] for name in names},
            "(objective)": [each.objective for each in self.rows],
            "(gross errors)": [" ".join(each.gross_errors) for each in self.rows],
        }


def reconcile_history(
    case: Case,
    path: Path,
    options: HistoryOptions | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> ReconciledHistory:
    fitted, record = flowsheet_of(case).fitted.names, PlantRecord(case, path, options, fill=True)
    rows, prior = [], dict[str, float]()
    for number, each in enumerate(record.in_hindsight(), start=1):
        progress(f"row {number:,} of {len(record):,}")
        request = ReconciliationRequest(
            time=each.time, readings=each.readings, inputs=each.inputs, prior=prior
        )
        rows.append(reconcile(case, request))
        if rows[-1].passed:
            prior = prior | {name: value for name, value in rows[-1].values.items() if value is not None}
    return ReconciledHistory(
        rows=rows,
        start=record.start,
        fitted=list(fitted),
        dropped=record.dropped(),
        warnings=record.warnings(),
    )
