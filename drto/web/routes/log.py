"""What a unit's log holds over time: events, writes, trends and indicators."""

from collections.abc import Iterator
from typing import Annotated, Any

from fastapi import HTTPException, Query, Response

from drto.signals import Outcome, Severity
from drto.store.codec import to_json
from drto.store.history import DEFAULT_POINTS, History, history
from drto.store.indicators import Indicators, indicators
from drto.store.records import LoggedEvent, LoggedWrite
from drto.web.access import VIEWER
from drto.web.routes.common import (
    ALSO_CSV,
    End,
    Format,
    Page,
    Paging,
    Start,
    TheStore,
    TheUnit,
    Time,
    as_csv,
    subject,
)

router = subject("Log")

DEFAULT_HISTORY = 86400.0
Last = Annotated[
    float | None,
    Query(gt=0, le=4e9, description="In place of `start`: so many seconds before `end` or the latest scan."),
]
Word = Annotated[str | None, Query(max_length=200)]


def _check_period(start: Time | None, end: Time | None, last: float | None) -> None:
    if start and last:
        raise HTTPException(422, "give start or last, not both")
    if start and end and start > end:
        raise HTTPException(422, "start lies after end")


def _table(name: str, page: Page[Any], headings: list[str]) -> Response:
    rows = (item.model_dump(mode="json") for item in page.items)
    cells = (
        [to_json(row[key]) if isinstance(row[key], dict) else row[key] for key in headings] for row in rows
    )
    response = as_csv(name, headings, cells)
    if page.next:
        response.headers["Link"] = f'<{page.next}>; rel="next"'
    return response


@router.get(
    "/units/{unit}/events", response_model=Page[LoggedEvent], responses=ALSO_CSV, openapi_extra=VIEWER
)
def list_events(
    unit: TheUnit,
    store: TheStore,
    paging: Paging,
    kind: Word = None,
    severity: Severity | None = None,
    actor: Word = None,
    start: Start = None,
    end: End = None,
    form: Format = "json",
) -> Any:
    """The audit trail and the alarms."""
    page = paging.fetch(store.events, unit, kind=kind, severity=severity, actor=actor, start=start, end=end)
    return page if form == "json" else _table(f"{unit.name}-events", page, list(LoggedEvent.model_fields))


@router.get(
    "/units/{unit}/writes", response_model=Page[LoggedWrite], responses=ALSO_CSV, openapi_extra=VIEWER
)
def list_writes(
    unit: TheUnit,
    store: TheStore,
    paging: Paging,
    name: Word = None,
    outcome: Outcome | None = None,
    start: Start = None,
    end: End = None,
    form: Format = "json",
) -> Any:
    """Each value sent to the plant: as computed, as let through and as read back."""
    page = paging.fetch(store.writes, unit, name=name, outcome=outcome, start=start, end=end)
    return page if form == "json" else _table(f"{unit.name}-writes", page, list(LoggedWrite.model_fields))


@router.get("/units/{unit}/history", response_model=History, responses=ALSO_CSV, openapi_extra=VIEWER)
def get_history(
    unit: TheUnit,
    store: TheStore,
    signal: Annotated[
        list[Annotated[str, Query(pattern=r"^[^\x00]*$")]] | None,
        Query(max_length=500, description="Such as `measurement.T`; may be repeated. All by default."),
    ] = None,
    start: Start = None,
    end: End = None,
    last: Last = None,
    points: Annotated[int, Query(ge=1, le=5000, description="About so many steps at most.")] = DEFAULT_POINTS,
    form: Format = "json",
) -> Any:
    """Signals over time, by default over the last day: the mean, minimum and maximum of each step."""
    _check_period(start, end, last)
    found = history(
        store, unit.name, signal or (), start=start, end=end, last=last or DEFAULT_HISTORY, points=points
    )
    if form == "json":
        return found
    columns = [[time.isoformat() for time in found.time], *(series.value for series in found.series.values())]
    return as_csv(f"{unit.name}-history", ["time", *found.series], zip(*columns, strict=True))


@router.get("/units/{unit}/kpis", response_model=Indicators, responses=ALSO_CSV, openapi_extra=VIEWER)
def get_indicators(
    unit: TheUnit,
    store: TheStore,
    start: Start = None,
    end: End = None,
    last: Last = None,
    form: Format = "json",
) -> Any:
    """Indicators over a period, by default over the whole log."""
    _check_period(start, end, last)
    found = indicators(store, unit.name, start=start, end=end, last=last)
    if form == "json":
        return found
    return as_csv(f"{unit.name}-kpis", ["indicator", "value"], _flattened(found.model_dump(mode="json")))


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
