"""Advice as changes to the case, wherever in it a limit or a control is written."""

import json
import math
import shlex
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

from drto.case.case import Case
from drto.case.merge import nested
from drto.case.schema.fields import Points
from drto.errors import Key, dotted
from drto.studies.diagnosis.subject import Changes


def joined(first: Changes, second: Changes) -> Changes:
    """One change that does both. Unlike in a merge, a None stays: it is still to remove its key."""
    both = dict(first)
    for name, value in second.items():
        deeper = isinstance(value, dict) and isinstance(both.get(name), dict)
        both[name] = joined(both[name], value) if deeper else value
    return both


def entries(case: Case, group: str, name: str) -> Iterator[tuple[Key, Any]]:
    """The problem's and the stages' entries of this name among `controls` or `constraints`."""
    owners = [
        (("problem",), case.problem),
        *((("problem", "stages", s.name), s) for s in case.problem.stages),
    ]
    for key, owner in owners:
        for own, entry in getattr(owner, group).items():
            if own in (name, name.split("[")[0]):
                yield (*key, group, own), entry


def set_in(case: Case, group: str, name: str, values: Changes) -> Changes:
    return reduce(joined, (nested(key, values) for key, _ in entries(case, group, name)), {})


def set_variable(case: Case, name: str, values: Changes) -> Changes:
    """Nothing if the variable is a component's or a stage model's."""
    own = name.split("[")[0]
    return nested(("model", "variables", own), values) if own in case.model.variables else {}


def rounded(value: float, step: float, direction: float) -> float:
    """To the second digit of `step`, up or down."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 1)
    return float(f"{direction * math.ceil(direction * value / unit - 1e-9) * unit:.12g}")


def widened(case: Case, name: str, side: str, amount: float) -> Changes:
    """A constraint, or else an objective's or a variable's bound, moved out by `amount` at least."""
    sign = -1.0 if side == "lower" else 1.0

    def out(level: float | Points) -> Any:
        if isinstance(level, tuple):
            return [[time, out(value)] for time, value in level]
        return rounded(level + sign * amount, amount, sign)

    if changes := reworked(case, name, side, out):
        return changes
    for number, table in enumerate(case.problem.objectives):
        if table.label == name:
            objectives = [dict(each) for each in case.document["problem"]["objectives"]]
            objectives[number][side] = out(getattr(table, side))
            return {"problem": {"objectives": objectives}}
    bound = getattr(case.model.variables.get(name.split("[")[0]), side, None)
    return {} if bound is None else set_variable(case, name, {side: out(bound)})


def reworked(case: Case, name: str, side: str, change: Callable[[float | Points], Any]) -> Changes:
    changes: Changes = {}
    for key, entry in entries(case, "constraints", name):
        if entry.equals is not None:
            band = {"equals": None, "lower": entry.equals, "upper": entry.equals, side: change(entry.equals)}
            changes = joined(changes, nested(key, band))
        elif getattr(entry, side) is not None:
            changes = joined(changes, nested(key, {side: change(getattr(entry, side))}))
    return changes


def spelled(changes: Changes, key: Key = ()) -> list[str]:
    """As options of the command line."""
    options = []
    for name, value in changes.items():
        if isinstance(value, dict):
            options += spelled(value, (*key, name))
        elif value is None:
            options.append(f"--unset {shlex.quote(dotted((*key, name)))}")
        else:
            options.append("--set " + shlex.quote(f"{dotted((*key, name))}={_toml(value)}"))
    return options


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {_toml(each)}" for name, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list | tuple) else json.dumps(value)
