"""From design to plant: a case that extends the original with the PI loops of the chosen structure."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from drto.case.case import Case
from drto.case.files import load_case, shipped
from drto.case.merge import Document, merge
from drto.errors import CaseError
from drto.studies.design.records import Controller

_MARK = "# Written by drto design."


def loop_name(control: str) -> str:
    return re.sub(r"\W+", "_", control).strip("_") + "_loop"


def closed_loop(case: Case, loops: Sequence[Controller]) -> Case:
    """Each loop drives its control, and its set-point is a control in that one's place."""
    return case.merged(_changes(case, loops))


def _changes(case: Case, loops: Sequence[Controller]) -> Document:
    controller = load_case(shipped("models/components/pi_controller.toml")).document["model"]
    model: Document = {"components": {}, "connections": {}}
    controls: Document = {}
    for loop in loops:
        control, name = loop.control, loop_name(loop.control)
        model = with_value(model, case, control, loop.start)
        if loop.gain is None:
            continue
        if control not in case.problem.controls or control in case.model.parameters:
            raise CaseError(
                f"a loop can move only an input, and '{control}' is none", ("problem", "controls")
            )
        limits = case.problem.controls[control]
        ends = {"lowest": limits.lower, "highest": limits.upper}
        limited = {key: end for key, end in ends.items() if end is not None and math.isfinite(end)}
        settings = {
            "time_unit": case.model.time_unit,
            "parameters": {"gain": loop.gain, "reset_time": loop.reset_time, **limited},
            "inputs": {"setpoint": loop.held.setpoint, "measured": loop.held.setpoint},
            "variables": {"reset": loop.start},
        }
        model["components"][name] = merge({"model": controller}, {"model": settings})
        model["connections"] |= {control: f"{name}.output", f"{name}.measured": loop.held.expression()}
        controls[control] = {"enabled": False}
        controls[f"{name}.setpoint"] = dict(zip(("lower", "upper"), loop.setpoint_range or (), strict=False))
    truth = {"simulator": {"model": model}} if case.simulator.model else {}
    # The plant's tags are those of the controls, and only its engineer knows those of the new set-points.
    untied = (
        dict.fromkeys(("plant", "setpoints", "outputs")) if controls.keys() & case.setpoints.keys() else {}
    )
    return {"model": model, "problem": {"controls": controls}, **truth, **untied}


def with_value(model: Document, case: Case, name: str, value: float) -> Document:
    """Changes to `[model]`, with the present value of an input or a parameter added to them."""
    *path, own = name.split(".")
    declared, outer, inner = case.document["model"], model, model
    for component in path:
        declared = declared["components"][component]["model"]
        outer = inner.setdefault("components", {}).setdefault(component, {})
        inner = outer.setdefault("model", {})
    if "[" in own:
        raise CaseError(
            f"'{name}' is an entry of an array, which a case cannot set alone", ("problem", "controls")
        )
    outer.setdefault("inputs" if own in declared.get("inputs", {}) else "parameters", {})[own] = value
    return model


def check_export(target: Path) -> None:
    """Only an earlier export is written over: any other file could be the very case that this one extends."""
    if target.is_file() and target.stat().st_size:
        with target.open("rb") as file:
            if file.read(len(_MARK)) != _MARK.encode():
                raise CaseError(f"cannot write {target}: it exists, and is not an earlier export")


def export_text(case: Case, loops: Sequence[Controller], original: Path, target: Path) -> str:
    """The closed loop as a file to be saved at `target`. `case` is `original`, perhaps with changes."""
    base = load_case(original).document
    document = {**closed_loop(case, loops).document, "design": base.get("design", {})}
    own = _differences(base, document)
    try:
        parent = os.path.relpath(original.resolve(), target.resolve().parent)
    except ValueError:  # on another drive
        parent = str(original.resolve())
    # A file cannot remove a key of the one that it extends.
    content = document if own is None else {"extends": Path(parent).as_posix(), **own}
    lines = [
        f"# {each.control} holds {' '.join(each.held.expression(6).split())} at {each.held.setpoint:.7g}.\n"
        for each in loops
    ]
    if case.setpoints and "setpoints" not in document:
        lines.append("# To run it on a plant, add [plant], and [setpoints] for the loops' set-points.\n")
    return f"{_MARK}\n" + "".join(lines) + tomli_w.dumps(_shortened(content), multiline_strings=True)


def _shortened(table: Document, kind: str = "") -> Document:
    """With a bare number for each input or parameter that has only a value."""
    short = dict(table)
    for name, entry in table.items():
        if isinstance(entry, dict):
            bare = kind in ("inputs", "parameters") and entry.keys() == {"value"}
            short[name] = entry["value"] if bare else _shortened(entry, name)
    return short


def _differences(base: Mapping[str, Any], changed: Mapping[str, Any]) -> Document | None:
    """What gives `changed` when it is merged over `base`, or None if that would have to remove a key."""
    found: Document = {}
    for name, value in changed.items():
        if isinstance(value, dict) and isinstance(base.get(name, {}), dict):
            inner = _differences(base.get(name, {}), value)
            if inner is None:
                return None
            if inner or (name not in base and name != "design"):
                found[name] = inner
        elif base.get(name) != value:
            found[name] = value
    return found if base.keys() <= changed.keys() else None
