"""Problems with other limits."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from drto.errors import SimulationError
from drto.model.model import column
from drto.model.profile import Profile
from drto.model.start import solve_algebraics
from drto.model.structure import feeds_through
from drto.solver.problem import Limit, Problem, Stage


def limits_of(problem: Problem) -> Iterator[Limit]:
    return (limit for stage in problem.stages for limit in stage.limits)


def with_limits(problem: Problem, change: Callable[[Limit], Iterable[Limit]]) -> Problem:
    """Each limit replaced by any number of others."""
    return problem.with_stages(
        lambda stage: replace(stage, limits=tuple(new for limit in stage.limits for new in change(limit)))
    )


def outward(limit: Limit) -> float:
    return -1.0 if limit.side == "lower" else 1.0


def on_path(problem: Problem, limit: Limit) -> bool:
    return limit.at == "always" and not problem.steady


def one_sided(problem: Problem) -> Problem:
    """Each soft limit has one side, and holds always or at one time."""

    def parts(limit: Limit) -> list[Limit]:
        if limit.sigma is None:
            return [limit]
        sides = [replace(limit, side="lower"), replace(limit, side="upper")]
        sides = sides if limit.side == "equals" else [limit]
        if isinstance(limit.at, str) or problem.steady:
            return sides
        return [replace(side, at=(time,)) for side in sides for time in limit.at]

    return with_limits(problem, parts)


def moved_out(limit: Limit, amount: float) -> Limit:
    coefficients = limit.level.coefficients + outward(limit) * amount
    return replace(limit, level=Profile(edges=limit.level.edges, coefficients=coefficients))


def at_most(limit: Limit) -> list[Limit]:
    """What is left of a limit when it is relaxed as far as it may be."""
    if limit.sigma is None:
        return [limit]
    return [moved_out(limit, limit.max_relaxation)] if np.isfinite(limit.max_relaxation) else []


def loosest(problem: Problem) -> Problem:
    return with_limits(one_sided(problem), at_most)


def all_soft(problem: Problem, sizes: Mapping[str, float]) -> Problem:
    """Every limit may be passed without end. One without a sigma gets a hundredth of its size."""

    def soft(limit: Limit) -> list[Limit]:
        size = float(np.abs(limit.level.coefficients).max()) or sizes.get(limit.name) or 1.0
        return [replace(limit, sigma=limit.sigma or size / 100, max_relaxation=np.inf)]

    return one_sided(with_limits(problem, soft))


def domain_as_limits(problem: Problem) -> Problem:
    """The variables' own bounds become limits under their names."""

    def freed(stage: Stage) -> Stage:
        model, variables = stage.model, stage.model.states + stage.model.algebraics
        limits = tuple(
            Limit(name, model.symbol(name), side, Profile.of(float(bound)))  # type: ignore[arg-type]
            for side, bounds in (("lower", variables.lower), ("upper", variables.upper))
            for name, bound in zip(variables.names, bounds, strict=True)
            if np.isfinite(bound)
        )
        states, algebraics = (
            replace(each, lower=np.full(len(each), -np.inf), upper=np.full(len(each), np.inf))
            for each in (model.states, model.algebraics)
        )
        model = replace(model, states=states, algebraics=algebraics)
        return replace(stage, model=model, limits=stage.limits + limits)

    return problem.with_stages(freed)


def passed_at_start(problem: Problem) -> dict[Limit, float]:
    """The path limits that the given start is beyond, whatever is decided, and by how much."""
    stage = problem.stages[0]
    limits = [limit for limit in stage.limits if on_path(problem, limit)]
    if not limits:
        return {}
    model, expressions = stage.model, column(limit.expression for limit in limits)
    chosen = [*stage.controls, *problem.free_states, *(k for k in problem.decisions if k in model.parameters)]
    movable = feeds_through(model, expressions, column(map(model.symbol, chosen)))
    with suppress(SimulationError):
        model = solve_algebraics(model)
    excesses = {
        limit: float(limit.excess(value, limit.level.at(0.0)))
        for limit, value, free in zip(limits, model.evaluate(expressions), movable, strict=True)
        if not free
    }
    return {limit: excess for limit, excess in excesses.items() if excess > 0}
