"""The parameters and answers that routes share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Generic, Literal, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from drto.case.case import Case
from drto.case.remote import refuse_local_keys
from drto.report.export import csv_text
from drto.service.service import Service
from drto.service.unit import Unit
from drto.store.codec import to_json
from drto.store.records import Role, Token
from drto.store.store import Store
from drto.web.access import GuardedRoute
from drto.web.ranges import check_operators_changes

LARGEST_ID = 2**63 - 1
LARGEST_VERSION = 2**31 - 1

T = TypeVar("T")


def subject(tag: str) -> APIRouter:
    return APIRouter(route_class=GuardedRoute, tags=[tag])


async def _service(request: Request) -> Service:
    return request.app.state.service


async def _store(request: Request) -> Store:
    return request.app.state.service.store


async def _unit(request: Request, unit: Annotated[str, Path(description="The unit's name.")]) -> Unit:
    return request.app.state.service.unit(unit)


async def _caller(request: Request) -> Token:
    return request.state.caller


def _utc(time: datetime) -> datetime:
    if not 1970 <= time.year < 2200:
        raise ValueError("the year must be from 1970 to 2199")
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


TheService = Annotated[Service, Depends(_service)]
TheStore = Annotated[Store, Depends(_store)]
TheUnit = Annotated[Unit, Depends(_unit)]
Caller = Annotated[Token, Depends(_caller)]
Time = Annotated[datetime, AfterValidator(_utc)]
Name = Annotated[str, Field(max_length=200)]
Start = Annotated[Time | None, Query(description="From this time on; UTC unless it has an offset.")]
End = Annotated[Time | None, Query(description="Up to this time.")]
Format = Annotated[Literal["json", "csv"], Query(alias="format")]
ALSO_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


class Command(BaseModel):
    """A request's body. A misspelt key is an error, and not a silent default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Page(BaseModel, Generic[T]):
    items: Sequence[T]
    next: str | None = Field(None, description="The path and query of the next page, if there is one.")


@dataclass
class _Paging:
    request: Request
    limit: Annotated[int, Query(ge=1, le=10_000, description="The most items to give.")] = 100
    before: Annotated[
        int | None, Query(ge=0, le=LARGEST_ID, description="Only items older than this id.")
    ] = None

    def fetch(
        self, read: Callable[..., list[T]], unit: Unit, order: str = "id", **conditions: Any
    ) -> Page[T]:
        """From one of the store's lists."""
        return self._page(read(unit.name, limit=self.limit + 1, before=self.before, **conditions), order)

    def cut(self, items: Iterable[T], order: str = "id") -> Page[T]:
        older = (item for item in items if self.before is None or getattr(item, order) < self.before)
        return self._page(sorted(older, key=lambda item: -getattr(item, order)), order)

    def _page(self, items: list[T], order: str) -> Page[T]:
        if len(items) <= self.limit:
            return Page(items=items, next=None)
        url = self.request.url.include_query_params(before=getattr(items[self.limit - 1], order))
        return Page(items=items[: self.limit], next=f"{quote(self.request.scope['path'])}?{url.query}")


Paging = Annotated[_Paging, Depends()]


def vetted(unit: Unit, caller: Token, changes: Mapping[str, Any]) -> Callable[[Case, Case], None] | None:
    """Refuse what this caller may not send. Gives the check for the unit to repeat under its lock."""
    if caller.role.covers(Role.ENGINEER):
        refuse_local_keys(changes)
        return None
    check_operators_changes(unit.case, changes)
    return lambda before, _: check_operators_changes(before, changes)


def as_json(data: Any) -> Response:
    """For what may hold an infinite limit, which pydantic would spell as null: a removal."""
    return Response(to_json(data), media_type="application/json")


def download(content: str | bytes, media_type: str, name: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})


def as_csv(name: str, headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> Response:
    return download(csv_text(headings, rows), "text/csv", f"{name}.csv")
