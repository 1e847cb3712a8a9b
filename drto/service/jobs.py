"""The loop's runs on their way through the workers and into the log. Nothing here waits for one."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from drto.errors import DrtoError, StoreError
from drto.estimation.estimate import estimate
from drto.estimation.reconcile import Reconciliation, ReconciliationStatus, reconcile
from drto.estimation.records import Estimate, EstimateStatus, Estimation
from drto.loop.loop import Loop
from drto.loop.optimization import run_optimization
from drto.loop.request import OptimizationResult
from drto.service.ledger import Ledger
from drto.solver.solution import Solution, Status
from drto.store.journal import Journal
from drto.store.records import RunKind, Verdict

GRACE = 5.0  # wall seconds that a solver is given to obey its own time limit

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Executors:
    """Two, so that the estimator and the optimizer never wait for each other."""

    estimation: Executor
    optimization: Executor


@dataclass(frozen=True)
class _Job:
    future: Future[Any]
    request: Any
    time: datetime
    version: int
    began: float
    deadline: float
    run: int = 0
    changes: dict[str, Any] | None = None


class Jobs:
    """`wake` is called from any thread when a run has ended."""

    def __init__(self, loop: Loop, ledger: Ledger, executors: Executors, wake: Callable[[], None]) -> None:
        self._loop, self._ledger, self._executors, self._wake = loop, ledger, executors, wake
        self._running: dict[RunKind, _Job] = {}
        self.solved: datetime | None = None  # when the last good solution was found
        self.counts = dict.fromkeys(RunKind, 0)

    def pump(self, version: int) -> None:
        """Take in what has ended, and start what is called for, until neither leaves anything to do."""
        while True:
            steps = self._estimation(version), self._reconciliation(version)
            if not (self._optimization(version) or any(steps)):
                return

    def stop(self, message: str) -> None:
        if RunKind.OPTIMIZATION in self._running:
            self._stop_optimization(message)
        for job in self._running.values():
            job.future.cancel()
        self._running.clear()

    def _submit(
        self, kind: RunKind, function: Callable[..., Any], request: Any, version: int, run: int = 0
    ) -> None:
        loop, began, optimizing = self._loop, time.monotonic(), kind is RunKind.OPTIMIZATION
        assert loop.due is not None
        patience = loop.case.loop.timeout
        if optimizing and loop.case.solver.time_limit:
            patience = min(patience, loop.case.solver.time_limit + GRACE)
        executor = self._executors.optimization if optimizing else self._executors.estimation
        future: Future[Any] = Future()
        try:
            future = executor.submit(
                function, loop.case if optimizing else loop.setting.estimator_case, request
            )
        except RuntimeError as error:  # the pool is broken, or shut down
            future.set_exception(error)
        future.add_done_callback(lambda _: self._wake())
        changes = None if optimizing else loop.setting.estimator_changes
        self._running[kind] = _Job(future, request, loop.due, version, began, began + patience, run, changes)

    def _ended(self, kind: RunKind) -> tuple[_Job, Any, str] | None:
        """The job with its result, or with the reason why there is none."""
        job = self._running[kind]
        if not job.future.done() and time.monotonic() < job.deadline:
            return None
        del self._running[kind]
        if not job.future.done() or job.future.cancelled():
            job.future.cancel()
            return job, None, f"it was killed after {time.monotonic() - job.began:.3g} s"
        if (error := job.future.exception()) is None:
            return job, job.future.result(), ""
        if not isinstance(error, DrtoError):
            logger.error("a worker failed", exc_info=error, extra={"unit": self._ledger.unit})
        return job, None, str(error) if isinstance(error, DrtoError) else f"its worker failed: {error!r}"

    def _log(self, kind: RunKind, reason: str, job: _Job, result: Estimation | Reconciliation) -> None:
        seconds = time.monotonic() - job.began
        request = {**dict(job.request), "case_changes": job.changes} if job.changes else job.request
        self.counts[kind] += 1

        def entry(log: Journal) -> None:
            run = log.start_run(kind, job.time, reason, job.version, request)
            log.finish_run(run, result.status, result, seconds=seconds, message=result.reason)

        self._ledger.note(entry)

    def _estimation(self, version: int) -> bool:
        loop, kind = self._loop, RunKind.ESTIMATION
        if kind not in self._running:
            if request := loop.observer.next_estimation():
                self._submit(kind, estimate, request, version)
            return request is not None
        if ended := self._ended(kind):
            job, result, reason = ended
            if result is None:
                failed = Estimate(
                    time=job.request.observations[-1].time, status=EstimateStatus.FAILED, reason=reason
                )
                result = Estimation(status=failed.status, reason=reason, estimate=failed)
            self._log(kind, "scan", job, result)
            loop.estimated(job.request, result)
        return ended is not None

    def _reconciliation(self, version: int) -> bool:
        loop, kind = self._loop, RunKind.RECONCILIATION
        if kind not in self._running:
            request = (
                loop.observer.next_reconciliation(loop.setting.estimator_case)
                if loop.observer.current
                else None
            )
            if request:
                self._submit(kind, reconcile, request, version)
            return request is not None
        if ended := self._ended(kind):
            job, result, reason = ended
            result = result or Reconciliation(
                time=job.request.time, status=ReconciliationStatus.FAILED, reason=reason
            )
            self._log(kind, "steady", job, result)
            loop.observer.reconciled(result)
        return ended is not None

    def _optimization(self, version: int) -> bool:
        loop, kind = self._loop, RunKind.OPTIMIZATION
        if kind not in self._running:
            return self._start_optimization(version)
        if not self._running[kind].future.done() and (reason := loop.planner.interrupted()):
            self._stop_optimization(f"it was out of date: {reason}")
            return True
        if ended := self._ended(kind):
            job, result, reason = ended
            status = Status.STOPPED if "killed" in reason else Status.FAILED
            result = result or OptimizationResult(solution=Solution(status=status, message=reason))
            self._finish(job, result, *loop.optimized(job.run, result))
        return ended is not None

    def _start_optimization(self, version: int) -> bool:
        loop, due = self._loop, self._loop.due
        if self._ledger.trouble or due is None or (request := loop.next_optimization()) is None:
            return False
        kind = RunKind(request.kind)
        try:
            run = self._ledger.commit(
                lambda log: log.start_run(kind, due, request.reason, version, request, request.detail)
            )
        except StoreError:
            loop.planner.abandon()
            return False
        self.counts[kind] += 1
        self._submit(RunKind.OPTIMIZATION, run_optimization, request, version, run)
        return True

    def _stop_optimization(self, message: str) -> None:
        job = self._running.pop(RunKind.OPTIMIZATION)
        job.future.cancel()
        result = OptimizationResult(solution=Solution(status=Status.STOPPED, message=message))
        self._finish(job, result, Verdict.REJECTED, message)

    def _finish(self, job: _Job, result: OptimizationResult, fate: str, sentence: str) -> None:
        solution, seconds = result.solution, time.monotonic() - job.began
        self.solved = self._loop.due if result.applicable else self.solved
        logged = result.logged()

        def entry(log: Journal) -> None:
            figures: dict[str, Any] = {"seconds": seconds, "objective": solution.objective}
            log.finish_run(job.run, solution.status, logged, message=solution.message, **figures)
            log.review_run(job.run, Verdict(fate), sentence)

        self._ledger.note(entry)
        details = {
            "unit": self._ledger.unit,
            "run": job.run,
            "kind": job.request.kind,
            "seconds": round(seconds, 3),
        }
        level = logging.INFO if job.request.method == "solve" else logging.DEBUG
        logger.log(
            level, "%s (%s), %s: %s", solution.status, job.request.detail, fate, sentence, extra=details
        )
