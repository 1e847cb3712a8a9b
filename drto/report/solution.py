"""A solution as tables, for the terminal and the page, and as plots."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.model.model import Model
from drto.model.trajectory import Trajectory
from drto.report.page import Panel, Plots, Section, Series, Span, Table, write_page
from drto.report.trends import trend_plots
from drto.solver.problem import Limit, Problem, Stage
from drto.solver.solution import Solution

_MOST_ROWS = 40


def summary(solution: Solution) -> list[str]:
    """Status, objective, accuracy and timing, a line each."""
    accuracy, checked, timing = solution.accuracy, solution.verification, solution.timing
    objective = "" if solution.objective is None else f", objective {solution.objective:.8g}"
    lines = [f"Status: {solution.status}{objective}", solution.message]
    if solution.objective is not None:
        error = (
            "" if accuracy.estimated_error is None else f", estimated error {accuracy.estimated_error:.1e}"
        )
        mesh = f", on {len(solution.mesh) - 1} elements" if len(solution.time) > 1 else ""
        reason = f" ({accuracy.reason})" if accuracy.reason else ""
        lines.append(f"Accuracy: tolerance {'' if accuracy.reached else 'not '}reached{error}{mesh}{reason}")
    if checked.objective is not None:
        verdict = "passed" if checked.passed else "failed"
        lines.append(
            f"Verification: {verdict}, objective {checked.objective:.8g}, "
            f"largest violation {checked.max_violation or 0:.2g}"
        )
    if solution.relaxation_cost is not None:
        lines.append(f"Objective given up to pass the limits least: {solution.relaxation_cost:.6g}")
    lines.append(
        f"Time: build {timing.build:.2f} s, solve {timing.solve:.2f} s ({solution.iterations} iterations), "
        f"verify {timing.verify:.2f} s"
    )
    return [line for line in lines if line]


def tables(solution: Solution, problem: Problem | None = None) -> list[Table]:
    """With the problem, the controls are told from the other quantities, and the limits' levels are shown."""
    steady, solved = len(solution.time) == 1, solution.objective is not None
    controls = list(dict.fromkeys(name for arc in solution.arcs for name in arc.controls)) or list(
        solution.plan
    )
    decided = {
        name: value for name, value in solution.parameters.items() if not problem or name in problem.decisions
    }
    if solved and problem and problem.free_time:
        decided["duration"] = solution.duration or 0.0
    ordered = dict.fromkeys([*controls, *solution.trajectories] if steady else controls)
    values = {
        name: solution.trajectories[name] for name in ordered if solved and name in solution.trajectories
    }
    arcs = [
        [
            f"{arc.start:.6g}",
            f"{arc.end:.6g}",
            *(arc.controls.get(name) for name in controls),
            ", ".join(arc.active),
        ]
        for arc in solution.arcs
        if controls and not steady
    ]
    limits = [
        [name, _levels(problem, name), f"{each.shadow_price:.5g}", f"{each.relaxation:.5g}"]
        for name, each in solution.constraints.items()
    ]
    passages = [
        [name, each.side, each.peak, each.start, each.end, each.integral]
        for name, result in solution.constraints.items()
        for each in result.passages
    ]
    found = [
        Table("Objectives", ["Number", "Value"], list(enumerate(solution.objectives, start=1))),
        Table("Steady state", ["Name", "Value"], [[name, each[0]] for name, each in values.items()])
        if steady
        else Table("Range of the controls", *range_table(values)),
        Table("Decisions", ["Name", "Value"], list(decided.items()) if solved else []),
        Table(
            "Stages",
            ["Stage", "From", "To"],
            [
                [each.name, each.start, each.end]
                for each in solution.stages
                if solved and len(solution.stages) > 1
            ],
        ),
        Table("Arcs", ["From", "To", *controls, "Active limits"], arcs),
        Table("Limits", ["Name", "Limit", "Shadow price", "Relaxation"], limits),
        Table("Where limits are passed", ["Name", "Side", "By at most", "From", "To", "Integral"], passages),
        Table(
            "What no plan holds",
            ["Name", "Kind", "Side", "Missed by", "From", "To"],
            [
                [each.name, each.kind, each.side, each.peak, each.start, each.end]
                for each in solution.obstacles
            ],
        ),
        Table(
            "Local optima",
            ["Objective", "Starts"],
            [[each.objective, each.starts] for each in solution.local_optima],
        ),
    ]
    return [shortened(table) for table in found]


