"""The case file as a JSON Schema, for editors."""

from typing import Any

from drto.case.case import Case

_SHORTHANDS = {
    "VariableTable": "start",
    "InputTable": "value",
    "ParameterTable": "value",
    "ComponentParameterTable": "value",
}


def json_schema() -> dict[str, Any]:
    """No key is required, since a file may extend another that has it."""
    schema = _as_written(Case.model_json_schema())
    tables = schema["$defs"]
    for name, field in _SHORTHANDS.items():
        tables[name] = {"anyOf": [tables[name], tables[name]["properties"][field]]}
    for name in ("StageTable", "SimulatorTable"):
        keys = tables[name]["properties"]
        keys["model"] = {"anyOf": [{"type": "string", "description": "A case file."}, keys["model"]]}
    title = {"title": "DRTO case", "description": "A model, a problem, and the plant that they are tied to."}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, **title}


def _as_written(schema: dict[str, Any]) -> dict[str, Any]:
    """Without what TOML cannot say, and with pydantic's own words for limits spelled as the standard's."""
    limits = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    written: dict[str, Any] = {}
    for word, value in schema.items():
        if word in ("properties", "$defs"):
            written[word] = {name: _as_written(each) for name, each in value.items()}
        elif word in ("anyOf", "prefixItems"):
            written[word] = [_as_written(each) for each in value if each != {"type": "null"}]
        elif word in ("items", "additionalProperties") and isinstance(value, dict):
            written[word] = _as_written(value)
        elif word not in ("required", "title") and value is not None:
            written[limits.get(word, word)] = value
    return written
