"""Which NLP solver answers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Backend, Effort, Outcome, Point
from drto.solver.condensed.factors import Stalled
from drto.solver.condensed.marching import March
from drto.solver.condensed.partition import partition_of
from drto.solver.condensed.sqp import Sqp
from drto.solver.ipopt import check_options, solve_with_ipopt
from drto.solver.nlp import Nlp

FEWEST_UNKNOWNS = 20  # at one point in time; with fewer, IPOPT's iterations cost next to nothing
MOST_ENTRIES = 2.5e8  # of the states' slopes by the moves, which are dense
MOST_CROWDED_MOVES = 500  # where they are a tenth of all unknowns, and the dense QP is all of the work
NEARLY_OPTIMAL = 1e-4
SHOOTING_TOLERANCE = 1e-7  # below this, the integrator's own error shows


def backend_for(nlp: Nlp, settings: SolverTable, *, refining: bool = False) -> Backend:
    chosen: Backend = solve_with_ipopt
    if settings.backend != "ipopt" and nlp.integrated:
        chosen = partial(solve_condensed, marching=settings.method == "single-shooting")
    elif settings.backend == "condensed" or (settings.backend == "auto" and suits_condensing(nlp, refining)):
        chosen = solve_condensed
    return partial(_less_exactly, chosen) if nlp.integrated else chosen


def suits_condensing(nlp: Nlp, refining: bool = False) -> bool:
    """Few moves, because the cost of condensing grows with their square; and many states.

    From the answer on another mesh a few states will do: the SQP takes two or three steps where IPOPT takes ten.
    """
    unknowns = [each for each in nlp.columns if each.kind in ("state", "algebraic")]
    size = max(sum(len(each.names) for each in unknowns if each.stage == own.stage) for own in unknowns)
    steady = not any(each.kind == "start" for each in nlp.rows)
    defined = sum(each.indices.size for each in nlp.rows if each.kind in ("start", "dynamics", "equation"))
    moves = int((nlp.lower < nlp.upper).sum()) - defined
    return (
        not steady
        and (refining or size >= FEWEST_UNKNOWNS)
        and moves <= 300 + size
        and moves * len(nlp.lower) <= MOST_ENTRIES
    )


def solve_condensed(
    nlp: Nlp, start: Point, *, near: bool, options: Mapping[str, Any], effort: Effort, marching: bool = False
) -> Outcome:
    """By the condensed SQP. If that stalls IPOPT takes over, and the log's `handed_over` says why."""
    check_options(options)
    sqp = None
    try:
        with effort.timed("build"):
            moves, width = len(partition_of(nlp).free), len(nlp.lower)
            if moves * width > MOST_ENTRIES or moves > max(MOST_CROWDED_MOVES, width / 10):
                raise Stalled("there are too many moves")
            _ = nlp.structure.hessian
        with effort.timed("solve"), np.errstate(all="ignore"):
            sqp = Sqp(nlp, start, near=near, restore=March(nlp) if marching else None)
            return sqp.solve(options, effort)
    except (Stalled, np.linalg.LinAlgError) as reason:
        cause, effort.handed_over = str(reason), True
    if sqp and sqp.error < NEARLY_OPTIMAL:
        start = sqp.point()
    outcome = solve_with_ipopt(nlp, start, near=near, options=options, effort=effort)
    iterations = outcome.iterations + (sqp.iterations if sqp else 0)
    return replace(outcome, iterations=iterations, log={**outcome.log, "handed_over": [cause]})


def _less_exactly(
    backend: Backend, nlp: Nlp, start: Point, *, near: bool, options: Mapping[str, Any], effort: Effort
) -> Outcome:
    asked = options.get("tol", 0.0)
    tolerance = {} if isinstance(asked, str) else {"tol": max(asked, SHOOTING_TOLERANCE)}
    return backend(nlp, start, near=near, options={**options, **tolerance}, effort=effort)
