"""The NLP's variables on a mesh, and the model's quantities as affine maps of them at any place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from drto.model.cache import Cache, digest
from drto.model.model import column
from drto.model.profile import Profile
from drto.records import Floats, Indices
from drto.solver.affine import Affine
from drto.solver.builder import Builder
from drto.solver.controls import ControlColumns
from drto.solver.mesh import Mesh, edges_of
from drto.solver.problem import Problem
from drto.solver.scheme import lagrange, radau
from drto.solver.timeline import Timeline

_BLOCKS: Cache[tuple[ca.Function, list[Indices]]] = Cache(256)


@dataclass(frozen=True, eq=False)
class Places:
    """Points in time within one stage: an element, and a position in it from 0 to 1."""

    stage: int
    elements: Indices
    positions: Floats

    def __len__(self) -> int:
        return len(self.elements)

    def __add__(self, other: "Places") -> "Places":
        if not len(other):
            return self
        elements, positions = (
            np.append(self.elements, other.elements),
            np.append(self.positions, other.positions),
        )
        order = np.lexsort((positions, elements))
        return Places(self.stage, elements[order], positions[order])

    @property
    def where(self) -> tuple[int, Indices, Floats]:
        return self.stage, self.elements, self.positions


class Layout:
    """States live at each stage's start and at the collocation points; algebraic variables at the points."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.mesh, self.builder = problem, mesh, Builder()
        builder = self.builder
        self.edges = edges_of(mesh)
        self.degrees = np.array([element.degree for element in mesh])
        stages = np.array([element.stage for element in mesh])
        self.elements = [np.flatnonzero(stages == number) for number in range(len(problem.stages))]
        self._points = [self._collocation_points(number) for number in range(len(problem.stages))]
        self._maps: dict[tuple[str, Places], Affine] = {}
        self.timeline = Timeline(builder, problem, mesh)
        self.parameters = {
            name: builder.columns("parameter", [name], 0, 0, 0.0, each.lower, each.upper).item()
            for name, each in problem.decisions.items()
        }
        names = dict.fromkeys(name for stage in problem.stages for name in stage.controls)
        self.controls = {name: ControlColumns(builder, problem, mesh, name) for name in names}
        self.states: list[Indices] = []  # a line for each node
        self.algebraics: list[Indices] = []  # a line for each point
        self._first = np.zeros(len(mesh), dtype=np.intp)  # each element's first line in either
        for number, stage in enumerate(problem.stages):
            own, model, points = self.elements[number], stage.model, self.points(number)
            self._first[own] = np.cumsum(self.degrees[own]) - self.degrees[own]
            nodes = points if problem.steady else self.spread(number, [0.0], own[:1]) + points
            states, algebraics = model.states, model.algebraics
            self.states.append(
                builder.columns("state", states.names, *nodes.where, states.lower, states.upper)
            )
            if not problem.steady:
                # What a row gives needs no bounds, and a given start may lie outside them.
                given = self.states[-1][
                    0, [number > 0 or name not in problem.free_states for name in states.names]
                ]
                builder.lower[given], builder.upper[given] = -np.inf, np.inf
            self.algebraics.append(
                builder.columns(
                    "algebraic", algebraics.names, *points.where, algebraics.lower, algebraics.upper
                )
            )

    @cached_property
    def clock(self) -> tuple[Affine, Affine]:
        """The elements' starts and lengths."""
        return self.timeline.maps()

    def points(self, stage: int) -> Places:
        return self._points[stage]

    def _collocation_points(self, stage: int) -> Places:
        own = self.elements[stage]
        positions = [radau(degree).points for degree in self.degrees[own].tolist()]
        return Places(stage, np.repeat(own, [len(each) for each in positions]), np.concatenate(positions))

    def quadrature(self, stage: int) -> Floats:
        """The weights of the stage's points, each of which is still to be multiplied by its element's length."""
        return np.concatenate(
            [radau(degree).weights for degree in self.degrees[self.elements[stage]].tolist()]
        )

    def spread(self, stage: int, positions: Any, elements: Any = None) -> Places:
        """The same positions in each element."""
        own = self.elements[stage] if elements is None else np.asarray(elements, dtype=np.intp)
        return Places(
            stage, np.repeat(own, len(positions)), np.tile(np.asarray(positions, dtype=float), len(own))
        )

    def end(self, stage: int) -> Places:
        return self.spread(stage, [0.0 if self.problem.steady else 1.0], self.elements[stage][-1:])

    def locate(self, stage: int, times: Any, within: Any = None, edges: Floats | None = None) -> Places:
        """A time on a knot belongs to the element that it ends, unless `within` lies in the next."""
        edges, own, times = (
            self.edges if edges is None else edges,
            self.elements[stage],
            np.asarray(times, float),
        )
        nudged = times - 1e-9 * edges[-1] if within is None else times + 1e-6 * (within - times)
        elements = own[np.searchsorted(edges[own[1:]], nudged)]
        positions = np.clip((times - edges[elements]) / np.diff(edges)[elements], 0, 1)
        on_knot = np.abs(positions - np.round(positions)) < 1e-8
        return Places(stage, elements, np.where(on_knot, np.round(positions), positions))

    def times(self, elements: Indices, positions: Any, edges: Floats | None = None) -> Floats:
        """On the mesh as given, or on these edges."""
        edges = self.edges if edges is None else edges
        return (1 - positions) * edges[elements] + positions * edges[elements + 1]

    def time_at(self, places: Places) -> Affine:
        starts, lengths = self.clock
        return starts[places.elements] + lengths[places.elements].times(places.positions)

    def length_at(self, places: Places) -> Affine:
        return self.clock[1][places.elements]

    def states_at(self, places: Places, *, slopes: bool = False) -> Affine:
        """With `slopes`, their derivatives by the position in the element."""

        def basis(degree: int, positions: Floats) -> Floats:
            values = lagrange(radau(degree).nodes, positions)
            return values @ radau(degree).differentiation if slopes else values

        return self._interpolation(self.states[places.stage], places, basis)

    def algebraics_at(self, places: Places) -> Affine:
        return self._interpolation(
            self.algebraics[places.stage], places, lambda degree, where: lagrange(radau(degree).points, where)
        )

    def _interpolation(self, columns: Indices, places: Places, basis: Any) -> Affine:
        degrees = self.degrees[places.elements]
        weights = np.zeros((len(places), degrees.max(initial=0) + 1))
        for degree in set(degrees.tolist()):
            chosen = degrees == degree
            values = basis(degree, places.positions[chosen])
            weights[chosen, : values.shape[1]] = values
        lines, nodes = weights.nonzero()
        count = columns.shape[1]
        return Affine(
            (count * lines[:, None] + np.arange(count)).ravel(),
            columns[self._first[places.elements[lines]] + nodes].ravel(),
            weights[lines, nodes].repeat(count),
            count * len(places),
        )

    def profile_at(self, profile: Profile, places: Places) -> Affine:
        """A profile that is linear in each element, as a map that follows the time when the knots move."""
        if profile.coefficients.min() == profile.coefficients.max():
            return self.builder.constant(np.full(len(places), profile.coefficients.flat[0]))
        times, middles = self.times(places.elements, places.positions), self.times(places.elements, 0.5)
        middles = times if self.problem.steady else middles
        values = profile.at(times, middles)
        if not self.timeline.free or not (slopes := profile.slope(times, middles)).any():
            return self.builder.constant(values)
        return self.builder.constant(values - slopes * times) + self.time_at(places).times(slopes)

    def inputs_at(self, places: Places) -> Affine:
        stage = self.problem.stages[places.stage]
        inputs = stage.model.inputs
        lines, parts = np.arange(len(places) * len(inputs)), []
        held = inputs.values.copy()
        for position, name in enumerate(inputs.names):
            if name in stage.controls:
                moving = Affine.of(*self.controls[name].weights(places.elements, places.positions))
            elif name in stage.model.forecasts:
                moving = self.profile_at(stage.model.forecasts[name], places)
            else:
                continue
            parts.append((lines[position :: len(inputs)], moving))
            held[position] = 0.0
        return Affine.joined([*parts, (lines, self.builder.constant(np.tile(held, len(places))))], len(lines))

    def parameters_at(self, places: Places) -> Affine:
        parameters = self.problem.stages[places.stage].model.parameters
        columns = np.array([self.parameters.get(name, -1) for name in parameters.names], dtype=np.intp)
        weights = np.where(columns < 0, parameters.values, 1.0)
        return self.builder.affine(
            np.tile(columns, len(places))[:, None], np.tile(weights, len(places))[:, None]
        )

    def place(
        self,
        expressions: ca.SX,
        places: Places,
        rows: Any,
        weights: Any = 1.0,
        extras: Sequence[tuple[ca.SX, Affine]] = (),
    ) -> None:
        """Add expressions of the stage's model, at these places, to `rows`. `extras` give their other symbols."""
        if not len(places) or not expressions.numel():
            return
        sources: list[Callable[[Places], Affine] | Affine]
        sources = [self.time_at, self.states_at, self.algebraics_at, self.inputs_at, self.parameters_at]
        sources += [each for _, each in extras]
        model = self.problem.stages[places.stage].model
        groups = [*model.arguments, *(symbols for symbols, _ in extras)]
        key = digest(ca.Function("whole", groups, [expressions]))
        function, used = _BLOCKS.get(key, lambda: _of_used_symbols(expressions, groups))
        maps = []
        for own, source in zip(used, sources, strict=True):
            if len(own):
                whole = source if isinstance(source, Affine) else self._map(source, places)
                size = whole.height // len(places)
                lines = size * np.arange(len(places))[:, None] + own
                maps.append(whole if len(own) == size else whole[lines.ravel()])
        self.builder.add_block(function, places.elements, maps, rows, weights, key)

    def _map(self, getter: Callable[[Places], Affine], places: Places) -> Affine:
        """The dynamics and every path limit ask for the same maps."""
        if (getter.__name__, places) not in self._maps:
            self._maps[getter.__name__, places] = getter(places)
        return self._maps[getter.__name__, places]


def _of_used_symbols(expressions: ca.SX, groups: list[ca.SX]) -> tuple[ca.Function, list[Indices]]:
    """A function of one vector, and the places in each group of the symbols that make it up. It has at least one."""
    mentioned = {each.element_hash() for each in ca.symvar(expressions)} or {groups[0].element_hash()}
    used = [
        np.flatnonzero([each.element_hash() in mentioned for each in group.nonzeros()]) for group in groups
    ]
    symbols = column(group[own.tolist()] for group, own in zip(groups, used, strict=True) if len(own))
    return ca.Function("block", [symbols], [ca.cse(ca.densify(expressions))]), used