def range_table(values: dict[str, np.ndarray]) -> tuple[list[str], list[list[str | float]]]:
    rows: list[list[str | float]] = [
        [name, known[0], known[-1], known.min(), known.max()]
        for name, each in values.items()
        if (known := each[~np.isnan(each)]).size
    ]
    return ["Name", "First", "Last", "Lowest", "Highest"], rows


def shortened(table: Table) -> Table:
    if len(table.rows) <= _MOST_ROWS:
        return table
    return Table(
        f"{table.title} (the first {_MOST_ROWS} of {len(table.rows)})",
        table.headings,
        table.rows[:_MOST_ROWS],
    )


def _levels(problem: Problem | None, name: str) -> str | None:
    texts = []
    for limit in (
        each for stage in (problem.stages if problem else ()) for each in stage.limits if each.name == name
    ):
        levels = limit.level.coefficients
        level = "a profile" if np.ptp(levels) else f"{levels[0, 0]:g}"
        when = {"always": "", "final": " at the end"}.get(str(limit.at), " at given times")
        texts.append(f"{ {'upper': '<=', 'lower': '>=', 'equals': '='}[limit.side] } {level}{when}")
    return ", ".join(dict.fromkeys(texts)) or None


def write_solution_page(path: Path, case: Case, problem: Problem, solution: Solution) -> None:
    sections: list[Section] = [case.description, *summary(solution)]
    if len(solution.time) > 1:
        if solution.objective is None:
            sections.append("The plots show the solver's last attempt, which is not a plan.")
        trends = solution_plots(case, problem, solution)
        sections += [*trends[:2], *tables(solution, problem), *trends[2:], *_refinement(case, solution)]
    else:
        sections += tables(solution, problem)
    write_page(path, f"{case.name}: optimization", sections)


def solution_plots(case: Case, problem: Problem, solution: Solution) -> list[Plots]:
    time, shown = solution.time, dict(solution.trajectories)
    limits: dict[str, list[Series]] = defaultdict(list)
    for stage, result in zip(problem.stages, solution.stages, strict=False):
        inside = (time >= result.start) & (time <= result.end)
        for bounded, side, level in _bounds(stage, solution):
            limits[bounded].append(Series(side, [result.start, result.end], level, "limit"))
        model = stage.model.with_values(solution.parameters)
        for limit in stage.limits:
            name = _name_of(model, limit)
            if name is None and limit.at != "final":
                name = f"limit {limit.name}"
                arrays = (_along(solution, model, group.names)[inside] for group in model.groups[:3])
                values = model.evaluate_along(limit.expression, time[inside], *arrays)[:, 0]
                shown.setdefault(name, np.full(len(time), np.nan))[inside] = values
            if name is not None:
                limits[name].append(_limit_line(limit, result.start, result.end))
    spans: dict[str, list[Span]] = defaultdict(list)
    for name, span in _arcs(solution):
        spans[name].append(span)
    controls = [name for stage in problem.stages for name in stage.controls]
    models = [stage.model for stage in problem.stages]
    return trend_plots(
        Trajectory(time=time, trajectories=shown), models, case.model.time_unit, controls, limits, spans
    )


