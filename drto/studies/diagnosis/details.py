"""The second and third depths: the problem's figures, and the solver's course."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import splu

from drto.records import finite_or_none
from drto.solver.discrete import Discrete
from drto.solver.guess import starting_values
from drto.solver.mesh import Piece
from drto.solver.report import solution_of
from drto.solver.solution import Accuracy, Solution
from drto.solver.transcription import transcribe
from drto.studies.diagnosis.records import Course, Details, Iteration, LimitReport, MoveSensitivity, Row
from drto.studies.diagnosis.subject import Subject

WORST_ROWS = 10


def details_of(subject: Subject) -> Details:
    solution, probe, stages = subject.solution, subject.probe, subject.problem.stages
    nlp, ridden = probe.nlp, {name for arc in solution.arcs for name in arc.active}
    equalities = int((nlp.row_lower == nlp.row_upper).sum())
    sizes = {
        "stages": len(stages),
        "states": max(len(each.model.states) for each in stages),
        "algebraic_variables": max(len(each.model.algebraics) for each in stages),
        "controls": len(probe.layout.controls),
        "parameters": len(subject.problem.decisions),
        "first_elements": len(probe.mesh),
        "last_elements": max(len(solution.mesh) - 1, 0),
        "unknowns": len(nlp.lower),
        "equalities": equalities,
        "inequalities": len(nlp.row_lower) - equalities,
        "degrees_of_freedom": int((nlp.lower < nlp.upper).sum()) - equalities,
        "jacobian_entries": int(nlp.jacobian(probe.start).nnz),
    }
    limits = {
        name: LimitReport(
            active=name in ridden or each.shadow_price > 0 or each.relaxation > 0,
            shadow_price=each.shadow_price,
            relaxation=each.relaxation,
        )
        for name, each in solution.constraints.items()
    }
    return Details(
        sizes=sizes,
        limits=limits,
        discretization_error=_error(solution),
        timing=solution.timing,
        sensitivities=_sensitivities(subject),
    )


def _error(solution: Solution) -> float | None:
    """On a fixed mesh only the states' share is known: the plan's objective when it is integrated."""
    integrated = solution.verification.objective
    if solution.accuracy.estimated_error is not None or not integrated or solution.objective is None:
        return solution.accuracy.estimated_error
    return abs(solution.objective / integrated - 1)


def _sensitivities(subject: Subject) -> dict[str, MoveSensitivity]:
    """By the adjoint of the model's rows, at the plan or else at the last iterate."""
    problem, guess = subject.problem, subject.solution.warm_start or subject.probe

    def apart(piece: Piece) -> Piece:
        return Piece(piece.degree, "jump" if piece.degree and piece.link == "joined" else piece.link)

    mesh = tuple(
        replace(each, pieces={k: apart(piece) for k, piece in each.pieces.items()}) for each in guess.mesh
    )
    layout, nlp = transcribe(problem, mesh)
    point = starting_values(layout, nlp, guess)
    slopes, values = nlp.jacobian(point), nlp.values(point)
    rows, columns = (
        np.concatenate([span.indices.ravel() for span in spans if span.kind in kinds])
        for spans, kinds in (
            (nlp.rows, ("start", "dynamics", "equation", "integral")),
            (nlp.columns, ("state", "algebraic", "integral")),
        )
    )
    tightest: dict[str, tuple[float, int]] = {}
    for span in (each for each in nlp.rows if each.kind == "limit" and not each.names[0].startswith("$")):
        own = span.indices[:, 0]
        excess = np.nan_to_num(span.source.excess(values[own], 0.0))
        found = float(excess.max()), int(own[len(own) - 1 - excess[::-1].argmax()])
        tightest[span.names[0]] = max(found, tightest.get(span.names[0], found))
    if len(rows) != len(columns) or not np.isfinite(slopes.data).all():
        return {}
    totals = slopes[[len(values) - 1, *(row for _, row in tightest.values())]].toarray()
    try:
        if len(rows):
            totals -= splu(slopes[rows][:, columns].tocsc()).solve(totals[:, columns].T, "T").T @ slopes[rows]
    except RuntimeError:  # singular
        return {}
    sensitivities = {}
    for name, control in layout.controls.items():
        spans: dict[tuple[int, ...], list[int]] = {}
        for move in control.moves:
            spans.setdefault(tuple(move.columns), []).extend(move.elements)
        table = np.array([totals[:, list(each)].sum(axis=1) for each in spans]).T
        sensitivities[name] = MoveSensitivity(
            start=np.array([mesh[each[0]].start for each in spans.values()]),
            end=np.array([mesh[each[-1]].end for each in spans.values()]),
            objective=problem.sign * table[0],
            limits=dict(zip(tightest, table[1:], strict=True)),
        )
    return sensitivities


def course_of(subject: Subject, stop_at: int | None) -> Course:
    """Always of IPOPT, since only it has a barrier and a restoration phase."""
    options = subject.settings.nlp | ({} if stop_at is None else {"max_iter": stop_at})
    probe = subject.probed(subject.settings.model_copy(update={"backend": "ipopt", "nlp": options}))
    iterate = solution_of(probe, Accuracy(), subject.effort())
    return Course(iterations=_iterations(probe), worst_rows=_worst_rows(probe), iterate=iterate)


def _iterations(probe: Discrete) -> list[Iteration]:
    """The log does not mark restoration. It opens with a step of nothing, and closes by repeating its last line."""
    keys = ("inf_pr", "inf_du", "d_norm", "alpha_pr", "mu", "regularization_size", "alpha_du")
    iterations: list[Iteration] = []
    restoring = False
    for *figures, dual_share in zip(*(probe.outcome.log.get(key, ()) for key in keys), strict=True):
        primal, dual, step, share, barrier, regularization = map(finite_or_none, figures)
        if restoring and step and not dual_share:
            restoring = False
            continue
        restoring = restoring or (bool(iterations) and step == 0 and dual_share == 0)
        iterations.append(
            Iteration(
                number=len(iterations),
                infeasibility=primal,
                optimality=dual,
                step=step,
                step_share=share,
                barrier=barrier,
                regularization=regularization,
                restoration=restoring,
            )
        )
    return iterations


def _worst_rows(probe: Discrete) -> list[Row]:
    """Each name once, at the time at which it is missed most."""
    nlp, values = probe.nlp, probe.rows[:-1]
    with np.errstate(all="ignore"):
        misses = np.nan_to_num(np.abs(values - np.clip(values, nlp.row_lower, nlp.row_upper)), nan=np.inf)
        scaled = misses / probe.scaling.rows[:-1]
    worst = [
        (int(span.indices[place, position]), span, name, place)
        for span in nlp.rows
        if span.indices.size
        for position, (name, place) in enumerate(
            zip(span.names, scaled[span.indices].argmax(axis=0), strict=True)
        )
    ]
    return [
        Row(
            kind=span.kind,
            name=f"der({name})" if span.kind == "dynamics" else name.strip(),
            time=float(probe.layout.times(span.elements, span.positions, probe.edges)[place]),
            miss=None if misses[row] > 1e300 else misses[row],
            scaled=None if misses[row] > 1e300 else scaled[row],
        )
        for row, span, name, place in sorted(worst, key=lambda each: -scaled[each[0]])[:WORST_ROWS]
        if misses[row] > 0
    ]
