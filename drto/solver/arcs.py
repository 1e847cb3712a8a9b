"""Which bound or limit holds each control, read from a solution's values and multipliers."""

from itertools import groupby

from drto.solver.contacts import contacts_of, shadow_prices
from drto.solver.discrete import Discrete
from drto.solver.mesh import Hold
from drto.solver.solution import Arc, ArcKind

ON_BOUND = 2e-5  # of a control's size; an interior-point solver never quite gets there


def holds_of(
    discrete: Discrete, name: str, nearness: float = ON_BOUND
) -> tuple[list[Hold | None], list[int]]:
    """What holds a control throughout each element, and the elements in which something does only in part."""
    nlp, values = discrete.nlp, discrete.outcome.values
    holds: list[Hold | None] = [None] * len(discrete.mesh)
    partly: list[int] = []
    ramps: dict[tuple[int, Hold], list[bool]] = {}
    for span in nlp.rows:
        if span.kind == "rate" and span.names == (name,):
            tight = (
                -discrete.rows[span.indices[:, 0]]
                <= nearness * discrete.scaling.rows[span.indices[:, 0]] / 10
            )
            for element, each in zip(span.elements.tolist(), tight.tolist(), strict=True):
                ramps.setdefault((element, span.source), []).append(each)
    for move in discrete.layout.controls[name].moves:
        control, own = move.control, values[move.columns].tolist()
        near = nearness * min(discrete.scaling.variables[name], control.upper - control.lower)
        found: dict[Hold, list[bool]] = {
            "upper": [abs(each - control.upper) <= near for each in own],
            "lower": [abs(each - control.lower) <= near for each in own],
            "rising": ramps.get((move.elements[0], "rising"), [False]),
            "falling": ramps.get((move.elements[0], "falling"), [False]),
        }
        hold = move.piece.hold or next((hold for hold, tight in found.items() if all(tight)), None)
        for element in move.elements:
            holds[element] = hold
        if hold is None and any(map(any, found.values())):
            partly += move.elements
    return holds, partly


def arcs_of(discrete: Discrete) -> list[Arc]:
    mesh = discrete.mesh
    if discrete.problem.steady:
        active = [[name for name, price in shadow_prices(discrete).items() if price > 0]]
    else:
        ridden = [each for each in contacts_of(discrete) if each.ridden]
        active = [
            [each.limit.name for each in ridden if each.start <= element.middle <= each.end]
            for element in mesh
        ]
    holds = {name: holds_of(discrete, name)[0] for name in discrete.plan}

    def kind(name: str, number: int) -> ArcKind:
        hold = holds[name][number]
        if hold is None:
            return "constraint" if active[number] else "free"
        return hold if hold in ("upper", "lower") else "rate"

    lasting = [k for k, element in enumerate(mesh) if element.length > 1e-7 * mesh[-1].end]
    arcs: list[Arc] = []
    for controls, group in groupby(lasting, lambda k: {name: kind(name, k) for name in mesh[k].pieces}):
        own = list(group)
        names = list(dict.fromkeys(name for number in own for name in active[number]))
        arcs.append(
            Arc(start=arcs[-1].end if arcs else 0.0, end=mesh[own[-1]].end, controls=controls, active=names)
        )
    return [*arcs[:-1], arcs[-1].model_copy(update={"end": mesh[-1].end})]
