"""A case's `[problem]` table to a `Problem`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.grammar import Node
from drto.case.schema.model import ModelTable, VariableTable
from drto.case.schema.problem import ConstraintTable, ControlTable, FreeDuration, StageTable
from drto.errors import CaseError, Key, suggestion
from drto.model.compile import compile_model, timed_expressions
from drto.model.model import Model, Place, Specials, column
from drto.model.profile import Profile
from drto.solver.problem import Control, Decision, Integral, Limit, Problem, Stage

_Entry = TypeVar("_Entry", ControlTable, ConstraintTable)


def problem_of(case: Case, *, steady: bool = False) -> Problem:
    """With `steady`, or with neither a horizon nor stages, the problem is that of the steady state."""
    with case.locating():
        return Statement(case, steady=steady).problem()


class Statement:
    """Reads a case's expressions over all stages. `at_end` reads further ones, such as several objectives."""

    def __init__(self, case: Case, *, steady: bool = False, differentiable: bool = True) -> None:
        self._case, table = case, case.problem
        if steady and len(table.stages) > 1:
            raise CaseError("a problem of several stages has no steady form", ("problem", "stages"))
        self._steady = steady or (table.horizon is None and not table.stages)
        self._tables = table.stages or (StageTable(name="main", duration=table.horizon or 1.0),)
        self._keys: list[Key] = [("problem", "stages", k) for k in range(len(table.stages))] or [("problem",)]
        self.models: list[Model] = []
        for stage, key in zip(self._tables, self._keys, strict=True):
            self.models.append(self._model(stage, key, differentiable))
        self._integrals: list[Integral] = []
        self._duration = ca.SX.sym("duration")
        self._decisions: dict[str, Decision] = {}

    def problem(self, objective: ca.SX | None = None, *, maximize: bool = False) -> Problem:
        table = self._case.problem
        if objective is None:
            maximize = table.maximize is not None
            text = table.maximize if maximize else table.minimize
            if text is None:
                raise CaseError("give an objective: minimize or maximize", ("problem",))
            objective = self.at_end(text, ("problem", "maximize" if maximize else "minimize"), strict=True)
        stages = tuple(self._stage(number) for number in range(len(self._tables)))
        horizon = (0.0, np.inf)
        if table.stages and table.horizon is not None and not self._steady:
            given = table.horizon
            horizon = (
                (given.lower, given.upper or np.inf) if isinstance(given, FreeDuration) else (0.0, given)
            )
            stages = _within(stages, *horizon)
        return Problem(
            stages,
            objective,
            maximize,
            tuple(self._integrals),
            self._duration,
            self._decisions,
            horizon,
            None if self._steady else table.control_horizon,
            self._steady,
        )

    def at_end(self, text: str, key: Key, stage: int | None = None, *, strict: bool = False) -> ca.SX:
        """An expression at the end of the problem, or of one stage, over which its integrals then run."""
        model = self.models[-1 if stage is None else stage]
        finals: list[tuple[ca.SX, ca.SX]] = []

        def final(node: Node, place: Place) -> ca.SX:
            finals.append((ca.SX.sym("final"), model.translate(node, replace(place, specials={}))))
            return finals[-1][0]

        specials: Specials = {
            "final": final,
            "integral": partial(self._integral, stage),
            "duration": lambda: self._duration,
        }
        expression = model.expression(text, key, specials)
        if strict and not self._steady:
            moving = {*model.states.names, *model.algebraics.names, *model.inputs.names}
            for name in (each.name() for each in ca.symvar(expression)):
                if name in moving:
                    raise CaseError(
                        f"'{name}' changes with time: write final(...) or integral(...) around it", key
                    )
        return ca.substitute(expression, column(a for a, _ in finals), column(b for _, b in finals))

    def _integral(self, stage: int | None, node: Node, place: Place) -> ca.SX:
        integrands = tuple(
            model.translate(node, replace(place, specials={})) if stage in (None, number) else ca.SX(0)
            for number, model in enumerate(self.models)
        )
        if self._steady:
            return integrands[0] * self._duration
        self._integrals.append(Integral(ca.SX.sym("integral"), integrands))
        return self._integrals[-1].symbol

    def _model(self, stage: StageTable, key: Key, differentiable: bool) -> Model:
        shared = self._case.model
        table, model_key = (shared, ("model",)) if stage.model is None else (stage.model, (*key, "model"))
        if "time_unit" in table.model_fields_set and table.time_unit != shared.time_unit:
            raise CaseError(f"a stage's model must have the case's time unit, {shared.time_unit}", model_key)
        taken = {*table.variables, *table.inputs}
        parameters = {
            name: each for name, each in shared.parameters.items() if name not in taken
        } | table.parameters
        for name in stage.parameters.keys() - parameters.keys():
            if name.partition(".")[0] in table.components:
                continue
            cause = f"the model has no parameter '{name}'{suggestion(name, parameters)}"
            raise CaseError(cause, (*key, "parameters", name))
        table = table.model_copy(update={"parameters": parameters | stage.parameters})
        compiled = partial(
            compile_model, key=model_key, differentiable=differentiable, readers=timed_expressions(self._case)
        )
        try:
            return compiled(table)
        except CaseError:
            if not self.models:
                raise
            # The states carry over, so the model need not be defined at its own starts.
            return compiled(_started_as(table, self.models[-1]))

    def _stage(self, number: int) -> Stage:
        table, key, model, shared = (
            self._tables[number],
            self._keys[number],
            self.models[number],
            self._case.problem,
        )
        last = number == len(self._tables) - 1
        limits: list[Limit] = []
        for name, entry in _overlaid(shared.constraints, table.constraints).items():
            own = name in table.constraints
            if entry.enabled and (own or last or entry.at != "final"):
                place = (*(key if own else ("problem",)), "constraints", name)
                limits += self._limits(name, entry, place, number, own)
        controls: dict[str, Control] = {}
        for name, control in _overlaid(shared.controls, table.controls).items():
            own = name in table.controls
            place = (*(key if own else ("problem",)), "controls", name)
            if control.enabled and not any(
                _entries(each, name) for each in ([model] if own else self.models)
            ):
                known = [*model.inputs.names, *model.parameters.names]
                raise CaseError(f"'{name}' is not an input or a parameter{suggestion(name, known)}", place)
            for entry_name in _entries(model, name):
                if entry_name in model.inputs:
                    # Also a disabled control holds its present value.
                    model = replace(
                        model, forecasts={k: v for k, v in model.forecasts.items() if k != entry_name}
                    )
                    controls |= {entry_name: _control(control)} if control.enabled else {}
                elif control.enabled and entry_name in model.structural:
                    cause = "gives a size, an index or the time of a jump, so it cannot be a decision"
                    raise CaseError(
                        f"'{name}' {cause}; for a free time, use stages with free durations", place
                    )
                elif control.enabled:
                    self._decisions[entry_name] = _decision(control, model.parameters.by_name()[entry_name])
        return Stage(table.name, model, self._length(table), controls, tuple(limits), self._junction(number))

    def _length(self, table: StageTable) -> Decision:
        given = table.duration
        if not isinstance(given, FreeDuration):
            return Decision.fixed(given)
        upper = given.upper or np.inf
        start = given.start or ((given.lower + upper) / 2 if given.upper else 2 * given.lower or 1.0)
        start = float(np.clip(start, given.lower, upper))
        return Decision.fixed(start) if self._steady else Decision(start, given.lower, upper)

    def _junction(self, number: int) -> dict[str, ca.SX]:
        junction, states = {}, self.models[number].states
        for name, text in self._tables[number].junction.items():
            key = (*self._keys[number], "junction", name)
            if number == 0:
                raise CaseError("the first stage has no stage before it; give the state a start instead", key)
            if name not in states:
                raise CaseError(f"'{name}' is not a state of this stage{suggestion(name, states.names)}", key)
            junction[name] = self.models[number - 1].expression(text, key)
        return junction

    def _limits(self, name: str, entry: ConstraintTable, key: Key, stage: int, own: bool) -> Iterator[Limit]:
        text, key = (entry.of, (*key, "of")) if entry.of else (name, key)
        if entry.at == "final" or self._steady:
            expression = self.at_end(text, key, stage if own else None)
        else:
            expression = self.models[stage].expression(text, key)
        if not entry.model_fields_set & {"lower", "upper", "equals"}:
            raise CaseError("a constraint needs lower, upper or equals", key[:-1] if entry.of else key)
        end = sum(self._length(table).upper for table in self._tables)
        if (
            not isinstance(entry.at, str)
            and not self._steady
            and not all(0 <= t <= end * (1 + 1e-9) for t in entry.at)
        ):
            raise CaseError(
                f"the times in 'at' must lie between 0 and {end:g}", key[:-1] if entry.of else key
            )
        most = np.inf if entry.max_relaxation is None else entry.max_relaxation
        for side in ("lower", "upper", "equals"):
            if (level := getattr(entry, side)) is not None:
                yield Limit(name, expression, side, Profile.of(level), entry.at, entry.sigma, most)


