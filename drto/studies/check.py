"""What is wrong with a case, as far as can be told without solving it."""

from collections.abc import Callable, Iterator
from functools import partial

import casadi as ca

from drto.case.case import Case
from drto.case.findings import Check, Finding, Severity, Structure, Subject
from drto.case.grammar import Line, parse_expression
from drto.case.schema.model import ModelTable
from drto.case.units import conversion, parse_unit
from drto.errors import CaseError, Key, suggestion
from drto.model.compile import model_of
from drto.model.components import Flowsheet
from drto.model.dimensions import UnitReader
from drto.model.model import Model, Place
from drto.model.reading import Reading
from drto.model.start import is_singular
from drto.solver.solve import stated
from drto.solver.statement import Statement


def check(case: Case, *, plant: bool = False) -> Check:
    """With `plant`, each tag is looked up on the plant's server. Nothing is written there."""
    checker = _Checker(case)
    checker.run()
    tags = checker.ask_plant() if plant and checker.ok else 0
    model, controls = checker.model, checker.controls
    if model is None:
        return Check(ok=False, findings=checker.findings)
    states, algebraics, inputs, parameters = (
        {name: value for name, value in group.by_name().items() if name[0] != "$"} for group in model.groups
    )
    structure = Structure(
        states=len(states),
        algebraics=len(algebraics),
        definitions=len(model.definitions),
        inputs=len(inputs),
        parameters=len(parameters),
        degrees_of_freedom=len(controls),
        index=model.index,
    )
    return Check(
        ok=checker.ok, findings=checker.findings, structure=structure, start=states | algebraics, tags=tags
    )


