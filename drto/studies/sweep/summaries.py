"""What many cases say together: the spread of samples, and the performance of solver settings."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from drto.studies.sweep.records import CaseResult, PerformanceProfile, Spread

Metric = Literal["seconds", "iterations"]
AS_GOOD = 1e-3  # relative: an answer this near to the best of all settings counts as solved


def spread_of(nominal: CaseResult, samples: Sequence[CaseResult]) -> Spread:
    answered = [each for each in samples if each.objective is not None]
    objectives = np.array([each.objective for each in answered], dtype=float)
    names = dict.fromkeys(name for each in answered for name in each.constraints)
    return Spread(
        case=nominal.case,
        values=nominal.values,
        samples=len(samples),
        failures=len(samples) - len(answered),
        nominal=nominal.objective,
        mean=objectives.mean() if answered else None,
        deviation=objectives.std(ddof=1) if len(answered) > 1 else None,
        percentiles={str(each): np.percentile(objectives, each) for each in (5, 50, 95) if answered},
        violated={
            name: np.mean([name in each.constraints and each.constraints[name].passed for each in answered])
            for name in names
        },
    )


def profiles_of(
    settings: Sequence[dict[str, Any]], problems: Sequence[Sequence[CaseResult]], metric: Metric
) -> list[PerformanceProfile]:
    """`problems` has a line for each problem, with a result for each setting."""
    costs = np.array([_costs(line, metric) for line in problems])
    best = costs.min(axis=1, keepdims=True)
    ratios = costs / np.where(np.isfinite(best), best, 1.0)
    steps = np.union1d(ratios[np.isfinite(ratios)], [1.0])
    shares = (ratios[:, :, None] <= steps).mean(axis=0)
    return [
        PerformanceProfile(
            values=values, ratios=steps.tolist(), shares=own.tolist(), wins=own[0], solved=own[-1]
        )
        for values, own in zip(settings, shares, strict=True)
    ]


def _costs(line: Sequence[CaseResult], metric: Metric) -> list[float]:
    """Infinite where a setting has no verified answer, or one that is worse than another's."""
    minimized = [
        (-each.objective if each.maximized else each.objective)
        if each.objective is not None and each.verified
        else np.inf
        for each in line
    ]
    limit = min(minimized) + AS_GOOD * abs(min(minimized)) + 1e-8
    return [
        max(getattr(each, metric) or 0, 1e-3 if metric == "seconds" else 1)
        if np.inf > cost <= limit
        else np.inf
        for each, cost in zip(line, minimized, strict=True)
    ]
