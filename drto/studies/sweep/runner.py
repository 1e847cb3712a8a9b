"""Tasks to results: on an executor, past failures, and with a journal to resume from."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from pathlib import Path

from drto.errors import CaseError
from drto.solver.solution import Solution, Status
from drto.studies.sweep.records import CaseResult
from drto.studies.sweep.tasks import Task

HEADING = '{"format": "drto-sweep", "version": 1}'


class Journal:
    """A line for each finished task, under its identity. A line that a crash cut short is passed over."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.results: dict[str, CaseResult] = {}
        if path is None:
            return
        try:
            lines = path.read_text("utf-8-sig", "replace").splitlines() if path.exists() else []
            if lines and lines[0] != HEADING:
                raise CaseError(f"{path} is not the journal of a sweep; name a new file")
            self._append("" if lines else HEADING)
        except OSError as error:
            raise CaseError(f"cannot use {path} as the journal: {error.strerror}") from None
        for line in lines[1:]:
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                solution = entry["solution"] and Solution.model_validate(entry["solution"])
                self.results[entry["task"]] = CaseResult.model_validate(
                    entry["result"] | {"solution": solution}
                )

    def add(self, identity: str, result: CaseResult) -> None:
        if self._path:
            solution = result.solution and result.solution.model_dump(mode="json")
            self._append(
                json.dumps({"task": identity, "result": result.model_dump(mode="json"), "solution": solution})
            )

    def _append(self, line: str) -> None:
        assert self._path is not None
        with self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


class Runner:
    def __init__(self, pool: Executor, journal: Journal, progress: Callable[[str], None]) -> None:
        self._pool, self._journal, self._progress = pool, journal, progress
        self.resumed = 0

    def run(self, tasks: Sequence[Task], what: str = "case") -> list[CaseResult]:
        """In the order given. A task that hung or crashed stays out of the journal, so a resume tries it again."""
        identities = [task.identity for task in tasks]
        results = {each: self._journal.results[each] for each in identities if each in self._journal.results}
        self.resumed += len(results)
        waiting = {each: task for each, task in zip(identities, tasks, strict=True) if each not in results}
        futures = {self._pool.submit(_run, task): each for each, task in waiting.items()}
        total, failures = len(results) + len(futures), 0
        self._progress(f"{what} {len(results)} of {total}")
        for future in as_completed(futures):
            identity = futures[future]
            try:
                results[identity] = future.result()
            except TimeoutError:
                results[identity] = waiting[identity].ended(Status.STOPPED, "it was killed at the timeout")
            except Exception as error:
                results[identity] = waiting[identity].ended(Status.FAILED, f"it crashed: {error!r}")
            else:
                self._journal.add(identity, results[identity])
            failures += not results[identity].status.acceptable
            self._progress(
                f"{what} {len(results)} of {total}" + (f", {failures} without a plan" if failures else "")
            )
        return [results[each] for each in identities]


def _run(task: Task) -> CaseResult:
    result = task.run()
    # As the journal would give it back, so that a resumed sweep goes on exactly as an unbroken one.
    return result.model_copy(
        update={"solution": result.solution and result.solution.updated(warm_start=None)}
    )