class _Checker:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.findings: list[Finding] = []
        self.model: Model | None = None
        self.controls: set[str] = set()
        self._square = True

    @property
    def ok(self) -> bool:
        return all(each.severity != "error" for each in self.findings)

    def run(self) -> None:
        case = self.case
        if not self._passes("model", self._model):
            return
        tables: list[tuple[Key, ModelTable | None]] = [
            (("model",), case.model),
            (("simulator", "model"), case.simulator.model),
        ]
        tables += [
            (("problem", "stages", k, "model"), each.model) for k, each in enumerate(case.problem.stages)
        ]
        if "problem" in case.document and self._square:
            self._passes("problem", self._problem)
        self._passes("unit", self._tags)
        if self.ok and self._square:
            self._passes("unit", self._unit)
        for key, table in tables:
            if table is not None and self.model is not None:
                self._passes("units", partial(self._units, table, key))

    def ask_plant(self) -> int:
        from drto.plant.check import TagFinding, check_tags

        tags: list[TagFinding] = []
        self._passes("case", lambda: tags.extend(check_tags(self.case)))
        for tag in tags:
            if tag.warning or not tag.ok:
                message = f"{tag.key} ({tag.node}): {tag.message}"
                severity: Severity = "warning" if tag.ok else "error"
                self.findings.append(
                    Finding(severity=severity, subject="plant", message=message, key=tag.key)
                )
        return len(tags)

    def _note(self, error: CaseError, subject: Subject, severity: Severity = "error") -> None:
        finding = Finding.of(self.case.located(error), subject, severity)
        if all(each.message != finding.message for each in self.findings):
            self.findings.append(finding)

    def _passes(self, subject: Subject, step: Callable[[], None]) -> bool:
        try:
            step()
        except CaseError as error:
            self._note(error, subject)
            return False
        return True

    def _model(self) -> None:
        case = self.case
        try:
            models = Statement(case).models if case.problem.stages else [model_of(case)]
        except CaseError as error:
            if self._is_for_reconciling():
                self.model, self._square = model_of(case, square=False), False
                error.cause = f"only `drto reconcile` can use this model, which has {error.cause}"
            elif case.document.keys() <= {"description", "model", "simulator"}:
                self.model = model_of(case, differentiable=False)
                error.cause = f"only `drto simulate` can use this model: {error.cause}"
            else:
                raise
            self._note(error, "model", "warning")
            return
        self.model = models[0]
        for model in models:
            for warning in model.warnings:
                self._note(warning, "model", "warning")
        if is_singular(self.model):
            cause = "the equations leave a variable open at the start: one may repeat others, or a flow be 0"
            self._note(CaseError(cause, ("model", "equations")), "model", "warning")

    def _is_for_reconciling(self) -> bool:
        """Readings can make up for the equations that a set of steady balances lacks."""
        if not self.case.measurements or self.case.document.keys() & {"problem", "loop"}:
            return False
        model = model_of(self.case, square=False)
        return not model.states and len(model.lines) < len(model.algebraics)

    def _problem(self) -> None:
        from drto.solver.ipopt import check_options

        table = self.case.problem
        has_goal = table.minimize or table.maximize or table.objectives or table.controls
        problem = stated(self.case)[0] if has_goal else Statement(self.case).problem(ca.SX(0))
        self.controls = {*problem.decisions, *(name for stage in problem.stages for name in stage.controls)}
        check_options(self.case.solver.nlp)

    def _expressions(self) -> Iterator[tuple[str, Key, str | None]]:
        """Each tag's expression, where it is written, and the tag's unit."""
        for kind in ("measurements", "outputs"):
            for name, tag in getattr(self.case, kind).items():
                if getattr(tag, "enabled", True):
                    yield tag.of or name, (kind, name, *["of"] * bool(tag.of)), tag.unit
        for name, setpoint in self.case.setpoints.items():
            yield name, ("setpoints", name), setpoint.unit

    def _tags(self) -> None:
        case, model = self.case, self.model
        assert model is not None
        controls = {
            *case.problem.controls,
            *(name for stage in case.problem.stages for name in stage.controls),
        }
        for name in case.setpoints:
            if controls and not controls & {name, name.partition("[")[0]}:
                cause = f"'{name}' is not one of [problem.controls]{suggestion(name, controls)}"
                self._note(CaseError(cause, ("setpoints", name)), "unit")
        for text, key, unit in self._expressions() if not case.problem.stages else ():
            if key[0] != "outputs" and self._passes("unit", partial(_read, model, text, key)) and unit:
                self._passes("units", partial(self._tag_unit, model, text, key, unit))

    def _tag_unit(self, model: Model, text: str, key: Key, unit: str) -> None:
        own, place = model.unit_of(text, key), (*key[:2], "unit")
        if own is None and model.units:
            cause = f"the model gives '{text}' no unit, so values in {unit} are taken as they are"
            self._note(CaseError(cause, place), "units", "warning")
        conversion(unit, own, place)

    def _unit(self) -> None:
        """The tables of a unit are checked by the parts that read them."""
        from drto.estimation.estimate import check_estimator
        from drto.loop.setting import check_unit
        from drto.plant.simulator.plant import SimulatedPlant
        from drto.plant.tags import Tags

        case = self.case
        if "loop" in case.document and self.controls:
            check_unit(case)
        elif "estimator" in case.document and case.measurements:
            check_estimator(case)
        if case.plant:
            Tags(case)
        if "simulator" in case.document and "loop" in case.document:
            SimulatedPlant(case)

    def _units(self, table: ModelTable, key: Key) -> None:
        if key[0] == "problem":  # a stage's model may use the case's parameters
            own = {*table.variables, *table.inputs}
            shared = {name: each for name, each in self.case.model.parameters.items() if name not in own}
            table = table.model_copy(
                update={"parameters": shared | table.parameters, "time_unit": self.case.model.time_unit}
            )
        declared = [each for each in Flowsheet.of(table, key).declarations.values() if each.entry.unit]
        if not declared:
            return
        for each in declared:
            try:
                parse_unit(each.entry.unit, (*each.key, "unit"))
            except CaseError as error:
                error.cause += "; it is left out of the check"
                self._note(error, "units", "warning")
        reader = UnitReader(Reading(table, key))
        clashes = reader.clashes()
        for text, place in self._problem_texts() if key == ("model",) and self.ok else ():
            clashes += reader.clashes_in(parse_expression(text, place), Place(Line(place, 0, text)))
        for clash in clashes:
            self._note(clash, "units")

    def _problem_texts(self) -> Iterator[tuple[str, Key]]:
        table = self.case.problem
        for name in ("minimize", "maximize"):
            if text := getattr(table, name):
                yield text, ("problem", name)
        for name, constraint in table.constraints.items():
            if constraint.of and constraint.enabled:
                yield constraint.of, ("problem", "constraints", name, "of")
        yield from ((text, key) for text, key, _ in self._expressions() if key[-1] == "of")


def _read(model: Model, text: str, key: Key) -> None:
    model.expression(text, key)
