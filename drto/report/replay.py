"""A replayed run beside what was logged."""

from pathlib import Path
from typing import Any

from drto.loop.posing import posed
from drto.report import solution
from drto.report.page import Table, write_page
from drto.store.bundle import Bundle
from drto.studies.replay import (
    Changes,
    Replayed,
    ReplayedEstimation,
    ReplayedSolution,
    changed_case,
    optimization_request,
)


def columns(result: Replayed) -> dict[str, Any]:
    if isinstance(result, ReplayedSolution):
        return {"time": result.time, **result.trajectories}
    found = result.estimate if isinstance(result, ReplayedEstimation) else result
    names = [name for name in found.values if not name.startswith("$")]
    return {
        "name": names,
        "value": [found.values[k] for k in names],
        "sigma": [found.sigmas.get(k) for k in names],
    }


def summary(result: Replayed) -> list[str | Table]:
    logged, objective = result.logged, getattr(result, "objective", None)
    line = f"Run {logged.run} of {logged.unit} ({logged.kind}) was logged as {logged.status}"
    if logged.objective is not None and objective is not None:
        line += f", objective {logged.objective:.10g}; this one differs by {objective - logged.objective:.3g}"
    if isinstance(result, ReplayedSolution):
        return [line, "\n".join(solution.summary(result)), *solution.tables(result)]
    values = Table("Values", ["Name", "Value", "Sigma"], list(zip(*columns(result).values(), strict=True)))
    return [line, f"Status: {result.status} {result.reason}", solution.shortened(values)]


def write_replay_page(path: Path, bundle: Bundle, changes: Changes, result: Replayed) -> None:
    if isinstance(result, ReplayedSolution):
        case = changed_case(bundle, changes)
        solution.write_solution_page(
            path, case, posed(case, optimization_request(bundle, changes))[0], result
        )
    else:
        write_page(path, f"{bundle.run.unit}: {bundle.run.kind}", summary(result))
