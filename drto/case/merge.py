"""The one merge behind `extends`, `--set` and `PATCH`."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from drto.errors import CaseError, Key

Document = dict[str, Any]

DEEPEST_NESTING = 64
_SHORTHANDS = {"variables": "start", "inputs": "value", "parameters": "value"}
_ASSIGNMENT = re.compile(r"""((?:"[^"]*"|'[^']*'|[^=])*+)=(.*)""", re.DOTALL)
_GOALS = ("minimize", "maximize", "objectives")


def expand(document: Mapping[str, Any]) -> Document:
    """A deep copy with each bare number spelled out as `start` or `value`."""
    return _expanded(document, ())


def _expanded(value: Any, key: Key) -> Any:
    if len(key) > DEEPEST_NESTING:
        raise CaseError(f"tables and lists may nest {DEEPEST_NESTING} deep at most", key[:4])
    if hasattr(value, "tolist"):  # NumPy values from a script
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _expanded(entry, (*key, name)) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        value = [_expanded(entry, (*key, position)) for position, entry in enumerate(value)]
    in_model = len(key) > 2 and ("model" in key[:-2] or key[:2] == ("problem", "stages"))
    if in_model and value is not None and key[-2] in _SHORTHANDS and key[-3] not in _SHORTHANDS:
        return {_SHORTHANDS[str(key[-2])]: value}
    return value


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Document:
    """`changes` over `base`. Lists replace whole, stages merge by name, and None removes a key."""
    return _merged(expand(base), expand(changes), ())


def _merged(base: Any, changes: Any, key: Key) -> Any:
    if key == ("problem", "stages") and isinstance(changes, list | dict):
        return _merged_stages(base if isinstance(base, list) else [], changes)
    if not isinstance(changes, dict):
        return changes
    result = dict(base) if isinstance(base, dict) else {}
    if key == ("problem",) and any(changes.get(goal) is not None for goal in _GOALS):
        result = {name: value for name, value in result.items() if name not in _GOALS}
    for name, value in changes.items():
        if value is None:
            result.pop(name, None)
        elif name in result or not _only_removes(value):
            result[name] = _merged(result.get(name), value, (*key, name))
    return result


def _only_removes(changes: Any) -> bool:
    """Such a change does not bring the table that it names into being."""
    return changes is None or (
        isinstance(changes, dict) and bool(changes) and all(map(_only_removes, changes.values()))
    )


def _merged_stages(base: list[Any], changes: list[Any] | Document) -> list[Any]:
    """`changes` is a list of stages, or a table by name, as `--set problem.stages.NAME.…` gives."""
    named = [(_name(each), each) for each in changes] if isinstance(changes, list) else list(changes.items())
    stages = list(base) if named else []
    names = [_name(stage) for stage in base]
    for name, stage in named:
        if name is not None and name in names:
            stages[names.index(name)] = _merged(stages[names.index(name)], stage, ())
        elif not _only_removes(stage):
            stages.append(_merged({} if name is None else {"name": name}, stage, ()))
    return [stage for stage in stages if stage is not None]


def _name(stage: Any) -> Any:
    return stage.get("name") if isinstance(stage, dict) else None


def removed_keys(changes: Any, key: Key = ()) -> Iterator[Key]:
    if changes is None:
        yield key
    for name, value in changes.items() if isinstance(changes, Mapping) else ():
        yield from removed_keys(value, (*key, name))


def nested(key: Key, value: Any) -> Document:
    """The change that sets one key."""
    for part in reversed(key):
        value = {part: value}
    return value


def parse_key(text: str) -> Key:
    """A dotted key, quoted as in TOML."""
    try:
        table: Any = tomllib.loads(f"{text} = 0")
    except (ValueError, RecursionError):
        raise CaseError(
            f"'{text}' is not a key such as problem.horizon or model.variables.\"x[1]\""
        ) from None
    key: Key = ()
    while isinstance(table, dict) and table:
        name, table = next(iter(table.items()))
        key += (name,)
    if not key:
        raise CaseError(f"'{text}' is not a key such as problem.horizon")
    return key


def parse_changes(assignments: Iterable[str], removals: Iterable[str] = ()) -> list[Document]:
    """The changes that `--set a.b=value` and `--unset a.b` stand for, in order."""
    changes = [nested(parse_key(text), None) for text in removals]
    for assignment in assignments:
        if not (parts := _ASSIGNMENT.fullmatch(assignment)):
            raise CaseError(f"'{assignment}' has no value: write --set KEY=VALUE")
        key, text = parts.groups()
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            value = text.strip()
        changes.append(nested(parse_key(key), value))
    return changes
