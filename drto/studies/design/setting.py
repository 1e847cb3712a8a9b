"""What every method starts from, and how its work is spread over processes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from drto.case.case import Case
from drto.errors import CaseError
from drto.model.cache import Cache, digest
from drto.records import Floats
from drto.studies.design.holding import steady_gains
from drto.studies.design.loss import Proposal, confirm
from drto.studies.design.optima import Optima, local_optima, optima_of
from drto.studies.design.process import DesignError, Process, process_of
from drto.studies.design.records import Confirmation, Rejection
from drto.studies.design.reduced import Operation, operation_at
from drto.studies.design.scenarios import Scenarios, scenarios_of
from drto.workers import executor

Item = TypeVar("Item")
Result = TypeVar("Result")
Confirmed = tuple[Proposal, Confirmation]

MOST_SETS = 2000  # that are each solved on the nonlinear model
_WORTH_SPREADING = 1_000_000  # unknowns in all the square solves; a worker takes a second or two to start
_PROCESSES: Cache[Process] = Cache(4)


@dataclass(eq=False)
class Setting:
    """Each part is worked out when a method first asks for it, so that a refusal comes before long work."""

    process: Process
    progress: Callable[[str], None] = lambda _: None
    cluster: str | None = None
    workers: int | None = None
    warnings: list[str] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)

    @cached_property
    def nominal_optima(self) -> list[Floats]:
        return local_optima(self.process, self.process.case.design.starts)

    @cached_property
    def operation(self) -> Operation:
        operation = operation_at(self.process, self.nominal_optima[0])
        for bound in operation.weak:
            self.warnings.append(
                f"{bound} is active with a zero multiplier: it is held, but the least disturbance may free it"
            )
        return operation

    @cached_property
    def gains(self) -> Floats:
        return steady_gains(self.process, self.operation.point)

    @cached_property
    def optima(self) -> Optima:
        optima = self.optimize(scenarios_of(self.process))
        if lost := int((~optima.found).sum()):
            self.warnings.append(
                f"no operation at all is feasible in {lost} of the scenarios, which do not count"
            )
        return optima

    def optimize(self, scenarios: Scenarios) -> Optima:
        optima = optima_of(self.process, self.nominal_optima[0], scenarios, self.progress)
        if not optima.found.any():
            raise DesignError("no feasible operation was found in any scenario; narrow design.disturbances")
        return optima

    def need_disturbances(self) -> None:
        if not self.process.disturbances:
            raise CaseError(
                "name the disturbances, each with its range [low, high]", ("design", "disturbances")
            )

    def reject(self, rows: Sequence[int], reason: str) -> None:
        self.rejected.append(Rejection(variables=[self.process.names[row] for row in rows], reason=reason))

    def confirmed(self, proposals: Sequence[Proposal], optima: Optima | None = None) -> list[Confirmed]:
        optima = optima or self.optima
        small = len(proposals) * optima.points.size < _WORTH_SPREADING
        results = self.spread("nonlinear loss", confirm, proposals, optima, here=small)
        return list(zip(proposals, results, strict=True))

    def spread(
        self,
        what: str,
        function: Callable[..., Result],
        items: Sequence[Item],
        *shared: Any,
        here: bool = False,
    ) -> list[Result]:
        """`function(process, item, *shared)` for each item, on the executor unless the work is done `here`."""
        results: list[Result] = []
        if here or self.workers == 1:
            for item in items:
                self.progress(f"{what}: {len(results):,} of {len(items):,}")
                results.append(function(self.process, item, *shared))
            return results
        size = 1 + len(items) // 50
        with executor(self.cluster, count=self.workers) as pool:
            futures = [
                pool.submit(_in_worker, self.process.case, function, items[first : first + size], shared)
                for first in range(0, len(items), size)
            ]
            for future in futures:
                self.progress(f"{what}: {len(results):,} of {len(items):,}")
                results += future.result()
        return results


def _in_worker(
    case: Case, function: Callable[..., Result], items: Sequence[Item], shared: Sequence[Any]
) -> list[Result]:
    process = _PROCESSES.get(digest(case.document), lambda: process_of(case))
    return [function(process, item, *shared) for item in items]
