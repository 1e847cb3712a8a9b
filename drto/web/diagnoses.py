"""Diagnoses of logged runs, made so that they cannot starve the loop: one at a time, in a meek process."""

import os
from concurrent.futures import CancelledError, Future
from threading import Lock
from typing import Any

from fastapi import HTTPException
from pebble import ProcessExpired

from drto.loop.errors import ConflictError
from drto.store.bundle import Bundle
from drto.store.records import RUNNING, RunKind
from drto.workers import Workers

DIAGNOSIS_SECONDS = 300
_KEPT = 32


def _diagnose(bundle: Bundle) -> dict[str, Any]:
    from drto.studies.diagnosis.diagnose import diagnose_run

    if hasattr(os, "nice"):
        os.nice(10)
    return diagnose_run(bundle, depth=3).model_dump(mode="json")


class Diagnoses:
    def __init__(self) -> None:
        self._busy = Lock()
        self._made: dict[int, dict[str, Any]] = {}
        self._work: Future[Any] | None = None

    def of(self, bundle: Bundle) -> dict[str, Any]:
        run = bundle.run
        if run.kind not in (RunKind.OPTIMIZATION, RunKind.UPDATE) or run.status == RUNNING:
            raise ConflictError(f"only a finished optimization can be diagnosed, and run {run.id} is not one")
        if made := self._made.get(run.id):
            return made
        if not self._busy.acquire(blocking=False):
            raise HTTPException(
                429, "another diagnosis is being made; ask again shortly", {"Retry-After": "10"}
            )
        try:
            with Workers(1, DIAGNOSIS_SECONDS) as workers:
                self._work = workers.submit(_diagnose, bundle)
                made = self._work.result()
            self._made = dict([*self._made.items(), (run.id, made)][-_KEPT:])
            return made
        except (TimeoutError, CancelledError, ProcessExpired):
            raise ConflictError(
                "the diagnosis did not finish here; run `drto diagnose` on the bundle"
            ) from None
        finally:
            self._busy.release()

    def close(self) -> None:
        if self._work:
            self._work.cancel()