def _started_as(table: ModelTable, before: Model) -> ModelTable:
    starts = {
        name: table.variables.get(name, VariableTable()).model_copy(update={"start": value})
        for name, value in before.states.by_name().items()
        if name.partition("[")[0] in table.variables
    }
    return table.model_copy(update={"variables": table.variables | starts})


def _overlaid(shared: Mapping[str, _Entry], own: Mapping[str, _Entry]) -> dict[str, _Entry]:
    """A stage's entry gives only what differs from the problem's."""
    changed = {
        name: shared[name].model_copy(update={key: getattr(entry, key) for key in entry.model_fields_set})
        for name, entry in own.items()
        if name in shared
    }
    return {**shared, **own, **changed}


def _entries(model: Model, name: str) -> list[str]:
    """The name, or each entry if it is an array's."""
    return [
        each for each in (*model.inputs.names, *model.parameters.names) if name in (each, each.split("[")[0])
    ]


def _bounds(table: ControlTable) -> tuple[float, float]:
    return -np.inf if table.lower is None else table.lower, np.inf if table.upper is None else table.upper


def _control(table: ControlTable) -> Control:
    return Control(
        *_bounds(table), table.start, table.max_rate, table.shape, table.interval, table.move_penalty
    )


def _decision(table: ControlTable, value: float) -> Decision:
    return Decision(
        float(np.clip(value if table.start is None else table.start, *_bounds(table))), *_bounds(table)
    )


def _within(stages: tuple[Stage, ...], lower: float, upper: float) -> tuple[Stage, ...]:
    """The stages, with guesses of their durations that fit the horizon."""
    least, start, most = (
        sum(getattr(each.duration, end) for each in stages) for end in ("lower", "start", "upper")
    )
    if least > upper * (1 + 1e-12) or most < lower:
        raise CaseError(
            f"the stages take from {least:g} to {most:g}, which the horizon rules out", ("problem", "horizon")
        )
    if start <= upper or start == least:
        return stages
    share = max((upper - least) / (start - least), 1e-3)
    shortened = (
        replace(d, start=d.lower + share * (d.start - d.lower)) for d in (each.duration for each in stages)
    )
    return tuple(replace(stage, duration=each) for stage, each in zip(stages, shortened, strict=True))
