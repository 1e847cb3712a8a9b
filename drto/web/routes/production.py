"""Batches and production orders."""

from typing import Annotated, Any

from fastapi import Path
from pydantic import Field, StringConstraints

from drto.loop.status import Batch, Order
from drto.web.access import OPERATOR, VIEWER
from drto.web.routes.common import (
    LARGEST_ID,
    Caller,
    Command,
    Name,
    Page,
    Paging,
    TheUnit,
    Time,
    subject,
    vetted,
)

router = subject("Production")

Delay = Annotated[str, StringConstraints(pattern=r"^\s*[0-9]{1,7}(\.[0-9]+)?\s*[a-z]+\s*$")]


class BatchStart(Command):
    name: Name = ""


class NewOrder(Command):
    name: Name = ""
    due: Time | Delay = Field(description='A timestamp, or a time from now such as "30 min".')
    changes: dict[str, Any] = Field(description="What a PATCH of the case would carry.")


@router.get("/units/{unit}/batches", openapi_extra=VIEWER)
def list_batches(unit: TheUnit, paging: Paging) -> Page[Batch]:
    """The running batch, and the reports of those that have ended."""
    return paging.cut(unit.batches(), "number")


@router.post("/units/{unit}/batches", status_code=201, openapi_extra=OPERATOR)
def start_batch(unit: TheUnit, caller: Caller, body: BatchStart | None = None) -> Batch:
    """Start a batch."""
    return unit.start_batch(caller.name, body.name if body else "")


@router.post("/units/{unit}/batches/end", openapi_extra=OPERATOR)
def end_batch(unit: TheUnit, caller: Caller) -> Batch:
    """End the running batch, and give its report."""
    return unit.end_batch(caller.name)


@router.get("/units/{unit}/orders", openapi_extra=VIEWER)
def list_orders(unit: TheUnit, paging: Paging) -> Page[Order]:
    """Queued, applied and cancelled orders."""
    return paging.cut(unit.orders())


@router.post("/units/{unit}/orders", status_code=201, openapi_extra=OPERATOR)
def queue_order(unit: TheUnit, body: NewOrder, caller: Caller) -> Order:
    """Queue a timed change to the case. An operator's order keeps to the operators' ranges."""
    return unit.add_order(body.due, body.changes, caller.name, body.name, vetted(unit, caller, body.changes))


@router.delete("/units/{unit}/orders/{order}", openapi_extra=OPERATOR)
def cancel_order(unit: TheUnit, order: Annotated[int, Path(ge=1, le=LARGEST_ID)], caller: Caller) -> Order:
    """Cancel an order that is not yet due."""
    return unit.cancel_order(order, caller.name)
