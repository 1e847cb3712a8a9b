"""The smallest set of limits that no plan holds, and what kind of trouble that is."""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from drto.case.schema.fields import Points
from drto.case.schema.relaxation import RelaxationTable
from drto.model.profile import Profile
from drto.solver.arcs import holds_of
from drto.solver.first import first_mesh
from drto.solver.mesh import marks_of
from drto.solver.problem import Limit, Problem, Stage
from drto.solver.relaxation.excess import Excess
from drto.solver.relaxation.least import NIL, Least, Search, afar, cold_guesses
from drto.solver.relaxation.limits import all_soft, domain_as_limits, limits_of, passed_at_start, with_limits
from drto.solver.solution import Passage
from drto.studies.diagnosis import edits
from drto.studies.diagnosis.records import Fault, Finding
from drto.studies.diagnosis.subject import Changes, Subject

Member = tuple[str, str]  # a limit's name and side
MOST_FOR_PAIRS = 6  # among more suspects, the set is one that no limit can be left out of
SPARE = 1.05  # advice widens a limit by this times the least that would do


def limit_fault(subject: Subject) -> Finding | None:
    problem = subject.problem
    if any(each.kind == "domain" for each in subject.solution.obstacles):
        problem = domain_as_limits(problem)
    if not any(limits_of(problem)):
        return None
    conflict = _Conflicts(subject, all_soft(problem, subject.probe.scaling.variables))
    return conflict.finding() if _infeasible(conflict.whole) else None


def _infeasible(least: Least) -> bool:
    return least.discrete.solved and least.peak > 2 * NIL


def _member(limit: Limit) -> Member:
    return limit.name, limit.side


class _Conflicts:
    """Every limit of `problem` is soft, so a set of them is feasible if its least violation is nil."""

    def __init__(self, subject: Subject, problem: Problem) -> None:
        self._subject, self._problem = subject, problem
        self._settings = subject.settings.model_copy(
            update={"relaxation": RelaxationTable(), "tolerance": 1e-3}
        )
        search, mesh = Search(problem, self._settings, subject.effort()), first_mesh(problem, self._settings)
        self.whole = search.sharpened(search.best(mesh, cold_guesses(problem, mesh)))

    def _only(self, members: Collection[Member]) -> Problem:
        return with_limits(self._problem, lambda limit: [limit] if _member(limit) in members else [])

    def _least(self, problem: Problem, method: Any = "least") -> Least:
        settings = self._settings.model_copy(update={"relaxation": RelaxationTable(method=method)})
        search = Search(problem, settings, self._subject.effort())
        return search.sharpened(search.best(self.whole.mesh, [afar(self.whole.discrete), None], first=True))

    def _smallest(self) -> list[Member]:
        ranked = sorted(self.whole.excesses, key=lambda each: -each.peaks.max())
        everyone = list(dict.fromkeys(_member(each.limit) for each in ranked))
        suspects = list(dict.fromkeys(_member(each.limit) for each in ranked if each.peaks.max() > -NIL))
        for size in (1, 2) if len(suspects) <= MOST_FOR_PAIRS else (1,):
            for members in combinations(suspects[: 2 * MOST_FOR_PAIRS], size):
                if _infeasible(self._least(self._only(members))):
                    return list(members)
        kept = suspects if _infeasible(self._least(self._only(suspects))) else everyone
        for member in kept[::-1]:
            if len(rest := [each for each in kept if each != member]) and _infeasible(
                self._least(self._only(rest))
            ):
                kept = rest
        return kept

    def _widening(self, members: list[Member], member: Member) -> tuple[str, Changes]:
        """How far one limit has to move for the others of its set to hold."""
        others = with_limits(
            self._only(members),
            lambda limit: [limit if _member(limit) == member else replace(limit, sigma=None)],
        )
        least = self._least(others, "constant")
        if not least.discrete.solved or least.peak <= 0:
            return "", {}
        amount = SPARE * max(float(each.at_nodes.max()) for each in least.excesses)
        name, side = member
        words = f"{'lower' if side == 'lower' else 'raise'} the {side} limit of '{name}' by {amount:.3g}"
        return words, edits.widened(self._subject.case, name, side, amount)

    def finding(self) -> Finding:
        members = self._smallest()
        problem = self._only(members)
        least = self._least(problem)
        least = least if _infeasible(least) else self.whole
        worst = max(least.excesses, key=lambda each: each.peaks.max())
        passage = max(worst.passages(NIL), key=lambda each: each.peak)
        members.sort(key=lambda each: each != _member(worst.limit))
        cures = [cure for each in members[:4] if (cure := self._widening(members, each))[0]]
        cures.sort(key=lambda cure: not cure[1])
        (name, side), advice = (
            _member(worst.limit),
            " or ".join(words for words, _ in cures) or "widen a limit",
        )
        changes, passed = cures[0][1] if cures else {}, f"by {passage.peak:.3g}{_when(passage, problem)}"
        if beyond := passed_at_start(problem).get(worst.limit, 0.0) * (len(members) == 1):
            kind = Fault.START_OUTSIDE
            message = f"The start is {beyond:.3g} beyond the {side} limit of '{name}'"
            advice = f"start inside the limit, or {advice}"
        elif (step := self._step(problem, passage)) is not None:
            kind = Fault.RECIPE_STEP
            message = (
                f"The plant cannot follow the change at {step:.4g}: '{name}' passes its {side} limit {passed}"
            )
            advice, changes = self._ramp(members, step, passage) or (
                f"soften the change, or {advice}",
                changes,
            )
        elif len(members) == 1 and _heading_out(worst):
            kind = Fault.HEADING_OUT
            message = f"'{name}' starts heading for its {side} limit faster than the controls can stop it"
            message += f", and passes it {passed}"
            advice += _stronger(least)
        else:
            kind = Fault.CONFLICT
            listed = " and ".join(f"the {side} limit of '{name}'" for name, side in members)
            message = f"No plan holds {listed} together" if len(members) > 1 else f"No plan holds {listed}"
            message += "" if len(members) > 1 else f": at best it is passed {passed}"
            advice += _stronger(least)
        bounded = _on_their_bounds(least) if kind is Fault.CONFLICT else []
        if bounded:
            message += f", given the bounds of {', '.join(repr(each) for each in bounded[:4])} in the model"
        names = list(dict.fromkeys([*(name for name, _ in members), *bounded]))
        return Finding(kind=kind, message=message, advice=advice, names=names, changes=changes)

    def _step(self, problem: Problem, passage: Passage) -> float | None:
        """The time of a scheduled change that the violation follows, and without which there is none."""
        if problem.steady:
            return None
        bare = problem.with_stages(lambda stage: replace(stage, limits=tuple(filter(_always, stage.limits))))
        marks = np.concatenate(
            [marks_of(replace(bare, control_horizon=None, knots=()), s) for s in bare.stages]
        )
        junctions = [b.start for a, b in pairwise(self.whole.mesh) if a.stage != b.stage]
        near = 0.02 * self.whole.discrete.edges[-1]
        times = [each for each in (*marks, *junctions) if 0 < each <= passage.end + near]
        if not times or _infeasible(self._least(_unchanging(problem))):
            return None
        return float(min(times, key=lambda each: abs(each - passage.start)))

    def _ramp(self, members: list[Member], step: float, passage: Passage) -> tuple[str, Changes] | None:
        """A step of a limit spread over twice the time for which it is passed, if that is enough."""
        length = float(f"{2 * (passage.end - passage.start):.2g}")

        def spread(level: float | Points) -> Any:
            if not isinstance(level, tuple):
                return level
            delays = np.cumsum([0, *(length * (a[0] == b[0]) for a, b in pairwise(level))])
            return [[time + float(delay), value] for (time, value), delay in zip(level, delays, strict=True)]

        case, changes = self._subject.case, Changes()
        for name, side in members:
            if any(_member(k) == (name, side) and len(k.level.jumps()) for k in limits_of(self._problem)):
                changes = edits.joined(changes, edits.reworked(case, name, side, spread))
        if changes and self._subject.changed(changes).healthy:
            return f"spread the step at {step:.4g} over {length:g}", changes
        return None


