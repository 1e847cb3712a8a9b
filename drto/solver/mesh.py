"""The mesh: elements for the states, and on them a piece of each control."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from math import ceil
from typing import Literal

import numpy as np

from drto.model.integrate import with_marks
from drto.records import Floats
from drto.solver.problem import Control, Problem, Stage

Hold = Literal["upper", "lower", "rising", "falling"]
Knot = Literal["follows", "fixed", "free"]


@dataclass(frozen=True)
class Piece:
    """One control on one element. It may `jump` from the piece before, be `joined` to it, or be the `same`
    polynomial, which is how one move spans many elements. A `hold` pins it to a bound or to its rate limit.
    """

    degree: int = 0
    link: Literal["jump", "joined", "same"] = "jump"
    hold: Hold | None = None


@dataclass(frozen=True)
class Element:
    """Its end is `fixed` in time, is `free` to be optimized, or `follows` the nearest ends that are either.

    A stage's last element ends as the stage's duration says.
    """

    stage: int
    start: float
    end: float
    degree: int
    pieces: dict[str, Piece]
    knot: Knot = "follows"
    touches: tuple[str, ...] = ()  # the path limits that hold with equality at its end

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2


Mesh = tuple[Element, ...]


def edges_of(mesh: Sequence[Element]) -> Floats:
    return np.array([mesh[0].start, *(element.end for element in mesh)])


def stage_edges(mesh: Mesh) -> list[Floats]:
    return [edges_of(list(own)) for _, own in groupby(mesh, lambda element: element.stage)]


def moved(mesh: Mesh, edges: Floats) -> Mesh:
    spans = pairwise(edges.tolist())
    return tuple(replace(each, start=start, end=end) for each, (start, end) in zip(mesh, spans, strict=True))


def marks_of(problem: Problem, stage: Stage) -> Floats:
    """The times at which something that is known beforehand happens."""
    forecasts = stage.model.forecasts
    marks: list[Iterable[float]] = [
        each.corners() for name, each in forecasts.items() if name not in stage.controls
    ]
    marks += [limit.level.corners() for limit in stage.limits if limit.at == "always"]
    marks += [limit.at for limit in stage.limits if not isinstance(limit.at, str)]
    marks += [penalty.times for penalty in stage.penalties]
    return np.concatenate([[problem.control_horizon or 0.0, *problem.knots], *map(list, marks)])


def shaped_piece(control: Control, degree: int = 0, hold: Hold | None = None) -> Piece:
    """The piece of the control's shape. Where the shape is left to us, it has this degree."""
    if control.shape == "auto" and control.interval is None and degree:
        return Piece(degree, "jump" if control.max_rate is None else "joined", hold)
    linear = control.shape in ("linear", "linear-jumps")
    return Piece(int(linear), "joined" if control.shape == "linear" else "jump", hold)


def uniform_mesh(problem: Problem, count: int, degree: int, control_degree: int = 0) -> Mesh:
    """`count` equal elements, shared out among the stages, and split at the problem's marks."""
    if problem.steady:
        stage = problem.stages[0]
        return (Element(0, 0.0, stage.duration.start, 0, dict.fromkeys(stage.controls, Piece())),)
    lengths = np.array([stage.duration.start for stage in problem.stages])
    # Half by length and half alike, so that a short stage gets its share.
    shares = np.cumsum(lengths / lengths.sum() + 1 / len(lengths)) / 2
    counts = np.maximum(np.diff(np.round(count * shares), prepend=0), 1).astype(int)
    elements: list[Element] = []
    for number, (stage, end) in enumerate(zip(problem.stages, np.cumsum(lengths), strict=True)):
        pieces = {name: shaped_piece(control, control_degree) for name, control in stage.controls.items()}
        edges = np.linspace(elements[-1].end if elements else 0.0, end, counts[number] + 1).tolist()
        elements += [Element(number, *span, degree, pieces) for span in pairwise(edges)]
    return fitted(problem, tuple(elements))


def split(element: Element, times: Iterable[float]) -> list[Element]:
    """The element cut at these times. `fitted` then takes back the moves that the controls may not make."""
    edges = [element.start, *map(float, times), element.end]
    later = {
        name: Piece(piece.degree, "joined" if piece.degree and piece.link != "jump" else "jump", piece.hold)
        for name, piece in element.pieces.items()
    }
    pieces = [element.pieces, *[later] * (len(edges) - 2)]
    parts = [
        Element(element.stage, edges[k], edges[k + 1], element.degree, each)
        for k, each in enumerate(pieces[:-1])
    ]
    return [*parts, replace(element, start=edges[-2], pieces=pieces[-1])]


def split_evenly(element: Element, count: int) -> list[Element]:
    return split(element, (element.start + k * (element.length / count) for k in range(1, count)))


def fitted(problem: Problem, mesh: Mesh) -> Mesh:
    """The mesh with a fixed knot at each of the problem's marks, and moves no closer than `interval`."""
    marks = [sorted(marks_of(problem, stage).tolist()) for stage in problem.stages]
    near = 1e-9 * mesh[-1].end
    elements: list[Element] = []
    for element in mesh:
        times = marks[element.stage]
        parts = [element]
        if inside := times[
            bisect_right(times, element.start + near) : bisect_left(times, element.end - near)
        ]:
            parts = split(element, with_marks([element.start, element.end], np.array(inside))[1:-1])
        for part in parts:
            if bisect_left(times, part.end - near) < bisect_right(times, part.end + near):
                elements.append(replace(part, knot="fixed"))
            else:
                elements.append(replace(part, knot="follows") if part.knot == "fixed" else part)
    return _grouped(problem, elements, near)


def _grouped(problem: Problem, elements: list[Element], near: float) -> Mesh:
    last_move: dict[str, float] = {}
    result: list[Element] = []
    for element in elements:
        before: Mapping[str, Piece] = result[-1].pieces if result else {}
        same_stage = bool(result) and result[-1].stage == element.stage
        resting = element.start >= (problem.control_horizon or np.inf) - near
        pieces = dict(element.pieces)
        for name, control in problem.stages[element.stage].controls.items():
            if name in before and resting:
                pieces[name] = Piece(0, "joined")
            elif control.interval is not None:
                if same_stage and element.start - last_move[name] < control.interval - near:
                    pieces[name] = replace(before[name], link="same")
                    continue
                pieces[name] = shaped_piece(control, hold=pieces[name].hold)
            elif pieces[name].degree == 0 or control.shape != "auto":
                pieces[name] = shaped_piece(control, hold=pieces[name].hold)
            last_move[name] = element.start
        result.append(element if pieces == element.pieces else replace(element, pieces=pieces))
    return tuple(result)


def with_moves(problem: Problem, mesh: Mesh, most: int) -> Mesh:
    """A mesh of the same kind with a knot wherever `interval` allows a move, unless those are over `most`."""
    elements: list[Element] = []
    for number, stage in enumerate(problem.stages):
        own = [element for element in mesh if element.stage == number]
        start, end = own[0].start, own[-1].end
        step = min((control.interval or np.inf for control in stage.controls.values()), default=np.inf)
        if step < end - start < most * step:
            whole = replace(own[0], end=end)
            moves = split(whole, np.arange(start + step, end - 1e-9 * step, step))
            own = [part for move in moves for part in split_evenly(move, ceil(len(own) / len(moves)))]
        elements += own
    return fitted(problem, tuple(elements))
