"""A mesh that states a structure: a segment of free length for each arc, and the controls held on it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from drto.solver.discrete import Discrete
from drto.solver.mesh import Element, Hold, Knot, Mesh, Piece, edges_of, fitted, shaped_piece, stage_edges
from drto.solver.problem import Control, Problem
from drto.solver.refinement.structure import VANISHED, Stretch, Structure

CONTROL_DEGREE = 2
STATE_DEGREE = CONTROL_DEGREE + 2  # with less, a control on a singular arc profits from the states' error


def restated(problem: Problem, mesh: Mesh, structure: Structure) -> Mesh:
    """The mesh with a free knot at each switch, and between them smooth controls of higher degree."""
    near, edges = VANISHED * mesh[-1].end / 10, edges_of(mesh)
    kept: dict[float, Knot] = dict.fromkeys(
        [0.0, *(float(each[-1]) for each in stage_edges(mesh))], "follows"
    )
    kept |= {each.end: "fixed" for each in mesh if each.knot == "fixed"}
    switches = [each for stretches in structure.values() for each in stretches if each.sharp]
    for time in sorted(each.start for each in switches):
        if min(abs(time - other) for other in kept) > near:
            kept[time] = "free"
    anchors = np.array(list(kept))
    for element, after in pairwise(mesh):
        gap = max(0.3 * min(element.length, after.length), near / 100)
        if np.abs(anchors - element.end).min() > gap and after.length > near / 100:
            kept[element.end] = "follows"
    elements: list[Element] = []
    for start, end in pairwise(sorted(kept)):
        old = mesh[np.searchsorted(edges[1:-1], (start + end) / 2)]
        controls = problem.stages[old.stage].controls
        smooth = bool(elements) and elements[-1].stage == old.stage and elements[-1].knot == "follows"
        pieces = {}
        for name, control in controls.items():
            joins = smooth and elements[-1].pieces[name].degree > 0
            pieces[name] = _piece(control, _hold_over(structure[name], start, end, near), joins)
        degree = max(old.degree, STATE_DEGREE) if any(map(_ours_to_shape, controls.values())) else old.degree
        touches = [name for each in switches if each.start == end for name in each.touches]
        elements.append(Element(old.stage, start, end, degree, pieces, kept[end], tuple(touches)))
    return fitted(problem, tuple(elements))


def _hold_over(stretches: tuple[Stretch, ...], start: float, end: float, near: float) -> Hold | None:
    """Only an arc with a switch needs holding, and not up to its smooth end, which finds its own place."""
    number = next(k for k, each in enumerate(stretches) if (start + end) / 2 <= each.end)
    arc, later = stretches[number], stretches[number + 1 : number + 2]
    opens, closes = arc.sharp, bool(later) and later[0].sharp
    if (opens and start <= arc.start + near) or (closes and end >= arc.end - near):
        return arc.hold
    clear_of_start = opens or number == 0 or start - arc.start > end - start
    clear_of_end = closes or not later or arc.end - end > end - start
    return arc.hold if clear_of_start and clear_of_end and (opens or closes) else None


def _ours_to_shape(control: Control) -> bool:
    return control.shape == "auto" and control.interval is None


def _piece(control: Control, hold: Hold | None, smooth: bool) -> Piece:
    piece = shaped_piece(control, 0 if hold and control.max_rate is None else CONTROL_DEGREE)
    return replace(
        piece, hold=hold, link="joined" if smooth and piece.degree == CONTROL_DEGREE else piece.link
    )


def loosened(discrete: Discrete, least_gain: float) -> Mesh:
    """The answer's mesh with its knots where they are, and without the holds that are in doubt.

    Those are the ones beside a switch, and the ones whose multipliers have the wrong sign: there an arc is missing.
    """
    mesh, outcome, scaling = discrete.mesh, discrete.outcome, discrete.scaling
    beside = [k + step for k, each in enumerate(mesh) if each.knot == "free" for step in (0, 1)]
    doubted = {(number, name) for number in beside for name in discrete.plan}
    for name, columns in discrete.layout.controls.items():
        for move in columns.moves:
            sign = {"upper": -1, "lower": 1}.get(move.piece.hold or "", 0)
            if (sign * outcome.bound_multipliers[move.columns] * scaling.variables[name] > least_gain).any():
                doubted.add((move.elements[0], name))
    for span in discrete.nlp.rows:
        if span.kind == "rate":
            rows = span.indices[:, 0]
            pulling = outcome.row_multipliers[rows] * scaling.rows[rows] < -least_gain
            doubted |= {(number, span.names[0]) for number in span.elements[pulling].tolist()}
    return tuple(
        replace(
            element,
            touches=(),
            knot="follows" if element.knot == "free" else element.knot,
            pieces={
                k: replace(p, hold=None) if (number, k) in doubted else p for k, p in element.pieces.items()
            },
        )
        for number, element in enumerate(mesh)
    )


def cramped(discrete: Discrete) -> bool:
    """Whether a switch has moved as far as one solve lets it."""
    nlp, values = discrete.nlp, discrete.outcome.values
    mesh, horizon = discrete.layout.mesh, discrete.edges[-1]
    lengths = [
        span.indices.item()
        for span in nlp.columns
        if span.kind == "length" and mesh[span.elements[0]].knot == "free"
    ]
    room = np.minimum(
        nlp.upper - values, np.where(nlp.lower > VANISHED * horizon, values - nlp.lower, np.inf)
    )
    return bool((room[lengths] < 1e-6 * horizon).any())


def misplaced(mesh: Mesh, structure: Structure) -> bool:
    """Whether a switch lies away from every knot that could make it. A free arc then imitates a bound."""
    edges = edges_of(mesh)
    knots = [0, *(k + 1 for k, each in enumerate(mesh) if each.knot != "follows")]
    knots += [k + 1 for k, (each, after) in enumerate(pairwise(mesh)) if each.stage != after.stage]
    switches = [each.start for stretches in structure.values() for each in stretches if each.sharp]
    return any(
        np.abs(np.interp(time, edges, np.arange(len(edges))) - np.array(knots)).min() > 0.5
        for time in switches
    )