def _always(limit: Limit) -> bool:
    return limit.at == "always"


def _unchanging(problem: Problem) -> Problem:
    """With the path limits, the forecasts and the parameters as they are at the start."""
    first = problem.stages[0]
    levels = {_member(each): Profile.of(float(each.level.at(0.0))) for each in filter(_always, first.limits)}
    values = first.model.parameters.by_name() | first.model.inputs.by_name()

    def frozen(stage: Stage) -> Stage:
        limits = tuple(
            replace(each, level=levels[_member(each)]) if _always(each) else each
            for each in stage.limits
            if not _always(each) or _member(each) in levels
        )
        model = replace(stage.model.with_values(values), forecasts={})
        return replace(stage, model=model, limits=limits)

    return problem.with_stages(frozen)


def _heading_out(excess: Excess) -> bool:
    """Whether the best that can be done moves towards the limit from the start until it is passed."""
    if excess.point or excess.starts[0] > 0:
        return False
    values = np.append(excess.at_nodes[0, 0], excess.at_nodes[:, 1:])
    approach = values[: max(int(np.argmax(values > 0)), 1) + 1]
    return bool(
        values[0] <= 0 and approach[1] > approach[0] and (np.diff(approach) > -NIL * excess.sigma).all()
    )


def _on_their_bounds(least: Least) -> list[str]:
    """The variables whose domain adds to the violation."""
    discrete, sizes = least.discrete, least.discrete.scaling.columns
    push = np.abs(discrete.outcome.bound_multipliers) * sizes
    return [
        name
        for span in discrete.nlp.columns
        if span.kind in ("state", "algebraic")
        for position, name in enumerate(span.names)
        if push[span.indices[:, position]].sum() > 1e-2 * discrete.cost
    ]


def _stronger(least: Least) -> str:
    """The controls that are at their own limits before the violation ends."""
    last = max(int(each.elements[each.peaks > NIL].max(initial=0)) for each in least.excesses)
    words = {"upper": "upper bound", "lower": "lower bound", "rising": "max_rate", "falling": "max_rate"}
    held = {
        f"the {words[hold]} of '{name}'": None
        for name in least.discrete.plan
        if not name.startswith("$")
        for hold in holds_of(least.discrete, name, 1e-3)[0][: last + 1]
        if hold
    }
    return f"; easing {' or '.join(list(held)[:3])} would also help" if held else ""


def _when(passage: Passage, problem: Problem) -> str:
    if problem.steady:
        return ""
    point = passage.start == passage.end
    return f" at {passage.end:.4g}" if point else f" from {passage.start:.4g} to {passage.end:.4g}"
