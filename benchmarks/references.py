"""Problems with known optima and arcs, and the same problems in other units. Tests and benchmarks share them."""

import copy
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import drto

MODELS = Path(__file__).parent.parent / "models"


@dataclass(frozen=True)
class Reference:
    file: str
    objective: float
    changes: dict[str, Any] = field(default_factory=dict)
    # For each arc: the controls' kinds, its end, and whether a control jumps from bound to bound there.
    arcs: tuple[tuple[str, float, bool], ...] = ()
    tolerance: float = 1e-6

    def case(self) -> drto.Case:
        return drto.load(MODELS / f"{self.file}.toml", self.changes)


def _limit(name: str, **keys: Any) -> dict[str, Any]:
    return {"problem": {"constraints": {name: keys}}}


REFERENCES = {
    "catalyst mixing": Reference(
        "benchmarks/catalyst_mixing",
        -0.04805568586,
        arcs=(("upper", 0.13629903, False), ("free", 0.72523011, False), ("lower", 1, False)),
    ),
    "Bryson-Denham": Reference(
        "benchmarks/bryson_denham",
        4,
        arcs=(("free", 1 / 3, False), ("constraint", 2 / 3, False), ("free", 1, False)),
    ),
    "Bryson-Denham, touching": Reference(
        "benchmarks/bryson_denham", 2.24, _limit("wall", upper=0.2), (("free", 1, False),)
    ),
    "car": Reference("benchmarks/minimum_time_car", 30, arcs=(("upper", 20, True), ("lower", 30, True))),
    "car, speed limit": Reference(
        "benchmarks/minimum_time_car",
        37.5,
        _limit("speed", enabled=True),
        (("upper", 10, True), ("constraint", 32.5, True), ("lower", 37.5, True)),
    ),
    "Williams-Otto semi-batch": Reference(
        "benchmarks/williams_otto_semibatch",
        4768.31333,
        arcs=(
            ("upper lower", 52.338, True),
            ("upper upper", 148.258, False),
            ("upper constraint", 359.866, False),
            ("upper upper", 518.6722, True),
            ("lower upper", 538.685, True),
            ("lower lower", 858.796, True),
            ("lower upper", 1000, True),
        ),
    ),
    "Park-Ramirez": Reference(
        "benchmarks/park_ramirez",
        32.695192,
        arcs=(
            ("free", 8.263, False),
            ("upper", 9.6576, True),
            ("lower", 10.6841, False),
            ("free", 14.729, False),
            ("upper", 15, False),
        ),
        tolerance=1e-5,
    ),
    "Van der Pol": Reference(
        "benchmarks/van_der_pol",
        2.953878356,
        arcs=(
            ("lower", 0.041802, False),
            ("free", 0.629273, False),
            ("constraint", 1.470744, False),
            ("free", 5, False),
        ),
    ),
    "hypersensitive": Reference("benchmarks/hypersensitive", 3.362056905),
    "two reactors": Reference("benchmarks/two_reactors", 25.594979),
    "batch DAE": Reference("benchmarks/batch_dae", 0.6108029),
    "pendulum": Reference("benchmarks/pendulum", 12.87388888),
    "column": Reference("benchmarks/column", 28.527445),
    "batch reactor": Reference("batch_reactor", 0.5406175),
    "semi-batch reactor": Reference("semibatch_reactor", 2.00683, tolerance=5e-6),  # known to its last digit
}

# These were stated only after the method and its defaults had settled.
HELD_OUT = {
    "brachistochrone": Reference("published/brachistochrone", math.pi / math.sqrt(9.81)),
    "moon lander": Reference("published/moon_lander", 2 * math.sqrt(17)),
    "linear tangent": Reference("published/linear_tangent", 0.554570879),
    "Rayleigh": Reference("published/rayleigh", 44.7209362),
    "Goddard": Reference(
        "published/goddard",
        18550.8718638,
        arcs=(("upper", 13.75127, False), ("free", 21.987363, False), ("lower", 42.887912, False)),
    ),
    "Jacobson-Lele": Reference("published/jacobson_lele", 0.16982, tolerance=3e-5),
    "singular regulator": Reference("published/singular_regulator", 0.37699, tolerance=2e-5),
    "robot arm": Reference("published/robot_arm", 9.141, tolerance=6e-5),
}


def rescaled(case: drto.Case, *, time: float = 1, states: float = 1, objective: float = 1) -> drto.Case:
    """The same problem, with the numbers of its time, its variables or its objective multiplied."""
    document = copy.deepcopy(case.document)
    problem = document["problem"]
    stages = problem.get("stages", [])
    for model in [document["model"], *(stage["model"] for stage in stages if "model" in stage)]:
        model["equations"] = re.sub(r"\bder\(", f"{time} * der(", model["equations"])
        if states != 1:
            _rename_variables(model, states)
    for table, key in [(problem, "horizon"), *((stage, "duration") for stage in stages)]:
        if key in table:
            table[key] = _times(table[key], time)
    for table in [problem, *stages]:
        for control in table.get("controls", {}).values():
            control |= {key: control[key] / time for key in control.keys() & {"max_rate"}}
        for name, limit in table.get("constraints", {}).items():
            limit["of"] = _in_old_time(limit.get("of", name), time)
        if states != 1 and "junction" in table:
            table["junction"] = {
                f"{name}_": f"{states} * ({text})" for name, text in table["junction"].items()
            }
    goal = "maximize" if "maximize" in problem else "minimize"
    problem[goal] = f"{objective} * ({_in_old_time(problem[goal], time)})"
    return drto.Case.from_document(document)


def _in_old_time(text: str, factor: float) -> str:
    return text.replace("integral(", f"(1 / {factor}) * integral(").replace(
        "duration", f"(duration / {factor})"
    )


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, dict):
        return {
            key: _times(each, factor) if key in ("start", "lower", "upper") else each
            for key, each in value.items()
        }
    return value * factor


def _rename_variables(model: dict[str, Any], factor: float) -> None:
    """Each variable becomes a definition in terms of a new one."""
    variables = model["variables"]
    model["variables"] = {
        f"{name}_": _times(entry, factor) | {"unit": ""} for name, entry in variables.items()
    }
    for name, entry in variables.items():
        if "size" in entry:
            model["equations"] += (
                f"\nfor k in 1:{entry['size']} loop\n{name}[k] := {name}_[k] / {factor}\nend for"
            )
        else:
            model["equations"] += f"\n{name} := {name}_ / {factor}"


def arc_faults(reference: Reference, solution: drto.Solution, time: float = 1) -> list[str]:
    """Switches must lie within 0.1 % of the horizon, and other junctions within 1 %."""
    found = [(" ".join(arc.controls.values()), arc.end / time) for arc in solution.arcs]
    if not reference.arcs:
        return []
    if [kinds for kinds, _ in found] != [kinds for kinds, _, _ in reference.arcs]:
        return [f"the arcs are {found}"]
    horizon = reference.arcs[-1][1]
    return [
        f"{kinds} ends at {end:g}, not {known:g}"
        for (kinds, end), (_, known, bang) in zip(found, reference.arcs, strict=True)
        if abs(end - known) > horizon * (1e-3 if bang else 1e-2)
    ]
