"""A logged run again: as it was, with changes, or only its plan."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from drto.case.case import Case
from drto.case.merge import expand
from drto.errors import CaseError
from drto.estimation.estimate import estimate
from drto.estimation.reconcile import Reconciliation, ReconciliationRequest, reconcile
from drto.estimation.records import Estimation, EstimationRequest
from drto.loop.optimization import run_optimization
from drto.loop.posing import posed
from drto.loop.request import OptimizationRequest
from drto.records import Record
from drto.solver.backend import Effort
from drto.solver.resimulate import resimulate
from drto.solver.solution import Solution, Status
from drto.solver.verify import judge
from drto.store.bundle import Bundle, bundle_of, read_bundle
from drto.store.records import RunKind
from drto.store.store import Store

Changes = Sequence[Mapping[str, Any]]
_Record = TypeVar("_Record", bound=Record)


class Logged(Record):
    """How the run ended when it was made."""

    run: int
    unit: str
    kind: RunKind
    status: str
    objective: float | None


class ReplayedSolution(Solution):
    logged: Logged


class ReplayedEstimation(Estimation):
    logged: Logged


class ReplayedReconciliation(Reconciliation):
    logged: Logged


Replayed = ReplayedSolution | ReplayedEstimation | ReplayedReconciliation


def answered(status: str) -> bool:
    """Of a run of any kind."""
    return status not in (Status.INFEASIBLE, Status.FAILED, Status.STOPPED)


def names_a_run(reference: str) -> bool:
    """Whether it is a run's number or a bundle, and not a case file."""
    try:
        with open(reference, "rb") as file:
            return file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except (OSError, ValueError):
        return reference.isdecimal()


def find_run(reference: str, database: str) -> Bundle:
    """A bundle's file, or else a run's number in the database."""
    if not (reference.isdecimal() and len(reference) < 19) or Path(reference).is_file():
        return read_bundle(reference)
    with Store(database, create=False) as store:
        if bundle := bundle_of(store, int(reference)):
            return bundle
    raise CaseError(f"the database holds no run {reference}")


def replay(
    bundle: Bundle, *changes: Mapping[str, Any], simulate: bool = False, effort: Effort | None = None
) -> Replayed:
    """`changes` are merged over the run's case. With `simulate`, its plan is only integrated again."""
    run = bundle.run
    logged = Logged(run=run.id, unit=run.unit, kind=run.kind, status=run.status, objective=run.objective)
    if run.kind in (RunKind.OPTIMIZATION, RunKind.UPDATE):
        case, request = changed_case(bundle, changes), optimization_request(bundle, changes)
        solution = (
            _resimulated(bundle, case, request)
            if simulate
            else run_optimization(case, request, effort).solution
        )
        return ReplayedSolution(**dict(solution), logged=logged)
    if simulate:
        raise CaseError(f"run {run.id} is of the kind {run.kind}, and has no plan to simulate")
    stage_model = run.request.get("case_changes")
    case = changed_case(bundle, [stage_model, *changes] if isinstance(stage_model, dict) else changes)
    with case.locating():
        if run.kind is RunKind.ESTIMATION:
            return ReplayedEstimation(
                **dict(estimate(case, _read(EstimationRequest, run.request))), logged=logged
            )
        return ReplayedReconciliation(
            **dict(reconcile(case, _read(ReconciliationRequest, run.request))), logged=logged
        )


def changed_case(bundle: Bundle, changes: Changes) -> Case:
    return reduce(Case.merged, changes, bundle.resolved_case())


def optimization_request(bundle: Bundle, changes: Changes = ()) -> OptimizationRequest:
    """Unchanged, refinement stops where the run's did. A value that is changed displaces the run's estimate."""
    request = _read(OptimizationRequest, bundle.run.request)
    stages = len(changed_case(bundle, changes).problem.stages) or 1
    if request.progress and not 0 <= request.progress.stage < stages:
        raise CaseError(f"the run was made in stage {request.progress.stage + 1}, and the case has {stages}")
    if not changes:
        result = _read(Solution, bundle.run.result) if "accuracy" in (bundle.run.result or {}) else None
        return request.model_copy(
            update={"passes": (result and len(result.accuracy.passes)) or request.passes}
        )
    given = {
        name
        for change in changes
        for group in ("variables", "inputs", "parameters")
        for name, entry in _table(_table(expand(change), "model"), group).items()
        if isinstance(entry, dict) and entry.keys() & {"start", "value"}
    }
    values = {name: value for name, value in request.values.items() if name.split("[")[0] not in given}
    return request.model_copy(update={"values": values, "passes": None, "method": "solve"})


def _table(document: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    return table if isinstance(table := document.get(name), dict) else {}


def _resimulated(bundle: Bundle, case: Case, request: OptimizationRequest) -> Solution:
    solution = _read(Solution, bundle.run.result) if "plan" in (bundle.run.result or {}) else None
    if solution is None or solution.objective is None:
        raise CaseError(f"run {bundle.run.id} ended as {bundle.run.status}, and has no plan to simulate")
    with case.locating():
        playback = resimulate(posed(case, request)[0], solution)
    verification, trajectory = judge(playback), playback.trajectory().public()
    return solution.updated(
        objective=verification.objective,
        verification=verification,
        message=verification.reason,
        **dict(trajectory),
    )


def _read(kind: type[_Record], data: Any) -> _Record:
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        raise CaseError(f"the run's record is damaged: {first['msg']}", first["loc"]) from None
