"""A sweep as tables, as columns for a file, and as plots."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from drto.report.page import Panel, Plots, Section, Series, Style, Table, write_page
from drto.report.solution import shortened
from drto.studies.sweep.records import Front, Sweep

_MOST_PLANS = 30
_MOST_PANELS = 11
_STYLES: dict[bool, Style] = {True: "joined-points", False: "points"}


def _label(values: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key}={value:.6g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in values.items()
    )


def _varied(found: Sweep) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for each in found.cases for key in each.values)
    names = [each.case for each in found.cases]
    own: dict[str, list[Any]] = {"case": names} if len(set(names)) > 1 else {}
    return own | {key: [each.values.get(key) for each in found.cases] for key in keys}


def _results(found: Sweep) -> dict[str, list[Any]]:
    cases = found.cases
    table: dict[str, list[Any]] = {"status": [each.status for each in cases]}
    if not found.front:
        return table | {"objective": [each.objective for each in cases]}
    for number, name in enumerate(found.front.objectives):
        table[name] = [each.objectives[number] if each.objectives else None for each in cases]
    return table | {"dominated": [each.dominated for each in cases]}


def columns(found: Sweep) -> dict[str, list[Any]]:
    """A row for each case."""
    cases, table = found.cases, _varied(found) | _results(found)
    for name in dict.fromkeys(name for each in cases for name in each.parameters):
        table[f"{name} (chosen)"] = [each.parameters.get(name) for each in cases]
    for name in dict.fromkeys(name for each in cases for name in each.plan):
        table[f"{name} (first move)"] = [
            float(each.plan[name].at(0.0)) if name in each.plan else None for each in cases
        ]
    for name in dict.fromkeys(name for each in cases for name in each.constraints):
        for field in ("shadow_price", "violation"):
            table[f"{name} ({field.replace('_', ' ')})"] = [
                getattr(each.constraints.get(name), field, None) for each in cases
            ]
    fields = ("duration", "verified", "seconds", "iterations", "message")
    return table | {field: [getattr(each, field) for each in cases] for field in fields}


def summary(found: Sweep) -> list[str | Table]:
    counts = ", ".join(
        f"{count} {status}" for status, count in Counter(each.status for each in found.cases).items()
    )
    resumed = f"; {found.resumed} solves were read from the journal" if found.resumed else ""
    shown = _varied(found) | _results(found)
    if found.profiles:
        shown |= {
            "seconds": [each.seconds for each in found.cases],
            "iterations": [each.iterations for each in found.cases],
        }
    spreads = [
        [
            _label(each.values) or each.case,
            each.nominal,
            each.mean,
            each.deviation,
            *map(each.percentiles.get, ("5", "95")),
        ]
        for each in found.spreads
    ]
    risks = [
        [_label(each.values) or each.case, name, f"{share:.1%}"]
        for each in found.spreads
        for name, share in each.violated.items()
    ]
    profiles = [[_label(each.values), f"{each.wins:.0%}", f"{each.solved:.0%}"] for each in found.profiles]
    failures = [
        [_label(each.values) or each.case, each.message] for each in found.cases if not each.status.acceptable
    ]
    tables = [
        Table("Cases", list(shown), [] if found.spreads else list(zip(*shown.values(), strict=True))),
        Table(
            "The objective over the samples", ["At", "Nominal", "Mean", "Deviation", "5 %", "95 %"], spreads
        ),
        Table("Samples that pass a limit", ["At", "Limit", "Share"], risks),
        Table("Settings", ["Setting", "Best on", "Solves"], profiles),
        Table("Cases without a plan", ["Case", "Why"], failures),
    ]
    return [f"{len(found.cases)} cases: {counts}{resumed}", *map(shortened, tables)]


def write_sweep_page(path: Path, name: str, found: Sweep) -> None:
    headline, *tables = summary(found)
    if found.front:
        plots = _front(found, found.front)
    elif found.profiles:
        plots = [_profiles(found)]
    else:
        plots = [*([_histogram(found)] if found.spreads else []), *_by_each_key(found)]
    write_page(path, f"{name}: sweep", [headline, *plots, _plans(found), *tables])


def _front(found: Sweep, front: Front) -> list[Section]:
    plots: list[Section] = []
    for a, b in combinations(range(len(front.objectives)), 2):
        series = [
            Series(name, [each.objectives[a] for each in own], [each.objectives[b] for each in own], "points")
            for name, dominated in (("front", False), ("dominated", True))
            if (own := [each for each in found.cases if each.dominated is dominated])
        ]
        series.append(Series("utopia", [front.utopia[a]], [front.utopia[b]], "points"))
        title = f"Pareto front by {front.method.replace('-', ' ')}"
        plots.append(Plots(title, front.objectives[a], [Panel(front.objectives[b], series)]))
    return plots


def _profiles(found: Sweep) -> Plots:
    end = 1.05 * max(found.profiles[0].ratios[-1], 1.1)
    series = [
        Series(_label(each.values), [*each.ratios, end], [*each.shares, each.solved], "steps")
        for each in found.profiles
    ]
    return Plots(
        "Performance profiles", "ratio to the best setting", [Panel("share of the problems solved", series)]
    )


def _histogram(found: Sweep) -> Plots:
    objectives = [each.objective for each in found.cases if each.objective is not None]
    counts, edges = np.histogram(objectives, min(max(len(objectives) // 5, 5), 40))
    bars = Series("samples", (edges[1:] + edges[:-1]) / 2, counts, "bars")
    return Plots("Distribution", "objective", [Panel("samples", [bars])])


def _by_each_key(found: Sweep) -> list[Section]:
    """On a grid, a line for each combination of the other keys."""
    varied, table, plots = _varied(found), columns(found), list[Section]()
    passed = {name for each in found.cases for name, own in each.constraints.items() if own.passed}
    kinds = ("(chosen)", "(first move)") if _steady(found) else ("(chosen)",)
    shown = [name for name in table if name.endswith(kinds) or name.removesuffix(" (violation)") in passed]
    for key, values in varied.items():
        given = [number for number, each in enumerate(values) if each is not None]
        lines: dict[str, list[int]] = defaultdict(list)
        for number in given:
            lines[_label({k: each[number] for k, each in varied.items() if k != key})].append(number)
        numeric = all(isinstance(each, int | float | None) for each in values)
        joined = numeric and not found.spreads and min(map(len, lines.values()), default=0) > 1
        lines = (
            {k: sorted(own, key=values.__getitem__) for k, own in lines.items()} if joined else {"": given}
        )
        axis, style = values if numeric else list(map(str, values)), _STYLES[joined]
        panels = [
            Panel(
                name.removesuffix(" (first move)"),
                [
                    Series(label or name, [axis[k] for k in own], [table[name][k] for k in own], style)
                    for label, own in lines.items()
                ],
            )
            for name in ("objective", *shown[:_MOST_PANELS])
        ]
        plots.append(Plots(f"By {key}", key, panels))
    return plots


def _steady(found: Sweep) -> bool:
    return all(plan.coefficients.size == 1 for each in found.cases for plan in each.plan.values())


def _plans(found: Sweep) -> Plots:
    steady = _steady(found)
    cases = [each for each in found.cases if each.plan and not each.dominated and not steady]
    series: dict[str, list[Series]] = defaultdict(list)
    for each in cases[:: len(cases) // _MOST_PLANS + 1] if len({own.case for own in cases}) == 1 else ():
        label = _label(each.values) or ", ".join(f"{value:.4g}" for value in each.objectives)
        for name, plan in each.plan.items():
            times = plan.edges[:-1, None] + np.diff(plan.edges)[:, None] * np.linspace(
                0, 1, 2 + 2 * plan.degree
            )
            values = plan.at(times, times.mean(axis=1, keepdims=True))
            series[name].append(Series(label, times.ravel(), values.ravel()))
    return Plots("Plans", "time", [Panel(name, own) for name, own in series.items()])
