"""Every refusal and failure as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from drto.errors import CaseError, DrtoError, StoreError, dotted
from drto.loop.errors import ConflictError, NotFoundError
from drto.records import Record

MEDIA_TYPE = "application/problem+json"
_LONGEST_DETAIL = 2000
_STATUSES = {NotFoundError: 404, ConflictError: 409}

logger = logging.getLogger(__name__)


class Problem(Record):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    key: str | None = None  # of the case or the request, where one is at fault


def problem(status: int, detail: str, key: str = "", headers: Mapping[str, str] | None = None) -> Response:
    document = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail[:_LONGEST_DETAIL], key=key[:200] or None
    )
    return Response(document.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, headers=error.headers)
    if isinstance(error, RequestValidationError):
        faults = [(dotted(each["loc"][1:] or each["loc"]), each["msg"]) for each in error.errors()[:10]]
        return problem(422, "; ".join(f"{key}: {cause}" for key, cause in faults), faults[0][0])
    if isinstance(error, CaseError) and not isinstance(
        error, StoreError
    ):  # its file and line are the server's business
        key = dotted(error.key)
        return problem(422, f"{key}: {error.cause}" if key else error.cause, key)
    if isinstance(error, StoreError):  # its text names the database's host and user
        logger.error("%s %s: %s", request.method, request.url.path, error)
        return problem(
            503, "the database cannot be used; the service's log says why", headers={"Retry-After": "5"}
        )
    if isinstance(error, DrtoError):
        return problem(
            next((code for kind, code in _STATUSES.items() if isinstance(error, kind)), 422), str(error)
        )
    return problem(500, "the service failed to answer; its log says why")


def answer_with_problems(app: FastAPI) -> None:
    for kind in (HTTPException, RequestValidationError, DrtoError, Exception):
        app.add_exception_handler(kind, _answer)
