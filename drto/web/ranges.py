"""What an operator may change in a case: limits, within the ranges that the engineer set."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastapi import HTTPException

from drto.case.case import Case
from drto.case.schema.problem import ConstraintTable, ControlTable, ProblemTable, StageTable
from drto.errors import Key, dotted

_SIDES = ("lower", "upper", "equals")


def check_operators_changes(case: Case, changes: Mapping[str, Any]) -> None:
    """Raise 403 unless each key is an operator's to set.

    It judges the keys that were sent, and not their effect: an order that changes nothing now may do so later.
    """
    for key, value in _leaves(changes, ()):
        entry = _entry(case, key)
        if refusal := _refusal(entry, str(key[-1]), value) if entry else "only an engineer may change this":
            raise HTTPException(403, f"{dotted(key)}: {refusal}")


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if key == ("problem", "stages") and isinstance(value, list) and _distinctly_named(value):
        value = {
            stage["name"]: {name: entry for name, entry in stage.items() if name != "name"} for stage in value
        }
    if isinstance(value, Mapping) and (value or not key):
        for name, entry in value.items():
            yield from _leaves(entry, (*key, name))
    else:
        yield key, value


def _distinctly_named(stages: list[Any]) -> bool:
    names = {
        stage["name"] for stage in stages if isinstance(stage, dict) and isinstance(stage.get("name"), str)
    }
    return len(names) == len(stages)


def _entry(case: Case, key: Key) -> ConstraintTable | ControlTable | None:
    owner: ProblemTable | StageTable | None = case.problem if key[0] == "problem" else None
    rest = key[1:]
    if owner and len(rest) > 1 and rest[0] == "stages":
        owner, rest = next((stage for stage in case.problem.stages if stage.name == rest[1]), None), rest[2:]
    if owner is None or len(rest) != 3 or rest[0] not in ("constraints", "controls"):
        return None
    return getattr(owner, str(rest[0])).get(rest[1])


def _refusal(entry: ConstraintTable | ControlTable, field: str, value: Any) -> str:
    if field == "enabled" and isinstance(entry, ConstraintTable):
        return (
            ""
            if entry.operator_switch
            else "the engineer has not let operators switch this (operator_switch)"
        )
    if field not in _SIDES or getattr(entry, field, None) is None:
        return "only an engineer may change this"
    if entry.operator_range is None:
        return "the engineer has set no range for operators (operator_range)"
    low, high = entry.operator_range
    points = value if isinstance(value, list) and value else [[0, value]]
    levels = [point[-1] if isinstance(point, list) and point else None for point in points]
    inside = all(isinstance(level, int | float) and low <= level <= high for level in levels)
    return "" if inside else f"operators may set it from {low:g} to {high:g}"
