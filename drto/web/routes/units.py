"""A unit as it stands, and the operator's commands.

What only reads memory is `async`, so that it never queues for a thread behind slow queries.
"""

from typing import Annotated

from fastapi import Path, Query
from pydantic import Field, StrictFloat, StrictInt

from drto.loop.status import Plans
from drto.records import Record
from drto.service.status import UnitStatus
from drto.signals import Mode
from drto.store.records import Alarm, Token
from drto.web.access import OPERATOR, VIEWER
from drto.web.routes.common import (
    LARGEST_ID,
    Caller,
    Command,
    Name,
    Page,
    Paging,
    TheService,
    TheStore,
    TheUnit,
    Time,
    subject,
)

router = subject("Units")


class ModeRequest(Command):
    mode: Mode


class Acceptance(Command):
    run: StrictInt
    controls: list[Name] | None = Field(None, description="Accept the plan for these controls alone.")


class LaboratoryResult(Command):
    name: Name = Field(description="The measurement's name.")
    value: StrictFloat
    time: Time | None = Field(None, description="When the sample was taken; now by default.")


class Accepted(Record):
    detail: str


@router.get("/me", openapi_extra=VIEWER)
async def get_caller(caller: Caller) -> Token:
    """The name and role of the token that was sent."""
    return caller


@router.get("/units", openapi_extra=VIEWER)
async def list_units(service: TheService) -> Page[UnitStatus]:
    """Every unit, as of its last scan."""
    return Page(items=[unit.status() for unit in service.units.values()], next=None)


@router.get("/units/{unit}", openapi_extra=VIEWER)
async def get_unit(unit: TheUnit) -> UnitStatus:
    """One unit, as of its last scan."""
    return unit.status()


@router.put("/units/{unit}/mode", openapi_extra=OPERATOR)
def set_mode(unit: TheUnit, body: ModeRequest, caller: Caller) -> UnitStatus:
    """Request a mode. This also re-arms a unit that has shed."""
    return unit.set_mode(body.mode, caller.name)


@router.post("/units/{unit}/optimize", status_code=202, openapi_extra=OPERATOR)
def optimize(unit: TheUnit, caller: Caller) -> Accepted:
    """Ask for an optimization now."""
    unit.request_run(caller.name)
    return Accepted(detail="the run will appear among the unit's runs")


@router.get("/units/{unit}/plan", openapi_extra=VIEWER)
def get_plans(unit: TheUnit) -> Plans:
    """The plan in force, and the one proposed."""
    return unit.plans()


@router.post("/units/{unit}/plan/accept", openapi_extra=OPERATOR)
def accept_plan(unit: TheUnit, body: Acceptance, caller: Caller) -> Plans:
    """Accept the proposed plan, named by its run. A stale one gets 409."""
    return unit.accept(body.run, caller.name, body.controls)


@router.get("/units/{unit}/alarms", openapi_extra=VIEWER)
def list_alarms(
    unit: TheUnit,
    store: TheStore,
    paging: Paging,
    past: Annotated[bool, Query(description="Also those that are cleared and acknowledged.")] = False,
) -> Page[Alarm]:
    """The alarms that are active or unacknowledged."""
    return paging.fetch(store.alarms, unit, standing=not past)


@router.post("/units/{unit}/alarms/{alarm}/acknowledge", openapi_extra=OPERATOR)
def acknowledge_alarm(
    unit: TheUnit, alarm: Annotated[int, Path(ge=1, le=LARGEST_ID)], caller: Caller
) -> Alarm:
    """Acknowledge an alarm."""
    return unit.acknowledge(alarm, caller.name)


@router.post("/units/{unit}/laboratory", status_code=202, openapi_extra=OPERATOR)
def add_laboratory_result(unit: TheUnit, body: LaboratoryResult, caller: Caller) -> Accepted:
    """Hand the estimator a laboratory result."""
    unit.add_laboratory_result(body.name, body.value, body.time, caller.name)
    return Accepted(detail="the next estimation will use the result")