def _bounds(stage: Stage, solution: Solution) -> Iterator[tuple[str, str, float]]:
    """Those of the controls, and of each variable that reaches one of its own."""
    bounds = {name: (control.lower, control.upper) for name, control in stage.controls.items()}
    variables = stage.model.states + stage.model.algebraics
    for name in (each for arc in solution.arcs for each in arc.active if each in variables):
        bounds[name] = variables.lower[variables.positions[name]], variables.upper[variables.positions[name]]
    for name, levels in bounds.items():
        for side, level in zip(("lower", "upper"), levels, strict=True):
            if np.isfinite(level):
                yield name, side, level


def _along(solution: Solution, model: Model, names: tuple[str, ...]) -> np.ndarray:
    """A row for each time, with the program's own names too."""
    table = solution.trajectory.table(names)
    for position, name in enumerate(names):
        if name.startswith("$") and name in model.inputs:
            table[:, position] = model.profile(name).at(solution.time)
        elif name.startswith("$") and solution.warm_start:
            table[:, position] = solution.warm_start.trajectory.at([name], solution.time)[:, 0]
    return table


def _name_of(model: Model, limit: Limit) -> str | None:
    if (
        limit.expression.is_symbolic()
        and limit.expression.name() in model.states + model.algebraics + model.inputs
    ):
        return limit.expression.name()
    return next(
        (name for name, each in model.definitions.items() if ca.is_equal(each, limit.expression)), None
    )


def _limit_line(limit: Limit, start: float, end: float) -> Series:
    label = f"{limit.name} ({limit.side})"
    if limit.at != "always":
        times = [end] if limit.at == "final" else [each for each in limit.at if start <= each <= end]
        return Series(label, times, limit.level.at(times), "limit-points")
    corners = limit.level.corners()
    edges = np.concatenate([[start], corners[(corners > start) & (corners < end)], [end]])
    ends, middles = np.repeat(edges, 2)[1:-1], np.repeat((edges[1:] + edges[:-1]) / 2, 2)
    return Series(label, ends, limit.level.at(ends, middles), "limit")


def _arcs(solution: Solution) -> Iterator[tuple[str, Span]]:
    """The stretches in which each control is held by something. Only a wide one has room for its label."""
    for name in solution.plan:
        spans: list[Span] = []
        for arc in solution.arcs:
            kind = arc.controls.get(name, "free")
            start = spans.pop().start if spans and spans[-1].label == kind else arc.start
            spans.append(Span(start, arc.end, kind))
        for span in spans:
            if span.label != "free":
                wide = span.end - span.start > 0.1 * solution.time[-1]
                yield name, span if wide else Span(span.start, span.end)


def _refinement(case: Case, solution: Solution) -> list[Section]:
    mesh, passes = solution.mesh, solution.accuracy.passes
    lengths = Series("length", np.repeat(mesh, 2)[1:-1], np.repeat(np.diff(mesh), 2), "joined-points")
    numbers = list(range(1, len(passes) + 1))
    errors = {number: each.estimated_error for number, each in enumerate(passes, 1) if each.estimated_error}
    history = [
        Panel(
            "Estimated error",
            [Series("error", list(errors), list(errors.values()), "joined-points")],
            logarithmic=True,
        ),
        Panel("Elements", [Series("elements", numbers, [each.elements for each in passes], "bars")]),
    ]
    rows = [
        [
            number,
            each.action,
            each.elements,
            each.objective and f"{each.objective:.10g}",
            each.estimated_error and f"{each.estimated_error:.1e}",
        ]
        for number, each in zip(numbers, passes, strict=True)
    ]
    uneven = np.diff(mesh).max() > 30 * np.diff(mesh).min()
    return [
        Plots(
            "Mesh",
            f"time ({case.model.time_unit})",
            [Panel("Length of each element", [lengths], logarithmic=bool(uneven))],
        ),
        Plots("Refinement", "pass", history if len(passes) > 1 else []),
        Table("Passes", ["Pass", "Action", "Elements", "Objective", "Estimated error"], rows),
    ]
