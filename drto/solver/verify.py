"""The plan, integrated with error control and held against its limits. The NLP's states play no part."""

from weakref import WeakKeyDictionary

import numpy as np

from drto.errors import SimulationError
from drto.model.start import steady_state
from drto.records import Floats, finite_or_none
from drto.solver.discrete import Discrete
from drto.solver.mesh import stage_edges
from drto.solver.playback import Playback, play
from drto.solver.problem import Limit
from drto.solver.solution import Verification

SIGMA_SHARE = 0.1  # of its sigma, a plan may pass a limit by this
SCALE_SHARE = 1e-3  # or else by this, of its scale


_VERIFIED: WeakKeyDictionary[Discrete, Verification] = WeakKeyDictionary()


def verify(discrete: Discrete) -> Verification:
    if discrete not in _VERIFIED:
        _VERIFIED[discrete] = _verification(discrete)
    return _VERIFIED[discrete]


def _verification(discrete: Discrete) -> Verification:
    problem, scales = discrete.decided, discrete.scaling.variables
    try:
        if problem.steady:
            playback = _at_rest(discrete)
        else:
            playback = play(problem, discrete.plan, stage_edges(discrete.mesh), scales=scales)
    except SimulationError as error:
        return Verification(reason=f"the plan cannot be verified: {error}")
    return judge(
        playback, {span.source: discrete.scaling.rows[span.indices].max() for span in discrete.limit_spans()}
    )


def judge(playback: Playback, sizes: dict[Limit, float] | None = None) -> Verification:
    """Hold a playback against its problem's limits. `sizes` say how large each limit's terms are."""
    problem = playback.problem
    violations: dict[str, float] = {}
    reasons = []
    for number, (stage, integration) in enumerate(zip(problem.stages, playback.stages, strict=True)):
        for limit in stage.limits:
            values, levels, spared = _limited(playback, number, limit)
            worst = float(np.nan_to_num(limit.excess(values, levels) - spared, nan=np.inf).max(initial=0))
            violations[limit.name] = max(worst, violations.get(limit.name, 0.0))
            scale = limit_scale(limit, values, levels, (sizes or {}).get(limit, 0.0))
            if worst > (SIGMA_SHARE * limit.sigma if limit.sigma else SCALE_SHARE * scale):
                reasons.append(f"'{limit.name}' is passed by {worst:.3g}")
        variables = stage.model.states + stage.model.algebraics
        values = np.hstack([integration.states, integration.algebraics])
        outside = np.maximum(values - variables.upper, variables.lower - values)
        outside = outside.max(axis=0) - (
            np.maximum(outside[0], 0) if number == 0 and not problem.steady else 0
        )
        for position in np.flatnonzero(outside > SCALE_SHARE * np.abs(values).max(axis=0) + 1e-8):
            violations[variables.names[position]] = float(outside[position])
            reasons.append(f"'{variables.names[position]}' leaves its domain by {outside[position]:.3g}")
    objective = finite_or_none(playback.at_end(problem.objective))
    reasons += ["the objective is undefined"] if objective is None else []
    return Verification(
        objective=objective,
        max_violation=max(violations.values(), default=0.0),
        violations=violations,
        passed=not reasons,
        reason="when the plan is integrated, " + " and ".join(reasons[:3]) if reasons else "",
    )


def limit_scale(limit: Limit, values: Floats, levels: Floats, size: float) -> float:
    """`size` is that of the limit's terms, which counts where the values say nothing, as in `x = 0` at the end."""
    seen = float(np.abs(np.nan_to_num([values, levels], posinf=0, neginf=0)).max(initial=0))
    return max(seen, size if limit.side == "equals" or not np.any(levels) else 1e-3 * size)


def _limited(playback: Playback, number: int, limit: Limit) -> tuple[Floats, Floats, Floats | float]:
    """The limit's values and levels wherever it holds, and the excess that a start beyond it excuses."""
    integration = playback.stages[number]
    time, within = integration.time, integration.within
    if limit.at == "final" or playback.problem.steady:
        level = limit.level.at(0.0) if playback.problem.steady else limit.level.at(time[-1], within[-1])
        return np.array([playback.at_end(limit.expression, number)]), np.array([level]), 0.0
    values, levels = integration.evaluate(limit.expression)[:, 0], limit.level.at(time, within)
    if not isinstance(limit.at, str):
        due = np.isclose(time[:, None], limit.at, rtol=0, atol=1e-8 * time[-1]).any(axis=1) & (time > within)
        return values[due], levels[due], 0.0
    at_start = max(float(limit.excess(values[:1], levels[:1])[0]), 0.0) if number == 0 else 0.0
    return values, levels, np.where(within == within[0], at_start, 0.0)


def _at_rest(discrete: Discrete) -> Playback:
    """The steady state at the chosen inputs, solved for again by Newton's method."""
    problem = discrete.decided
    model = steady_state(problem.stages[0].model.with_values(discrete.trajectory.final()), nearest=True)
    return Playback.at_rest(problem, model)
