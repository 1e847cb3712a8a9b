"""Where an answer meets its path limits, and what the limits cost. A variable's bound counts as one too."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drto.model.profile import Profile
from drto.records import Floats, Indices
from drto.solver.discrete import Discrete
from drto.solver.nlp import Span
from drto.solver.problem import Limit

ON_LIMIT = 1e-4  # of the limit's size
PUSHING = 100  # times the room; the barrier of an interior-point solver pushes a little everywhere


@dataclass(frozen=True, eq=False)
class PathLimit:
    """At each of the span's places: the room that is left, and the multiplier, both scaled."""

    limit: Limit
    span: Span
    size: float
    room: Floats
    push: Floats


@dataclass(frozen=True)
class Contact:
    """From the first to the last point at which a path limit pushes back."""

    limit: Limit
    start: float
    end: float
    first: int  # element
    last: int

    @property
    def ridden(self) -> bool:
        """Or else only touched."""
        return self.last - self.first >= 2


def path_limits(discrete: Discrete) -> Iterator[PathLimit]:
    """The problem's own, and those bounds of variables that push back."""
    for span in discrete.limit_spans():
        if span.source.at == "always":
            size = float(discrete.scaling.rows[span.indices].max())
            yield PathLimit(span.source, span, size, *_room_and_push(discrete, span.indices[:, 0]))
    for span in discrete.nlp.columns:
        if span.kind in ("state", "algebraic") and span.names:
            yield from _pushing_bounds(discrete, span)


def _pushing_bounds(discrete: Discrete, span: Span) -> Iterator[PathLimit]:
    model, outcome = discrete.problem.stages[span.stage].model, discrete.outcome
    variables, sizes = (
        model.states if span.kind == "state" else model.algebraics,
        discrete.scaling.columns[span.indices],
    )
    pushes = outcome.bound_multipliers[span.indices] * sizes / discrete.scaling.rows[-1]
    for side, sign, bounds in (("upper", 1, variables.upper), ("lower", -1, variables.lower)):
        room, push = np.abs(outcome.values[span.indices] - bounds) / sizes, np.maximum(sign * pushes, 0)
        if outcome.backend == "ipopt":
            # IPOPT widens each bound a little, and its barrier pushes on what merely rests on the true one.
            push[room < 1e-10] = 0
        for number in np.flatnonzero((push > PUSHING * room + 1e-4).any(axis=0)).tolist():
            limit = Limit(span.names[number], variables.symbols[number], side, Profile.of(bounds[number]))  # type: ignore[arg-type]
            yield PathLimit(limit, span, sizes[0, number], room[:, number], push[:, number])


def contacts_of(discrete: Discrete) -> list[Contact]:
    return [contact for each in path_limits(discrete) for contact in _contacts(discrete, each)]


def _contacts(discrete: Discrete, path: PathLimit) -> list[Contact]:
    elements, edges, push = path.span.elements, discrete.edges, path.push
    if path.limit.side == "equals":
        own = discrete.layout.elements[path.span.stage]
        return [Contact(path.limit, edges[own[0]], edges[own[-1] + 1], own[0], own[-1])]
    times = discrete.layout.times(elements, path.span.positions, edges)
    density = push * edges[-1] / np.diff(edges)[elements]
    pushing = np.flatnonzero((push > PUSHING * path.room) & (density > 1e-3 * push.sum()))
    # Along a limit that the controls reach only through two integrations, just the ends push.
    left = np.cumsum(path.room > ON_LIMIT)
    apart = (np.diff(elements[pushing]) > 1) & (np.diff(left[pushing]) > 0)
    runs = np.split(pushing, np.flatnonzero(apart) + 1) if len(pushing) else []
    return [
        Contact(path.limit, times[run[0]], times[run[-1]], elements[run[0]], elements[run[-1]])
        for run in runs
    ]


def _room_and_push(discrete: Discrete, rows: Indices) -> tuple[Floats, Floats]:
    sizes = discrete.scaling.rows[rows]
    push = np.abs(discrete.outcome.row_multipliers[rows]) * sizes / discrete.scaling.rows[-1]
    return np.abs(discrete.rows[rows]) / sizes, push


def shadow_prices(discrete: Discrete) -> dict[str, float]:
    """The gain for each unit by which a whole limit is widened."""
    prices = {limit.name: 0.0 for stage in discrete.problem.stages for limit in stage.limits}
    for span in discrete.limit_spans():
        room, push = _room_and_push(discrete, span.indices[:, 0])
        if (push > room).any():
            prices[span.names[0]] += abs(float(discrete.outcome.row_multipliers[span.indices].sum()))
    return prices
