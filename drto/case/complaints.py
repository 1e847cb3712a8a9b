"""Pydantic's findings in the words of the case file."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from drto.case.merge import removed_keys
from drto.errors import CaseError, Key, suggestion

_NAMED = ("variables", "inputs", "parameters", "controls", "setpoints")


def explain(error: ValidationError, root: type[BaseModel], document: Mapping[str, Any]) -> CaseError:
    """The most telling finding: a misspelt key before the missing one that it causes, then the deepest."""
    findings = [(_written_part(each["loc"], document), each) for each in error.errors()]
    key, finding = max(
        findings,
        key=lambda pair: (pair[1]["type"] == "extra_forbidden", len(pair[0]), _is_table_check(pair[1])),
    )
    if finding["type"] == "extra_forbidden":
        known = _known_keys(root, key[:-1])
        hint = suggestion(str(key[-1]), known) or f"; the keys here are {', '.join(known)}"
        if len(key) > 2 and key[-3] in _NAMED and not suggestion(str(key[-1]), known):
            hint += f'; a name with a dot is quoted, as "{key[-2]}.{key[-1]}"'
        elif len(key) > 1 and key[-1] in ("extends", "description"):
            hint = f"; write '{key[-1]}' at the top of the file, before any [table]"
        return CaseError(f"unknown key{hint}", key)
    if finding["type"] == "missing" and isinstance(finding["loc"][-1], str):
        return CaseError(f"the key '{finding['loc'][-1]}' is missing", key)
    if finding["type"] == "value_error":
        return CaseError(finding["msg"].removeprefix("Value error, "), key)
    if finding["type"] == "string_type" and key[-1:] == ("equations",):
        return CaseError('expected one text between """ and """, with a statement on each line', key)
    if finding["type"] in ("model_type", "dict_type"):
        return CaseError(f"expected a table, got {finding['input']!r:.60}", key)
    return CaseError(f"{finding['msg'].removeprefix('Input ')}, got {finding['input']!r:.60}", key)


def check_removals(root: type[BaseModel], changes: Mapping[str, Any], document: Mapping[str, Any]) -> None:
    """Removing what is not there changes nothing, so an unknown key or a name close to the document's is refused."""
    for key in removed_keys(changes):
        _check_removal(root, key, document)


def _check_removal(root: type[BaseModel], key: Key, document: Any) -> None:
    table: type[BaseModel] | None = root
    named = False
    for depth, part in enumerate(key, start=1):
        if table is None or isinstance(document, list):
            return
        if not named and part not in (known := _known_keys(table, ())):
            raise CaseError(f"unknown key{suggestion(str(part), known)}", key[:depth])
        present = document if isinstance(document, Mapping) else {}
        if named and part not in present and (hint := suggestion(str(part), present)):
            raise CaseError(f"there is none of this name to remove{hint}", key[:depth])
        document, field = present.get(part), None if named else table.model_fields.get(str(part))
        if not named:
            table = next(_tables_in(field.annotation), None) if field else None
        named = field is not None and get_origin(field.annotation) in (dict, tuple)


def _is_table_check(finding: Mapping[str, Any]) -> bool:
    """Where a value may be a number or a table, and is a table, the table's own complaint is the one."""
    return isinstance(finding["input"], dict) and "expected a number" not in finding["msg"]


def _written_part(location: Key, value: Any) -> Key:
    """The location without the labels that pydantic gives to the members of a union."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(value, list) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, Mapping) and part in value):
            key.append(part)
            value = value[part]
    return tuple(key)


def _known_keys(table: type[BaseModel], key: Key) -> list[str]:
    for part in key:
        field = table.model_fields.get(str(part))
        table = next(_tables_in(field.annotation), table) if field else table
    return [field.alias or name for name, field in table.model_fields.items()]


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
