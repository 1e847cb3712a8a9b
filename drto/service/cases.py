"""The case in force: the file's, with what operators have changed."""

from collections.abc import Iterator
from typing import Any

from drto.case.case import Case
from drto.case.source import Source
from drto.errors import CaseError, Key, dotted
from drto.loop.setting import check_unit

_ABSENT = object()
_FREE_KEYS = {"setpoints": {"max_step", "critical"}, "outputs": {"lower", "upper"}}


def _wiring(case: Case) -> Iterator[tuple[Key, Any]]:
    """What ties the unit to its tags and to its past."""
    yield ("model", "time_unit"), case.model.time_unit
    yield ("loop", "strategy"), case.loop.strategy
    yield ("loop", "lease"), case.loop.lease
    yield ("problem", "stages"), [each.name for each in case.problem.stages]
    for table, free in _FREE_KEYS.items():
        for name, entry in getattr(case, table).items():
            yield from (((table, name, key), value) for key, value in entry if key not in free)
    for name, measurement in case.measurements.items():
        if measurement.node or (measurement.enabled and not measurement.laboratory and case.plant):
            yield ("measurements", name, "node"), measurement.node or ""
            yield from (
                (("measurements", name, key), getattr(measurement, key)) for key in ("of", "unit", "states")
            )
    tagged = {*case.setpoints, *(each.of or name for name, each in case.measurements.items() if each.unit)}
    for group in ("inputs", "variables", "parameters"):
        entries = getattr(case.model, group)
        yield from ((("model", group, name, "unit"), entries[name].unit) for name in tagged & entries.keys())


def check_same_wiring(before: Case, after: Case) -> None:
    old, new = dict(_wiring(before)), dict(_wiring(after))
    for key in old | new:
        if old.get(key) != new.get(key):
            raise CaseError("this can be changed only in the case file, with a restart", key)


def with_document(case: Case, document: dict[str, Any]) -> Case:
    """Another version of the case, tied to the plant as this one is."""
    plant = {"plant": case.document["plant"]} if "plant" in case.document else {}
    return Case.from_document(
        {key: each for key, each in document.items() if key != "plant"} | plant, Source(case.name)
    )


def resumed(file: Case, old_file: dict[str, Any], in_force: dict[str, Any]) -> tuple[Case, str, list[str]]:
    """The case to go on with, why the operators' changes could not be kept if so, and those that the file overrules."""
    overruled: list[Key] = []
    document = _three_way(old_file, in_force, file.document, (), overruled)
    if document == file.document:
        return file, "", [dotted(each) for each in overruled]
    try:
        case = with_document(file, document)
        check_unit(case)
    except CaseError as error:
        return file, str(error), []
    return case, "", [dotted(each) for each in overruled]


def _three_way(old: Any, ours: Any, new: Any, key: Key, overruled: list[Key]) -> Any:
    """Where the operators and the file have changed the same key, the file has the newer word."""
    if new == old or ours == new:
        return ours
    if ours == old:
        return new
    old = {} if old is _ABSENT else old
    if all(isinstance(each, dict) for each in (old, ours, new)):
        merged = {
            name: _three_way(*(each.get(name, _ABSENT) for each in (old, ours, new)), (*key, name), overruled)  # type: ignore[call-arg]
            for name in new | ours
        }
        return {name: value for name, value in merged.items() if value is not _ABSENT}
    overruled.append(key)
    return new


def values_at(document: Any, changes: Any) -> Any:
    """What the document holds under the keys of the changes."""
    if not (isinstance(document, dict) and isinstance(changes, dict)):
        return document
    return {name: values_at(document.get(name), each) for name, each in changes.items()}
