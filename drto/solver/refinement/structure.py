"""The arcs of each control, read from an answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from drto.solver.arcs import holds_of
from drto.solver.contacts import Contact, contacts_of
from drto.solver.discrete import Discrete
from drto.solver.mesh import Hold, Mesh
from drto.solver.problem import Problem

VANISHED = 1e-5  # of the horizon


@dataclass(frozen=True)
class Stretch:
    hold: Hold | None
    start: float
    end: float
    sharp: bool = False  # whether it begins with a switch, rather than smoothly
    touches: tuple[str, ...] = ()  # the limits that are met or left at that switch


Structure = Mapping[str, tuple[Stretch, ...]]


def sequence_of(structure: Structure) -> object:
    return [[(each.hold, each.sharp, each.touches) for each in stretches] for stretches in structure.values()]


def detectable(problem: Problem) -> bool:
    """Where moves must keep a distance, their times are not ours to choose."""
    return all(each.interval is None for stage in problem.stages for each in stage.controls.values())


def no_structure(discrete: Discrete) -> Structure:
    return {name: (Stretch(None, 0.0, discrete.edges[-1]),) for name in discrete.plan}


def read_structure(discrete: Discrete) -> Structure:
    """What holds each control in the answer, without the arcs that vanished and with each switch made sharp."""
    structure, rides = {}, [each for each in contacts_of(discrete) if each.ridden]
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
        arcs = list(_joined(tuple(stretches), 0.0))
        for number in range(1, len(arcs)):
            arcs[number - 1 : number + 1] = _with_switch(
                discrete, name, arcs[number - 1], arcs[number], rides
            )
        structure[name] = tuple(arcs)
    return structure


def _with_switch(
    discrete: Discrete, name: str, before: Stretch, after: Stretch, rides: list[Contact]
) -> tuple[Stretch, Stretch]:
    """Two arcs, with the switch between them if there is one. It may lead onto a limit, or off it."""
    edges, clean, touches = discrete.edges, (before, after), []
    junction = np.searchsorted(edges, after.start)
    for ride in rides:
        if after.hold is None and ride.start < after.end and -1 <= ride.first - junction <= 3:
            clean, touches = (
                (before, replace(after, start=max(edges[ride.first], after.start))),
                [ride.limit.label],
            )
        if before.hold is None and ride.end > before.start and -1 <= junction - ride.last - 1 <= 3:
            clean, touches = (
                (replace(before, end=min(edges[ride.last + 1], before.end)), after),
                [ride.limit.label],
            )
    if (time := _jump(discrete, name, *clean)) is None:
        return before, after
    return replace(before, end=time), replace(after, start=time, sharp=True, touches=tuple(touches))


def _jump(discrete: Discrete, name: str, before: Stretch, after: Stretch) -> float | None:
    """When the control switches from one arc to the next. None where it leaves or meets its bound smoothly:
    such a junction's time hardly matters, and to free it only makes the NLP singular.
    """
    if before.hold and after.hold:
        return after.start
    free, held, way = (after, before, 1) if before.hold else (before, after, -1)
    edges = discrete.edges[(discrete.edges >= free.start) & (discrete.edges <= free.end)][::way][:7]
    if held.hold not in ("upper", "lower") or len(edges) < 4:
        return None
    profile, lengths = discrete.plan[name], np.abs(np.diff(edges))
    inside = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8
    gaps = np.abs(profile.at(inside).mean(axis=1) - profile.at((held.start + held.end) / 2))
    # The first elements smear the junction. The line through the next ones shows where the free arc begins.
    smeared, reach = len(gaps) // 2, np.cumsum(lengths) - lengths / 2
    slope = abs(gaps[-1] - gaps[smeared]) / (reach[-1] - reach[smeared])
    spread = np.nanmax(profile.coefficients) - np.nanmin(profile.coefficients)
    if gaps[smeared:].min() <= 2.5 * slope * reach[smeared] + 0.02 * spread:
        return None
    late = (1 - gaps[:smeared] / gaps[smeared]) @ lengths[:smeared]
    return float(edges[0] + way * np.clip(late, 0, lengths[:smeared].sum()))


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
