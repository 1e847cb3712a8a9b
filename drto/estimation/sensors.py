"""A case's measurements and fitted parameters, read against its model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.schema.estimator import FittedParameterTable, MeasurementTable
from drto.case.schema.fields import absolute
from drto.case.units import conversion
from drto.errors import CaseError, Key, suggestion
from drto.model.model import Model, Variables, column

DEFAULT_SIGMA = "1 %"


@dataclass(frozen=True, eq=False)
class Sensor:
    """A value in the model's unit is `gain` times the tag's, plus `offset`."""

    name: str
    table: MeasurementTable
    expression: ca.SX
    quantity: str  # the model's name for what is measured, or else the expression's text
    typical: float  # its value at the model's start
    domain: tuple[float, float]
    gain: float
    offset: float

    def in_tag_unit(self, value: float) -> float:
        return (value - self.offset) / self.gain

    def sigma(self, reading: float) -> float:
        """In the model's unit, and never zero."""
        if isinstance(self.table.sigma, float) and self.table.sigma:
            return abs(self.gain) * self.table.sigma
        reading = reading if math.isfinite(reading) else self.typical
        stated = DEFAULT_SIGMA if self.table.sigma is None else self.table.sigma
        shown = max(abs(self.in_tag_unit(reading)), 1e-3 * abs(self.in_tag_unit(self.typical))) or 1e-3
        return abs(self.gain) * (absolute(stated, shown) or 1e-6 * shown)


def sensors_of(case: Case, model: Model) -> list[Sensor]:
    tables = {name: each for name, each in case.measurements.items() if each.enabled}
    keys: list[Key] = [("measurements", name, *["of"] * bool(each.of)) for name, each in tables.items()]
    texts = [each.of or name for name, each in tables.items()]
    expressions = [model.expression(text, key) for text, key in zip(texts, keys, strict=True)]
    typical = np.nan_to_num(model.evaluate(column(expressions)), posinf=0, neginf=0).tolist()
    variables = model.states + model.algebraics
    sensors = []
    for (name, table), text, expression, value in zip(
        tables.items(), texts, expressions, typical, strict=True
    ):
        quantity = expression.name() if expression.is_symbolic() else text.strip()
        row = variables.positions.get(quantity)
        domain = (-np.inf, np.inf) if row is None else (variables.lower[row], variables.upper[row])
        unit = model.unit_of(text.strip()) if table.unit else None
        to_model = conversion(table.unit, unit, ("measurements", name, "unit"))
        sensors.append(
            Sensor(name, table, expression, quantity, value, domain, to_model.factor, float(to_model(0.0)))
        )
    return sensors


def entries_of(name: str, known: Sequence[str], key: Key, kind: str) -> list[str]:
    """The name, or each entry if it is an array's."""
    entries = [each for each in known if name in (each, each.split("[")[0])]
    if not entries:
        raise CaseError(f"the model has no {kind} '{name}'{suggestion(name, known)}", key)
    return entries


def fitted_of(case: Case, model: Model) -> tuple[Variables, dict[str, FittedParameterTable]]:
    """The parameters and inputs that `estimator.parameters` names, within their bounds."""
    known = model.parameters + model.inputs
    tables = {
        entry: table
        for name, table in case.estimator.parameters.items()
        for entry in entries_of(name, known.names, ("estimator", "parameters", name), "parameter or input")
    }
    for name in model.structural & tables.keys():
        cause = f"'{name}' gives a size, an index or the time of a jump, and cannot be fitted"
        raise CaseError(cause, ("estimator", "parameters", name.split("[")[0]))
    fitted = known.select(list(tables))
    lower = np.array([-np.inf if each.lower is None else each.lower for each in tables.values()])
    upper = np.array([np.inf if each.upper is None else each.upper for each in tables.values()])
    return replace(fitted, values=np.clip(fitted.values, lower, upper), lower=lower, upper=upper), tables


def without(model: Model, names: Iterable[str]) -> Model:
    """The model without these inputs and parameters, which the caller gives another part."""
    gone = set(names)
    return replace(
        model,
        inputs=model.inputs.select([name for name in model.inputs.names if name not in gone]),
        parameters=model.parameters.select([name for name in model.parameters.names if name not in gone]),
        forecasts={name: each for name, each in model.forecasts.items() if name not in gone},
    )


def at_rest(model: Model) -> Model:
    """The steady model: its states are algebraic variables."""
    return replace(
        model,
        states=model.states.select([]),
        algebraics=model.states + model.algebraics,
        derivatives=column([]),
        residuals=column([model.derivatives, model.residuals]),
    )


def frozen_at(model: Model, time: float) -> Model:
    """The model with this for its time 0, and with each input held at what is foreseen for then."""
    model = model.shifted(time)
    foreseen = {name: float(each.at(0.0)) for name, each in model.forecasts.items()}
    return replace(model, inputs=model.inputs.with_values(foreseen))
