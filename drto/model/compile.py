"""A `[model]` table to a `Model`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.grammar import Node
from drto.case.schema.model import ModelTable
from drto.errors import CaseError, Key
from drto.model.dimensions import UnitReader
from drto.model.index import differentiated, eliminated, projected, stabilized
from drto.model.model import Model, Place, column
from drto.model.reading import Reading
from drto.model.start import check_defined, given_start, outside_domain, steady_start
from drto.model.structure import check_structure, semi_explicit

_TIME = re.compile(r"(?<![\w.])time(?![\w.])")
_EXPRESSION_KEYS = ("of", "minimize", "maximize")


def model_of(case: Case, *, square: bool = True, differentiable: bool = True) -> Model:
    """The case's model, at a consistent start.

    Without `square` it may have more unknowns than equations. Without `differentiable` it may have an infinite
    slope at its start, which does no harm to a simulation.
    """
    with case.locating():
        readers = timed_expressions(case)
        return compile_model(case.model, square=square, differentiable=differentiable, readers=readers)


def compile_model(
    table: ModelTable,
    key: Key = ("model",),
    *,
    square: bool = True,
    differentiable: bool = True,
    readers: tuple[str, ...] = (),
) -> Model:
    """`readers` are the expressions outside the model that will ask it for `time`."""
    return _compiled(_ByContent(table), key, square, differentiable, readers)


def timed_expressions(case: Case) -> tuple[str, ...]:
    """The objectives, limits, measurements and outputs that mention `time`."""

    def texts(value: Any) -> Iterator[str]:
        if isinstance(value, dict):
            yield from (value[key] for key in _EXPRESSION_KEYS if isinstance(value.get(key), str))
        for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            yield from texts(each)

    tables = [case.document.get(name) for name in ("problem", "measurements", "outputs")]
    return tuple(text for text in texts(tables) if _TIME.search(text))


class _ByContent(str):
    """A table as a cache key, so that a scan never compiles what the last one did."""

    table: ModelTable

    def __new__(cls, table: ModelTable) -> "_ByContent":
        text = super().__new__(cls, table.model_dump_json(exclude_unset=True, warnings=False))
        text.table = table
        return text


@lru_cache(maxsize=64)
def _compiled(
    content: _ByContent, key: Key, square: bool, differentiable: bool, readers: tuple[str, ...]
) -> Model:
    reading = Reading(content.table, key, readers)
    scope = reading.scope
    if square:
        declared = {name: each.key for name, each in reading.declared.items()}
        check_structure(reading.implicit, scope.rates, key, declared)
    model = semi_explicit(reading.implicit, scope.rates)
    rates, derivatives = column(scope.rates[name] for name in model.states.names), model.derivatives

    def translate(node: Node, place: Place) -> ca.SX:
        expression = scope.read(node, place)
        has_rates = any(each.name().startswith("der(") for each in ca.symvar(expression))
        return ca.substitute(expression, rates, derivatives) if has_rates else expression

    model = replace(model, translate=translate, derive_unit=UnitReader(reading).spelling)
    return _started(model, reading, differentiable) if square else model


def _started(typed: Model, reading: Reading, differentiable: bool) -> Model:
    """The model at index 1 and at a consistent start."""
    steady = reading.table.start == "steady"
    for position in np.flatnonzero(outside_domain(typed)[: 0 if steady else len(typed.states)]):
        name, states = typed.states.names[position], typed.states
        bounds = f"{states.lower[position]:g} to {states.upper[position]:g}"
        cause = f"'{name}' starts at {states.values[position]:g}, outside its bounds, {bounds}"
        raise CaseError(cause, reading.declared[name].key)

    def is_given(name: str) -> bool:
        return name in typed.states and reading.has_start(name)

    model, invariants = differentiated(typed)
    if invariants.lines and (smaller := eliminated(model, invariants, is_given)):
        model = smaller
    elif invariants.lines:
        model = given_start(projected(model, invariants, is_given), reading.resting, reading.has_start)
        model = stabilized(model, invariants)
    if steady:
        model = steady_start(model, reading.key, reading.has_start)
    else:
        model = given_start(model, reading.resting, reading.has_start)
    check_defined(model, differentiable=differentiable)
    return replace(model, warnings=tuple(_warnings(typed, model, reading)))


def _warnings(typed: Model, model: Model, reading: Reading) -> Iterator[CaseError]:
    unknowns = model.states + model.algebraics
    values = unknowns.by_name()
    for name, given in typed.states.by_name().items() if reading.table.start == "given" else ():
        if model.index > 1 and reading.has_start(name) and not np.isclose(values[name], given, atol=1e-9):
            cause = (
                f"the equations tie '{name}' to other states, so it starts at {values[name]:g}, not {given:g}"
            )
            yield CaseError(cause, reading.declared[name].key)
    for position in np.flatnonzero(outside_domain(model)):
        name = unknowns.names[position]
        cause = f"the equations put '{name}' at {values[name]:g} at the start, outside its bounds"
        yield CaseError(cause, reading.declared[name].key)
