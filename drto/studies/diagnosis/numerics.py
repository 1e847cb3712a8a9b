"""Faults that lie in how the problem is stated or solved, and not in its limits."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from drto.case.merge import nested
from drto.errors import Key, dotted
from drto.solver.discrete import Discrete
from drto.solver.solution import Status
from drto.studies.diagnosis import edits
from drto.studies.diagnosis.records import Fault, Finding
from drto.studies.diagnosis.subject import MISFIT, Changes, Subject

RUNAWAY = 1e6  # times its start: a decision that may be on its way to infinity
INACCURATE = 1e-2  # a relative error of the objective that is worth an alarm
MANY_ITERATIONS = 500
DEPENDENT = 1e-9  # the least singular value of the scaled equalities
LARGEST_RANK_TEST = 100_000  # rows


def scaling_fault(subject: Subject) -> Finding | None:
    """Scaling is automatic, so only a `nominal` that the case gives can be wrong."""
    probe, wrong = subject.probe, {}
    seen = subject.solution.trajectories if subject.solution.status.acceptable else {}
    for span in probe.nlp.columns:
        model = subject.problem.stages[span.stage].model
        group = {"state": model.states, "algebraic": model.algebraics}.get(span.kind)
        for position, name in enumerate(span.names if group else ()):
            nominal = group.nominal[position] if group else np.nan
            values = np.append(probe.start[span.indices[:, position]], seen.get(name, []))
            size = float(np.abs(np.nan_to_num(values)).max(initial=0))
            # A variable that stays at zero, but for rounding, has no size of its own.
            telling = group is not None and (group.values[position] != 0 or not subject.healthy)
            if size > MISFIT * nominal or (telling and 0 < MISFIT * size < nominal):
                wrong[name] = nominal, float(f"{size:.1g}")
    if not wrong:
        return None
    name, (nominal, size) = next(iter(wrong.items()))
    changes = (edits.set_variable(subject.case, each, {"nominal": None}) for each in wrong)
    return Finding(
        kind=Fault.SCALING,
        message=f"The problem is badly scaled: '{name}' is about {size:g}, but its nominal is {nominal:g}",
        advice=f"remove the nominal of {_listed(list(wrong))}, or set it to the variable's usual size",
        names=list(wrong),
        changes=reduce(edits.joined, changes, Changes()),
    )


def singular_fault(subject: Subject) -> Finding | None:
    rows = _dependent_rows(subject.probe)
    limits = [name for kind, name in rows if kind == "limit"]
    equations = [name for kind, name in rows if kind in ("equation", "dynamics")]
    if limits:
        causes = (
            f"follows from {_listed(limits[:-1])}" if limits[:-1] else "is not one that a decision can move"
        )
        message = f"The equality '{limits[-1]}' {causes}"
        changes = edits.set_in(subject.case, "constraints", limits[-1], {"enabled": False})
        advice = f"switch '{limits[-1]}' off, or free another control"
    elif equations and not subject.healthy:
        message, changes = f"The equations of {_listed(equations)} are not independent", {}
        advice = "replace one of them by an equation that says something new"
    else:
        return None
    names = limits or equations
    return Finding(kind=Fault.SINGULAR, message=message, advice=advice, names=names, changes=changes)


def _dependent_rows(probe: Discrete) -> list[tuple[str, str]]:
    """The equalities of a combination whose slopes cancel, at the last iterate and near the guess alike."""
    nlp, scaling = probe.nlp, probe.scaling
    rows, free = np.flatnonzero(nlp.row_lower == nlp.row_upper), np.flatnonzero(nlp.lower < nlp.upper)
    stated = any(span.source.side == "equals" for span in probe.limit_spans())
    if not 0 < len(rows) <= LARGEST_RANK_TEST or (probe.solved and not stated):
        return []
    generator, weights = np.random.default_rng(0), np.zeros(len(nlp.row_lower))
    nearby = probe.start + 1e-2 * scaling.columns * generator.random(len(probe.start))
    for point in (probe.outcome.values, np.clip(nearby, nlp.lower, nlp.upper)):
        slopes = nlp.scaled(scaling.columns, scaling.rows).jacobian(point / scaling.columns)[rows][:, free]
        if not np.isfinite(slopes.data).all():
            return []
        # Inverse iteration on the augmented system, which does not square the condition.
        blocks = [
            [1e-6 * sparse.eye_array(len(free)), slopes.T],
            [slopes, -1e-12 * sparse.eye_array(len(rows))],
        ]
        factors, vector = splu(sparse.block_array(blocks, format="csc")), generator.random(len(rows))
        for _ in range(4):
            vector = factors.solve(np.append(np.zeros(len(free)), vector))[len(free) :]
            vector /= np.abs(vector).max()
        if np.abs(slopes.T @ vector).max(initial=0) > DEPENDENT:
            return []
        weights[rows] = np.abs(vector)
    return [
        (span.kind, name)
        for span in nlp.rows
        for position, name in enumerate(span.names)
        if weights[span.indices[:, position]].max(initial=0) > 1e-4
    ]


def unbounded_fault(subject: Subject) -> Finding | None:
    """The decisions that lack a bound are boxed in twice. Unbounded is what follows the box out, and gains."""
    open_sides = _open_sides(subject)
    reached = _extremes(subject)
    far = any(
        sign * reached.get((name, sign), 0) > RUNAWAY * size for (name, sign), (size, _) in open_sides.items()
    )
    if not open_sides or (
        subject.solution.status.acceptable and subject.solution.verification.passed and not far
    ):
        return None

    def box(sides: list[tuple[str, int]], times: float) -> Changes:
        changes = (
            nested((*key, "upper" if sign > 0 else "lower"), sign * times * open_sides[name, sign][0])
            for name, sign in sides
            for key in open_sides[name, sign][1]
        )
        return reduce(edits.joined, changes, Changes())

    near, wide = (subject.changed(box(list(open_sides), times)) for times in (10, 1000))
    if near.solution.objective is None:
        return None
    gain = subject.problem.sign * (near.solution.objective - (wide.solution.objective or np.nan))
    if gain < INACCURATE * abs(near.solution.objective):
        return None
    running = [
        (name, sign)
        for (name, sign), (size, _) in open_sides.items()
        if sign * _extremes(near).get((name, sign), 0) > 9.9 * size
        and (wide.solution.objective is None or sign * _extremes(wide)[name, sign] > 990 * size)
    ]
    if not running:
        return None
    ways = " and ".join(f"'{name}' {'rises' if sign > 0 else 'falls'}" for name, sign in running[:4])
    bounds = " and ".join(
        f"'{name}' {'an upper' if sign > 0 else 'a lower'} bound" for name, sign in running[:4]
    )
    return Finding(
        kind=Fault.UNBOUNDED,
        message=f"The problem is unbounded: the objective improves without end as {ways}",
        advice=f"give {bounds} that the plant has, or a cost in the objective",
        names=list(dict.fromkeys(name for name, _ in running)),
        changes=box(running, 10),
    )


def _open_sides(subject: Subject) -> dict[tuple[str, int], tuple[float, list[Key]]]:
    """For each decision and direction without a bound: its usual size, and where the case states it."""
    problem, case = subject.problem, subject.case
    decisions = {name: (each.start, each.lower, each.upper) for name, each in problem.decisions.items()}
    for stage in problem.stages:
        present = stage.model.inputs.by_name()
        decisions |= {k: (c.start or present[k], c.lower, c.upper) for k, c in stage.controls.items()}
    keys = {name: [key for key, _ in edits.entries(case, "controls", name)] for name in decisions}
    for stage in problem.stages if problem.horizon[1] == np.inf else ():
        name, own = f"the duration of {stage.name}", ("problem", "stages", stage.name, "duration")
        decisions[name] = stage.duration.start, stage.duration.lower, stage.duration.upper
        keys[name] = [own if case.problem.stages else ("problem", "horizon")]
    return {
        (name, sign): (max(1.0, *(abs(each) for each in numbers if np.isfinite(each))), keys[name])
        for name, numbers in decisions.items()
        for sign, bound in ((-1, numbers[1]), (1, numbers[2]))
        if np.isinf(bound) and keys[name]
    }


def _extremes(subject: Subject) -> dict[tuple[str, int], float]:
    solution = subject.solution
    values = {name: np.nan_to_num(each) for name, each in solution.trajectories.items()}
    values |= {name: np.array([each]) for name, each in solution.parameters.items()}
    values |= {f"the duration of {each.name}": np.array([each.end - each.start]) for each in solution.stages}
    return {
        (name, sign): sign * float((sign * each).max()) for name, each in values.items() for sign in (-1, 1)
    }


def mesh_fault(subject: Subject) -> Finding | None:
    """The answer is another one on a mesh that adapts, or with moves that may come sooner."""
    solution, settings = subject.solution, subject.settings
    if subject.problem.steady:
        return None
    count, adaptive = max(len(solution.mesh) - 1, 0), {"solver": {"adapt": "auto"}}
    if settings.adapt == "none":
        finer = subject.changed(adaptive).solution
        if (
            finer.status is Status.OPTIMAL
            and finer.verification.passed
            and (what := _symptom(subject, finer.objective))
        ):
            message = f"The mesh of {count} elements is too coarse: {what}"
            advice = 'set solver.adapt = "auto", or give more elements'
            return Finding(kind=Fault.COARSE_MESH, message=message, advice=advice, changes=adaptive)
    elif solution.status.acceptable and not solution.verification.passed:
        candidates = [{"solver": {"elements": min(times * count, 2000)}} for times in (2, 8)]
        message = f"The mesh of {count} elements is too coarse: {solution.verification.reason}"
        changes = subject.first_cure(candidates) or {}
        return Finding(kind=Fault.COARSE_MESH, message=message, advice="give more elements", changes=changes)
    spaced = [name for name, each in subject.case.problem.controls.items() if each.interval]
    sooner = reduce(
        edits.joined,
        (edits.set_in(subject.case, "controls", k, {"interval": None}) for k in spaced),
        Changes(),
    )
    if spaced and solution.status in (Status.RELAXED, Status.INFEASIBLE) and subject.changed(sooner).healthy:
        return Finding(
            kind=Fault.COARSE_MESH,
            message="The problem is infeasible on this control grid, but not with moves that come sooner",
            advice=f"shorten the interval of {_listed(spaced)}",
            names=spaced,
            changes=sooner,
        )
    return None


def _symptom(subject: Subject, true: float | None) -> str:
    solution = subject.solution
    if solution.objective is None or solution.status is Status.RELAXED:
        return "a finer one holds all limits"
    if not solution.verification.passed:
        return solution.verification.reason
    true = true or 0.0
    # An optimum of zero has no relative error, so what the guess costs gives a floor.
    size = max(abs(true), INACCURATE * abs(subject.probe.nlp.values(subject.probe.start)[-1]))
    if abs(solution.objective - true) > INACCURATE * size + 1e-9:
        return f"the objective is {solution.objective:.5g}, and {true:.5g} on a finer one"
    return ""


def budget_fault(subject: Subject) -> Finding | None:
    """The case's own options end the solve before it is done, or make it crawl."""
    table, solution = subject.case.solver, subject.solution
    crawling = solution.status.acceptable and subject.probe.outcome.iterations > MANY_ITERATIONS
    if solution.status not in (Status.FAILED, Status.STOPPED) and not crawling:
        return None
    keys: list[Key] = (
        [("solver", "time_limit")] if solution.status is Status.STOPPED and table.time_limit else []
    )
    keys += [("solver", "nlp", name) for name in table.nlp]
    keys += [("solver", "nlp")] if len(table.nlp) > 1 else []
    for key in keys:
        changes = nested(key, None)
        if (
            subject.first_cure([changes])
            and subject.changed(changes).probe.outcome.iterations <= MANY_ITERATIONS
        ):
            what = solution.message or f"it takes {subject.probe.outcome.iterations} iterations"
            advice = f"remove {dotted(key)}, or ease it"
            return Finding(
                kind=Fault.SLOW,
                message=f"The solver converges too slowly: {what}",
                advice=advice,
                changes=changes,
            )
    return None


def convergence_fault(subject: Subject) -> Finding | None:
    """What is left when nothing else explains a failure."""
    if subject.solution.status.acceptable and subject.solution.verification.passed:
        return None
    cures: dict[str, Changes] = {
        "let the barrier adapt": {"solver": {"nlp": {"mu_strategy": "adaptive"}}},
        "accept a looser tolerance": {"solver": {"nlp": {"tol": 1e-4, "acceptable_tol": 1e-2}}},
        "start on a finer mesh": {"solver": {"elements": 4 * (subject.settings.elements or 32)}},
        "allow more iterations": {"solver": {"nlp": {"max_iter": 5000}}},
    }
    changes = subject.first_cure(cures.values())
    general = "give the controls better start values, try several starts, and smooth any abs, min, max or if"
    return Finding(
        kind=Fault.SLOW,
        message=f"The solver does not converge: {subject.solution.message}",
        advice=next((words for words, each in cures.items() if each is changes), general),
        changes=changes or {},
    )


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:6]) + (" and others" if len(names) > 6 else "")
