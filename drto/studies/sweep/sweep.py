"""The kinds of sweep, and which one a set of options means."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drto.case.case import Case
from drto.errors import CaseError
from drto.solver.solution import Status
from drto.solver.solve import stated
from drto.studies.sweep.pareto import DEFAULT_METHOD, method_named, trace_front
from drto.studies.sweep.records import CaseResult, Sweep
from drto.studies.sweep.runner import Journal, Runner
from drto.studies.sweep.summaries import Metric, profiles_of, spread_of
from drto.studies.sweep.tasks import HeldTask, Task
from drto.studies.sweep.values import Values, check_count, draws, flattened, grid
from drto.workers import executor

TIMEOUT = 600.0  # wall seconds for one case
CHECKED = 20  # if so many cases in a row are bad input, so is the sweep


def sweep(
    *cases: Case,
    vary: Mapping[str, Sequence[Any]] | None = None,
    overrides: Sequence[Mapping[str, Any]] = (),
    sample: Mapping[str, str] | None = None,
    samples: int = 100,
    seed: int = 0,
    hold: bool = False,
    compare: Mapping[str, Sequence[Any]] | None = None,
    metric: Metric = "seconds",
    pareto: str | None = None,
    points: int = 21,
    steady: bool = False,
    timeout: float = TIMEOUT,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Sweep:
    """Each case, with each of `overrides`, at each point of the grid `vary`; its keys are dotted.

    `sample` adds random draws at each of those, and `compare` a grid of solver settings. With none of
    these, a case with several objectives gives its Pareto front, and any other is solved as it stands.
    """
    varied = bool(vary or overrides or sample or compare or len(cases) > 1)
    _check_options(cases, varied, pareto, hold, sample, compare)
    if min(samples, points - 1, seed + 1) < 1 or not timeout > 0 or metric not in ("seconds", "iterations"):
        raise CaseError(
            "give samples from 1, points from 2, a seed from 0, a timeout above 0, and the metric seconds or iterations"
        )
    method, axes, settings = method_named(pareto or DEFAULT_METHOD), grid(vary or {}), grid(compare or {})
    check_count(len(cases) * max(len(overrides), 1) * len(axes) * len(settings) * (samples if sample else 1))
    check_count(points)
    listed = [dict(flattened(each)) for each in overrides] or [{}]
    tasks = [Task(case=case, values=a | b, steady=steady) for case in cases for a in listed for b in axes]
    drawn = [draws(_case_of(task), sample, samples, seed) for task in tasks] if sample else []
    _check_input([_with(task, settings[0] | (drawn[0][0] if drawn else {})) for task in tasks[:CHECKED]])
    journal = Journal(None if resume is None else Path(resume))
    with executor(cluster, count=jobs, timeout=timeout) as pool:
        runner = Runner(pool, journal, progress)
        if not varied and len(cases[0].problem.objectives) > 1:
            results, front = trace_front(cases[0], method, points, steady, runner)
            found = Sweep(cases=results, front=front)
        elif sample:
            found = _monte_carlo(tasks, drawn, hold, runner)
        else:
            results = runner.run([_with(task, each) for task in tasks for each in settings])
            problems = [results[k : k + len(settings)] for k in range(0, len(results), len(settings))]
            found = Sweep(cases=results, profiles=profiles_of(settings, problems, metric) if compare else [])
    return found.model_copy(update={"resumed": runner.resumed})


def _check_options(
    cases: Sequence[Case], varied: bool, pareto: str | None, hold: bool, sample: Any, compare: Any
) -> None:
    if not cases:
        raise CaseError("a sweep needs a case")
    if pareto and varied:
        raise CaseError("a Pareto front is of one case: leave out the other kinds of sweep")
    if pareto and len(cases[0].problem.objectives) < 2:
        raise CaseError("a Pareto front needs two or more [[problem.objectives]]")
    if hold and not sample:
        raise CaseError("--hold plays the plan on random samples: give --sample too")
    if sample and compare:
        raise CaseError("give either --sample or --compare")


def _with(task: Task, values: Values) -> Task:
    return replace(task, values={**task.values, **values})


def _case_of(task: Task) -> Case:
    try:
        return task.changed()
    except CaseError:
        return task.case


def _check_input(tasks: Sequence[Task]) -> None:
    """One value that makes no sense fails only its case. A key that is misspelt is refused at once."""
    errors = []
    for task in tasks:
        try:
            with (case := task.changed()).locating():
                stated(case, steady=task.steady)
        except CaseError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _monte_carlo(
    tasks: Sequence[Task], drawn: Sequence[Sequence[Values]], hold: bool, runner: Runner
) -> Sweep:
    nominals = runner.run([replace(task, keep=hold) for task in tasks], "nominal case")
    results: list[CaseResult] = []
    spreads = []
    for task, nominal, values in zip(tasks, nominals, drawn, strict=True):
        if not hold:
            own = runner.run([_with(task, each) for each in values], "sample")
        elif nominal.solution and nominal.objective is not None:
            held = HeldTask(case=task.case, values=task.values, steady=task.steady, nominal=nominal.solution)
            own = runner.run([_with(held, each) for each in values], "sample")
        else:
            own = [task.ended(Status.FAILED, f"there is no plan to hold: {nominal.message}")]
        results += own
        spreads.append(spread_of(nominal, own))
    return Sweep(cases=results, spreads=spreads)
