"""A design study as tables, which the command prints too, and as one page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drto.records import Floats
from drto.report.page import Panel, Plots, Section, Series, Table, write_page
from drto.studies.design.records import Comparison, Design, Pairing, ScenarioMap, Structure

_STRATEGIES = {"fixed": "fixed inputs", "soc": "SOC", "steady": "steady RTO", "dynamic": "dynamic RTO"}
_PLOTTED = 5  # structures
_MOST_NAMES = 8


def _short(value: float | None) -> float | None:
    return None if value is None or np.isnan(value) else float(f"{value:.4g}")


def _names(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more or "the active limits alone"


def summary(design: Design) -> str:
    optimum = design.optimum
    return (
        f"Method {design.method}. The nominal optimum is {optimum.objective:.7g}, "
        f"with {', '.join(optimum.active) or 'no limit'} active."
    )


def ranking(design: Design, count: int | None = None) -> Table:
    rows = [
        (
            place,
            _names(each.variables),
            *map(_short, (each.worst_loss, each.mean_loss, each.nonlinear_loss, each.nonlinear_mean_loss)),
            _infeasible(each),
        )
        for place, each in enumerate(design.structures[:count], start=1)
    ]
    headings = ["", "Uses", "Worst loss", "Mean loss", "Nonlinear worst", "Nonlinear mean", "Fails in"]
    shown = f" (the first {len(rows)} of {len(design.structures)})" * (len(rows) < len(design.structures))
    return Table(f"Structures, best first{shown}", headings, rows)


def _infeasible(structure: Structure) -> str:
    check = structure.confirmation
    reasons = "; ".join(f"{reason}: {len(where)}" for reason, where in check.infeasible.items())
    return reasons and f"{check.failures} of {len(check.losses)} ({reasons})"


def held(design: Design, places: Sequence[int]) -> Table:
    rows = [
        (place + 1, each.expression(6), each.setpoint, "active limit" * each.constraint)
        for place in places
        for each in design.structures[place].held
    ]
    return Table("What is held (weights are rounded; the JSON has them whole)", ["", "Holds", "At", ""], rows)


def details(design: Design) -> Iterator[Table]:
    """Each part that the study has, beyond the ranking."""
    if design.scenarios:
        yield _regions(design.scenarios)
    if design.pairing:
        yield from _pairing(design.pairing)
    yield Table(
        f"Loops of structure {(design.chosen or 0) + 1}",
        ["Control", "Holds", "At", "Gain", "Reset time", "Relative gain"],
        [
            (
                each.control,
                each.held.expression(4),
                each.held.setpoint,
                *map(_short, (each.gain, each.reset_time, each.relative_gain)),
            )
            for each in design.loops
        ],
    )
    if tuning := design.tuning:
        row = (_short(tuning.before), _short(tuning.after), _yes(tuning.within_limits), tuning.simulations)
        yield Table("Tuning", ["Cost before", "Cost after", "Within limits", "Simulations"], [row])
    if design.comparison:
        yield _comparison(design.comparison)


def sensors(design: Design, count: int | None = None) -> Table:
    rows = [
        (each.size, _names(each.variables), _short(each.worst_loss), _short(each.norm), _yes(each.proven))
        for each in design.sensors[:count]
    ]
    headings = ["Sensors", "Best combination of", "Worst loss", "Norm", "Proven best"]
    return Table("Local loss against the number of sensors", headings, rows)


def verdicts(design: Design) -> Iterator[str]:
    for strategy, hold in design.comparison.crossovers.items() if design.comparison else ():
        assert design.comparison
        if hold is None:
            yield f"SOC is ahead of {_STRATEGIES[strategy]} at the longest hold tried."
        elif hold == design.comparison.holds[0]:
            yield f"SOC is behind {_STRATEGIES[strategy]} at every hold tried."
        else:
            yield f"SOC falls behind {_STRATEGIES[strategy]} when disturbances hold for more than {hold:.3g}."


def _yes(value: bool) -> str:
    return "yes" if value else "no"


def _regions(scenarios: ScenarioMap) -> Table:
    rows = [
        (
            ", ".join(region.active) or "none",
            len(region.scenarios),
            *(
                f"{each[region.scenarios].min():.4g} to {each[region.scenarios].max():.4g}"
                for each in scenarios.disturbances.values()
            ),
        )
        for region in scenarios.regions
    ]
    return Table(
        "Limits active at each scenario's optimum", ["Active", "Scenarios", *scenarios.disturbances], rows
    )


def _listed(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def _matrix(title: str, rows: Sequence[str], columns: Sequence[str], values: Any) -> Table:
    lines = [(name, *map(_short, line)) for name, line in zip(rows, values, strict=True)]
    return Table(title, ["", *columns], lines if columns else [])


def _pairing(pairing: Pairing) -> Iterator[Table]:
    yield Table(
        "Optima, the best and most robust first",
        ["Objective", "At", "Margins", "Eigenvalues", "Robust"],
        [
            (
                each.objective,
                _listed(each.controls),
                _listed(each.margins),
                ", ".join(f"{value:.4g}" for value in each.eigenvalues),
                _yes(each.robust),
            )
            for each in pairing.optima
        ],
    )
    yield _matrix("Gains", pairing.regulated, pairing.inputs, pairing.gains)
    yield _matrix("Angles, in degrees", pairing.regulated, pairing.inputs, pairing.angles)
    rows = [
        (name, control, _short(relative), ", ".join(pairing.alternatives[name]))
        for (name, control), relative in zip(
            pairing.pairs.items(), np.diag(pairing.relative_gains), strict=True
        )
    ]
    yield Table(
        "Regulatory pairs", ["Variable", "Input", "Relative gain", "Unbeaten in reach and angle"], rows
    )


def _comparison(comparison: Comparison) -> Table:
    def cell(objective: float, violation: float) -> str | float | None:
        return f"{objective:.5g} (passes a limit by {violation:.2g})" if violation > 0 else _short(objective)

    columns = [map(cell, each, comparison.violations[name]) for name, each in comparison.objectives.items()]
    headings = ["Hold", *(_STRATEGIES[name] for name in comparison.objectives)]
    return Table("Mean objective", headings, list(zip(map(_short, comparison.holds), *columns, strict=True)))


def write_design_page(path: Path, title: str, design: Design) -> None:
    rejected = [(_names(each.variables), each.reason) for each in design.rejected]
    sections: list[Section] = [
        summary(design),
        *(f"Warning: {each}." for each in design.warnings),
        *verdicts(design),
        ranking(design),
        *_plots(design),
        held(design, range(min(len(design.structures), _PLOTTED))),
        *details(design),
        sensors(design),
        Table("Nominal optimum", ["Name", "Value"], list(design.optimum.values.items())),
    ]
    if local := design.derivatives:
        columns = [
            *(f"gain from {each}" for each in local.inputs),
            *(f"optimum by {each}" for each in local.disturbances),
        ]
        sections.append(
            _matrix("Local model", local.candidates, columns, np.hstack([local.gain, local.sensitivity]))
        )
    write_page(
        path, f"Control structure design: {title}", [*sections, Table("Rejected", ["Set", "Why"], rejected)]
    )


def _plots(design: Design) -> Iterator[Plots]:
    if comparison := design.comparison:
        holds = comparison.holds
        curves = [
            Series(_STRATEGIES[name], holds, each, "joined-points")
            for name, each in comparison.objectives.items()
        ]
        if comparison.steady_limit is not None:
            curves.append(Series("always at the steady optimum", holds, comparison.steady_limit, "dashed"))
        yield Plots("SOC or RTO?", "time between disturbances", [Panel("Mean objective", curves)])
    leaders = design.structures[:20]
    labels = [f"No. {place + 1}" for place in range(len(leaders))]
    bars = [
        Series("the method's own", labels, [each.worst_loss for each in leaders], "bars"),
        Series("nonlinear, if feasible", labels, [each.nonlinear_loss for each in leaders], "bars"),
    ]
    if len(leaders) > 1:
        yield Plots("Ranking", "structure", [_losses("Worst loss", bars)])
    if len(design.sensors) > 1:
        sizes = [each.size for each in design.sensors]
        curve = Series("worst loss", sizes, [each.worst_loss for each in design.sensors], "joined-points")
        yield Plots("What another sensor gains", "sensors", [_losses("Least local loss", [curve])])
    if scenarios := design.scenarios:
        for name, values in scenarios.disturbances.items():
            losses = [
                Series(label, _beside(values, number), each.confirmation.losses, "points")
                for number, (label, each) in enumerate(zip(labels[:_PLOTTED], leaders, strict=False))
            ]
            panels = [
                Panel("Nonlinear loss in each feasible scenario", losses),
                *_region_map(scenarios, name),
            ]
            yield Plots(f"Against {name}", name, panels)


def _losses(title: str, series: list[Series]) -> Panel:
    values = [value for each in series for value in each.y if value]
    return Panel(title, series, logarithmic=max(values, default=0) > 100 * min(values, default=1))


def _beside(values: Floats, number: int) -> Floats:
    """A little to the right for each further series, so that on a grid none hides another."""
    return values + 0.008 * number * np.ptp(values)


def _region_map(scenarios: ScenarioMap, name: str) -> Iterator[Panel]:
    """Over this disturbance and the next; if it is the only one, along the optimum's objective."""
    names = list(scenarios.disturbances)
    other = names[(names.index(name) + 1) % len(names)]
    heights = scenarios.objective if other == name else scenarios.disturbances[other]
    regions = [
        Series(
            ", ".join(each.active) or "none",
            _beside(scenarios.disturbances[name], number * (len(names) > 2))[each.scenarios],
            heights[each.scenarios],
            "points",
        )
        for number, each in enumerate(scenarios.regions)
    ]
    if len(regions) > 1:
        yield Panel(
            "Limits active at the optimum", regions, f"vertical: {'objective' if other == name else other}"
        )
