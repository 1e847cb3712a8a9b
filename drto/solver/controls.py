"""One control in the NLP: Bernstein coefficients, so that bounds on them hold between mesh points too."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from drto.model.profile import Profile, bernstein, elevated
from drto.records import Floats, Indices
from drto.solver.affine import Affine
from drto.solver.builder import Builder
from drto.solver.mesh import Mesh, Piece, edges_of
from drto.solver.nlp import COST
from drto.solver.problem import Control, Problem

MOVE_PENALTY = "move_penalty"  # the name of its block's function


@dataclass
class Move:
    """One polynomial of a control, over one element or more."""

    elements: list[int]
    piece: Piece
    control: Control
    columns: list[int]
    follows: bool  # whether the element before has this control too


class ControlColumns:
    def __init__(self, builder: Builder, problem: Problem, mesh: Mesh, name: str) -> None:
        self._builder, self._problem, self._mesh, self.name = builder, problem, mesh, name
        self.moves: list[Move] = []
        for number, element in enumerate(mesh):
            if name in element.pieces:
                piece, follows = element.pieces[name], number > 0 and name in mesh[number - 1].pieces
                if follows and piece.link == "same":
                    self.moves[-1].elements.append(number)
                else:
                    control = problem.stages[element.stage].controls[name]
                    self.moves.append(Move([number], piece, control, [], follows))
        self._edges = edges_of(mesh)
        self._times: list[float] = self._edges.tolist()
        self._add_columns()
        owners = {element: number for number, move in enumerate(self.moves) for element in move.elements}
        self._move_of = np.array([owners.get(element, -1) for element in range(len(mesh))])
        self._degrees = np.array([move.piece.degree for move in self.moves])
        most = int(self._degrees.max()) + 1
        self._columns = np.array([move.columns + [-1] * (most - len(move.columns)) for move in self.moves])
        self._spans = np.array([self._span(move) for move in self.moves])

    def _span(self, move: Move) -> tuple[float, float]:
        return self._times[move.elements[0]], self._times[move.elements[-1] + 1]

    def _present(self, move: Move) -> float:
        """The input's value just before a move that follows no other."""
        element = self._mesh[move.elements[0]]
        before = self._problem.stages[max(element.stage - 1, 0)].model
        if element.stage and self.name in before.inputs:
            return float(before.profile(self.name).at(element.start))
        return self._problem.stages[element.stage].model.inputs.by_name()[self.name]

    def _limited(self, move: Move) -> bool:
        return move.control.max_rate is not None and not self._problem.steady

    def _add_columns(self) -> None:
        elements: list[int] = []
        positions: list[float] = []
        bounds: list[list[float]] = []
        first = self._builder.width
        for number, move in enumerate(self.moves):
            control, degree, (start, end) = move.control, move.piece.degree, self._span(move)
            if not move.follows:
                present, origin = self._present(move), start
            for order in range(degree + 1):
                time = start + (end - start) * (order / degree if degree else 1.0)
                lower, upper = control.lower, control.upper
                if self._limited(move):
                    # A control that starts outside its bounds returns to them at nearly its full rate.
                    reach = 0.999 * (control.max_rate or 0.0) * (time - origin)
                    lower, upper = min(lower, present + reach), max(upper, present - reach)
                lower, upper = {"upper": (upper, upper), "lower": (lower, lower)}.get(
                    move.piece.hold or "", (lower, upper)
                )
                if order == 0 and move.piece.link == "joined" and move.follows:
                    move.columns.append(self.moves[number - 1].columns[-1])
                    shared = bounds[move.columns[0] - first]
                    shared[:] = [min(max(each, lower), upper) for each in shared]
                    continue
                if order == 0 and move.piece.link == "joined" and self._limited(move):
                    lower = upper = present
                move.columns.append(first + len(bounds))
                bounds.append([lower, upper])
                time = time if degree else (start + end) / 2
                element = move.elements[bisect_left(move.elements, time, 1, key=self._times.__getitem__) - 1]
                elements.append(element)
                positions.append((time - self._times[element]) / self._mesh[element].length)
        stage, (lowers, uppers) = self._mesh[elements[0]].stage, np.array(bounds).T[:, :, None]
        self._builder.columns("control", [self.name], stage, elements, positions, lowers, uppers)

    def weights(self, elements: Indices, positions: Floats) -> tuple[Indices, Floats]:
        """The columns and the weights that give the control at these places, a line for each."""
        moves = self._move_of[elements]
        start, end = self._spans[moves].T
        lengths = np.diff(self._edges)[elements]
        along = np.where(
            lengths == end - start,
            positions,
            (self._edges[elements] - start + positions * lengths) / (end - start),
        )
        weights = np.zeros((len(elements), self._columns.shape[1]))
        for degree in set(self._degrees[moves].tolist()):
            chosen = self._degrees[moves] == degree
            weights[chosen, : degree + 1] = bernstein(degree, along[chosen])
        return self._columns[moves], weights

    def fit(self, values: Floats, curve: Callable[[Floats], Floats]) -> None:
        """Set this control's entries of `values` so that it follows a function of time."""
        for degree in set(self._degrees.tolist()):
            chosen, nodes = self._degrees == degree, (np.arange(degree + 1) + 0.5) / (degree + 1)
            samples = curve((self._spans[chosen] @ [1 - nodes, nodes]).ravel()).reshape(-1, degree + 1)
            values[self._columns[chosen, : degree + 1]] = np.linalg.solve(
                bernstein(degree, nodes), samples.T
            ).T

    def profile(self, values: Floats, edges: Floats) -> Profile:
        """The control over the whole horizon. In a stage that does not move it, it does what that model says."""
        pieces: list[tuple[float, Floats]] = []
        for number, element in enumerate(self._mesh):
            model, span = self._problem.stages[element.stage].model, edges[number : number + 2]
            if self._move_of[number] < 0:
                idle = model.profile(self.name) if self.name in model.inputs else Profile.of(np.nan)
                pieces.append((span[0], idle.at(span, span.mean())))
            elif (move := self.moves[self._move_of[number]]).elements[0] == number:
                pieces.append((span[0], values[move.columns]))
        degree = max(len(coefficients) for _, coefficients in pieces) - 1
        return Profile(
            edges=np.append([start for start, _ in pieces], edges[-1]),
            coefficients=np.array([elevated(coefficients, degree) for _, coefficients in pieces]),
        )

    def add_rows(self, starts: Affine, lengths: Affine, free_time: bool) -> None:
        """The rate limit, the move penalty, and where lengths are free, the interval."""
        controls = (move.control for move in self.moves)
        if not any(each.max_rate or each.move_penalty or (free_time and each.interval) for each in controls):
            return
        builder, stage = self._builder, self._mesh[self.moves[0].elements[0]].stage
        firsts, lasts = (np.array([move.elements[end] for move in self.moves]) for end in (0, -1))
        spans = (starts[lasts] + lengths[lasts] - starts[firsts]).merged()
        steps = []  # the move, the two columns, the weight of the earlier, and the share of the move's length
        for number, move in enumerate(self.moves):
            if self._problem.steady or not (self._limited(move) or move.control.move_penalty):
                continue
            columns, degree = move.columns, move.piece.degree
            before = (self.moves[number - 1].columns[-1], 1.0) if move.follows else (-1, self._present(move))
            if move.piece.link != "joined":
                steps += [
                    (number, column, *before, 1.0) for column in dict.fromkeys([columns[0], columns[-1]])
                ]
            steps += [(number, columns[k + 1], columns[k], 1.0, 1 / degree) for k in range(degree)]
        if steps:
            numbers, later, earlier, weights, shares = (np.array(each) for each in zip(*steps, strict=True))
            changes = builder.affine(np.c_[later, earlier], np.c_[np.ones(len(steps)), -weights])
            moves = [self.moves[number] for number in numbers]
            rates = np.array([move.control.max_rate or np.nan for move in moves]) * shares
            kept = np.flatnonzero(np.isfinite(rates))
            allowed = spans[numbers[kept]].times(rates[kept])
            for sign, hold in ((1, "rising"), (-1, "falling")) if len(kept) else ():
                lower = [[0.0 if moves[each].piece.hold == hold else -np.inf] for each in kept]
                rows = builder.rows(
                    "rate", [self.name], stage, firsts[numbers[kept]], 0.0, lower, source=hold
                )
                builder.add_linear(rows, sign * changes[kept] - allowed)
            if (penalties := np.array([[move.control.move_penalty] for move in moves])).any():
                step = ca.SX.sym("step")
                builder.add_block(
                    ca.Function(MOVE_PENALTY, [step], [step**2]), firsts[numbers], [changes], COST, penalties
                )
        intervals = np.array([move.control.interval or 0.0 for move in self.moves])
        timed = [
            k for k, move in enumerate(self.moves[1:]) if intervals[k] and move.piece != Piece(0, "joined")
        ]
        timed = [k for k in timed if self._mesh[lasts[k]].stage == self._mesh[lasts[k] + 1].stage]
        if free_time and timed:
            rows = builder.rows("time", [self.name], stage, lasts[timed], 1.0, intervals[timed, None], np.inf)
            builder.add_linear(rows, spans[timed])
