"""The arcs of each control, read from an answer and stated again with free switching times."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from drto.solver.arcs import holds_of
from drto.solver.discrete import Discrete
from drto.solver.mesh import Element, Hold, Mesh, Piece, fitted, shaped_piece
from drto.solver.problem import Control, Problem

CONTROL_DEGREE = 2
STATE_DEGREE = CONTROL_DEGREE + 2  # with less, a control on a singular arc profits from the states' error
VANISHED = 1e-5  # of the horizon


@dataclass(frozen=True)
class Stretch:
    hold: Hold | None
    start: float
    end: float


Structure = Mapping[str, tuple[Stretch, ...]]


def sequence_of(structure: Structure) -> tuple[tuple[Hold | None, ...], ...]:
    return tuple(tuple(each.hold for each in stretches) for stretches in structure.values())


def detectable(problem: Problem) -> bool:
    """Where moves must keep a distance, their times are not ours to choose."""
    return all(each.interval is None for stage in problem.stages for each in stage.controls.values())


def stated_structure(mesh: Mesh) -> Structure:
    """The holds that the mesh imposes."""
    names = dict.fromkeys(name for element in mesh for name in element.pieces)
    return {name: _runs(mesh, [each.pieces.get(name, Piece()).hold for each in mesh]) for name in names}


def no_structure(discrete: Discrete) -> Structure:
    return {name: (Stretch(None, 0.0, discrete.edges[-1]),) for name in discrete.plan}


def read_structure(discrete: Discrete) -> Structure:
    """What holds each control in the answer, without the arcs that vanished and with each switch made sharp."""
    structure = {}
    for name, columns in discrete.layout.controls.items():
        holds = holds_of(discrete, name, 1e-3)[0]
        if name.startswith("$") or any(
            each.control.shape == "linear" and not each.control.max_rate for each in columns.moves
        ):
            holds = [None] * len(holds)
        stretches = list(_joined(_runs(discrete.mesh, holds), VANISHED * discrete.edges[-1]))
        for number in range(1, len(stretches) - 1):
            before, between, after = stretches[number - 1 : number + 2]
            count = ((discrete.edges > between.start) & (discrete.edges <= between.end)).sum()
            if (
                between.hold is None
                and before.hold != after.hold
                and count <= 2
                and before.end > before.start
            ):
                switch = _switch(discrete, name, before, between, after)
                stretches[number - 1 : number + 2] = (
                    replace(before, end=switch),
                    Stretch(None, switch, switch),
                    replace(after, start=switch),
                )
        structure[name] = _joined(tuple(stretches), 0.0)
    return structure


def without(structure: Structure, name: str, number: int) -> Structure:
    """One arc less. A free neighbour takes its time, or else the two neighbours share it."""
    stretches = list(structure[name])
    gone, neighbours = (
        stretches[number],
        stretches[max(number - 1, 0) : number] + stretches[number + 1 : number + 2],
    )
    holds = [each.hold for each in neighbours]
    middle = (gone.start + gone.end) / 2
    first, second = (None, None) if None in holds else (holds[0], holds[-1])
    stretches[number : number + 1] = Stretch(first, gone.start, middle), Stretch(second, middle, gone.end)
    return {**structure, name: _joined(tuple(stretches), 0.0)}


def _switch(discrete: Discrete, name: str, before: Stretch, between: Stretch, after: Stretch) -> float:
    """The time of the jump that has the same integral as what the control does between two arcs."""
    profile, length = discrete.plan[name], between.end - between.start
    if not {before.hold, after.hold} <= {"upper", "lower"}:
        return between.start + length / 2
    first, second = (float(profile.at((each.start + each.end) / 2)) for each in (before, after))
    mean = profile.at(between.start + length * (np.arange(32) + 0.5) / 32).mean()
    return between.start + length * float(
        np.clip(np.nan_to_num((mean - second) / (first - second or 1)), 0, 1)
    )


def _runs(mesh: Mesh, holds: list[Hold | None]) -> tuple[Stretch, ...]:
    runs = [(hold, list(group)) for hold, group in groupby(range(len(mesh)), holds.__getitem__)]
    return tuple(Stretch(hold, mesh[own[0]].start, mesh[own[-1]].end) for hold, own in runs)


def _joined(stretches: tuple[Stretch, ...], shortest: float) -> tuple[Stretch, ...]:
    result: list[Stretch] = []
    for each in stretches:
        if result and (each.end - each.start <= shortest or each.hold == result[-1].hold):
            result[-1] = replace(result[-1], end=each.end)
        elif each.end - each.start > shortest:
            result.append(each if result else replace(each, start=0.0))
    return tuple(result)


def restated(discrete: Discrete, structure: Structure) -> Mesh:
    """The answer's mesh, with a free knot at each switch, and smooth controls of higher degree between."""
    problem, mesh = discrete.problem, discrete.mesh
    near = VANISHED * mesh[-1].end / 10
    kept = {
        each.end: each.knot
        for each, after in pairwise(mesh)
        if each.knot == "fixed" or each.stage != after.stage
    }
    kept |= {0.0: "follows", mesh[-1].end: "follows"}
    switches = sorted({each.start for stretches in structure.values() for each in stretches[1:]})
    for time in switches:
        if min(abs(time - other) for other in kept) > near:
            kept[time] = "free"
    anchors = np.array(list(kept))
    for element, after in pairwise(mesh):
        if (
            np.abs(anchors - element.end).min()
            > max(0.3 * min(element.length, after.length), near)
            < after.length
        ):
            kept[element.end] = "follows"
    elements: list[Element] = []
    for start, end in pairwise(sorted(kept)):
        middle = (start + end) / 2
        old = mesh[np.searchsorted(discrete.edges[1:-1], middle)]
        controls = problem.stages[old.stage].controls
        smooth = bool(elements) and elements[-1].stage == old.stage and elements[-1].knot == "follows"
        pieces = {
            name: _piece(control, next(each.hold for each in structure[name] if middle <= each.end), smooth)
            for name, control in controls.items()
        }
        degree = max(old.degree, STATE_DEGREE) if any(map(_ours_to_shape, controls.values())) else old.degree
        elements.append(Element(old.stage, start, end, degree, pieces, kept[end]))
    return fitted(problem, tuple(elements))


