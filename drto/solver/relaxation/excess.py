"""By how much a solve's trajectories pass the soft limits. It is never read from the slacks."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from drto.model.integrate import with_marks
from drto.model.model import column
from drto.model.profile import Profile, bernstein
from drto.records import Floats, Indices
from drto.solver.discrete import Discrete
from drto.solver.layout import Places
from drto.solver.problem import Limit, Problem
from drto.solver.relaxation.limits import at_most, moved_out, on_path, outward, with_limits
from drto.solver.scheme import radau
from drto.solver.solution import Passage
from drto.solver.transcription import limit_places

NOTICED = 0.01  # in sigmas: a quadratic measure passes every limit that helps at all by a little
_SAMPLES = np.linspace(0, 1, 33)


@dataclass(frozen=True, eq=False)
class Excess:
    """Of one limit, negative where there is room: a polynomial in each element, or one value at a point."""

    limit: Limit
    elements: Indices
    starts: Floats
    ends: Floats
    coefficients: Floats  # Bernstein's, a row for each element
    at_nodes: Floats  # where the NLP has its rows

    @property
    def sigma(self) -> float:
        return self.limit.sigma or 1.0

    @property
    def point(self) -> bool:
        return self.coefficients.shape[1] == 1

    @property
    def peaks(self) -> Floats:
        """In sigmas, for each element."""
        return self.at_nodes.max(axis=1) / self.sigma

    def _sampled(self) -> tuple[Floats, Floats]:
        times = self.starts[:, None] + (self.ends - self.starts)[:, None] * _SAMPLES
        values = self.coefficients @ bernstein(self.coefficients.shape[1] - 1, _SAMPLES).T
        return times.ravel(), np.maximum(values, 0).ravel()

    def measure(self) -> float:
        """The integral of the squared excess in sigmas; at a point, just that square."""
        times, values = self._sampled()
        squares = (values / self.sigma) ** 2
        return float(squares[0] if self.point else np.trapezoid(squares, times))

    def passages(self, noticed: float = NOTICED) -> list[Passage]:
        if self.peaks.max() < noticed:
            return []
        times, values = self._sampled()
        # A bulge between nodes that hold the limit is the mesh's error, which verification judges.
        counted = np.repeat(self.peaks >= noticed, len(_SAMPLES))
        beyond = np.flatnonzero(counted & (values >= (1 - 1e-9) * noticed * self.sigma))
        runs = np.split(beyond, np.flatnonzero(np.diff(beyond) > 1) + 1) if len(beyond) else []
        return [
            Passage(
                side=self.limit.side,
                peak=values[run].max(),
                start=times[run[0]],
                end=times[run[-1]],
                integral=np.trapezoid(values[run], times[run]),
            )
            for run in runs
        ]


def excesses_of(problem: Problem, discrete: Discrete) -> list[Excess]:
    """`discrete` solves some transformation of `problem`, which is `one_sided`."""
    found = [
        _along(discrete, number, limit) if on_path(problem, limit) else _at_point(discrete, number, limit)
        for number, stage in enumerate(problem.stages)
        for limit in stage.limits
        if limit.sigma is not None
    ]
    return [each for each in found if len(each.elements)]


def _along(discrete: Discrete, stage: int, limit: Limit) -> Excess:
    layout, edges = discrete.layout, discrete.edges
    own = layout.elements[stage]
    nodes = radau(int(layout.degrees[own].max())).nodes
    places = layout.spread(stage, nodes)
    times, middles = (layout.times(places.elements, each, edges) for each in (places.positions, 0.5))
    values = discrete.evaluate(limit.expression, places)[:, 0]
    excess = np.nan_to_num(limit.excess(values, limit.level.at(times, middles))).reshape(len(own), -1)
    coefficients: Floats = excess @ np.linalg.inv(bernstein(len(nodes) - 1, nodes)).T
    return Excess(limit, own, edges[own], edges[own + 1], coefficients, excess)


def _at_point(discrete: Discrete, stage: int, limit: Limit) -> Excess:
    layout, problem, edges = discrete.layout, discrete.problem, discrete.edges
    places = limit_places(layout, stage, limit)
    times, middles = (layout.times(places.elements, each, edges) for each in (places.positions, 0.5))
    values = with_totals(discrete, limit.expression, places) if len(places) else np.empty(0)
    levels = limit.level.at(times, times if problem.steady else middles)
    excess = np.nan_to_num(limit.excess(values, levels))[:, None]
    return Excess(limit, places.elements, times, times, excess, excess)


def with_totals(discrete: Discrete, expression: ca.SX, places: Places) -> Floats:
    """The values of an expression that may hold the problem's integrals and its duration."""
    layout, integrals = discrete.layout, discrete.problem.integrals
    totals = np.zeros(len(integrals))
    for number in range(len(layout.elements) if integrals else 0):
        points = layout.points(number)
        values = discrete.evaluate(column(each.integrands[number] for each in integrals), points)
        totals += (layout.quadrature(number) * np.diff(discrete.edges)[points.elements]) @ values
    symbols = column([*(each.symbol for each in integrals), discrete.problem.duration])
    known = ca.substitute(expression, symbols, ca.SX(np.append(totals, discrete.edges[-1])))
    return discrete.evaluate(known, places)[:, 0]


def widened(problem: Problem, excesses: list[Excess], margin: float, *, constant: bool = False) -> Problem:
    """Each soft limit moved out by its excess, and by `margin` sigmas, without which there is no interior."""
    by_limit = {each.limit: each for each in excesses}

    def wider(limit: Limit) -> list[Limit]:
        if (excess := by_limit.get(limit)) is None:
            return [limit]
        room, peak = margin * excess.sigma, max(float(excess.at_nodes.max()), 0.0)
        # A bend in the level costs a fixed knot, which an excess as small as the margin is not worth.
        if constant or excess.point or peak <= room:
            return [moved_out(limit, min(peak + room, limit.max_relaxation))]
        # A polynomial stays below its coefficients, so these lie above both the excess and zero.
        extra = np.maximum(excess.coefficients, 0) * (excess.at_nodes.max(axis=1, keepdims=True) > 0)
        capped = at_most(limit) if extra.max() + room > limit.max_relaxation else []
        return [moved_out(bent(limit, np.append(excess.starts, excess.ends[-1]), extra), room), *capped]

    return with_limits(problem, wider)


def bent(limit: Limit, edges: Floats, extra: Floats) -> Limit:
    """The limit moved out by a polynomial between each two edges, and beyond the last by where that ends."""
    allowance = Profile(edges=edges, coefficients=extra)
    corners = limit.level.corners()
    end = 2 * max(edges[-1], corners.max(initial=0))
    edges = with_marks(np.append(edges, end), corners)
    nodes = np.linspace(0, 1, max(extra.shape[1], 2))
    times = edges[:-1, None] + np.diff(edges)[:, None] * nodes
    middles = times.mean(axis=1, keepdims=True)
    values = limit.level.at(times, middles) + outward(limit) * allowance.at(times, middles)
    coefficients = np.linalg.solve(bernstein(len(nodes) - 1, nodes), values.T).T
    # What is level but for rounding is made level again, or each of its edges would count as a bend.
    level = np.ptp(values, axis=1) <= 1e-14 * np.abs(values).max(axis=1)
    coefficients[level] = values[level, :1]
    return replace(limit, level=Profile(edges=edges, coefficients=coefficients))
