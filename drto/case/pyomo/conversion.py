"""A Pyomo model's components, sorted into the tables of a case."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.repn import generate_standard_repn

from drto.case.merge import Document
from drto.case.pyomo.timeline import KEY, Now, Timeline, refusal
from drto.case.pyomo.writing import CHANGING, Writer
from drto.errors import CaseError, suggestion

# The members of an indexed component that differ only in their time, which is None if they have none.
Family = dict[float | None, Any]
# The texts of lower, body and upper; an equality's lower and upper are the same.
Relation = tuple[str | None, str, str | None]

_KNOWN = (
    *(pyo.Block, pyo.Var, pyo.Param, pyo.Constraint, pyo.Objective, pyo.Expression, pyo.Set, pyo.SetOf),
    *(pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction),
    *(ContinuousSet, DerivativeVar, Integral),
)


class Conversion:
    def __init__(self, model: Any, document: Document) -> None:
        for component in model.component_objects(active=True, descend_into=True):
            if component.ctype not in _KNOWN and component.ctype.__name__ != "Port":
                raise refusal(component, f"a {component.ctype.__name__} has no counterpart here")
        self._model, self._own = model, document
        self._timeline = Timeline(model)
        self._writer = Writer(self._timeline)
        self._variables = self._families(pyo.Var)
        self._equations: list[str] = []
        self._starts: dict[str, float] = {}
        self._tables: dict[str, Document] = {"variables": {}, "inputs": {}, "parameters": {}}
        self._problem: Document = {"controls": {}, "constraints": {}}

    def document(self) -> Document:
        timeline, writer = self._timeline, self._writer
        if timeline.set is not None:
            self._problem["horizon"] = timeline.last - timeline.first
        self._check_parameters()
        for name, family in self._families(pyo.Constraint).items():
            self._constraint(name, family)
        self._objective()
        definitions = self._definitions()
        self._derivative_bounds()
        controls = self._named("problem", "controls")
        inputs = controls | self._named("model", "inputs")
        for name, family in self._variables.items():
            if name in writer.variables or _is_among(name, inputs):
                self._variable(name, family, _is_among(name, inputs), _is_among(name, controls))
        self._tables["parameters"] |= {name: {"value": number} for name, number in writer.parameters.items()}
        self._check_controls(controls)
        equations = "".join(f"{each}\n" for each in (*definitions, *self._equations))
        return {"model": {"equations": equations, **self._tables}, "problem": self._problem}

    def _named(self, table: str, key: str) -> Document:
        entries = self._own.get(table)
        entries = entries.get(key) if isinstance(entries, dict) else None
        return entries if isinstance(entries, dict) else {}

    def _families(self, kind: Any) -> dict[str, Family]:
        families: dict[str, Family] = defaultdict(dict)
        for data in self._model.component_data_objects(kind, active=True, descend_into=True):
            name, time = self._writer.name(data)
            families[name][time] = data
        return dict(families)

    def _expression(self, family: Family, time: Any) -> Any:
        """What the family's rule gives for a symbolic time, or else the member's own expression."""
        member = family[time]
        component, (index, _) = member.parent_component(), self._timeline.split(member)
        position, rule = self._timeline.position(component), getattr(component, "_rule", None)
        if position is None or rule is None or not isinstance(time, Now):
            return member.expr
        whole = (*index[:position], time, *index[position:])
        return rule(component.parent_block(), whole if len(whole) > 1 else time)

    def _general(self, family: Family, text: Callable[[Any], Any]) -> Any:
        """The `text` of the family's expression at any time."""
        owner = _owner(family)
        if not family.keys() >= set(self._timeline.probes):
            raise refusal(owner, "it needs a rule that holds for all of the time")
        return self._writer.at_any_time(owner, partial(self._expression, family), text)

    def _relation(self, relation: Any, write: Callable[[Any], str]) -> Relation:
        constraint = pyo.Constraint(expr=relation)
        constraint.construct()
        if constraint.equality and hasattr(constraint.expr, "args") and len(constraint.expr.args) == 2:
            left, right = map(write, constraint.expr.args)
            return right, left, right
        lower, body, upper = constraint.to_bounded_expression()
        return None if lower is None else write(lower), write(body), None if upper is None else write(upper)

    def _constraint(self, name: str, family: Family) -> None:
        timeline, writer, owner = self._timeline, self._writer, _owner(family)

        def plain(expression: Any) -> Relation:
            return self._relation(expression, lambda node: writer.write(node, owner)[0])

        if timeline.set is None:
            self._path(name, plain(family[None].expr))
        elif family.keys().isdisjoint(timeline.probes):
            for time, data in family.items():
                self._point(name if len(family) == 1 else f"{name}_at_{time:g}", data)
        else:
            general = self._general(
                family, partial(self._relation, write=partial(writer.at_one_time, owner=owner))
            )
            self._path(name, general)
            # At the user's own points a rule may say something else, such as an initial condition.
            for time in (each for each in timeline.points if each in family):
                if (
                    plain(family[time].expr) != general
                    and plain(self._expression(family, Now(time, timeline))) != general
                ):
                    self._point(f"{name}_at_{time:g}", family[time])

    def _path(self, name: str, relation: Relation) -> None:
        lower, body, upper = relation
        if lower == upper:
            self._equations.append(f"{body} = {upper}    # {name}")
        else:
            self._limit(name, relation, "always")

    def _limit(self, name: str, relation: Relation, at: Any) -> None:
        lower, body, upper = relation
        sides = {"equals": upper} if lower == upper else {"lower": lower, "upper": upper}
        for side, level in sides.items():
            if level is None:
                continue
            try:
                own, entry = name, {"of": body, side: float(level)}
            except ValueError:
                own = name if None in sides.values() or side == "equals" else f"{name}_{side}"
                entry = {"of": f"{body} - ({level})", side: 0.0}
            self._problem["constraints"].setdefault(own, {}).update(entry, at=at)

    def _point(self, name: str, data: Any) -> None:
        """A constraint on the variables at one time, or on none that change with it."""
        timeline, times = self._timeline, set()

        def write(node: Any) -> str:
            text, read = self._writer.write(node, data)
            times.update(read)
            return text

        relation = self._relation(data.expr, write)
        if len(times) > 1:
            raise refusal(data, "it reads variables at several times")
        time = times.pop() if times else timeline.last
        if time != timeline.first:
            if (
                data.equality
                and "der(" in f"{relation}"
                and self._timeline.position(data.parent_component()) is None
            ):
                raise refusal(data, "a differential equation needs a rule over the time")
            self._limit(name, relation, "final" if time == timeline.last else [time - timeline.first])
            return
        if not data.equality:  # no limit is imposed on a given start
            return
        terms = generate_standard_repn(data.body, quadratic=False)
        if not terms.is_linear() or len(terms.linear_vars) > 1:
            raise refusal(data, "a condition at the start must give one variable its value")
        for variable, slope in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            if isinstance(variable.parent_component(), DerivativeVar):
                raise refusal(
                    data, 'a derivative cannot be set at the start; leave it out, and use start = "steady"'
                )
            self._starts[self._writer.name(variable)[0]] = (pyo.value(data.upper) - terms.constant) / slope

    def _objective(self) -> None:
        objectives = list(self._model.component_data_objects(pyo.Objective, active=True, descend_into=True))
        if len(objectives) > 1:
            raise refusal(objectives[1], "only one objective may be active")
        for objective in objectives:
            text, times = self._writer.write(objective.expr, objective, final=True)
            if times and times != {self._timeline.last}:
                raise refusal(objective, "it reads variables at other times than the last; use an Integral")
            self._problem["minimize" if objective.is_minimizing() else "maximize"] = text

    def _definitions(self) -> list[str]:
        """Those that the equations use, and any others that can be had, for plots and limits."""
        writer, families = self._writer, self._families(pyo.Expression)
        texts: dict[str, str] = {}

        def define(name: str) -> None:
            family, owner = families[name], _owner(families[name])
            if self._timeline.set is None:
                texts[name] = writer.write(family[None].expr, owner)[0]
            else:
                texts[name] = self._general(family, partial(writer.at_one_time, owner=owner))

        for name in families:
            used = dict(writer.variables), set(writer.states), dict(writer.expressions)
            if name not in writer.expressions:
                with suppress(CaseError):
                    define(name)
                if name not in texts or writer.variables != used[0] or writer.states != used[1]:
                    texts.pop(name, None)
                    writer.variables, writer.states, writer.expressions = used
            while missing := [each for each in writer.expressions if each not in texts]:
                for each in missing:
                    define(each)
        return [f"{name} := {text}" for name, text in texts.items()]

    def _check_parameters(self) -> None:
        """Pyomo knows a parameter only at the points of the set, and so not what it does between them."""
        for component in self._model.component_objects(pyo.Param, descend_into=True):
            levels: dict[tuple[Any, ...], Any] = {}
            if (position := self._timeline.position(component)) is None:
                continue
            for index, level in component.extract_values().items():
                others = (*index[:position], *index[position + 1 :]) if isinstance(index, tuple) else ()
                if levels.setdefault(others, level) != level:
                    raise refusal(component, CHANGING)

    def _derivative_bounds(self) -> None:
        for name, family in self._families(DerivativeVar).items():
            data = family[self._timeline.probes[0]]
            if any(each.fixed for each in family.values()):
                raise refusal(
                    data.parent_component(), 'it is fixed; for a start at rest, use start = "steady"'
                )
            if data.bounds != (None, None):
                self._limit(
                    name, (_text(data.lb), self._writer.write(data, data)[0], _text(data.ub)), "always"
                )

    def _variable(self, name: str, family: Family, is_input: bool, is_control: bool) -> None:
        timeline = self._timeline
        members = [family[time] for time in (timeline.points if None not in family else [None])]
        first = members[0]
        if not all(each.is_continuous() or each.fixed for each in members):
            raise refusal(first.parent_component(), "it is not continuous")
        # Bounds that were set at each of the user's points are meant for all times.
        typical = first if len({each.bounds for each in members}) == 1 else family[timeline.probes[0]]
        bounds = {
            side: float(level)
            for side, level in zip(("lower", "upper"), typical.bounds, strict=True)
            if level is not None
        }
        start = self._starts.get(name, first.value)
        inside = float(min(max(start or 0.0, bounds.get("lower", -1e300)), bounds.get("upper", 1e300)))
        is_state = name in self._writer.states
        if is_input and is_state:
            raise refusal(first.parent_component(), "it is a state, so it cannot be a control or an input")
        if all(each.fixed for each in members) and not is_state and not is_control:
            levels = [
                [time - timeline.first, float(family[time].value)]
                for time in timeline.points
                if time in family
            ]
            moves = len({level for _, level in levels}) > 1
            kind = "inputs" if levels or is_input else "parameters"
            self._tables[kind][name] = {"value": levels if moves else float(first.value)}
            return
        is_decision = None in family and timeline.set is not None and (is_control or not is_input)
        if is_input or is_decision:
            self._tables["parameters" if is_decision else "inputs"][name] = {"value": inside}
            if is_control or is_decision:
                self._problem["controls"][name] = bounds
                return
        else:
            self._check_start(name, first, is_state)
            given = {} if start is None else {"start": float(start) if is_state else inside}
            self._tables["variables"][name] = given | bounds
        for time, data in zip(timeline.points[1:], members[1:], strict=False):
            lower, upper = (data.value, data.value) if data.fixed else data.bounds
            if (lower, upper) != typical.bounds:
                at = "final" if time == timeline.last else [time - timeline.first]
                self._limit(f"{name}_at_{time:g}", (_text(lower), name, _text(upper)), at)

    def _check_start(self, name: str, first: Any, is_state: bool) -> None:
        """To Pyomo's optimizer a start that is not fixed is free, which a case cannot say."""
        has_goal = "minimize" in self._problem or "maximize" in self._problem
        told = (
            _is_among(name, self._named("model", "variables")) or self._own["model"].get("start") == "steady"
        )
        pinned = first.fixed or name in self._starts or (first.lb is not None and first.lb == first.ub)
        if is_state and has_goal and not (pinned or told):
            raise refusal(first, f"it is not fixed; fix it, or give '{name}' a start under [model.variables]")

    def _check_controls(self, controls: Mapping[str, Any]) -> None:
        tables = self._tables
        known = [name for table in tables.values() for name in table]
        for name in controls:
            entries = [each for each in known if _is_among(each, [name])]
            if not entries:
                raise CaseError(
                    f"the Pyomo model has no '{name}'{suggestion(name, known)}", ("problem", "controls", name)
                )
            # A control that names a whole array takes the place of its entries, where their bounds agree.
            bounds = [self._problem["controls"].pop(each, {}) for each in entries]
            if any(each != bounds[0] for each in bounds):
                raise CaseError(
                    f'the entries\' bounds differ; name each, as "{entries[0]}"',
                    ("problem", "controls", name),
                )
            self._problem["controls"][name] = bounds[0]
        if (freedom := len(tables["variables"]) - len(self._equations)) > 0:
            free = ", ".join([name for name in tables["variables"] if name not in self._writer.states][:12])
            cause = f"the model has {freedom} more variable(s) than equations; name as many under [problem.controls]"
            raise CaseError(f"{cause}, out of {free}", KEY)


def _is_among(name: str, names: Any) -> bool:
    return name in names or name.partition("[")[0] in names


def _text(number: float | None) -> str | None:
    return None if number is None else repr(float(number))


def _owner(family: Family) -> Any:
    return next(iter(family.values())).parent_component()
