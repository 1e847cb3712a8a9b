"""A diagnosis as text and tables, for the terminal and the page, and as plots."""

from pathlib import Path

import numpy as np

from drto.case.case import Case
from drto.report.page import Panel, Plots, Section, Series, Span, Table, write_page
from drto.report.solution import solution_plots
from drto.studies.diagnosis.edits import spelled
from drto.studies.diagnosis.records import Course, Details, Diagnosis
from drto.studies.diagnosis.subject import Subject

_MOST_MOVES = 8
_TESTS = {"feasibility": "no objective", "utopia": "domains only", "flexibility": "soft limits relaxed"}


def summary(found: Diagnosis) -> list[str | Table]:
    sections: list[str | Table] = [found.verdict]
    sections += [f"Also: {each.message}; {each.advice}." for each in found.findings[1:]]
    if found.changes:
        outcome = "This mends it" if found.mended else "This is not enough, but try"
        sections.append(f"{outcome}: {' '.join(spelled(found.changes))}")
    tests = [[f"{name} ({_TESTS[name]})", each.status, each.objective] for name, each in found.tests.items()]
    sections.append(Table("Test cases", ["Case", "Status", "Objective"], tests))
    sections += _figures(found.details) if found.details else []
    return sections + (_course(found.course) if found.course else [])


def _figures(details: Details) -> list[str | Table]:
    error, timing = details.discretization_error, details.timing
    limits = [
        [name, "yes" if each.active else "no", each.shadow_price, each.relaxation]
        for name, each in details.limits.items()
    ]
    moves = [(name, own, k) for name, own in details.sensitivities.items() for k in range(len(own.start))]
    moves.sort(key=lambda move: -abs(move[1].objective[move[2]]))
    names = list(moves[0][1].limits)[:4] if moves else []
    slopes = [
        [
            name,
            *(
                f"{each[k]:.4g}"
                for each in (own.start, own.end, own.objective, *map(own.limits.__getitem__, names))
            ),
        ]
        for name, own, k in moves[:_MOST_MOVES]
    ]
    return [
        "Sizes: " + ", ".join(f"{name.replace('_', ' ')} {count}" for name, count in details.sizes.items()),
        "" if error is None else f"Discretization error of the objective: {error:.1e}, relative",
        f"Time: build {timing.build:.2f} s, solve {timing.solve:.2f} s, verify {timing.verify:.2f} s",
        Table("Limits", ["Name", "Active", "Shadow price", "Relaxation"], limits),
        Table("Slopes by the moves that matter most", ["Control", "From", "To", "Objective", *names], slopes),
    ]


def _course(course: Course) -> list[str | Table]:
    def short(value: float | None) -> str:
        return "undefined" if value is None else f"{value:.2e}"

    iterations = [
        [
            f"{each.number}{' r' if each.restoration else ''}",
            *map(
                short,
                (
                    each.infeasibility,
                    each.optimality,
                    each.step,
                    each.step_share,
                    each.barrier,
                    each.regularization,
                ),
            ),
        ]
        for each in course.iterations
    ]
    headings = ["No.", "Infeasible", "Optimality", "Step", "Share", "Barrier", "Regularize"]
    rows = [
        [each.name, each.kind, each.time, short(each.miss), short(each.scaled)] for each in course.worst_rows
    ]
    return [
        Table("Iterations (r: restoration)", headings, iterations),
        Table("Worst rows of the last iterate", ["Name", "Kind", "Time", "Missed by", "Scaled"], rows),
    ]


def write_diagnosis_page(path: Path, name: str, subject: Subject | None, found: Diagnosis) -> None:
    sections = summary(found)
    shown, plots = found.course.iterate if found.course else found.solution, list[Section]()
    if subject and shown and len(shown.time) > 1:
        if found.course:
            plots.append(
                f"The trends show iterate {max(len(found.course.iterations) - 1, 0)} on the first mesh."
            )
        elif shown.objective is None:
            plots.append("The trends show the nearest that the solver came, which is not a plan.")
        plots += solution_plots(subject.case, subject.problem, shown)
        plots += [_slope_plots(subject.case, found.details)] if found.details else []
    plots += [_iteration_plots(found.course)] if found.course else []
    lead = next(k for k, each in enumerate(sections) if isinstance(each, Table)) + 1
    write_page(path, f"{name}: diagnosis", [*sections[:lead], *plots, *sections[lead:]])


def _slope_plots(case: Case, details: Details) -> Plots:
    """For each unit of time, so that a long move does not look more telling than a short one."""
    panels = []
    for name, own in details.sensitivities.items():
        times, lengths = np.column_stack([own.start, own.end]).ravel(), own.end - own.start
        lengths = np.where(lengths > 1e-6 * own.end[-1], lengths, np.nan)
        for what, slopes in {"objective": own.objective, **own.limits}.items():
            panels.append(Panel(f"{what} by {name}", [Series(what, times, np.repeat(slopes / lengths, 2))]))
    unit = case.model.time_unit
    return Plots(f"Slopes by each move, for each {unit} that it lasts", f"time ({unit})", panels[:24])


def _iteration_plots(course: Course) -> Plots:
    numbers = [each.number for each in course.iterations]
    spans = [Span(each.number - 0.5, each.number + 0.5) for each in course.iterations if each.restoration]

    def panel(name: str) -> Panel:
        values = [getattr(each, name) or None for each in course.iterations]
        return Panel(name, [Series(name, numbers, values, "joined-points")], spans=spans, logarithmic=True)

    names = ("infeasibility", "optimality", "step", "barrier", "regularization")
    return Plots("Iterations, with restoration shaded", "iteration", [panel(name) for name in names])
