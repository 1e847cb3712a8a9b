"""Logged estimations and optimizations."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response

from drto.loop.errors import NotFoundError
from drto.store.bundle import Bundle, bundle_of
from drto.store.records import Run, RunKind, RunSummary, Verdict
from drto.store.store import Store
from drto.web.access import VIEWER
from drto.web.routes.common import (
    LARGEST_ID,
    End,
    Page,
    Paging,
    Start,
    TheStore,
    TheUnit,
    as_json,
    download,
    subject,
)

router = subject("Runs")

RunId = Annotated[int, Path(ge=0, le=LARGEST_ID)]
Word = Annotated[str | None, Query(max_length=100)]


def _missing(run: int) -> NotFoundError:
    return NotFoundError(f"there is no run {run}, or it is past the retention")


def _bundle(store: Store, run: int) -> Bundle:
    bundle = bundle_of(store, run)
    if bundle is None:
        raise _missing(run)
    return bundle


@router.get("/units/{unit}/runs", openapi_extra=VIEWER)
def list_runs(
    unit: TheUnit,
    store: TheStore,
    paging: Paging,
    kind: RunKind | None = None,
    status: Word = None,
    reason: Word = None,
    verdict: Verdict | None = None,
    start: Start = None,
    end: End = None,
) -> Page[RunSummary]:
    """A unit's runs, without their requests and results."""
    return paging.fetch(
        store.runs, unit, kind=kind, status=status, reason=reason, verdict=verdict, start=start, end=end
    )


@router.get("/runs/{run}", response_model=Run, openapi_extra=VIEWER)
def get_run(run: RunId, store: TheStore) -> Response:
    """One run, with its request and its result."""
    found = store.run(run)
    if found is None:
        raise _missing(run)
    return as_json(dict(found))


@router.get("/runs/{run}/bundle", response_model=Bundle, openapi_extra=VIEWER)
def get_bundle(run: RunId, store: TheStore) -> Response:
    """The run and its case as one file, for `drto replay` and `drto diagnose`."""
    return download(_bundle(store, run).to_bytes(), "application/json", f"run-{run}.json")


@router.get("/runs/{run}/diagnosis", openapi_extra=VIEWER)
def get_diagnosis(run: RunId, store: TheStore, request: Request) -> dict[str, Any]:
    """What `drto diagnose` makes of an optimization. It solves anew, so one is made at a time."""
    return request.app.state.diagnoses.of(_bundle(store, run))
