"""The case in force, and its versions."""

from typing import Annotated, Any

from fastapi import Body, Path, Query, Response

from drto.case.differences import Difference, differences
from drto.loop.errors import NotFoundError
from drto.store.records import CaseVersion, VersionSummary
from drto.store.store import Store
from drto.web.access import ENGINEER, OPERATOR, VIEWER
from drto.web.routes.common import (
    LARGEST_VERSION,
    Caller,
    Page,
    Paging,
    TheStore,
    TheUnit,
    as_json,
    subject,
    vetted,
)

router = subject("Case")

Document = dict[str, Any]
Version = Annotated[int, Path(ge=1, le=LARGEST_VERSION)]
_EXAMPLE = {"problem": {"constraints": {"waste": {"upper": 0.09}}}}


def _version(store: Store, unit: str, version: int) -> CaseVersion:
    found = store.case_version(unit, version)
    if found is None:
        raise NotFoundError(f"the case of {unit} has no version {version}")
    return found


@router.get("/units/{unit}/case", response_model=Document, openapi_extra=VIEWER)
def get_case(unit: TheUnit) -> Response:
    """The merged case in force, under the file's keys."""
    return as_json(unit.case.document)


@router.patch("/units/{unit}/case", response_model=Document, openapi_extra=OPERATOR)
def change_case(
    unit: TheUnit, changes: Annotated[Document, Body(examples=[_EXAMPLE])], caller: Caller
) -> Response:
    """Merge changes into the case; null removes a key. Operators may move limits within their ranges."""
    return as_json(unit.change_case(changes, caller.name, vetted(unit, caller, changes)).document)


@router.get("/units/{unit}/case/versions", openapi_extra=VIEWER)
def list_versions(unit: TheUnit, store: TheStore, paging: Paging) -> Page[VersionSummary]:
    """Who changed the case, and when."""
    return paging.fetch(store.case_versions, unit, "version")


@router.get("/units/{unit}/case/versions/{version}", response_model=CaseVersion, openapi_extra=VIEWER)
def get_version(unit: TheUnit, version: Version, store: TheStore) -> Response:
    """One version, whole."""
    return as_json(dict(_version(store, unit.name, version)))


@router.get(
    "/units/{unit}/case/versions/{version}/changes", response_model=Page[Difference], openapi_extra=VIEWER
)
def compare_versions(
    unit: TheUnit,
    version: Version,
    store: TheStore,
    since: Annotated[
        int | None, Query(ge=1, le=LARGEST_VERSION, description="The one before by default.")
    ] = None,
) -> Response:
    """Each key in which a version differs from another."""
    after = _version(store, unit.name, version)
    before = _version(store, unit.name, since or max(version - 1, 1))
    return as_json({"items": list(map(dict, differences(before.document, after.document))), "next": None})


@router.post("/units/{unit}/case/versions/{version}/restore", response_model=Document, openapi_extra=ENGINEER)
def restore_version(unit: TheUnit, version: Version, caller: Caller) -> Response:
    """Put an earlier version in force, as a new version."""
    return as_json(unit.restore_case(version, caller.name).document)