def _ours_to_shape(control: Control) -> bool:
    return control.shape == "auto" and control.interval is None


def _piece(control: Control, hold: Hold | None, smooth: bool) -> Piece:
    piece = shaped_piece(control, 0 if hold and control.max_rate is None else CONTROL_DEGREE)
    return replace(
        piece, hold=hold, link="joined" if smooth and piece.degree == CONTROL_DEGREE else piece.link
    )


def released(discrete: Discrete, least_gain: float) -> Mesh | None:
    """The mesh without those holds whose multipliers have the wrong sign, if letting go may gain that much."""
    outcome, mesh = discrete.outcome, list(discrete.mesh)
    gains: dict[tuple[int, str], float] = {}
    for name, columns in discrete.layout.controls.items():
        for move in columns.moves:
            if sign := {"upper": -1, "lower": 1}.get(move.piece.hold or ""):
                own = move.columns[1:-1] or move.columns
                reach = min(discrete.scaling.variables[name], move.control.upper - move.control.lower)
                gains[move.elements[0], name] = sign * outcome.bound_multipliers[own].sum() * reach
    for span in discrete.nlp.rows:
        if span.kind == "rate":
            pulls = -(outcome.row_multipliers * discrete.scaling.rows[:-1])[span.indices[:, 0]]
            for element, pull in zip(span.elements.tolist(), pulls.tolist(), strict=True):
                if mesh[element].pieces[span.names[0]].hold == span.source:
                    gains[element, span.names[0]] = max(pull, gains.get((element, span.names[0]), 0.0))
    if sum(gain for gain in gains.values() if gain > 0) <= least_gain:
        return None
    for (number, name), gain in gains.items():
        if gain > 0:
            control = discrete.problem.stages[mesh[number].stage].controls[name]
            mesh[number] = replace(
                mesh[number], pieces=mesh[number].pieces | {name: _piece(control, None, False)}
            )
    return fitted(discrete.problem, pinned(tuple(mesh)))


def pinned(mesh: Mesh) -> Mesh:
    """With the switching times where they are."""
    return tuple(replace(each, knot="follows") if each.knot == "free" else each for each in mesh)
