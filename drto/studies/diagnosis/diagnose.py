"""Find a fault, apply its advice, and go on until the case is mended or nothing more is found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca

from drto.case.case import Case
from drto.errors import CaseError
from drto.loop.posing import posed
from drto.solver.optimize import optimize
from drto.solver.problem import Problem
from drto.solver.relaxation.limits import with_limits
from drto.solver.solution import Solution, Status
from drto.solver.solve import stated
from drto.store.bundle import Bundle
from drto.store.records import RunKind
from drto.studies.diagnosis import edits, numerics
from drto.studies.diagnosis.conflicts import limit_fault
from drto.studies.diagnosis.details import course_of, details_of
from drto.studies.diagnosis.domains import undefined_fault
from drto.studies.diagnosis.records import Diagnosis, Fault, Finding, Trial
from drto.studies.diagnosis.subject import Changes, Subject, roughly
from drto.studies.replay import changed_case, optimization_request

MOST_FINDINGS = 5
# What the compiler says of a model that it cannot start. Any other complaint is plain bad input.
_UNDEFINED = ("undefined at",)
_SINGULAR = (
    "too few equations",
    "too many equations",
    "determine",
    "singular",
    "do not fit",
    "could not be solved",
    "independent",
)

Progress = Callable[[str], None]


def diagnose(
    case: Case,
    *,
    steady: bool = False,
    depth: int = 2,
    stop_at: int | None = None,
    progress: Progress = lambda _: None,
) -> Diagnosis:
    """Depth 1 gives the verdict, 2 the problem's figures too, and 3 the iterations, up to `stop_at` if given."""
    subject = replace(case_subject(case, steady), progress=progress)
    return _diagnosis(subject, depth, stop_at)


def diagnose_run(
    bundle: Bundle,
    *changes: Mapping[str, Any],
    depth: int = 2,
    stop_at: int | None = None,
    progress: Progress = lambda _: None,
) -> Diagnosis:
    """`changes` are merged over the run's case."""
    run = bundle.run
    if run.kind not in (RunKind.OPTIMIZATION, RunKind.UPDATE):
        return Diagnosis(
            verdict=f"The {run.kind} ended as {run.status}: {run.message or 'nothing is wrong'}.",
            status=run.status,
        )
    subject = replace(run_subject(bundle, changes), progress=progress)
    found = _diagnosis(subject, depth, stop_at)
    if found.findings or changes or run.status in (Status.OPTIMAL, Status.RELAXED):
        return found
    seconds = sum(dict(subject.solution.timing).values())
    finding = Finding(
        kind=Fault.SLOW,
        message=f"The run ended as {run.status} ({run.message}), but a full solve finds its plan in {seconds:.2g} s",
        advice="if that happens often, give the solver more time or fewer elements",
    )
    return found.model_copy(update={"verdict": _sentence(finding), "findings": [finding]})


def case_subject(case: Case, steady: bool) -> Subject:
    return Subject(case, lambda each: (stated(each, steady=steady)[0], each.solver))


def run_subject(bundle: Bundle, changes: Sequence[Mapping[str, Any]]) -> Subject:
    request = optimization_request(bundle, changes)
    return Subject(changed_case(bundle, changes), lambda each: posed(each, request), request.warm_start)


def _diagnosis(subject: Subject, depth: int, stop_at: int | None) -> Diagnosis:
    try:
        solution = subject.solution
    except CaseError as error:
        finding = _unstartable(error)
        return Diagnosis(verdict=_sentence(finding), status=Status.FAILED, findings=[finding])
    findings: list[Finding] = []
    current, changes = subject, Changes()
    while len(findings) < MOST_FINDINGS and (found := _first_fault(current)):
        if any(
            (each.kind, each.names) == (found.kind, found.names) and each.changes == found.changes
            for each in findings
        ):
            break
        findings.append(found)
        if not found.changes:
            break
        try:
            _ = current.changed(found.changes).problem
        except CaseError:
            break
        current, changes = current.changed(found.changes), edits.joined(changes, found.changes)
    return Diagnosis(
        verdict=_sentence(findings[0]) if findings else _no_fault(solution),
        status=solution.status,
        findings=findings,
        changes=changes,
        mended=current.healthy if changes else None,
        tests=_tests(subject),
        details=details_of(subject) if depth >= 2 else None,
        course=course_of(subject, stop_at) if depth >= 3 or stop_at is not None else None,
        solution=solution,
    )


def _first_fault(subject: Subject) -> Finding | None:
    """Causes come before the faults that they would be mistaken for."""
    status, verified = subject.solution.status, subject.solution.verification.passed
    checks = [numerics.scaling_fault, numerics.singular_fault, numerics.budget_fault]
    if status in (Status.RELAXED, Status.INFEASIBLE):
        checks += [numerics.mesh_fault, limit_fault, undefined_fault]
    else:
        checks += [numerics.unbounded_fault] if verified else [undefined_fault, numerics.unbounded_fault]
        checks += [numerics.mesh_fault] if status.acceptable else [limit_fault, numerics.mesh_fault]
    for check in (*checks, numerics.convergence_fault):
        subject.progress(check.__name__.replace("_fault", ""))
        if finding := check(subject):
            return finding
    return None


def _unstartable(error: CaseError) -> Finding:
    if "model" in error.key and any(words in error.cause for words in _UNDEFINED):
        advice = "give those variables start values at which that equation is a number"
        return Finding(kind=Fault.UNDEFINED, message=f"The model is undefined: {error}", advice=advice)
    if "model" in error.key and any(words in error.cause for words in _SINGULAR):
        advice = "give each variable one equation that does not follow from the others"
        return Finding(
            kind=Fault.SINGULAR, message=f"The model's structure is singular: {error}", advice=advice
        )
    raise error


def _sentence(finding: Finding) -> str:
    return f"{finding.message}; {finding.advice}."


def _no_fault(solution: Solution) -> str:
    if solution.status is Status.RELAXED:
        return f"There is a verified plan, but {solution.message}."
    return f"Nothing is wrong: the plan is optimal and verified, with the objective {solution.objective:.7g}."


def _tests(subject: Subject) -> dict[str, Trial]:
    """The test cases of Almeida Neto (2011): no objective, no limits but the domains, and soft limits relaxed."""
    problem, settings = subject.problem, roughly(subject.settings)

    def trial(name: str, problem: Problem, **changes: str) -> Solution:
        subject.progress(f"{name} test")
        return optimize(problem, settings.model_copy(update=changes), effort=subject.effort())

    own = subject.solution
    unmoved = replace(problem, objective=ca.SX(0))
    if own.status in (Status.RELAXED, Status.INFEASIBLE):
        # The search for the least violation was this very test.
        feasibility = own.updated(status=Status.INFEASIBLE)
    else:
        feasibility = own if subject.healthy else trial("feasibility", unmoved, relax="never")
    limited = any(stage.limits for stage in problem.stages)
    free = with_limits(problem, lambda limit: [limit] if limit.name.startswith("$") else [])
    solutions = {
        "feasibility": feasibility.updated(objective=None),
        "utopia": trial("utopia", free) if limited else own,
        "flexibility": trial("flexibility", problem, relax="auto") if settings.relax == "never" else own,
    }
    return {k: Trial(status=s.status, objective=s.objective, message=s.message) for k, s in solutions.items()}
