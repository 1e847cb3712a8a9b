"""The keys of a case, other than `extends`, that name a file."""

from collections.abc import Iterator, Mapping
from typing import Any

from drto.errors import Key


def file_references(document: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Each such key, with the table that holds it. The last part of the key is `model`, `file` or `pyomo`."""
    problem = document.get("problem")
    stages = problem.get("stages") if isinstance(problem, Mapping) else None
    holders: list[tuple[Key, Any]] = [(("simulator",), document.get("simulator"))]
    if isinstance(stages, list | dict):
        entries = stages.items() if isinstance(stages, dict) else enumerate(stages)
        holders += [(("problem", "stages", position), stage) for position, stage in entries]
    yield from _in_model(document.get("model"), ("model",))
    for key, table in holders:
        if isinstance(table, Mapping) and isinstance(table.get("model"), str):
            yield (*key, "model"), table
        elif isinstance(table, Mapping):
            yield from _in_model(table.get("model"), (*key, "model"))


def _in_model(model: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if not isinstance(model, Mapping):
        return
    if model.get("pyomo") is not None:
        yield (*key, "pyomo"), model
    components = model.get("components")
    for name, table in components.items() if isinstance(components, Mapping) else ():
        if isinstance(table, Mapping) and table.get("file") is not None:
            yield (*key, "components", name, "file"), table
        elif isinstance(table, Mapping):
            yield from _in_model(table.get("model"), (*key, "components", name, "model"))
