"""What supervisors and Prometheus ask for, at the root."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse

from drto.records import Record
from drto.web.access import VIEWER
from drto.web.metrics import exposition
from drto.web.routes.common import TheService, subject

probes = APIRouter(tags=["Health"])
router = subject("Health")


class Health(Record):
    status: str = "ok"


@probes.get("/healthz")
async def check_health(service: TheService) -> Health:
    """200 while the service lives, whatever the state of its plants and database. Needs no token."""
    if not service.healthy():
        raise HTTPException(503, "a unit's scans have stopped")
    return Health()


@probes.get("/readyz")
def check_readiness(service: TheService) -> Health:
    """200 when the database answers and every unit has read its plant. Needs no token."""
    if service.unready():  # the reasons name units and hosts, which are not for strangers
        raise HTTPException(503, "not ready; /api/v1/units says why")
    return Health()


@router.get("/metrics", response_class=PlainTextResponse, openapi_extra=VIEWER)
def get_metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    return Response(exposition(service), media_type="text/plain; version=0.0.4")
