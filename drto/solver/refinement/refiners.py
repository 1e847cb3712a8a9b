"""The rules that make the next mesh. A new one is a function and a line in `REFINERS`."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drto.records import Floats
from drto.solver.discrete import Discrete
from drto.solver.mesh import Element, Mesh, fitted, split_evenly
from drto.solver.refinement.estimates import objective_errors, state_residuals

MOST_PARTS = 4
NARROWEST = 1e-7  # of the horizon: a jump in a control must not be chased for ever
HIGHEST_DEGREE = 8
MOST_MOVING = 6


@dataclass(frozen=True, eq=False)
class Evidence:
    """An answer, the answer on its halved mesh, and the parts that each element needs for other reasons."""

    coarse: Discrete
    fine: Discrete
    error: float
    tolerance: float
    parts: Floats


class Refiner(Protocol):
    def __call__(self, evidence: Evidence) -> Mesh:
        """A mesh on which the objective's error is smaller."""
        ...


def parts_for(excess: Floats, order: float) -> Floats:
    """How many parts bring an error, which falls with this power of the length, down by the factor `excess`."""
    return np.clip(np.ceil(np.maximum(excess, 1) ** (1 / order)), 1, MOST_PARTS)


def divided(discrete: Discrete, parts: Floats, mesh: Mesh | None = None) -> Mesh:
    mesh = mesh or discrete.mesh
    counts = np.where(np.diff(discrete.edges) > NARROWEST * discrete.edges[-1], parts, 1).astype(int)
    elements = (part for each, count in zip(mesh, counts, strict=True) for part in split_evenly(each, count))
    return fitted(discrete.problem, tuple(elements))


def by_gain(evidence: Evidence) -> Mesh:
    """Split where the halved mesh gained or lost the most."""
    errors = objective_errors(evidence.coarse, evidence.fine)
    errors *= max(evidence.error / (errors.sum() or 1), 1)
    allowed = max(evidence.tolerance / (2 * len(errors)), errors.max() / 300)
    allowed = min(allowed, errors.max() / 2) or 1
    return divided(evidence.coarse, np.maximum(parts_for(errors / allowed, 4), evidence.parts))


def by_residual(evidence: Evidence) -> Mesh:
    """Raise the degree where halving showed a smooth solution, split elsewhere, and merge what is idle."""
    coarse, residuals = evidence.coarse, state_residuals(evidence.coarse)
    halved = state_residuals(evidence.fine)
    middles = [element.middle for element in evidence.fine.layout.mesh]
    after = np.zeros(len(residuals))
    np.maximum.at(after, np.searchsorted(coarse.edges[1:-1], middles), halved)
    # A control that is too coarse leaves no residual, but its halves differ.
    errors = residuals + _details(coarse, evidence.fine)
    marked = errors >= errors.max() / 30
    smooth = marked & (residuals > errors / 2) & (after < residuals / 2.0**coarse.layout.degrees)
    smooth &= coarse.layout.degrees < HIGHEST_DEGREE
    mesh = tuple(
        replace(each, degree=each.degree + 1) if up else each
        for each, up in zip(coarse.mesh, smooth, strict=True)
    )
    parts = np.maximum(np.where(marked & ~smooth, 2, 1), evidence.parts)
    return _merged(divided(coarse, parts, mesh), coarse, (parts == 1) & (errors < 1e-3 * evidence.tolerance))


def by_wavelets(evidence: Evidence) -> Mesh:
    """Add a control point where the next level's wavelet coefficient is large, and drop those that add nothing."""
    coarse = evidence.coarse
    details = _details(coarse, evidence.fine) * np.sqrt(np.diff(coarse.edges) / coarse.edges[-1])
    residuals = state_residuals(coarse)
    inexact = (residuals > evidence.tolerance) & (residuals >= residuals.max() / 10)
    parts = np.maximum(np.where((details >= details.max() / 10) | inexact, 2, 1), evidence.parts)
    idle = (parts == 1) & (details < 1e-5 * details.max()) & (residuals < 1e-3 * evidence.tolerance)
    return _merged(divided(coarse, parts), coarse, idle)


def by_moving(evidence: Evidence) -> Mesh:
    """Split, and let the optimizer place the new knots where they are densest. To free all makes the NLP singular."""
    old, mesh = set(evidence.coarse.edges.tolist()), by_gain(evidence)
    if not any(piece.hold for element in mesh for piece in element.pieces.values()):
        mesh = tuple(replace(each, knot="follows") if each.knot == "free" else each for each in mesh)
    fresh = sorted((k for k, each in enumerate(mesh) if each.end not in old), key=lambda k: mesh[k].length)[
        :MOST_MOVING
    ]
    return tuple(replace(each, knot="free") if k in fresh else each for k, each in enumerate(mesh))


REFINERS: dict[str, Refiner] = {
    "auto": by_gain,
    "residual": by_residual,
    "wavelet": by_wavelets,
    "moving": by_moving,
}


def _details(coarse: Discrete, fine: Discrete) -> Floats:
    """For each element, what halving adds to the controls, relative to their size."""
    positions = (np.arange(8) + 0.5) / 8
    times = coarse.edges[:-1, None] + np.diff(coarse.edges)[:, None] * positions
    same = np.interp(times, coarse.edges, np.interp(coarse.edges, fine.layout.edges, fine.edges))
    details = np.zeros(len(times))
    for name, profile in coarse.plan.items():
        change = np.nan_to_num(fine.plan[name].at(same) - profile.at(times)) / coarse.scaling.variables[name]
        details = np.maximum(details, np.sqrt((change**2).mean(axis=1)))
    return details


def _merged(mesh: Mesh, coarse: Discrete, idle: np.ndarray) -> Mesh:
    """Join pairs of idle elements over which no control changes."""
    starts = {element.start for element, each in zip(coarse.mesh, idle, strict=True) if each}

    def level(first: Element, second: Element) -> bool:
        times = np.linspace(first.start, second.end, 6)[1:-1]
        changes = (
            np.ptp(coarse.plan[name].at(times)) / coarse.scaling.variables[name] for name in first.pieces
        )
        holds = [[piece.hold for piece in each.pieces.values()] for each in (first, second)]
        return holds[0] == holds[1] and all(change < 1e-7 for change in changes)

    result: list[Element] = []
    for element in mesh:
        before = result[-1] if result else element
        alike = before is not element and before.stage == element.stage and before.knot == "follows"
        if alike and {before.start, element.start} <= starts and level(before, element):
            result[-1] = replace(before, end=element.end, knot=element.knot, touches=element.touches)
            starts.remove(before.start)
        else:
            result.append(element)
    return fitted(coarse.problem, tuple(result))
